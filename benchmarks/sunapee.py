"""The Lake Sunapee study as the peers need it, prepared without any of forecastuq's code."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from measure import ROOT, BenchmarkError

ONE_SITE = ROOT / "data" / "sunapee" / "site1_weekly.csv"
FOUR_SITES = ROOT / "data" / "sunapee" / "four_sites.csv"
REFERENCE = ROOT / "tests" / "reference"
STUDY = tomllib.loads((ROOT / "models" / "sunapee.toml").read_text(encoding="utf-8"))
VALUE = ("--value", STUDY["value"], "--offset", STUDY["offset"])

WEEKS = 20
ORIGINS = range(6 * WEEKS, 8 * WEEKS)
"""Each origin of 2015 and 2016, as the number of weeks before it."""
START_MEAN, START_SD = STUDY["priors"]["start_mean"], STUDY["priors"]["start_sd"]

_SAME_MODEL = 0.5  # posterior SDs; Monte Carlo error is about 0.1 at an ESS of 100


@dataclass(frozen=True)
class Terms:
    """The terms of one of the study's models."""

    intercept: bool = True
    autocorrelation: bool = True
    drivers: tuple[str, ...] = ()
    squared: tuple[str, ...] = ()


MODELS = {name: Terms(**STUDY["model"][name]) for name in STUDY["models"] if name in STUDY["model"]}


@dataclass(frozen=True)
class History:
    """The weeks before an origin. NaN is a missing value."""

    y: np.ndarray
    first: np.ndarray
    """True in the first week of a season."""
    drivers: dict[str, np.ndarray]
    """As z-scores, with the mean and SD of 2009–2014."""
    usual: dict[str, np.ndarray]
    """Each driver's mean in that week of the completed seasons."""


@cache
def _samples() -> pd.DataFrame:
    return pd.read_csv(ONE_SITE)


def history(terms: Terms, origin: int) -> History:
    """What a model is fitted to at an origin."""
    samples, week = _samples(), np.arange(origin) % WEEKS
    drivers, usual = {}, {}
    for name in terms.drivers:
        training = samples[name].iloc[: ORIGINS[0]]
        scores = ((samples[name] - training.mean()) / training.std()).to_numpy()
        means = pd.DataFrame(scores.reshape(-1, WEEKS)[: origin // WEEKS]).mean().dropna()
        nearest = np.abs(week[:, None] - means.index.to_numpy()).argmin(axis=1)
        drivers[name], usual[name] = scores[:origin], means.to_numpy()[nearest]
    y = np.log(samples[STUDY["value"]].to_numpy()[:origin] + STUDY["offset"])
    return History(y, week == 0, drivers, usual)


def reference(model: str) -> pd.DataFrame:
    """The mean and SD of each of a model's parameters, given 2009–2014."""
    posterior = pd.read_csv(REFERENCE / "sunapee_posterior.csv", index_col="parameter")
    return posterior[posterior["model"] == model]


def checked_gap(model: str, means: Mapping[str, float]) -> float:
    """The largest gap of a 2009–2014 fit's means from the reference, in posterior SDs."""
    gaps = {name: abs(means[name] - r["mean"]) / r["sd"] for name, r in reference(model).iterrows()}
    if not all(gap < _SAME_MODEL for gap in gaps.values()):
        raise BenchmarkError(f"This fit is not of {model}. Its gaps in posterior SDs: {gaps}")
    return max(gaps.values())


def lowest_ess(draws: Mapping[str, np.ndarray]) -> float:
    """The lowest bulk effective sample size among parameters on (chain, draw)."""
    import arviz

    return min(float(arviz.ess(np.asarray(values))) for values in draws.values())
