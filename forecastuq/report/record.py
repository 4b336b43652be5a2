"""How a model's past forecasts fared, in the counts that a manager asks for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

ALERT = 0.5
"""A forecast counts as an alert if it gives at least this chance of passing the threshold."""
CAUTIOUS_ALERT = 0.2

_PEAKS = 3
_LEAST_FOR_PEAKS = 8


@dataclass(frozen=True)
class Alerts:
    """Forecasts by whether they raised an alert and whether the threshold was then passed."""

    hits: int
    misses: int
    false_alarms: int
    quiet: int

    @property
    def events(self) -> int:
        return self.hits + self.misses


@dataclass(frozen=True)
class Lead:
    """The record at one horizon.

    Attributes:
        skill: One minus the CRPS over climatology's, or NaN without that baseline.
        clear: Whether the 95% interval of the difference from climatology excludes zero.
    """

    horizon: int
    n: int
    covered: int
    skill: float
    clear: bool
    alerts: Alerts
    cautious_alerts: Alerts


def leads(past: pd.DataFrame, scores: pd.DataFrame, against: pd.DataFrame) -> list[Lead]:
    """The record by horizon, from a model's hindcast, scores and comparison with climatology."""
    clear = {row.horizon: row.upper < 0 or row.lower > 0 for row in against.itertuples()}
    horizons, covered, chances, passed = (
        past[name].to_numpy(float) for name in ("horizon", "covered", "p_exceed", "exceeded")
    )
    found = []
    for row in scores.itertuples():
        at = horizons == row.horizon
        found.append(
            Lead(
                horizon=row.horizon,
                n=row.n,
                covered=int(np.nansum(covered[at])),
                skill=row.skill_climatology,
                clear=bool(clear.get(row.horizon)),
                alerts=alerts(chances[at], passed[at], ALERT),
                cautious_alerts=alerts(chances[at], passed[at], CAUTIOUS_ALERT),
            )
        )
    return found


def alerts(chances: np.ndarray, passed: np.ndarray, level: float) -> Alerts:
    """Count outcomes. `passed` is NaN where no sample settles the matter.

    >>> alerts(np.array([0.9, 0.6, 0.1, 0.2, 0.9]), np.array([1, 0, 1, 1, np.nan]), 0.5)
    Alerts(hits=1, misses=2, false_alarms=1, quiet=0)
    """
    raised = chances >= level
    return Alerts(*(int((a & (passed == b)).sum()) for b in (1, 0) for a in (raised, ~raised)))


def peaks(past: pd.DataFrame) -> pd.DataFrame:
    """The highest local maxima of the samples, with the shortest forecast of each, and `missed`.

    A peak was missed if it lay above the 95% range, or if the median forecast reached less than
    half of the way up to it from the typical sample. The range alone would excuse a vague model.
    """
    rows = past[(past["horizon"] == past["horizon"].min()) & past["value"].notna()]
    if len(rows) < _LEAST_FOR_PEAKS:
        return rows.iloc[:0].assign(missed=False)
    value = rows["value"].to_numpy(float)
    padded, typical = np.pad(value, 1, constant_values=-np.inf), np.median(value)
    top = (value > padded[:-2]) & (value >= padded[2:]) & (value > typical)
    rows = rows[top & (rows["censored"] >= 0)].nlargest(_PEAKS, "value")
    short = rows["median"] < (typical + rows["value"]) / 2
    return rows.assign(missed=short | (rows["value"] > rows["upper"]))
