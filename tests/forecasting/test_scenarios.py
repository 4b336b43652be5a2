"""Whole paths and what-ifs, of one model and of a mixture, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import forecastuq as fq
from forecastuq.core.scale import Scale
from forecastuq.forecasting.combination import combine
from forecastuq.forecasting.distribution import exceedance
from forecastuq.forecasting.predictions import LEVELS, at_origin
from forecastuq.forecasting.scenarios import Inputs, Uncertain, paths, simulate
from forecastuq.forecasting.verification import ForecastRows, chances

COUNT, HORIZON, PROCESS, ERROR = 40_000, 4, 0.5, 0.3
LOG = Scale(True, 0.0)


def walk(start=0.0, beta=0.0, what_ifs=None):
    """A random walk on the log scale, which a driver of 1 moves by `beta` at each step."""
    noise, error = np.random.default_rng(1).standard_normal((2, HORIZON, COUNT))

    def step(h, state, p, x, gain):
        return {"z": state["z"] + p["beta"] * x["x"] + gain * PROCESS * noise[h]}

    inputs = Inputs(
        count=COUNT,
        initial={"z": Uncertain(start)},
        parameters={"beta": Uncertain(beta)},
        drivers=[{"x": Uncertain(0)}] * HORIZON,
        step=step,
        levels=lambda state: [state["z"]],
    )
    others = {
        name: paths(replace(inputs, drivers=[{"x": Uncertain(x)}] * HORIZON)) + ERROR * error
        for name, x in (what_ifs or {}).items()
    }
    (summary,) = simulate(
        inputs, keep=10, observe=lambda z: z + ERROR * error, what_ifs=others, to_data=np.exp
    )
    return at_origin(summary, HORIZON, {})


def any_above(start, y):
    steps = np.arange(1, HORIZON + 1)
    covariance = PROCESS**2 * np.minimum.outer(steps, steps) + ERROR**2 * np.eye(HORIZON)
    below = [
        stats.multivariate_normal(cov=covariance[:h, :h], seed=1).cdf([y - start] * h)
        for h in steps
    ]
    return 1 - np.array(below)


def both_chances(predictions, threshold):
    rows = pd.DataFrame(
        {"model": "M", "origin": 0, "horizon": np.arange(HORIZON) + 1, "counts": False}
    )
    own, largest = (predictions[f"{k}_quantile"].values[0] for k in ("predictive", "running_max"))
    return chances(ForecastRows(rows, own, largest), LOG, threshold)


@pytest.fixture(scope="module")
def mixture():
    members = {"Low": walk(-1), "High": walk(1, beta=0.2, what_ifs={"warm": 1})}
    return combine(members, np.ones((2, 1, HORIZON)) * [[[0.7]], [[0.3]]])


def test_the_chance_of_passing_by_each_step():
    np.testing.assert_allclose(both_chances(walk(), np.e)[1], any_above(0, 1), atol=0.006)


def test_a_mixture_takes_each_path_from_one_member(mixture):
    expected = 0.7 * any_above(-1, 1) + 0.3 * any_above(1, 1)
    np.testing.assert_allclose(both_chances(mixture, np.e)[1], expected, atol=0.006)


def test_chances_are_in_order_far_into_the_tails(mixture):
    for threshold in np.exp(np.linspace(-8, 8, 41)):
        own, by = both_chances(mixture, threshold)
        assert by[0] == own[0] and (by >= own).all() and (np.diff(by) >= 0).all()


def test_a_what_if_is_paired_with_the_ordinary_forecast():
    """Each sample is multiplied by exp(beta·h), so the difference is a multiple of the sample."""
    found = walk(beta=0.2, what_ifs={"same": 0, "warm": 1}).isel(origin=0)
    ordinary, rise = found["predictive_quantile"], 0.2 * found["horizon"]
    warm, same = found.sel(what_if="warm"), found.sel(what_if="same")
    np.testing.assert_allclose(warm["what_if_quantile"], ordinary + rise, atol=1e-5)
    np.testing.assert_allclose(
        warm["what_if_difference_quantile"], np.exp(ordinary) * np.expm1(rise), rtol=1e-4
    )
    assert (same["what_if_difference_quantile"] == 0).all()
    assert (same["what_if_quantile"] == ordinary).all()


def test_a_what_if_moves_only_the_members_that_have_drivers(mixture):
    warm, sd = mixture.sel(what_if="warm").isel(origin=0, horizon=0), np.hypot(PROCESS, ERROR)
    y = warm["what_if_quantile"].values
    reached = 0.7 * stats.norm.cdf(y, -1, sd) + 0.3 * stats.norm.cdf(y, 1.2, sd)
    np.testing.assert_allclose(reached, LEVELS, atol=0.006)
    for rise in (0, 0.5):
        expected = 0.3 * stats.lognorm.sf(rise / np.expm1(0.2), sd, scale=np.e)
        found = exceedance(warm["what_if_difference_quantile"].values, rise, Scale(log=False))
        assert found == pytest.approx(expected, abs=0.006)


def test_a_fitted_equation_may_work_in_place(lake_table, autoregression):
    def step(z, p, x):
        growth = p["growth"]
        growth *= 0.5
        z += growth
        return z

    model = fq.Model(
        "Growing",
        step=step,
        priors={"growth": fq.priors.Normal(1, 1e-3)},
        process_sd=0.1,
        start_mean=0,
        start_sd=1,
        observation=fq.observations.Normal(0.5),
    )
    y = 0.5 * np.arange(10) + autoregression((3, 10), 1, process=0)
    fit = fq.fit(model, fq.read_series(lake_table(y)[:-5], value="value"), offset=0)
    np.testing.assert_allclose(np.diff(fq.forecast(fit, 4)["predictions"]["mean"]), 0.5, atol=0.04)
