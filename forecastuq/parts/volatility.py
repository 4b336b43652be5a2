"""Error and memory that change with the time of year and with what has been seen lately."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecastuq.parts.part import Part, Terms
from forecastuq.parts.rough import CURVE, DEPARTURE, GAP, RunningMean, next_departure, rough
from forecastuq.priors import Normal, Prior
from forecastuq.quantities import Values
from forecastuq.training import Past, Training

_PRIORS: dict[str, dict[str, Prior]] = {
    "season": {"volatility_season": Normal(0.7, 0.25)},
    "level": {
        "volatility_level": Normal(0, 0.2),
        "volatility_extreme": Normal(-0.06, 0.1),
        "volatility_excess": Normal(0.12, 0.18),
    },
    "errors": {"volatility_errors": Normal(0.25, 0.25)},
}
_PSEUDO_SAMPLES = 10  # which pull a site's or a time of year's error towards the typical one
_SEASON_WIDTH = 0.1185  # the variance, in radians of the year, of a window of about three weeks
_RUNNING_SQUARE = RunningMean(gain=0.2, days=365.0, rest=1.0)


@dataclass(frozen=True, kw_only=True)
class Volatility(Part):
    """Multiplies the main state's process error, and the observation error, by one changing factor.

    The factor's logarithm is a sum of summaries of earlier samples, each with a coefficient named
    `volatility_…`. Sites fitted together also keep the ratio of their errors in training.

    Attributes:
        season: Follow how large errors were at this time of year, in training.
        level: Follow the recent level, how extreme it is, and its excess over the usual one.
        errors: Follow the size of recent errors.
    """

    season: bool = True
    level: bool = True
    errors: bool = True

    def build(self, data: Training) -> Terms:
        wanted = {
            "season": self.season and data.steps > 1,
            "level": self.level,
            "errors": self.errors,
        }
        priors = {k: v for kind, each in _PRIORS.items() if wanted[kind] for k, v in each.items()}

        def factor(p: Values, x: Values) -> Any:
            return np.exp(x["site's error"] + sum(p[name] * x[name] for name in priors))

        return Terms(
            priors=priors,
            factors={"error": factor},
            summarise=lambda past: _summaries(data, past),
            feedback=_feedback,
        )


@dataclass(frozen=True)
class Persistence(Part):
    """Lets `AR1` fade more slowly, or faster, after samples above the usual level.

    Its time scale is multiplied by `exp(lingering·excess)`.
    """

    def build(self, data: Training) -> Terms:
        def inputs(departure: Any) -> dict[str, Any]:
            return {DEPARTURE: departure, "recent excess": _bounded(departure)}

        return Terms(
            priors={"lingering": Normal(0.3, 0.55)},
            factors={"autocorrelation": lambda p, x: np.exp(-p["lingering"] * x["recent excess"])},
            summarise=lambda past: rough(data, past).inputs | inputs(rough(data, past).departure),
            feedback=lambda x, z, following: inputs(next_departure(x, z, following)),
        )


def _summaries(data: Training, past: Past) -> dict[str, Any]:
    forecast = rough(data, past)
    squares = (forecast.error / forecast.typical) ** 2
    seen = np.isfinite(squares[: past.training])
    trained = np.where(seen, squares[: past.training], 0)
    site = _shrunk(trained.sum(axis=0), seen.sum(axis=0))
    steps, which = np.unique(past.step, return_inverse=True)
    apart = 2 * np.pi * (steps[:, None] - past.step[: past.training]) / data.steps_a_year
    window = np.exp((np.cos(apart) - 1) / _SEASON_WIDTH)
    season = _shrunk(window @ trained.sum(axis=1), window @ seen.sum(axis=1))[which]
    ones, mean_square = (
        np.ones_like(squares),
        _RUNNING_SQUARE.history(squares / site, forecast.gaps),
    )
    return {
        **forecast.inputs,
        "site's error": 0.5 * np.log(site) * ones,
        "site's mean square": forecast.typical**2 * site * ones,
        "volatility_season": 0.5 * np.log(season)[:, None] * ones,
        **_recent(forecast.curve, forecast.departure, mean_square),
    }


def _feedback(x: Values, z: Any, following: Values) -> Values:
    square = (z - x[CURVE] - x[DEPARTURE]) ** 2 / x["site's mean square"]
    mean_square = _RUNNING_SQUARE.following(x["recent mean square"], square, following[GAP])
    return _recent(following[CURVE], next_departure(x, z, following), mean_square)


def _recent(curve: Any, departure: Any, mean_square: Any) -> dict[str, Any]:
    """The inputs that follow the latest samples."""
    level = _bounded(curve + departure)
    return {
        DEPARTURE: departure,
        "recent mean square": mean_square,
        "volatility_level": level,
        "volatility_extreme": level**2 - 0.5,
        "volatility_excess": _bounded(departure),
        "volatility_errors": 0.5 * np.log(mean_square),
    }


def _shrunk(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return (total + _PSEUDO_SAMPLES) / (count + _PSEUDO_SAMPLES)


def _bounded(z: np.ndarray) -> np.ndarray:
    """A z-score, held within ±2, so that a new record cannot blow the forecast up."""
    return 2 * np.tanh(z / 2)
