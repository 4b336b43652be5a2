"""Refusing a series that was read correctly but that no model could be fitted to."""

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.data.bounds import MIN_SAMPLES
from forecastuq.data.journal import count


class UnusableSeriesError(InputError):
    """The table was read, as `series` shows, but cannot be modelled."""

    def __init__(self, message: str, series: xr.Dataset | None = None) -> None:
        super().__init__(message)
        self.series = series


def require_usable(series: xr.Dataset) -> None:
    """Refuse a series that is too short or never varies, or that has such a driver."""
    problems = [_series_problem(series)]
    for name in series["driver"].to_numpy().tolist():
        if problem := driver_problem(series, name):
            problems.append(f"The driver {name!r} is {problem}. Remove it from --drivers.")
    if "sensor" in series and series["sensor"].count() == 0:
        sensor = schema.Series(series).sensor
        problems.append(f"The sensor {sensor!r} has no reading in any step of the series.")
    if message := next(filter(None, problems), None):
        raise UnusableSeriesError(message, series)


def driver_problem(series: xr.Dataset, name: str) -> str | None:
    """Why a driver is unusable (it is empty or constant), or None."""
    values = series["drivers"].sel(driver=name).to_numpy()
    values = values[series["value"].notnull().to_numpy() & ~np.isnan(values)]
    if values.size == 0:
        return "empty wherever there is a sample"
    return f"constant (always {values[0]:g})" if _constant(values) else None


def _series_problem(series: xr.Dataset) -> str | None:
    name, sampled = schema.Series(series).name, series["value"].notnull()
    most = int(sampled.sum(["season", "step"]).max())
    if most < MIN_SAMPLES:
        return (
            f"The series of {name!r} is too short: its best-sampled site has "
            f"{count(most, 'sampled step')}, and a fit needs {MIN_SAMPLES}."
        )
    values = series["value"].to_numpy()[sampled]
    if (series["censored"].to_numpy()[sampled] != 0).all():
        return (
            f"Every sample of {name!r} is a non-detect or over range, so there is nothing to fit."
        )
    if not values.any():
        return f"Every value of {name!r} is zero, so there is nothing to fit."
    if _constant(values):
        return f"{name!r} is constant (always {values[0]:g}), so there is nothing to fit."
    return None


def _constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())
