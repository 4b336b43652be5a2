"""How a model's past forecasts fared, and what has changed since the last of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_PEAKS = 3
_LEAST_FOR_PEAKS = 8


@dataclass(frozen=True)
class HorizonRecord:
    """A model's coverage and skill at one horizon.

    Attributes:
        skill: One minus the CRPS over climatology's, or NaN without that baseline.
        clear: Whether the 95% interval of the difference from climatology excludes zero.
    """

    horizon: int
    n: int
    covered: int
    skill: float
    clear: bool


@dataclass(frozen=True)
class PreviousForecast:
    """The forecast before this one. Each series is a row of the table of forecasts.

    Attributes:
        earlier: What it said of the date that is now next, if it reached that far.
        tested: What it said of the latest sample, if one has come since.
        issued: Whether it was really issued, and is not a replay of the past.
        reworked: Whether today's data and model, replayed, no longer give what was issued.
    """

    origin: pd.Timestamp
    earlier: pd.Series | None
    tested: pd.Series | None
    issued: bool
    reworked: bool


def leads(past: pd.DataFrame, scores: pd.DataFrame, against: pd.DataFrame) -> list[HorizonRecord]:
    """The record by horizon, from a model's hindcast, scores and comparison with climatology."""
    clear = {row.horizon: row.upper < 0 or row.lower > 0 for row in against.itertuples()}
    horizons, covered = past["horizon"].to_numpy(), past["covered"].to_numpy(float)
    return [
        HorizonRecord(
            horizon=row.horizon,
            n=row.n,
            covered=int(np.nansum(covered[horizons == row.horizon])),
            skill=row.skill_climatology,
            clear=bool(clear.get(row.horizon)),
        )
        for row in scores.itertuples()
    ]


def revision(
    now: pd.Series, archive: pd.DataFrame, replay: pd.DataFrame
) -> PreviousForecast | None:
    """The forecast before this one: the last issued, or else the last of the hindcast."""
    issued, replayed = (_latest_before(now, rows) for rows in (archive, replay))
    earlier = _of_same_step(now, issued)
    rows = issued if earlier is not None or replayed.empty else replayed
    if rows.empty:
        return None
    origin, sampled = rows["origin"].iloc[0], rows[rows["value"].notna()]
    again = _of_same_step(now, replay[replay["origin"] == origin])
    return PreviousForecast(
        origin=origin,
        earlier=_of_same_step(now, rows),
        tested=sampled.iloc[-1] if len(sampled) else None,
        issued=rows is issued,
        reworked=earlier is not None and again is not None and bool(direction(earlier, again)),
    )


def direction(before: pd.Series, after: pd.Series) -> int:
    """1 if the expected level rises from one forecast to another, -1 if it falls, or else 0."""
    change = after["median"] - before["median"]
    slight = 0.1 * min(abs(before["median"]), before["upper"] - before["lower"])
    return 0 if abs(change) <= slight else int(np.sign(change))


def peaks(past: pd.DataFrame) -> pd.DataFrame:
    """The highest local maxima of the samples, with the shortest forecast of each, and `missed`.

    A peak was missed if it lay above the range, or if the median forecast reached less than half
    of the way up to it from the typical sample. The range alone would excuse a vague model.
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


def _latest_before(now: pd.Series, rows: pd.DataFrame) -> pd.DataFrame:
    if rows.empty:
        return rows
    return rows[rows["origin"] == rows["origin"][rows["origin"] < now["origin"]].max()]


def _of_same_step(now: pd.Series, rows: pd.DataFrame) -> pd.Series | None:
    """Dates are matched loosely, because the grid may have moved by a day or two since."""
    if rows.empty:
        return None
    gap = (rows["date"] - now["date"]).abs()
    step = (now["date"] - now["origin"]) / now["horizon"]
    return rows.iloc[gap.to_numpy().argmin()] if gap.min() < step / 2 else None
