"""Placing dated samples on the grid, by a schedule learnt from the training seasons alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from forecastuq.core.settings import DataOptions
from forecastuq.data.bounds import FIRST_YEAR, LAST_YEAR, MIN_SAMPLES
from forecastuq.data.grid.calendars import (
    MOST_STEPS,
    STEPS_A_YEAR,
    Calendar,
    Integers,
    as_days,
    day_in_year,
    month_and_day,
    time_of_year,
    year_of,
)
from forecastuq.data.grid.schedules import Schedule, infer_schedule, major_sites, most_visits
from forecastuq.data.journal import Journal

_FEWEST_TRAINING_VISITS = 4
_WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")


@dataclass(frozen=True)
class Placement:
    """The `season` and `step` of the rows that have a cell, and what is known of the grid.

    A grid of the user's own seasons and steps has no `calendar`.
    """

    cells: pd.DataFrame
    calendar: Calendar | None
    cadence: str
    continuous: bool
    closed: bool
    steps: int
    usual_steps: int
    start: int


def default_start(seasons: ArrayLike, cadence: str) -> int:
    """The first season to hold out, given the seasons that have samples.

    >>> default_start(pd.Series(range(2009, 2017)), "week")
    2015
    """
    sampled = np.unique(seasons)
    if cadence == "year":
        return int(sampled[-max(1, len(sampled) // 5)])
    return int(sampled[-2] if len(sampled) >= 4 else sampled[-1])


def place_by_date(
    rows: pd.DataFrame,
    samples: pd.DataFrame,
    start: int | None,
    options: DataOptions,
    journal: Journal,
) -> Placement:
    """Place `rows` (each with a `day`), of which `samples` have a value and a `site`."""
    numbered = np.column_stack([pd.factorize(samples["site"], sort=True)[0], samples["day"]])
    visits = pd.DataFrame(np.unique(numbered.astype(int), axis=0), columns=["site", "day"])
    if most_visits(visits) < MIN_SAMPLES and not options.season_end:
        journal.note("There are too few samples to tell a season from an off-season.")
        options = options.model_copy(update={"year_round": True})
    learnt = cache(lambda start: _training_schedule(visits, start, options))
    if start is None:
        start = _settle_start(visits, options, lambda start: learnt(start)[0])
    schedule, training = learnt(start)
    calendar, cadence = schedule.calendar, schedule.calendar.cadence
    cells = _cells(rows["day"], visits, schedule)
    outside = _outside_window(cells, rows["day"], schedule, options)
    for reason, strays in outside.items():
        journal.leave_out(strays.intersection(samples.index), reason)
        cells = cells.drop(strays, errors="ignore")
    if schedule.continuous:
        steps, usual = MOST_STEPS[cadence], STEPS_A_YEAR[cadence]
    else:
        trained = _place(major_sites(training), schedule, options)
        ends = trained[trained["regular"]].groupby(["site", "season"])["step"].max()
        usual = int(ends.quantile(0.5, interpolation="higher")) if len(ends) else 1
        sampled = cells["step"].to_numpy()[cells.index.isin(samples.index)]
        steps = int(sampled.max(initial=usual))
    _describe(schedule, usual, journal)
    return Placement(cells, calendar, cadence, schedule.continuous, False, steps, usual, start)


def _cells(days: pd.Series, visits: pd.DataFrame, schedule: Schedule) -> pd.DataFrame:
    """Each day's season and step. A season opens early with a visit after a midwinter pause."""
    calendar = schedule.calendar
    season, step = calendar.locate(days)
    if not schedule.continuous:
        ticks, own = np.unique(calendar.tick(visits["day"])), calendar.tick(days)
        seasons, steps = calendar.locate(calendar.nominal(ticks))
        opens = (steps > schedule.midwinter) & (np.diff(ticks, prepend=-np.inf) > schedule.reach)
        opening = pd.Series(ticks[opens]).groupby(seasons[opens]).min()
        season = season + (own >= opening.reindex(season).to_numpy())
        step = own - calendar.first_tick(season) + 1
    return pd.DataFrame({"season": season, "step": step}, index=days.index)


