"""Each part, fitted to a lake simulated from its equation as the docs state it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import forecastuq as fq
from forecastuq import parts
from forecastuq.parts import AR1, BySite, Curve, Drift, Regression
from forecastuq.priors import LogNormal, Normal

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")

SEASONS, STEPS = 16, 16
SHAPE = SEASONS, STEPS
# The dates of `lake_table`, in years.
YEARS = (np.round(np.arange(SEASONS) * 52.18)[:, None] + np.arange(STEPS)) * 7 / 365.25
KNOWN = {"sd_observation": 0.2, "level": 0}


def wandering(rng, sd, years):
    kept = np.exp(-np.diff(YEARS.ravel(), prepend=-np.inf) / years)
    path = sd * np.sqrt(1 - kept**2) * rng.standard_normal(kept.size)
    for t in range(1, len(path)):
        path[t] += kept[t] * path[t - 1]
    return path.reshape(SHAPE)


def fading(shocks, memory=0.5):
    path, memory = shocks.copy(), np.broadcast_to(memory, shocks.shape)
    for t in range(1, STEPS):
        path[..., t] += memory[..., t] * path[..., t - 1]
    return path


@pytest.fixture
def recovered(lake_table):
    """Fit, and check that each truth is within 3 posterior SDs, and that the data have
    brought that SD under `sharper`, which is well under the prior's."""

    def check(model, level, truth, error=0.2, **drivers):
        y = level + error * np.random.default_rng(9).standard_normal(np.shape(level))
        series = fq.read_series(lake_table(y, **drivers), value="value", drivers=list(drivers))
        fit = fq.fit(model, series, offset=0, draws=1000)
        for name, (value, sharper) in truth.items():
            draws = fit["posterior"][name]
            assert abs(draws.mean() - value) < 3 * draws.std() < 3 * sharper, name
        forecast = fq.forecast(fit, 3)
        shares = fq.partition(forecast, "shapley", site="S1" if model.joint else None)["share"]
        np.testing.assert_allclose(shares.sum("term"), 1)
        # The error of a slope takes a second step to reach the level.
        alone = forecast["predictions"]["scenario_variance"].sel(horizon=2)
        assert (alone.sel(scenario=["initial_conditions", "process_error"]) > 0).all()
        return fit, forecast

    return check


def test_a_drift_and_its_place_in_the_partition(recovered):
    level = wandering(np.random.default_rng(1), 1.0, 0.4)
    model = fq.StateSpace(Curve(0) + Drift(), priors=KNOWN)
    fit, forecast = recovered(model, level, {"sd_drift": (1.0, 0.15), "drift_years": (0.4, 0.15)})
    sd, years = (fit["posterior"][name].values.ravel() for name in ("sd_drift", "drift_years"))
    one_step = np.mean(sd**2 * (1 - np.exp(-2 * 7 / 365.25 / years)))
    found = forecast["predictions"]["scenario_variance"].sel(scenario="process_error", horizon=1)
    assert found.item() == pytest.approx(one_step, rel=0.15)


def test_a_damped_trend(recovered):
    slope = wandering(np.random.default_rng(2), 1.5, 1.0).ravel()
    gained = (1 - np.exp(-np.diff(YEARS.ravel()))) * slope[:-1]
    level = np.append(0, np.cumsum(gained)).reshape(SHAPE)
    priors = KNOWN | {"sd_slope": LogNormal(-0.5, 1)}
    model = fq.StateSpace(Curve(0) + parts.Trend(), priors=priors)
    recovered(model, level, {"sd_slope": (1.5, 0.4), "slope_years": (1.0, 1.2)})


def test_a_curve_whose_strength_changes(recovered):
    rng, wave = np.random.default_rng(3), np.cos(2 * np.pi * np.arange(1, 17) / 52.18)
    curve = 4 * (wave - wave.mean())
    level = curve * (1 + wandering(rng, 0.5, 1.0))
    fixed = KNOWN | {"sd_timing": 1e-3, "sd_shape": 1e-3}
    model = fq.StateSpace(Curve(2, yearly=True) + parts.Shifts(), priors=fixed)
    recovered(model, level, {"sd_strength": (0.5, 0.1)})


