"""Observations with built-in models: parameters are recovered, and chances are right."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import forecastuq as fq
from forecastuq.core.quantities import EFFORT
from forecastuq.core.scale import Scale

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")

SHAPE = 10, 20
# It takes this many samples to tell a slow state from a wide or heavy-tailed error.
LONG = 30, 30


def assert_recovered(fit, **truth):
    for name, (value, sharper) in truth.items():
        draws = fit["posterior"][name]
        assert abs(draws.mean() - value) < 3 * draws.std() < 3 * sharper, name


def test_heavy_tails_are_recovered(lake_table, autoregression):
    errors = 0.5 * np.random.default_rng(11).standard_t(3.5, LONG)
    table = lake_table(autoregression(LONG, 1, a=0.9, process=0.3, error=0) + errors)
    series = fq.read_series(table, value="value")
    fit = fq.fit("BaseLM", series, offset=0, observation="student_t", draws=1000)
    assert_recovered(fit, df=(3.5, 1.5), sd_observation=(0.5, 0.06), sd_process=(0.3, 0.06))


@pytest.mark.parametrize(
    "model",
    [fq.Adaptive(), fq.LinearModel(observation=fq.observations.CensoredNormal(zeros=True))],
    ids=["default", "asked for"],
)
def test_the_chance_of_a_positive_sample_is_right(lake_table, model):
    rng = np.random.default_rng(2)
    table = lake_table(rng.normal(2, 1, SHAPE))
    table["value"] *= rng.random(len(table)) < 0.45
    fit = fq.fit(model, fq.read_series(table[:-5], value="value"), draws=1000)
    rows = fq.table(fq.forecast(fit, 4, threshold=0), "forecasts")
    assert rows["p_exceed"].mean() == pytest.approx(0.45, abs=0.1)
    assert (rows["lower"] == 0).all()


@pytest.mark.slow
def test_counts_follow_their_effort(lake_table, autoregression):
    rng, level = np.random.default_rng(13), autoregression(LONG, 3, a=0.95, process=0.15, error=0)
    litres = rng.choice([2.0, 20.0], level.size)
    counts = rng.negative_binomial(5, 5 / (5 + litres * np.exp(level.ravel())))
    table = lake_table(level).assign(value=counts.astype(float), litres=litres)
    table.loc[len(table) - 2 :, ["value", "litres"]] = [[np.nan, 2], [np.nan, 200]]
    fit = fq.fit("BaseLM", fq.read_series(table, value="value", effort="litres"), draws=2000)
    assert_recovered(fit, size=(5, 2), sd_process=(0.15, 0.06))
    small, large = fq.table(fq.forecast(fit, 2), "forecasts")["median"]
    assert small <= 6 and 60 < large < 600
    with pytest.raises(fq.InputError, match="would ignore effort"):
        fq.fit(
            "BaseLM", fq.read_series(table, value="value", effort="litres"), observation="normal"
        )


# At the lower rate about a dozen are counted in all, which leaves the mean a quarter in doubt.
@pytest.mark.parametrize(("rate", "within"), [(0.3, 0.05), (0.05, 0.25)])
def test_the_latent_level_of_counts_is_their_mean_and_replicates_are_not_rounded(
    lake_table, rate, within
):
    rng = np.random.default_rng(4)
    table = pd.concat([lake_table(np.zeros((4, 15))) for _ in range(4)])
    series = fq.read_series(table.assign(value=rng.poisson(rate, len(table))), value="value")
    model = fq.Climatology(harmonics=0, priors={"sd_process": 0.01})
    fit = fq.fit(model, series, observation="poisson", draws=1000)
    forecast = fq.forecast(fit, 1)["predictions"]
    mean = series["value"].mean().item()
    for latent in (fit["posterior"]["latent"], forecast["latent_quantile"].sel(quantile=0.5)):
        assert np.exp(np.nanmedian(latent)) - 0.5 == pytest.approx(mean, rel=within)


@pytest.mark.parametrize("kind", ["binomial", "beta"])
def test_shares_stay_within_their_bounds(lake_table, autoregression, command, tmp_path, kind):
    share = special.expit(2 + autoregression((5, 15), 5, process=0.8, error=0)).ravel()
    drawn = (
        stats.binom(20, share) if kind == "binomial" else stats.beta(40 * share, 40 - 40 * share)
    )
    whole, flags = (20, ["--effort", "trials"]) if kind == "binomial" else (100, [])
    values = drawn.rvs(random_state=1) * (100 if kind == "beta" else 1)
    lake_table(np.zeros((5, 15))).assign(value=values, trials=20).to_csv(
        tmp_path / "t.csv", index=False
    )
    status, _, notes = command(
        *("hindcast", tmp_path / "t.csv", "--value", "value", "--observation", kind, *flags),
        *("--models", "BaseLM", "--from", 1994, "--draws", 300, "--jobs", 1, "--out", tmp_path),
    )
    assert status == 0, notes
    rows = pd.read_csv(tmp_path / "forecasts.csv")
    assert rows["lower"].min() >= 0 and 0.95 * whole < rows["upper"].max() <= whole * (1 + 1e-6)
    assert rows["covered"].mean() > 0.85
    assert pd.read_csv(tmp_path / "coefficients.csv").set_index(["model", "parameter"])["mean"][
        "BaseLM", "sd_process"
    ] == pytest.approx(0.8, abs=0.3)


def test_a_sensor_is_calibrated_and_narrows_a_forecast_without_samples(lake_table, autoregression):
    rng, level = np.random.default_rng(16), autoregression((6, 20), 6, a=0.9, error=0)
    probe = 1 + 0.5 * level + rng.normal(0, 0.1, level.shape)
    table = lake_table(level + rng.normal(0, 0.4, level.shape), probe=np.exp(probe))[:-4]
    table.loc[len(table) - 3 :, "value"] = np.nan
    fit = fq.fit(
        "BaseLM", fq.read_series(table, value="value", sensor="probe"), offset=0, draws=1000
    )
    spread = np.log(table["probe"]).std()
    assert_recovered(fit, sensor_slope=(0.5 / spread, 0.05), sd_observation=(0.4, 0.05))
    blind = fq.fit("BaseLM", fq.read_series(table, value="value"), offset=0, draws=1000)
    forecast = fq.forecast(fit, 1)
    sensed, without = (
        fq.table(each, "forecasts").iloc[-1] for each in (forecast, fq.forecast(blind, 4))
    )
    assert sensed["date"] == without["date"] and sensed["sd"] < 0.75 * without["sd"]
    assert sensed["mean"] == pytest.approx(0.9 * level[-1, -5], abs=0.5)
    advice = fq.monitoring(forecast).set_index("experiment")["latent_narrowing"]
    assert advice["without_sensor"] < -0.02


def test_a_quantity_that_passes_through_zero_is_not_floored_there():
    floored = fq.observations.CensoredNormal(zeros=True)
    values, measured = np.array([-2.0, 0.0, 3.0]), np.zeros(3)
    _, side = floored.fitted_to(values, Scale(log=False)).samples(values, measured)
    assert side.tolist() == [0, 0, 0]
    _, side = floored.fitted_to(values, Scale(offset=1)).samples(values, measured)
    assert side.tolist() == [-1, -1, 0]


class Tally(fq.observations.Observation):
    discrete = True


@pytest.mark.parametrize("counts", [fq.observations.Poisson(), Tally()])
@pytest.mark.parametrize(("training", "zero_as"), [([0, 0, 0, 1.0], 0.125), ([0, 3, 9.0], 0.5)])
def test_a_count_of_zero_points_no_higher_than_half_the_mean(counts, training, zero_as):
    fitted = counts.fitted_to(np.array(training), Scale(offset=0.5))
    assert fitted.link(np.zeros(1), {EFFORT: 2.0}) == pytest.approx(np.log(zero_as / 2))
