"""Each built-in model, fitted to lakes simulated from its equations as the docs state them."""

import numpy as np
import pytest
from scipy import special, stats

import forecastuq as fq
from forecastuq.priors import Normal

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")]

SEASONS, STEPS, LAKES = 8, 16, 20
WAVES = np.cos(np.pi * np.outer([1, 2], np.arange(STEPS) + 0.5) / STEPS)
CURVE = {"level": 0.5, "curve_1": -0.8, "curve_2": -0.6}
ERRORS = {"sd_process": 0.6, "sd_observation": 0.4, "start_sd": 0.7}
# A prior on a location keeps the parameters on the model's scale, where the truth is known.
LEVEL = {"level": Normal(0, 2)}


def noise(rng, sd, *sites):
    return sd * rng.standard_normal((*sites, SEASONS, STEPS))


def carried(shocks, memory):
    for t in range(1, STEPS):
        shocks[..., t] += memory * shocks[..., t - 1]
    return shocks


def curve(p):
    return p["level"] + np.array([p["curve_1"], p["curve_2"]]) @ WAVES


def climatology(p, rng):
    return curve(p) + noise(rng, p["sd_process"])


def lake(p, rng):
    shocks = noise(rng, np.where(np.arange(STEPS), p["sd_process"], p["start_sd"]))
    return (
        curve(p)
        + p["sd_year"] * rng.standard_normal((SEASONS, 1))
        + carried(shocks, p["autocorrelation"])
    )


def seasonal(p, rng):
    return lake(p, rng) + noise(rng, p["sd_observation"])


def multisite(p, rng):
    offsets = p["sd_offset"] * rng.standard_normal((3, 1, 1))
    departures = carried(noise(rng, p["sd_departure"], 3), p["departure_autocorrelation"])
    return lake(p, rng) + offsets - offsets.mean() + departures + noise(rng, p["sd_observation"], 3)


def adaptive(p, rng):
    """Three sites whose errors are steady, and whose curve keeps its shape."""
    days = 7 * (np.round(np.arange(SEASONS) * 52.18)[:, None] + np.arange(STEPS))
    kept = np.exp(-np.diff(days.ravel(), prepend=-np.inf) / 365.25 / 1.5)

    def moving(end, *sites):
        slow = p[f"sd_drift{end}"] * np.sqrt(1 - kept**2) * rng.standard_normal((*sites, kept.size))
        for t in range(1, kept.size):
            slow[..., t] += kept[t] * slow[..., t - 1]
        sds = np.where(np.arange(STEPS), p[f"sd_process{end}"], p[f"start_sd{end}"])
        fast = carried(noise(rng, sds, *sites), p[f"autocorrelation{end}"])
        return fast + slow.reshape(fast.shape)

    level = np.sin(np.arange(STEPS) / 5) + moving("") + moving("_site", 3)
    return level + p["sd_observation"] * rng.standard_t(4, level.shape)


def switching(p, rng):
    bloom, state, shocks = np.zeros(SEASONS), np.empty((SEASONS, STEPS)), noise(rng, 1)
    for t, timing in enumerate(np.array([p["timing_1"], p["timing_2"]]) @ WAVES):
        bloom = rng.random(SEASONS) < special.expit(p["onset"] + p["persistence"] * bloom + timing)
        target = p["level"] + p["bloom_height"] * bloom
        drift = target + p["autocorrelation"] * (state[:, t - 1] - target) if t else p["start_mean"]
        state[:, t] = drift + shocks[:, t] * (p["sd_process"] if t else p["start_sd"])
    return state + noise(rng, p["sd_observation"])


SEASONAL = CURVE | ERRORS | {"autocorrelation": 0.6, "sd_year": 0.3}
CASES = {
    "Climatology": (
        fq.Climatology(harmonics=2, priors=LEVEL),
        climatology,
        CURVE | {"sd_process": 0.8},
    ),
    "Seasonal": (fq.Seasonal(harmonics=2, priors=LEVEL), seasonal, SEASONAL),
    "censored": (fq.Seasonal(harmonics=2, priors=LEVEL), seasonal, SEASONAL),
    "MultiSite": (
        fq.MultiSite(harmonics=2, priors=LEVEL),
        multisite,
        SEASONAL | {"departure_autocorrelation": 0.5, "sd_departure": 0.4, "sd_offset": 0.5},
    ),
    "Adaptive": (
        fq.Adaptive(),
        adaptive,
        {"sd_process": 0.45, "start_sd": 0.5, "autocorrelation": 0.7, "sd_drift": 0.35}
        | {"sd_process_site": 0.45, "start_sd_site": 0.5, "autocorrelation_site": 0.4}
        | {"sd_drift_site": 0.2, "sd_observation": 0.3, "lingering": 0, "volatility_errors": 0},
    ),
    "Switching": (
        fq.Switching(priors=LEVEL),
        switching,
        ERRORS
        | {"level": -0.5, "bloom_height": 3.5, "autocorrelation": 0.4, "start_mean": -0.5}
        | {"onset": -1.5, "persistence": 3.0, "timing_1": -0.5, "timing_2": -1.0},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_truth_at_their_nominal_rate(case, lake_table):
    model, simulate, usual = CASES[case]
    ranks, errors, inside = [], [], []
    for seed in range(LAKES // 2 if model.joint else LAKES):
        rng, truth = np.random.default_rng(seed), usual
        if case == "Adaptive":  # its priors are narrow, and would always cover their own middle
            truth = {k: v * rng.lognormal(0, 0.4) if "sd" in k else v for k, v in usual.items()}
        table = lake_table(simulate(truth, rng))
        held_out = table["date"] == table["date"].max()
        samples = table[~held_out]
        if case == "censored":  # about a third of the samples
            samples = samples.assign(
                value=samples["value"].astype(str).mask(samples["value"] < 1, "<1")
            )
        fit = fq.fit(
            model,
            fq.read_series(samples, value="value"),
            offset=0,
            draws=396,  # too few to be judged, so the sampler makes no second attempt
            seed=seed,
        )
        draws = np.array([fit["posterior"][name].values.ravel() for name in truth])
        true = np.array(list(truth.values()))
        ranks.append((draws < true[:, None]).mean(axis=1))
        errors.append((draws.mean(axis=1) - true) / draws.std(axis=1))
        rows = fq.table(fq.forecast(fit, 1), "forecasts")
        inside += list(table["value"][held_out].between(rows["lower"].values, rows["upper"].values))

    covered = np.abs(np.array(ranks) - 0.5) < 0.45
    print(f"{case}: 90% intervals cover {covered.mean():.1%} of {covered.size}")
    assert stats.binomtest(covered.sum(), covered.size, 0.9, alternative="less").pvalue > 0.005
    assert covered.mean() < 0.99
    assert np.abs(np.mean(errors, axis=0)).max() < 1, dict(
        zip(truth, np.mean(errors, axis=0), strict=True)
    )
    assert stats.binomtest(sum(inside), len(inside), 0.95, alternative="less").pvalue > 0.005