def test_shared_and_own_states_with_a_driver(recovered):
    rng = np.random.default_rng(4)
    x = rng.standard_normal(SHAPE)
    x = (x - x.mean()) / x.std()
    shocks = rng.normal(0, 0.5, SHAPE) + 0.4 * x * (np.arange(STEPS) > 0)
    own = [wandering(rng, 0.6, 1.0) + fading(rng.normal(0, 0.3, SHAPE), 0.2) for _ in range(2)]
    level = wandering(rng, 0.8, 1.0) + fading(shocks) + np.array(own)
    fixed = KNOWN | {"drift_years": 1, "drift_years_site": 1}
    both = Curve(0) + Drift() + AR1() + Regression(["x"]) + BySite(Drift() + AR1())
    truth = {"sd_process": (0.5, 0.08), "sd_process_site": (0.3, 0.05), "beta_x": (0.4, 0.06)}
    truth |= {"sd_drift": (0.8, 0.25), "sd_drift_site": (0.6, 0.12), "autocorrelation": (0.5, 0.1)}
    recovered(fq.StateSpace(both, priors=fixed), level, truth, x=np.array([x, x]))


def test_coefficients_that_vary(recovered):
    rng = np.random.default_rng(5)
    x = rng.standard_normal(SHAPE)
    x = (x - x.mean()) / x.std()
    swing = np.roll(wandering(rng, 0.6, 2.0), 1)
    level = fading(rng.normal(0, 0.3, SHAPE) + (0.5 + swing) * x * (np.arange(STEPS) > 0))
    model = fq.StateSpace(Curve(0) + AR1() + Regression(["x"], varying=True), priors=KNOWN)
    recovered(model, level, {"sd_swing": (0.6, 0.2), "sd_process": (0.3, 0.05)}, x=x)


def test_error_that_follows_the_season(recovered):
    sds = np.exp(np.linspace(-1, 1, STEPS))
    level = np.random.default_rng(6).normal(0, sds, SHAPE)
    alone = parts.Volatility(level=False, errors=False)
    priors = KNOWN | {"volatility_season": Normal(0, 2), "autocorrelation": 0.1}
    model = fq.StateSpace(Curve(0) + AR1() + alone, priors=priors)
    # The summary is shrunk and smoothed, so its coefficient has to be a little over 1.
    fit, _ = recovered(model, level, {"volatility_season": (1.2, 0.2)})
    assert fit["posterior"]["volatility_season"].min() > 0.5


@pytest.mark.parametrize("name", ["volatility_excess", "volatility_errors", "lingering"])
def test_what_follows_recent_samples(recovered, name):
    """The summaries that the docs describe, for a lake with a flat curve, step by step."""
    y, scale, typical = np.zeros(SEASONS * STEPS), 1.0, 1.0
    days = np.diff(YEARS.ravel(), prepend=0) * 365.25
    for _ in range(4):  # the summaries are in units of the finished series' own SD and error
        rng, state, departure, squares = np.random.default_rng(7), 0.0, 0.0, 1.0
        errors, mean = [], y.mean()
        for t in range(len(y)):
            departure *= np.exp(-days[t] / 90)
            squares = 1 + (squares - 1) * np.exp(-days[t] / 365)
            excess = 2 * np.tanh(departure / 2)
            log_sd = {"volatility_excess": 0.5 * excess, "volatility_errors": 0.4 * np.log(squares)}
            memory = 0.5 ** np.exp(-excess * (name == "lingering")) * (t % STEPS > 0)
            state = memory * state + np.exp(log_sd.get(name, 0)) * rng.standard_normal()
            y[t] = state
            errors.append((state - mean) / scale - departure)
            departure += errors[-1] / 2
            squares += 0.2 * ((errors[-1] / typical) ** 2 - squares)
        scale, typical = y.std(), np.sqrt(np.mean(np.square(errors)))
    follows = parts.Volatility(season=False, level=name == "volatility_excess")
    part = parts.Persistence() if name == "lingering" else follows
    priors = {"level": 0, "sd_observation": 0.01, name: Normal(0, 1)}
    priors |= {"volatility_level": 0} if name == "volatility_excess" else {}
    truth = {
        "volatility_excess": (0.5, 0.15),
        "volatility_errors": (0.8, 0.25),
        "lingering": (1, 0.4),
    }
    model = fq.StateSpace(Curve(0) + AR1() + part, priors=priors)
    fit, _ = recovered(model, y.reshape(SHAPE), {name: truth[name]}, error=0)
    assert (fit["posterior"][name] > 0).mean() > 0.99