def _outside_window(
    cells: pd.DataFrame, days: pd.Series, schedule: Schedule, options: DataOptions
) -> dict[str, pd.Index]:
    """The rows that the user's own --season-start and --season-end leave out, by reason."""
    outside = {}
    if options.season_start:
        reason = f"before the season's start on {options.season_start} (--season-start)"
        outside[reason] = cells.index[cells["step"] < 1]
    if options.season_end and not schedule.continuous:
        reason = f"after the season's end on {options.season_end} (--season-end)"
        outside[reason] = cells.index[
            days > _last_day(cells["season"], schedule, options.season_end)
        ]
    return outside


def _last_day(seasons: ArrayLike, schedule: Schedule, season_end: str) -> Integers:
    end = int(time_of_year(as_days(f"2001-{season_end}")))
    return day_in_year(np.asarray(seasons) + (end < schedule.calendar.anchor), end)


def _settle_start(
    visits: pd.DataFrame, options: DataOptions, learnt: Callable[[int], Schedule]
) -> int:
    """Find the default first held-out season, by iterating until it and the schedule agree."""
    major = major_sites(visits)
    schedule, tried = infer_schedule(visits, options), list[int]()
    while True:
        placed = _place(major, schedule, options)
        regular = placed["regular"].to_numpy()
        seasons = placed["season"].to_numpy()[regular | ~regular.any()]
        start = default_start(seasons, schedule.calendar.cadence)
        if start in tried:
            return start
        tried.append(start)
        schedule = learnt(start)


def _training_schedule(
    visits: pd.DataFrame, start: int, options: DataOptions
) -> tuple[Schedule, pd.DataFrame]:
    """The schedule of the seasons before `start`, and the visits it was learnt from."""
    start = min(max(start, FIRST_YEAR), LAST_YEAR + 1)
    training = visits[year_of(visits["day"]) < start]
    if most_visits(training) < _FEWEST_TRAINING_VISITS:
        enough = visits.loc[visits.groupby("site").cumcount() == MIN_SAMPLES - 1, "day"]
        training = visits[visits["day"] <= enough.min()] if len(enough) else visits
        return infer_schedule(training, options), training
    first = infer_schedule(training, options)
    if first.continuous:
        return first, training
    # The last training season may run on past New Year.
    placed = _place(visits, first, options)
    season, regular, day = (placed[name].to_numpy() for name in ("season", "regular", "day"))
    whole = (season < start) & (regular | (day < day_in_year(start, 0)))
    if whole.sum() <= len(training):
        return first, training
    second = infer_schedule(visits[whole], options)
    if second.continuous:
        # Turning the year in January would move visits just learnt from into a held-out season.
        calendar = replace(second.calendar, anchor=first.calendar.anchor)
        second = replace(second, calendar=calendar)
    return second, visits[whole]


def _place(visits: pd.DataFrame, schedule: Schedule, options: DataOptions) -> pd.DataFrame:
    """Add each visit's `season`, `step` and whether it is `regular`, using no later visit."""
    calendar, site, day = schedule.calendar, visits["site"].to_numpy(), visits["day"].to_numpy()
    season, step = calendar.locate(day)
    if schedule.continuous:
        regular = np.ones(len(visits), bool)
    elif options.season_end:
        regular = day <= _last_day(season, schedule, options.season_end)
    else:
        midwinter = schedule.midwinter
        regular = step <= min(schedule.last_step + schedule.reach, midwinter)
        ticks = calendar.tick(day)
        for late in np.flatnonzero(~regular[1:]) + 1:
            before = late - 1
            follows = site[before] == site[late] and ticks[late] - ticks[before] <= schedule.reach
            if ticks[late] == ticks[before]:
                regular[late] = follows and regular[before]
            else:
                regular[late] = follows and (regular[before] or step[late] <= midwinter)
    return pd.DataFrame(
        {"site": site, "day": day, "season": season, "step": step, "regular": regular}
    )


def _describe(schedule: Schedule, usual: int, journal: Journal) -> None:
    calendar = schedule.calendar
    centre = ""
    if calendar.cadence in ("week", "fortnight"):
        centre = f", dated on a {_WEEKDAYS[calendar.phase % 7]}"
    elif calendar.shift:
        centre = f", beginning {calendar.shift:+} days from the calendar's"
    journal.note(f"A step is one {calendar.cadence}{centre} (--cadence changes it).")
    if calendar.cadence == "year":
        return
    if schedule.continuous:
        journal.note("The series is year-round: each season runs on into the next.")
    else:
        journal.note(
            f"The series is seasonal: step 1 holds {month_and_day(calendar.anchor)}, "
            f"and a season usually reaches step {usual}."
        )
