"""Scores from stored quantiles, against closed forms and scoringrules."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import forecastuq as fq
from forecastuq.core.scale import Scale
from forecastuq.data.timeline import timeline
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.scores import compare, scores
from forecastuq.forecasting.stacking import mixture_losses
from forecastuq.forecasting.verification import ForecastRows, verified

MEAN, SD = 0.3, 1.2
NORMAL = stats.norm(MEAN, SD)


def verify(table, quantiles, *, scale=Scale(True, 0.0), threshold=2.0, counts=False):  # noqa: B008
    line = timeline(fq.read_series(table, value="value"), 1)
    cells = np.flatnonzero(line.sampled)
    rows = {
        "model": "M",
        "origin": line.nominal[cells] - np.timedelta64(7, "D"),
        "target": line.nominal[cells],
    }
    rows |= {"season": line.season[cells], "step": line.step[cells], "horizon": 1}
    rows = pd.DataFrame(rows | {"mean": MEAN, "sd": SD, "converged": True, "counts": counts})
    return verified(ForecastRows(rows, np.tile(quantiles, (len(rows), 1))), line, scale, threshold)


@pytest.fixture
def scoringrules():
    """Its import compiles for seconds, so it waits for the process that runs this file."""
    import scoringrules

    return scoringrules


@pytest.fixture
def y():
    return np.linspace(-5, 5, 60)


def test_scores_of_a_normal_forecast(lake_table, y, scoringrules):
    table = verify(lake_table(y.reshape(3, 20)), NORMAL.ppf(LEVELS))
    np.testing.assert_allclose(table["crps"], scoringrules.crps_normal(y, MEAN, SD), atol=2e-3)
    np.testing.assert_allclose(table["log_score"], -NORMAL.logpdf(y), atol=1e-6)
    np.testing.assert_allclose(table["pit"], NORMAL.cdf(y), atol=1e-8)
    np.testing.assert_allclose(table["brier"], (NORMAL.sf(np.log(2)) - (y > np.log(2))) ** 2)
    (row,) = scores(table, ["M"]).itertuples()
    assert row.rmse == pytest.approx(np.sqrt(np.mean((y - MEAN) ** 2)))
    assert row.predictive_loss == pytest.approx(np.hypot(row.rmse, SD))
    assert row.coverage == pytest.approx(100 * np.mean(np.abs(y - MEAN) < 1.96 * SD))
    assert row.bias == pytest.approx(np.mean(np.exp(MEAN) - np.exp(y)))
    assert (row.n, row.peak_timing) == (60, -59)


def test_what_lies_below_zero_is_scored_as_zero(lake_table, y, scoringrules):
    y, scale = np.maximum(y, 1), Scale(True, np.e)
    table = lake_table(y.reshape(3, 20)).assign(value=scale.to_data(y))
    table = verify(table, NORMAL.ppf(LEVELS), scale=scale)
    expected = scoringrules.crps_cnormal(y, MEAN, SD, lower=1.0)
    np.testing.assert_allclose(table["crps"], expected, atol=2e-3)
    np.testing.assert_allclose(table["error"], 1 - y, atol=1e-9)


def test_a_non_detect_is_scored_as_censored(lake_table, y, scoringrules):
    table = lake_table(y.reshape(3, 20))
    table = verify(
        table.assign(value=table["value"].astype(str).mask(y < 0, "<1")), NORMAL.ppf(LEVELS)
    )
    expected = scoringrules.crps_cnormal(np.maximum(y, 0), MEAN, SD, lower=0.0)
    np.testing.assert_allclose(table["crps"], expected, atol=2e-3)
    np.testing.assert_allclose(table["log_score"][y < 0], -NORMAL.logcdf(0))
    np.testing.assert_allclose(table["error"][y < 0], MEAN)
    assert table["covered"][y < 0].all()


@pytest.mark.parametrize("order", [1, -1])
def test_an_upper_limit_clips_the_forecast_of_every_sample(lake_table, y, order, scoringrules):
    y = y[::order]
    table = lake_table(y.reshape(3, 20))
    table = table.assign(value=table["value"].astype(str).mask(y > 0, ">1"))
    table = verify(table, NORMAL.ppf(LEVELS))
    expected = scoringrules.crps_cnormal(np.minimum(y, 0), MEAN, SD, upper=0.0)
    np.testing.assert_allclose(table["crps"], expected, atol=2e-3)
    np.testing.assert_allclose(table["log_score"][y > 0], -NORMAL.logsf(0))
    # Only the samples that stayed under the threshold of 2 are known to have.
    assert table["brier"].isna().all()


def test_a_limit_ends_when_a_value_beyond_it_is_measured(lake_table, scoringrules):
    y = np.tile([-1.0, 1.0], 30)
    table = lake_table(y.reshape(3, 20))
    table = table.assign(value=table["value"].astype(str).mask(table.index == 0, "<1"))
    found = verify(table, NORMAL.ppf(LEVELS))["crps"]
    expected = scoringrules.crps_normal(y, MEAN, SD)
    np.testing.assert_allclose(found[2:], expected[2:], atol=2e-3)


def test_each_replicate_is_scored_as_a_single_sample(lake_table, scoringrules):
    y = np.random.default_rng(1).normal(MEAN, SD, (3, 20, 20))
    table = verify(pd.concat(map(lake_table, y)), NORMAL.ppf(LEVELS))
    y = y.reshape(3, -1)
    for name, each in {
        "observed": y,
        "crps": scoringrules.crps_normal(y, MEAN, SD),
        "log_score": -NORMAL.logpdf(y),
        "covered": np.abs(y - MEAN) < NORMAL.std() * stats.norm.ppf(0.975),
        "brier": (NORMAL.sf(np.log(2)) - (y > np.log(2))) ** 2,
    }.items():
        np.testing.assert_allclose(table[name], each.mean(axis=0), atol=2e-3, err_msg=name)
    assert stats.kstest(table["pit"], "uniform").pvalue > 0.01


def test_a_count_is_scored_by_its_probability(lake_table):
    counts, poisson, scale = np.arange(60) % 6, stats.poisson(2.5), Scale(True, 0.5)
    table = lake_table(np.zeros((3, 20))).assign(value=counts)
    table = verify(table, scale.to_model(poisson.ppf(LEVELS)), scale=scale, counts=True)
    np.testing.assert_allclose(table["log_score"], -poisson.logpmf(counts), atol=0.06)
    np.testing.assert_allclose(table["p_exceed"], poisson.sf(2), atol=0.006)


def test_skill_is_against_the_baseline_on_the_same_forecasts(lake_table, y):
    ours = verify(lake_table(y.reshape(3, 20)), NORMAL.ppf(LEVELS))
    walk = ours.assign(model="RW", crps=ours["crps"] * 4)[10:]
    (row,) = scores(pd.concat([ours, walk]), ["M"]).itertuples()
    assert row.skill_rw == pytest.approx(0.75) and np.isnan(row.skill_climatology)


def test_stackings_quadratic_form_is_the_crps_of_the_mixture(scoringrules):
    means, sds, y = np.array([-1, 0.5, 2]), np.array([0.5, 2, 1]), np.linspace(-3, 4, 8)
    z = stats.norm.ppf(LEVELS[1::4])
    quantiles = np.repeat((means[:, None] + sds[:, None] * z)[:, None], len(y), axis=1)
    w = np.array([0.2, 0.3, 0.5])
    expected = [scoringrules.crps_mixnorm(each, means, sds, w) for each in y]
    np.testing.assert_allclose(
        mixture_losses(quantiles, y, np.ones(3)) @ w @ w, expected, atol=0.005
    )


def rejected(gaps, horizon):
    """The share of series, one to a row, whose interval leaves out zero."""
    site, origin = (index.ravel() for index in np.indices(gaps.shape))
    rows = pd.DataFrame({"site": site, "horizon": horizon, "origin": origin, "converged": True})
    both = pd.concat([rows.assign(model="A", crps=gaps.ravel()), rows.assign(model="B", crps=0.0)])
    table = compare(both, [("A", "B")])
    np.testing.assert_allclose(table["difference"], gaps.mean(axis=1))
    return np.mean((table["lower"] > 0) | (table["upper"] < 0))


@pytest.mark.parametrize("count", [20, 36, 160])
@pytest.mark.parametrize(
    ("horizon", "window", "rho"), [(1, 1, 0), (1, 1, 0.3), (1, 1, 0.6), (4, 4, 0)]
)
def test_the_interval_on_a_difference_rejects_one_true_null_in_twenty(count, horizon, window, rho):
    noise = np.random.default_rng(1).standard_normal((1500, count + 30))
    gaps = signal.lfilter(np.ones(window), [1, -rho], noise)[:, 30:]
    assert rejected(gaps, horizon) == pytest.approx(0.05, abs=0.025)


def test_the_interval_on_a_difference_finds_a_real_one():
    assert rejected(np.random.default_rng(1).normal(0.4, 1, (300, 80)), 1) > 0.8