@pytest.mark.parametrize("chance", [0.15, 0.7])
def test_the_share_of_surprises_that_are_jumps(recovered, chance):
    rng, level, wild = np.random.default_rng(10), np.zeros(SHAPE), np.zeros(SHAPE)
    for season, real in enumerate(rng.permutation(SEASONS) < chance * SEASONS):
        size = rng.choice([-5, 5])
        level[season, 8:] = real * size * np.exp(-np.arange(8) * 7 / 365.25 / 0.25)
        wild[season, 8] = (not real) * size
    priors = {"level": 0, "jump_odds": LogNormal(0, 2), "sd_process": 0.1, "start_sd": 0.1}
    summed = Curve(0) + AR1() + parts.Jumps()
    model = fq.StateSpace(summed, fq.observations.StudentT(0.2, df=4), priors=priors)
    odds = chance / (1 - chance)
    recovered(model, level + wild, {"jump_odds": (odds, 2 * odds), "jump_years": (0.25, 0.1)})


def test_each_regime_has_its_own_error(recovered):
    rng, level, bloom = np.random.default_rng(8), np.zeros(SHAPE), np.zeros(SEASONS)
    for t in range(STEPS):
        bloom = rng.random(SEASONS) < np.where(bloom, 0.85, 0.15)
        following = 4 * bloom + 0.2 * (level[:, t - 1] - 4 * bloom)
        level[:, t] = following * (t > 0) + rng.normal(0, np.where(bloom & (t > 0), 0.9, 0.3))
    model = fq.Switching(own_error=True, priors=KNOWN)
    recovered(model, level, {"sd_process": (0.3, 0.06), "sd_bloom": (0.9, 0.1)})


def test_a_built_in_model_can_be_subclassed_and_is_the_sum_that_it_says(sunapee):
    @dataclass(frozen=True)
    class Drifting(fq.Seasonal):
        def summed(self):
            return super().summed() + Drift()

    same = fq.StateSpace(Curve(2) + parts.Year() + AR1() + Drift(), name="Seasonal")
    fits = [fq.fit(model, sunapee, draws=400) for model in (Drifting(harmonics=2), same)]
    rows = [fq.table(fq.forecast(fit), "forecasts")["median"].tolist() for fit in fits]
    assert rows[0] == rows[1] and "sd_drift" in fits[0]["posterior"]
    assert replace(Drifting(), harmonics=3).parts.summands[0] == Curve(3)


@pytest.mark.parametrize(
    ("summed", "message"),
    [
        (lambda: AR1() + parts.Walk(), "one main state"),
        (lambda: Drift() + Drift(), "Two parts have a state named 'drift'"),
        (lambda: BySite(parts.Regimes()), "outside BySite"),
        (lambda: Regression("temp"), r"\['temp'\]"),
        (lambda: Drift(years=0), "positive"),
    ],
)
def test_a_sum_that_means_nothing_is_refused(summed, message):
    with pytest.raises(fq.InputError, match=message):
        fq.StateSpace(summed()).prior_names()
