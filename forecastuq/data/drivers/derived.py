"""A driver's value in each cell, from readings made no later than the cell's date."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from forecastuq.core import schema
from forecastuq.data.drivers.recipes import Operation, Recipe
from forecastuq.data.grid.calendars import (
    STEP_DAYS,
    as_days,
    day_in_year,
    time_of_year,
    year_of,
)

Floats = NDArray[np.float64]

_MOST_DAYS_MISSED = 0.1


def from_readings(
    readings: pd.DataFrame, recipe: Recipe, dates: Floats, series: xr.Dataset
) -> tuple[Floats, Floats]:
    """A driver's value on each of `dates`, and the day of the latest reading that it uses.

    `readings` has a `day` and a `value`. A window must end on a day that has a reading, so no
    value changes when later readings are added.
    """
    if not recipe.daily:
        return _over_the_step(readings, dates, schema.Series(series).cadence)
    daily = _summarise(readings, recipe)
    daily = daily.reindex(range(daily.index[0], daily.index[-1] + recipe.lag_days + 1))
    if recipe.summary == "gdd":
        daily = _accumulate(daily, _turn_of_year(series))
    for operation in recipe.by_day:
        daily = _operate(daily, operation)
    values = daily.reindex(dates.ravel()).to_numpy().reshape(dates.shape)
    return values, np.where(np.isnan(values), np.nan, dates - recipe.lag_days)


def over_steps(
    values: Floats, known: Floats, recipe: Recipe, series: xr.Dataset
) -> tuple[Floats, Floats]:
    """Apply the operations over steps to arrays that end in season and step."""
    if not recipe.by_step:
        return values, known
    exists = series["step_date"].notnull().to_numpy()
    continuous = schema.Series(series).continuous

    def apply(array: Floats, operations: list[Operation]) -> Floats:
        runs = array[..., exists] if continuous else array
        frame = pd.DataFrame(runs.reshape(-1, runs.shape[-1]).T)
        for operation in operations:
            frame = _operate(frame, operation)
        result = frame.to_numpy().T.reshape(runs.shape)
        out = np.full(array.shape, np.nan)
        out[..., exists] = result if continuous else result[..., exists]
        return out

    values = apply(values, list(recipe.by_step))
    known = apply(known, [("lag", recipe.lag_steps)])
    return values, np.where(np.isnan(values), np.nan, known)


def _summarise(readings: pd.DataFrame, recipe: Recipe) -> pd.Series:
    values, days = readings["value"], readings["day"]
    if recipe.summary == "sector":
        first, last = recipe.arguments
        width = (last - first) % 360 or (360 if last != first else 0)
        return ((values - first) % 360 <= width).groupby(days).mean()
    by_day = values.groupby(days)
    if recipe.summary == "gdd":
        return ((by_day.min() + by_day.max()) / 2 - recipe.arguments[0]).clip(lower=0)
    return by_day.agg(recipe.summary)


def _operate(values: pd.Series | pd.DataFrame, operation: Operation) -> pd.Series | pd.DataFrame:
    name, length = operation
    if name == "lag":
        return values.shift(length)
    if name == "diff":
        return values.diff(length)
    if name == "sum":
        return values.rolling(length).sum()
    return values.rolling(length, min_periods=length // 2 + 1).mean().where(values.notna())


def _accumulate(daily: pd.Series, turn: int) -> pd.Series:
    """Cumulative sums within each year. NaN once too many days have been missed."""
    days = daily.index.to_numpy()
    years = year_of(days) - (days < day_in_year(year_of(days), turn))
    read = daily.notna().groupby(years).cumsum()
    elapsed = (read > 0).groupby(years).cumsum()
    return daily.groupby(years).cumsum().where(read >= (1 - _MOST_DAYS_MISSED) * elapsed)


def _turn_of_year(series: xr.Dataset) -> int:
    """When degree days restart: at New Year, or between seasons that cross it."""
    about = schema.Series(series)
    first = int(time_of_year(as_days(series["step_date"].sel(step=1)[0])))
    length = (about.usual_steps - 1) * STEP_DAYS[about.cadence]
    if first + length < 365 or first < 15:
        return 0
    return int(first - max(0, 365 - length) / 2) % 365


def _over_the_step(readings: pd.DataFrame, dates: Floats, cadence: str) -> tuple[Floats, Floats]:
    daily = readings["value"].groupby(readings["day"]).mean()
    days, ends = daily.index.to_numpy(), np.nan_to_num(dates, nan=-1e6).astype(np.int64)
    if cadence in ("month", "year"):
        step = pd.DateOffset(months=1 if cadence == "month" else 12)
        dated = pd.DatetimeIndex(ends.ravel().astype("M8[D]"))
        begins = as_days(dated - step).reshape(ends.shape)
    else:
        begins = ends - int(STEP_DAYS[cadence])
    low, high = np.searchsorted(days, begins, "right"), np.searchsorted(days, ends, "right")
    latest = days[high - 1]
    # The step is over, as far as this record goes, if its next reading would fall after it.
    spacing = np.diff(days, prepend=days[0] - STEP_DAYS[cadence])[high - 1]
    complete = (high > low) & (ends - latest < spacing)
    totals = np.r_[0, daily.cumsum()]
    means = (totals[high] - totals[low]) / np.maximum(high - low, 1)
    # Rounding in the running total must not make a constant driver vary.
    means = np.clip(means, daily.min(), daily.max())
    return np.where(complete, means, np.nan), np.where(complete, latest, np.nan)
