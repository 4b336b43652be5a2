"""The samples, and any further measurements, on the scale of a model's likelihood."""

import numpy as np

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.quantities import EFFORT
from forecastuq.data.timeline import Timeline
from forecastuq.models.design.arrays import Samples
from forecastuq.observations import Measured, Observation
from forecastuq.parts.sensor import SENSOR

_LEAST_REPEATS = 10


def linked(line: Timeline, observation: Observation, origin: int) -> np.ndarray:
    """The mean sample on the link scale, on (cell, site). A non-detect is half its limit."""
    value, side = line.readings[:origin], line.readings_censored[:origin]
    y, _ = observation.samples(np.where(side < 0, value / 2, value), np.zeros_like(side))
    with np.errstate(divide="ignore"):
        level = observation.link(y, {EFFORT: _effort(line, origin)})
    seen = np.isfinite(level)
    return np.where(seen, level, 0).sum(axis=2) / np.where(
        seen.any(axis=2), seen.sum(axis=2), np.nan
    )


def has_replicates(line: Timeline, origin: int) -> bool:
    """Whether enough samples before an origin were repeated on one date to show their error."""
    repeats = np.minimum(line.replicates, np.isfinite(line.readings).sum(axis=2)) - 1
    return bool(repeats[:origin][line.spread[:origin] > 0].sum() >= _LEAST_REPEATS)


def samples(
    line: Timeline, observation: Observation, origin: int, *, separate: bool, single: bool
) -> Samples:
    """The samples before an origin. With `single`, a step's first stands for all of them."""
    y, side = observation.samples(line.readings[:origin], line.readings_censored[:origin])
    if single:
        return Samples.of(y[..., :1], side[..., :1])
    # Visits on different days of a step differ by more than a sample's error.
    apart = separate & (line.replicates[:origin] > 1)
    return Samples.of(observation.repeats(y, side, apart), side, _effort(line, origin))


def measured(line: Timeline, name: str, how: Measured, *, log: bool, training: int) -> np.ndarray:
    """A further measurement on (cell, site). A sensor's becomes a z-score on the model's scale."""
    if name != SENSOR and name not in line.driver_names:
        raise unknown(
            "measured column, among those read as drivers, named", name, line.driver_names
        )
    values = line.sensor if name == SENSOR else line.drivers[..., line.driver_names.index(name)]
    past = values[:training][np.isfinite(values[:training])]
    if how.log and (name != SENSOR or (log and np.mean(past > 0) > 0.75)):
        positive = past[past > 0]
        values = np.log(
            np.where(values <= 0, positive.min() / 2 if len(positive) else np.nan, values)
        )
    if name != SENSOR:
        return values
    past = values[:training][np.isfinite(values[:training])]
    if np.ptp(past) == 0:
        raise InputError("The sensor is constant in the training data.")
    return (values - past.mean()) / past.std(ddof=1)


def _effort(line: Timeline, origin: int) -> np.ndarray:
    return np.nan_to_num(line.readings_effort[:origin], nan=1.0)
