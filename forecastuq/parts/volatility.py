"""Error variances and autocorrelation that vary with the time of year and recent samples."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from forecastuq.core.quantities import Values
from forecastuq.parts.part import Part, Terms
from forecastuq.parts.rough import CURVE, DEPARTURE, GAP, RunningMean, next_departure, rough
from forecastuq.priors import Normal, Prior
from forecastuq.priors.training import Past, Training

_PRIORS: dict[str, dict[str, Prior]] = {
    "season": {"volatility_season": Normal(0.7, 0.25)},
    "level": {
        "volatility_level": Normal(0, 0.2),
        "volatility_extreme": Normal(-0.06, 0.1),
        "volatility_excess": Normal(0.12, 0.18),
    },
    "deficit": {"volatility_deficit": Normal(0.08, 0.15)},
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
        robust: Guard each of those three against overfitting. A season's own errors are left out
            of those at its time of year. A deficit has its own coefficient, so errors that grow
            above the usual level need not shrink under it. A recent error counts for at most 3 SDs.
    """

    season: bool = True
    level: bool = True
    errors: bool = True
    robust: bool = False

    def build(self, data: Training) -> Terms:
        wanted = {
            "season": self.season and data.steps > 1,
            "level": self.level,
            "deficit": self.level and self.robust,
            "errors": self.errors,
        }
        priors = {k: v for kind, each in _PRIORS.items() if wanted[kind] for k, v in each.items()}

        def factor(p: Values, x: Values) -> Any:
            return np.exp(x["site's error"] + sum(p[name] * x[name] for name in priors))

        return Terms(
            priors=priors,
            factors={"error": factor},
            summarise=partial(self._summaries, data),
            feedback=self._feedback,
        )

    def _summaries(self, data: Training, past: Past) -> dict[str, Any]:
        forecast = rough(data, past)
        squares = (forecast.error / forecast.typical) ** 2
        seen = np.isfinite(squares[: past.training])
        trained = np.where(seen, squares[: past.training], 0)
        site, ones = _shrunk(trained.sum(axis=0), seen.sum(axis=0)), np.ones_like(squares)
        season = _shrunk(*(self._near(data, past, v.sum(axis=1)) for v in (trained, seen)))
        mean_square = _RUNNING_SQUARE.history(self._capped(squares / site), forecast.gaps)
        return {
            **forecast.inputs,
            "site's error": 0.5 * np.log(site) * ones,
            "site's mean square": forecast.typical**2 * site * ones,
            "volatility_season": 0.5 * np.log(season)[:, None] * ones,
            **self._recent(forecast.curve, forecast.departure, mean_square),
        }

    def _near(self, data: Training, past: Past, values: np.ndarray) -> np.ndarray:
        """For each step, the training steps' values summed over a window about its time of year."""
        steps, which = np.unique(past.step, return_inverse=True)
        apart = 2 * np.pi * (steps[:, None] - past.step[: past.training]) / data.steps_a_year
        window = np.exp((np.cos(apart) - 1) / _SEASON_WIDTH)
        total = (window @ values)[which]
        if not self.robust:
            return total
        season = np.cumsum(np.diff(past.step, prepend=-np.inf) <= 0)
        by_season = values[:, None] * (season[: past.training, None] == np.arange(season[-1] + 1))
        return total - (window @ by_season)[which, season]

    def _feedback(self, x: Values, z: Any, following: Values) -> Values:
        square = self._capped((z - x[CURVE] - x[DEPARTURE]) ** 2 / x["site's mean square"])
        mean_square = _RUNNING_SQUARE.following(x["recent mean square"], square, following[GAP])
        return self._recent(following[CURVE], next_departure(x, z, following), mean_square)

    def _capped(self, squares: Any) -> Any:
        return np.minimum(squares, 3**2) if self.robust else squares

    def _recent(self, curve: Any, departure: Any, mean_square: Any) -> dict[str, Any]:
        """The inputs that follow the latest samples."""
        level, excess = _bounded(curve + departure), _bounded(departure)
        return {
            DEPARTURE: departure,
            "recent mean square": mean_square,
            "volatility_level": level,
            "volatility_extreme": level**2 - 0.5,
            "volatility_excess": np.maximum(excess, 0) if self.robust else excess,
            "volatility_deficit": np.maximum(-excess, 0),
            "volatility_errors": 0.5 * np.log(mean_square),
        }


@dataclass(frozen=True, kw_only=True)
class Persistence(Part):
    """Lets `AR1` fade more slowly, or faster, after samples above the usual level.

    Its time scale is multiplied by `exp(lingering·excess)`.

    Attributes:
        symmetric: Whether the excess is negative under the usual level. If not, it is 0 there.
    """

    symmetric: bool = True

    def build(self, data: Training) -> Terms:
        def inputs(departure: Any) -> dict[str, Any]:
            excess = _bounded(departure if self.symmetric else np.maximum(departure, 0))
            return {DEPARTURE: departure, "recent excess": excess}

        return Terms(
            priors={"lingering": Normal(0.3, 0.55)},
            factors={"autocorrelation": lambda p, x: np.exp(-p["lingering"] * x["recent excess"])},
            summarise=lambda past: rough(data, past).inputs | inputs(rough(data, past).departure),
            feedback=lambda x, z, following: inputs(next_departure(x, z, following)),
        )


def _shrunk(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return (total + _PSEUDO_SAMPLES) / (count + _PSEUDO_SAMPLES)


def _bounded(z: np.ndarray) -> np.ndarray:
    """A z-score, held within ±2, so that a new record cannot blow the forecast up."""
    return 2 * np.tanh(z / 2)
