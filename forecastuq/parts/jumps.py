"""A level that can jump, as at the start of a bloom or in a crash."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from forecastuq.core.quantities import Values
from forecastuq.parts.drift import decay
from forecastuq.parts.part import Part, State, Terms
from forecastuq.parts.rough import CURVE, GAP, RUNNING_DEPARTURE, rough
from forecastuq.priors import LogNormal
from forecastuq.priors.training import Past, Training

_LAGS = ("last departure", "second last departure", "third last departure")
_ORDINARY = 3.0  # mean absolute errors of the rough forecast, or 2.4 SDs if those are normal


@dataclass(frozen=True)
class Jumps(Part):
    """A jump in the level, which follows an outlying sample if the next sample confirms it.

    A sample's surprise `s` is its distance from the median of the three before it, and is 0 for an
    ordinary one. It is a real jump with chance `q`, whose odds are `jump_odds`, and otherwise a
    wild sample. So the next step adds a shock with mean `q·s` and variance `q·(1 - q)·s²`. That is
    wide enough for either explanation, and keeps the model linear. The state then fades over
    `jump_years`.
    """

    def build(self, data: Training) -> Terms:
        def chance(p: Values) -> Any:
            return p["jump_odds"] / (1 + p["jump_odds"])

        def step(state: Values, p: Values, x: Values) -> Values:
            expected = chance(p) * data.sd * x["surprise"]
            return {"jump": decay("jump_years", p, x) * (state["jump"] + expected)}

        def sd(p: Values, x: Values) -> Any:
            spread = np.sqrt(chance(p) * (1 - chance(p))) * data.sd * np.abs(x["surprise"])
            return decay("jump_years", p, x) * spread

        return Terms(
            priors={
                "jump_odds": LogNormal(math.log(0.25), 0.7),
                "jump_years": LogNormal(math.log(0.25), 0.7),
            },
            states={"jump": State(sd=sd, restarts=False)},
            step=step,
            level=lambda state, p, x: state["jump"],
            summarise=partial(_summaries, data),
            feedback=_feedback,
        )


def _summaries(data: Training, past: Past) -> dict[str, np.ndarray]:
    forecast = rough(data, past)
    departure = past.z - forecast.curve
    lags = np.zeros((len(_LAGS), *departure.shape))
    for site, own in enumerate(departure.T):
        sampled = np.flatnonzero(np.isfinite(own))
        earlier = np.searchsorted(sampled, np.arange(len(own)))
        for k, lag in enumerate(lags):
            source, has = sampled[earlier[earlier > k] - k - 1], earlier > k
            lag[has, site] = own[source] * _lag_decay(past.days[has] - past.days[source])
    ordinary = np.full_like(departure, _ORDINARY * np.nanmean(abs(forecast.error[: past.training])))
    surprise = np.zeros_like(departure)
    surprise[1:] = _surprise(departure, lags, ordinary)[:-1]
    inputs = dict(zip(_LAGS, lags, strict=True))
    return forecast.inputs | inputs | {"ordinary change": ordinary, "surprise": surprise}


def _feedback(x: Values, z: Any, following: Values) -> Values:
    departure, lags = z - x[CURVE], [x[name] for name in _LAGS]
    shifted = zip(_LAGS, lags, [departure, *lags[:-1]], strict=True)
    inputs = {
        k: np.where(np.isnan(z), old, new) * _lag_decay(following[GAP]) for k, old, new in shifted
    }
    return inputs | {"surprise": _surprise(departure, lags, x["ordinary change"])}


def _lag_decay(days: Any) -> Any:
    """The weight left to a departure after `days`, the same as in the running mean."""
    return np.exp(-days / RUNNING_DEPARTURE.days)


def _surprise(departure: Any, lags: Any, ordinary: Any) -> Any:
    """The change from the median of the lags, shrunk by the non-negative garrote.

    What the last sample had already shown counts half, since it has had one shock.
    """
    median = _median(*lags)
    change = np.nan_to_num(departure - (median + _median(departure, lags[0], median)) / 2)
    return change * (1 - ordinary**2 / np.maximum(change**2, ordinary**2))


def _median(a: Any, b: Any, c: Any) -> Any:
    return np.clip(a, np.minimum(b, c), np.maximum(b, c))
