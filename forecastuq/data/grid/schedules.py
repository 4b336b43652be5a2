"""Inferring a programme's sampling schedule from the days on which it sampled."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecastuq.core.settings import DataOptions
from forecastuq.data.bounds import MIN_SAMPLES
from forecastuq.data.grid.calendars import (
    NEW_YEAR,
    STEP_DAYS,
    STEPS_A_YEAR,
    Calendar,
    Integers,
    as_days,
    time_of_year,
    year_of,
)

_LONGEST_USUAL_GAP = {"day": 2, "week": 10, "fortnight": 21, "month": 250}
# Visits at most this many steps apart are part of one run of sampling.
_REACH = {"day": 21, "week": 3, "fortnight": 2, "month": 2, "year": 1}
# A yearly pause of at most this many days is no off-season.
_LONGEST_PAUSE = {"day": 31, "week": 35, "fortnight": 42, "month": 62}
_SHORTEST_RUN = 3
# A longer gap is a winter, and a shorter one is time spent sampling.
_SHORTEST_WINTER = 100
# The share of a usual year's sampling time that must be at a cadence for it to be the record's.
_LEAST_SHARE = {"day": 0.35, "week": 0.2, "fortnight": 0.2}


@dataclass(frozen=True)
class Schedule:
    """A calendar, and how far into its seasons regular sampling went."""

    calendar: Calendar
    continuous: bool
    reach: int = 1
    last_step: int = 1
    midwinter: int = 1
    """The step halfway through the off-season, after which a visit is early and not late."""


def infer_schedule(visits: pd.DataFrame, options: DataOptions) -> Schedule:
    """Infer the schedule from distinct pairs of a `site`'s number and a `day`, sorted by both."""
    visits = major_sites(visits)
    gap = usual_gap(visits)
    cadence = options.cadence or cadence_of(gap)
    calendar = _phased(cadence, visits)
    if cadence == "year":
        return Schedule(calendar, continuous=True)
    reach = max(_REACH[cadence], int(1.5 * min(gap, 130) / STEP_DAYS[cadence]))
    ticks = np.unique(_regular_ticks(visits, calendar, reach))
    pause, resumes = _longest_pause(time_of_year(calendar.nominal(ticks)))
    continuous = options.year_round
    if continuous is None:
        longest = max(_LONGEST_PAUSE[cadence], 1.5 * min(gap, 130))
        if pause <= longest:
            ticks = _without_rare_winters(ticks, calendar, longest)
            pause, resumes = _longest_pause(time_of_year(calendar.nominal(ticks)))
        continuous = pause <= longest and options.season_end is None
    if options.season_start:
        anchor = int(time_of_year(as_days(f"2001-{options.season_start}")))
    elif continuous or pause <= STEP_DAYS[cadence] + 1:
        anchor = NEW_YEAR[cadence]
    else:
        anchor = _anchor(calendar, ticks, resumes)
    calendar = replace(calendar, anchor=anchor)
    steps = calendar.locate(calendar.nominal(ticks))[1]
    resumed = STEPS_A_YEAR[cadence] + 1
    if options.season_start and not continuous:
        # Regular visits before the chosen start would otherwise pass for the previous season's end.
        since_pause = (time_of_year(calendar.nominal(ticks)) - resumes) % 365
        if pause > _LONGEST_PAUSE[cadence] and (anchor - resumes) % 365 <= since_pause.max():
            inside = since_pause >= (anchor - resumes) % 365
            resumed, steps = int(steps[~inside].min(initial=resumed)), steps[inside]
    last = int(steps.max())
    return Schedule(calendar, continuous, reach, last, max(last, (last + resumed) // 2))


def major_sites(visits: pd.DataFrame) -> pd.DataFrame:
    """The visits to sites that have enough of them, or failing that to the best-sampled sites."""
    site = visits["site"].to_numpy()
    counts, most = np.bincount(site)[site], most_visits(visits)
    major = counts >= (MIN_SAMPLES if most >= MIN_SAMPLES else most / 2)
    return visits if major.all() else visits[major]


def most_visits(visits: pd.DataFrame) -> int:
    """The number of visits to the best-sampled site."""
    return int(np.bincount(visits["site"].to_numpy()).max(initial=0))


def usual_gap(visits: pd.DataFrame) -> float:
    """Days between visits at the typical site."""
    firsts = np.flatnonzero(np.diff(visits["site"].to_numpy())) + 1
    gaps = [site_gap(days) for days in np.split(visits["day"].to_numpy(), firsts) if len(days) > 1]
    return float(np.quantile(gaps, 0.5, method="lower")) if gaps else STEP_DAYS["week"]


def site_gap(days: Integers) -> float:
    """The usual days between a site's visits: a low quantile, as skipped visits lengthen gaps.

    A spell of frequent visits has many gaps but takes little time, and does not count.
    """
    gaps, days = np.diff(days), days[1:]
    while len(gaps):
        gap = float(np.sort(gaps)[int(0.4 * (len(gaps) - 1))])
        if not (spell := _in_burst(gaps, days, cadence_of(gap))).any():
            return gap
        gaps, days = gaps[~spell], days[~spell]
    return STEP_DAYS["week"]


def _in_burst(gaps: Integers, days: Integers, cadence: str) -> np.ndarray:
    """Which gaps belong to a burst of visits at a cadence that is not the record's usual one."""
    if cadence not in _LEAST_SHARE:
        return np.zeros(len(gaps), bool)
    short = gaps <= _LONGEST_USUAL_GAP[cadence]
    time, years = gaps * (gaps < _SHORTEST_WINTER), year_of(days) - year_of(days[0])
    yearly = np.bincount(years, time)
    shares = np.bincount(years, time * short)[yearly > 0] / yearly[yearly > 0]
    latest = np.average(short, weights=(time + 1e-9) * (days > days[-1] - 365))
    if latest >= 0.5 or np.quantile(shares, 0.5, method="lower") >= _LEAST_SHARE[cadence]:
        return np.zeros(len(gaps), bool)
    run = np.cumsum(~short)
    return short & (np.bincount(run, short)[run] >= _SHORTEST_RUN)


def cadence_of(gap: float) -> str:
    return next((name for name, most in _LONGEST_USUAL_GAP.items() if gap <= most), "year")


def _phased(cadence: str, visits: pd.DataFrame) -> Calendar:
    days = visits["day"].to_numpy()
    if cadence == "day":
        return Calendar(cadence)
    if cadence == "year":
        times = time_of_year(days)
        pause, resumes = _longest_pause(times)
        # Winter counts fall on both sides of New Year, so their year turns in summer.
        shift = (resumes - pause // 2) % 365 if pause > 182 and resumes > times.min() else 0
        return Calendar(cadence, int(np.median((times - shift) % 365)) + shift, shift)
    if cadence == "month":
        return _monthly(visits)
    weekday = min(range(7), key=lambda centre: (((days - centre + 3) % 7 - 3) ** 2).sum())
    if cadence == "week":
        return Calendar(cadence, weekday)
    odd_weeks = Calendar("week", weekday).tick(days) % 2
    return Calendar(cadence, weekday + 7 * int(odd_weeks.mean() > 0.5))


def _monthly(visits: pd.DataFrame) -> Calendar:
    """Calendar months, unless visits around the turn of the month would often share one."""
    days = visits["day"].to_numpy()

    def separates(shift: int) -> bool:
        months = visits.assign(day=Calendar("month", shift=shift).tick(days))
        return months.duplicated().mean() < 0.05

    shift = next(filter(separates, (0, -10, 10)), 0)
    firsts = as_days(Calendar("month", shift=shift).tick(days).astype("M8[M]"))
    phase = int(np.clip(np.median(days - firsts), 0, 30))
    return Calendar("month", 30 if phase >= 29 else phase, shift)


def _regular_ticks(visits: pd.DataFrame, calendar: Calendar, reach: int) -> Integers:
    ticks = calendar.tick(visits["day"].to_numpy())
    same_site = np.diff(visits["site"].to_numpy(), prepend=-1) == 0
    gaps = np.where(same_site, np.diff(ticks, prepend=0), np.inf)
    ticks, run = ticks[gaps > 0], np.cumsum(gaps[gaps > 0] > reach)
    regular = np.bincount(run)[run] >= _SHORTEST_RUN
    # A programme of one or two visits a year has no runs, and all its visits are regular.
    return ticks[regular | (regular.mean() < 0.5)]


def _without_rare_winters(ticks: Integers, calendar: Calendar, longest: float) -> Integers:
    """Drop off-season visits that most years lack, unless the site is now sampled all year."""
    days = calendar.nominal(ticks)
    months = np.unique(days.astype("M8[D]").astype("M8[M]").astype(np.int64))
    spanned = np.arange(months[0], months[-1] + 1)
    spanned = spanned[np.isin(spanned // 12, months // 12)]
    visited, possible = (np.bincount(each % 12, minlength=12) for each in (months, spanned))
    share = visited / np.maximum(possible, 1)
    rare = share < 0.4 * share.max()
    rare |= np.roll(rare, 1) & np.roll(rare, -1) & (share < 0.7 * share.max())
    off = rare[days.astype("M8[D]").astype("M8[M]").astype(np.int64) % 12]
    unbroken = np.cumsum(np.diff(days, prepend=days[0]) > longest)
    lately = days[off & (unbroken == unbroken[-1])]
    if len(lately) and np.ptp(lately) > 300:
        return ticks
    pause, _ = _longest_pause(time_of_year(days[~off]))
    return ticks[~off] if pause > max(longest, _SHORTEST_WINTER) else ticks


def _longest_pause(times: Integers) -> tuple[int, int]:
    """The longest stretch of the year with no visit, and the time of year that ends it."""
    times = np.unique(times)
    pauses = np.diff(times, prepend=times[-1] - 365)
    return int(pauses.max()), int(times[pauses.argmax()])


def _anchor(calendar: Calendar, ticks: Integers, resumes: int) -> int:
    """The earliest time of year that keeps the seasons' earliest visits in step 1."""
    if calendar.cadence == "month":
        month = np.datetime64(resumes, "D")
        return int(time_of_year(as_days(month.astype("M8[M]")) + 14))
    if calendar.cadence == "day":
        return resumes
    length = int(STEP_DAYS[calendar.cadence])
    later = (time_of_year(calendar.nominal(ticks)) - resumes) % 365
    earliest = resumes + int(later[later < length].max()) - 3
    latest = resumes - 3 + length - 1
    if earliest < 0 <= latest or earliest < 365 <= latest:
        return 0
    return earliest % 365
