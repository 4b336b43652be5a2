"""Drivers as z-scores, and their usual course through the season."""

from dataclasses import dataclass

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.data.timeline import Timeline

# In widths of a driver's record: how far beyond it a fitted effect is followed, and the gap that
# parts a stray value from it.
_REACH, _STRAY = 0.75, 5
_MOST_STRAYS, _LEAST_FOR_STRAYS = 3, 20


@dataclass(frozen=True)
class ScaledDriver:
    """A driver as z-scores, and its mean at each step over the completed seasons."""

    mean: float
    sd: float
    scores: np.ndarray
    usual: np.ndarray
    """For each cell."""
    counted: np.ndarray
    """The cells that `usual` was averaged over."""
    informative: np.ndarray
    """The cells from which its scatter is learnt. Those of the current season serve only if the
    completed ones cannot, because one unusual season would soon exhaust the importance weights."""
    record: tuple[float, float]
    """Its lowest and highest training values, strays aside."""

    def held(self, values: np.ndarray) -> np.ndarray:
        """Clip values, in the driver's own units, to its training range and a margin."""
        return _held(values, self.record)

    @property
    def filled(self) -> np.ndarray:
        return np.where(np.isnan(self.scores), self.usual, self.scores)


def _in_season(line: Timeline, origin: int) -> np.ndarray:
    """The cells before an origin, less a season's empty tail, whose length later samples decide."""
    cells, season = np.arange(len(line.step)), line.season - line.season[0]
    sampled, last = np.flatnonzero(line.sampled[:origin]), np.full(season[-1] + 1, -1)
    last[season[sampled]] = sampled
    within = (line.step <= line.steps) | (cells <= last[season]) | (season == season[origin])
    return (within | line.continuous) & (cells < origin)


def _record(past: np.ndarray) -> tuple[float, float]:
    """The range of some values, less the few that lie far from all the rest, such as a typo."""
    ranked = np.sort(past)
    if len(ranked) >= _LEAST_FOR_STRAYS and (width := np.ptp(ranked[_MOST_STRAYS:-_MOST_STRAYS])):
        group = np.r_[0, np.cumsum(np.diff(ranked) > _STRAY * width)]
        ranked = ranked[group == group[len(group) // 2]]
    return float(ranked[0]), float(ranked[-1])


def _held(values: np.ndarray, record: tuple[float, float]) -> np.ndarray:
    low, high = record
    return np.clip(values, low - _REACH * (high - low), high + _REACH * (high - low))


def standardised(line: Timeline, name: str, origin: int) -> ScaledDriver:
    """Standardise a driver by its values before an origin, and clip those far beyond them."""
    values, counted = line.driver(name), _in_season(line, origin)
    past = values[counted & np.isfinite(values)]
    if past.size < 2 or np.ptp(past) == 0:
        raise InputError(f"The driver {name!r} is constant or empty in the training data.")
    record = _record(past)
    values, past = _held(values, record), _held(past, record)
    mean, sd = float(past.mean()), float(past.std(ddof=1))
    scores = (values - mean) / sd
    seen = counted & (line.season < line.season[origin]) & np.isfinite(scores)
    steps, which, counts = np.unique(line.step[seen], return_inverse=True, return_counts=True)
    if len(steps) == 0:
        return ScaledDriver(
            mean, sd, scores, np.zeros_like(scores), seen, np.isfinite(scores), record
        )
    nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, line.step)
    usual = (np.bincount(which, scores[seen]) / counts)[nearest]
    # A value that is alone behind its step's mean says nothing of the scatter about it.
    repeated = seen & (counts[nearest] > 1)
    this_season = np.isfinite(scores) & (line.season >= line.season[origin])
    informative = repeated if repeated.any() else this_season
    return ScaledDriver(mean, sd, scores, usual, seen, informative, record)
