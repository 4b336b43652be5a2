"""A rough pilot forecast, whose errors tell other parts how volatile the series has been.

It is a seasonal curve fitted to the training steps, plus a running mean of each site's departures
from it. It has no parameters, so what a model takes from it is data, and the model stays linear.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from forecastuq.core.quantities import Values
from forecastuq.parts.curve import yearly_waves
from forecastuq.priors.training import Past, Training

CURVE, DEPARTURE, GAP = "rough curve", "rough departure", "days since the step before"
"""The inputs from which a simulated path goes on with the rough forecast."""


@dataclass(frozen=True)
class RunningMean:
    """An exponentially weighted mean of earlier values, which returns to `rest` over `days`."""

    gain: float
    days: float
    rest: float = 0.0

    def history(self, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The mean before each step's own value. Both arguments are on (step, site)."""
        means = np.full_like(values, self.rest)
        for t, weights in enumerate(zip(*self._weights(values[:-1], gaps[1:]), strict=True)):
            means[t + 1] = self._step(means[t], *weights)
        return means

    def following(self, mean: Any, value: Any, gap: Any) -> Any:
        """The mean `gap` days after a value, which is NaN where there was no sample."""
        return self._step(mean, *self._weights(value, gap))

    def _weights(self, value: Any, gap: Any) -> tuple[Any, Any, Any]:
        return np.nan_to_num(value), self.gain * np.isfinite(value), np.exp(-gap / self.days)

    def _step(self, mean: Any, value: Any, gain: Any, decay: Any) -> Any:
        return self.rest + (mean + gain * (value - mean) - self.rest) * decay


RUNNING_DEPARTURE = RunningMean(gain=0.5, days=90.0)


@dataclass(frozen=True)
class RoughForecast:
    """The rough forecast and its errors, as z-scores on (step, site).

    Attributes:
        slope: That of the curve that the sites share, for each radian of the year.
        departure: The running mean before the step's own sample.
        error: Each sample less `curve + departure`.
        gaps: The days since the step before.
        typical: The root mean square of the training errors.
    """

    curve: np.ndarray
    slope: np.ndarray
    departure: np.ndarray
    error: np.ndarray
    gaps: np.ndarray
    typical: float

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        """The inputs that `next_departure` needs to continue the forecast."""
        return {CURVE: self.curve, DEPARTURE: self.departure, GAP: self.gaps}


@lru_cache(maxsize=2)
def rough(data: Training, past: Past) -> RoughForecast:
    """Make the rough forecast of every step, from the training steps and earlier ones only."""
    curve, slope = _curve(data, past)
    gaps = np.diff(past.days, prepend=past.days[0])[:, None] * np.ones_like(curve)
    departure = RUNNING_DEPARTURE.history(past.z - curve, gaps)
    error = past.z - curve - departure
    typical = float(np.sqrt(np.nanmean(error[: past.training] ** 2)))
    return RoughForecast(curve, slope, departure, error, gaps, float(f"{typical:.5g}"))


def next_departure(x: Values, z: Any, following: Values) -> Any:
    """The running departure at the step after a sample."""
    return RUNNING_DEPARTURE.following(x[DEPARTURE], z - x[CURVE], following[GAP])


def _curve(data: Training, past: Past) -> tuple[np.ndarray, np.ndarray]:
    """A ridge regression on four yearly waves, with each site's own level and smaller waves."""
    sites, delta = past.z.shape[1], 1e-4

    def basis(step: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones_like(step), *yearly_waves(data, step, 8)])

    waves = basis(past.step)
    frequency = (np.arange(waves.shape[1] - 1) // 2) + 1.0
    shared = np.append(2, 0.5 / frequency)
    own = np.append(0.4, 0.15 / frequency) * (sites > 1)
    time, site = np.nonzero(np.isfinite(past.z[: past.training]))
    columns = np.hstack(
        [waves[time] * shared, *(waves[time] * own * (site == k)[:, None] for k in range(sites))]
    )
    penalty = 2 * np.eye(columns.shape[1])
    found = np.linalg.solve(columns.T @ columns + penalty, columns.T @ past.z[time, site])
    common, *each = found.reshape(1 + sites, -1)
    curve = waves @ (shared * common + own * np.array(each)).T
    slope = (
        (basis(past.step + delta) - waves)
        @ (shared * common)
        / delta
        * data.steps_a_year
        / (2 * np.pi)
    )
    return curve, np.repeat(slope[:, None], sites, axis=1)
