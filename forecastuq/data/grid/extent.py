"""The season-by-step grid of a series: lengthening it, and finding a day's cell."""

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.data import bounds
from forecastuq.data.grid.calendars import (
    MOST_STEPS,
    STEP_DAYS,
    STEPS_A_YEAR,
    Calendar,
    Integers,
    as_dates,
    as_days,
    as_float_days,
)
from forecastuq.data.grid.own_steps import fill_step_days

BLANKS = {"censored": 0, "replicates": 0, "readings_censored": 0}
"""What an empty cell holds in the variables that have no NaN."""

_LAST_YEAR_OF_TIMESTAMPS = 2260


def extend(series: xr.Dataset, steps: int) -> xr.Dataset:
    """Return the series with at least `steps` cells after each site's last sample.

    A seasonal series gains steps and a continuous one gains seasons, all empty but for their
    nominal dates. A closed series is returned as it is.
    """
    about, measured = schema.Series(series), series["value"].notnull()
    if "sensor" in series:
        measured = measured | series["sensor"].notnull()
    sampled = measured.transpose(..., "season", "step").to_numpy()
    seasons, width = sampled.shape[-2:]
    sampled = sampled.reshape(-1, seasons * width)
    if about.closed or not sampled.any():
        return series
    last = sampled.shape[1] - 1 - sampled[sampled.any(axis=1), ::-1].argmax(axis=1)
    labels = series["step"].to_numpy()
    if not about.continuous:
        ends = labels[last % width]
        return resize(series, seasons, int(max(labels[-1], ends.max() + steps)))
    lacking = steps - int(series["step_date"].notnull().to_numpy().ravel()[last.max() + 1 :].sum())
    a_season = min(int(labels[-1]), STEPS_A_YEAR[about.cadence])
    return resize(series, seasons + max(0, -(-lacking // a_season)), int(labels[-1]))


def resize(series: xr.Dataset, seasons: int, last_step: int) -> xr.Dataset:
    """Grow the grid to this many seasons and this last step, filling any gap in its labels."""
    steps = np.arange(min(1, series.indexes["step"][0]), last_step + 1)
    if (seasons, len(steps)) == (series.sizes["season"], series.sizes["step"]):
        return series
    about = schema.Series(series)
    cadence, continuous = about.cadence, about.continuous
    old = as_float_days(series["step_date"])
    ahead = (seasons - old.shape[0]) * 366 + (len(steps) - old.shape[1]) * STEP_DAYS[cadence]
    if 1970 + (np.nanmax(old) + ahead) / 365.25 > _LAST_YEAR_OF_TIMESTAMPS:
        raise InputError(f"The series cannot reach past {_LAST_YEAR_OF_TIMESTAMPS}.")
    bounds.require_grid(
        series.sizes.get("site", 1), seasons, len(steps), 1 + series.sizes.get("driver", 0)
    )
    labels = int(series["season"][0]) + np.arange(seasons)
    grown = series.reindex(season=labels, step=steps, fill_value=BLANKS)
    if calendar := calendar_of(series):
        dates = calendar.step_dates(labels, steps, run_on=not continuous)
    else:
        known = as_float_days(grown["step_date"])
        dates = as_dates(fill_step_days(known, steps, cadence, continuous=continuous))
    return without_idle_steps(grown.assign_coords(step_date=(("season", "step"), dates)))


def with_room(series: xr.Dataset, steps: int) -> xr.Dataset:
    """Return the series with room for a forecast of so many steps after every sample.

    A closed season ends at its usual step, unless it has outrun that, and the next season follows.
    """
    about, labels = schema.Series(series), series["step"].to_numpy()
    sampled = series["value"].notnull().to_numpy().any(axis=(0, 1))
    reach = labels[sampled].max(initial=0)
    if not (about.continuous or (about.closed and reach <= about.usual_steps)):
        series = resize(series, series.sizes["season"], int(max(labels[-1], reach + steps)))
    if not about.closed:
        return extend(series, steps)
    series = resize(series, series.sizes["season"] + 1, series.indexes["step"][-1])
    dates, labels = series["step_date"].to_numpy().copy(), series["step"].to_numpy()
    dates[-1, labels >= 1] = dates[-2, labels >= 1] + np.timedelta64(365, "D")
    beyond = labels > about.usual_steps
    outrun = (series["date"].notnull().to_numpy() & beyond).any(axis=(0, 2))
    dates[~outrun[:, None] & beyond] = np.datetime64("NaT", "ns")
    return series.assign_coords(step_date=(("season", "step"), dates))


def without_idle_steps(series: xr.Dataset) -> xr.Dataset:
    """Remove the empty steps before step 1 that precede a season's first sample.

    So an early sample adds no cell to any other season.
    """
    steps = series["step"].to_numpy()
    if steps[0] >= 1:
        return series
    sampled = series["value"].notnull().any("site").to_numpy()
    begun = np.logical_or.accumulate(sampled, axis=1) | (steps >= 1)
    dates = np.where(begun, series["step_date"], np.datetime64("NaT", "ns"))
    series = series.assign_coords(step_date=(("season", "step"), dates))
    return series.isel(step=slice(int(begun.any(axis=0).argmax()), None))


def mended(series: xr.Dataset) -> xr.Dataset:
    """Restore the full grid and the integer types of a series cut with `sel` or `where`."""
    if 0 in series["value"].shape:
        raise InputError("The series is empty: the selection left no site, season or step.")
    for name in BLANKS.keys() & set(series.data_vars):
        if series[name].dtype.kind == "f":
            series = series.assign({name: series[name].fillna(0).astype(np.int32)})
    for dim in ("season", "step"):
        if not series.indexes[dim].is_monotonic_increasing:
            series = series.sortby(dim)
    about = schema.Series(series)
    seasons, last_step = series.indexes["season"], max(1, series.indexes["step"][-1])
    if about.continuous and calendar_of(series):
        last_step = MOST_STEPS[about.cadence]
    elif about.continuous or about.closed:
        last_step = max(last_step, about.usual_steps)
    return resize(series, int(seasons[-1] - seasons[0]) + 1, int(last_step))


def calendar_of(series: xr.Dataset) -> Calendar | None:
    """The calendar that placed the samples, unless the user's own columns did."""
    stored = schema.Series(series).calendar
    return Calendar(**stored) if stored else None


def cell_of(series: xr.Dataset, days: Integers) -> Integers:
    """Each day's place in the flattened season-by-step grid, or -1 if it has none."""
    dates = series["step_date"].to_numpy().ravel()
    cells = np.flatnonzero(~np.isnat(dates))
    # Where a season's empty tail overlaps the next one's early steps, the later season has the day.
    cells = cells[::-1][np.unique(dates[cells][::-1], return_index=True)[1]]
    nominal = as_days(dates[cells])
    if calendar := calendar_of(series):
        nominal, days, tolerance = calendar.tick(nominal), calendar.tick(days), 0.0
    else:
        tolerance = STEP_DAYS[schema.Series(series).cadence] / 2
    nearest = np.searchsorted((nominal[:-1] + nominal[1:]) / 2, days)
    return np.where(np.abs(nominal[nearest] - days) <= tolerance, cells[nearest], -1)


def on_grid(cells: pd.Series | pd.DataFrame, series: xr.Dataset, empty: float) -> np.ndarray:
    """Lay out values indexed by site, season and step, dropping any that the grid lacks."""
    index, labels = cells.index, series.indexes
    axes = [labels[dim] for dim in index.names]
    array = np.full([*map(len, axes), *cells.shape[1:]], empty)
    levels = zip(axes, index.levels, index.codes, strict=True)
    places = np.array([axis.get_indexer(level)[codes] for axis, level, codes in levels])
    inside = (places >= 0).all(axis=0)
    array[tuple(places[:, inside])] = cells.to_numpy()[inside]
    return array
