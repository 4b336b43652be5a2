"""The arithmetic between days, and steps within seasons.

Days are counted from 1970. A tick is a step counted the same way, without regard to seasons. A
time of year is a day from 0 to 364 in a year with no 29 February.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]

STEP_DAYS = {"day": 1, "week": 7, "fortnight": 14, "month": 30.44, "year": 365.25}
STEPS_A_YEAR = {"day": 365, "week": 52, "fortnight": 26, "month": 12, "year": 1}
MOST_STEPS = {"day": 366, "week": 53, "fortnight": 27, "month": 12, "year": 1}
# The time of year held by the first step that is dated in January.
NEW_YEAR = {"day": 0, "week": 3, "fortnight": 10, "month": 14, "year": 0}


@dataclass(frozen=True)
class Calendar:
    """Where steps and seasons begin.

    `phase` fixes the nominal dates: a day that has one (weeks and fortnights), or days into the
    month or year. `shift` is how many days after the calendar's own a month or year begins. Step
    1 is the step that holds the time of year `anchor`.

    >>> thursdays = Calendar("week", phase=0, anchor=3)
    >>> [int(n) for n in thursdays.locate(as_days("2021-01-02"))]
    [2020, 53]
    """

    cadence: str
    phase: int = 0
    shift: int = 0
    anchor: int = 0

    def tick(self, days: ArrayLike) -> Integers:
        days = np.asarray(days, dtype=np.int64)
        if self.cadence == "day":
            return days
        if self.cadence in ("week", "fortnight"):
            # A fortnight is two whole weeks, so visits in either week do not straddle its edge.
            return (days - self.phase + 3) // int(STEP_DAYS[self.cadence])
        return (days - self.shift).astype("M8[D]").astype(self._period).astype(np.int64)

    def nominal(self, ticks: ArrayLike) -> Integers:
        ticks = np.asarray(ticks, dtype=np.int64)
        if self.cadence not in ("month", "year"):
            return ticks * int(STEP_DAYS[self.cadence]) + self.phase
        if self.cadence == "year":
            return day_in_year(ticks + 1970 + self.phase // 365, self.phase % 365)
        first, following = (as_days((ticks + n).astype("M8[M]")) for n in (0, 1))
        return np.minimum(first + self.phase, following - 1)

    def first_tick(self, seasons: ArrayLike) -> Integers:
        seasons = np.asarray(seasons, dtype=np.int64)
        if self.cadence == "year":
            return seasons - 1970
        return self.tick(day_in_year(seasons, self.anchor))

    def locate(self, days: ArrayLike) -> tuple[Integers, Integers]:
        """The season and step of each day. A season's steps run on until the next one begins."""
        ticks = self.tick(days)
        seasons = year_of(days) + 1
        for _ in range(2):
            seasons = seasons - (self.first_tick(seasons) > ticks)
        return seasons, ticks - self.first_tick(seasons) + 1

    def step_dates(
        self, seasons: Integers, steps: Integers, *, run_on: bool
    ) -> NDArray[np.datetime64]:
        """Nominal dates by season and step. Only with `run_on` may the last season pass a year."""
        ticks = self.first_tick(seasons)[:, None] + steps - 1
        overlaps = ticks >= self.first_tick(seasons + 1)[:, None]
        overlaps[-1] &= not run_on
        return as_dates(np.where(overlaps, np.nan, self.nominal(ticks)))

    @property
    def _period(self) -> str:
        return "M8[M]" if self.cadence == "month" else "M8[Y]"


def most_steps_ahead(cadence: str) -> int:
    """How far past the last sample the drivers that are already known may lengthen the grid."""
    return max(8, int(35 / STEP_DAYS[cadence]))


def as_days(dates: ArrayLike) -> Integers:
    return np.asarray(dates, dtype="M8[D]").astype(np.int64)


def as_float_days(dates: ArrayLike) -> NDArray[np.float64]:
    """Days, with NaN for NaT."""
    return np.where(np.isnat(np.asarray(dates)), np.nan, as_days(dates))


def as_dates(days: ArrayLike) -> NDArray[np.datetime64]:
    """Timestamps, with NaT for NaN."""
    days = np.asarray(days, dtype=float)
    dates = np.nan_to_num(days).astype(np.int64).astype("M8[D]").astype("M8[ns]")
    return np.where(np.isnan(days), np.datetime64("NaT", "ns"), dates)


def year_of(days: ArrayLike) -> Integers:
    return np.asarray(days, dtype=np.int64).astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970


def day_in_year(years: ArrayLike, time: int) -> Integers:
    years = np.asarray(years, dtype=np.int64)
    first, following = (as_days((years - 1970 + n).astype("M8[Y]")) for n in (0, 1))
    return first + time + ((following - first == 366) & (time >= 59))


def time_of_year(days: ArrayLike) -> Integers:
    years = year_of(days)
    first = day_in_year(years, 0)
    time = np.asarray(days, dtype=np.int64) - first
    return time - ((day_in_year(years + 1, 0) - first == 366) & (time >= 59))


def month_and_day(time: int) -> str:
    """Write a time of year as --season-start takes it.

    >>> month_and_day(134)
    '05-15'
    """
    return f"{date(2001, 1, 1) + timedelta(time % 365):%m-%d}"
