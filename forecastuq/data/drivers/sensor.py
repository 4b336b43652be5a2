"""A second measurement of the state, such as a daily sensor beside weekly counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.data.columns.selection import Selection
from forecastuq.data.drivers.derived import Floats
from forecastuq.data.drivers.layers import Driver, by_site, cell_days, read_column
from forecastuq.data.drivers.recipes import Recipe
from forecastuq.data.grid.calendars import STEP_DAYS, as_dates
from forecastuq.data.grid.extent import resize

# How many steps past a sample a sensor counts once the usual season is over.
_STEPS_AFTER = 2


def find_sensor(
    name: str, main: Selection, second: Selection | None, values: list[str], sites: list[str]
) -> Driver:
    """The sensor's readings, from the driver file if it has them and else from the main table."""
    selection = second if second is not None and second.find(name) else main
    column = selection.require(name)
    if selection is main and column in values:
        raise InputError(f"{column!r} is the value to forecast. Name another column with --sensor.")
    main.journal.note(f"The sensor is {column!r}, from {selection.table.name}.")
    sensor = read_column(selection, column, sites, logged=selection is second)
    return replace(sensor, recipe=Recipe(column, "mean"))


def add_sensor(series: xr.Dataset, sensor: Driver, sampled_on: pd.Series) -> xr.Dataset:
    """Add `sensor` and `sensor_date`: the mean since the previous cell's date, and its last day."""
    about = schema.Series(series)
    if not (about.continuous or about.closed):
        reach = series["step"].to_numpy()[series["value"].notnull().any(["site", "season"])].max()
        last_step = max(series.indexes["step"][-1], reach + _STEPS_AFTER)
        series = resize(series, series.sizes["season"], int(last_step))
    ends = cell_days(series, sampled_on)
    begins = _previous(ends, about.continuous)
    begins = np.where(np.isnan(begins), ends - STEP_DAYS[about.cadence], begins)
    values, latest = np.full(ends.shape, np.nan), np.full(ends.shape, np.nan)
    for where, readings in by_site(sensor.readings, series):
        daily = readings["value"].groupby(readings["day"]).mean()
        days, totals = daily.index.to_numpy(), np.r_[0, daily.cumsum()]
        low, high = (np.searchsorted(days, edge[where], "right") for edge in (begins, ends))
        values[where] = (totals[high] - totals[low]) / np.where(high > low, high - low, np.nan)
        latest[where] = days[high - 1]
    unused = np.isnan(values) | np.isnan(ends) | ~_in_season(series)
    values[unused] = latest[unused] = np.nan
    dims = series["value"].dims
    return series.assign(sensor=(dims, values), sensor_date=(dims, as_dates(latest)))


def _previous(days: Floats, continuous: bool) -> Floats:
    """The date of the cell before each, if there is one."""
    runs = days.reshape(len(days), 1, -1) if continuous else days
    previous = np.full(runs.shape, np.nan)
    previous[..., 1:] = np.fmax.accumulate(runs, axis=-1)[..., :-1]
    return previous.reshape(days.shape)


def _in_season(series: xr.Dataset) -> np.ndarray:
    """Which cells may use a sensor reading, so that one in winter does not extend a season."""
    about, steps = schema.Series(series), series["step"].to_numpy()
    sampled = np.maximum.accumulate(np.where(series["value"].notnull(), steps, -np.inf), axis=-1)
    after = 0 if about.closed else _STEPS_AFTER
    return about.continuous | (steps <= np.maximum(about.usual_steps, sampled + after))
