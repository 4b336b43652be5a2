"""Whether a forecast of a driver is in the units of the driver's own record."""

import re

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.drivers.layers import Driver
from forecastuq.data.journal import Journal
from forecastuq.data.text.units import conversion, converted, is_unit

_TEMPERATURE = re.compile(r"temp|tmax|tmin|tmean|tair|sst", re.IGNORECASE)
_SCALES = {"°C": (-40, 45), "°F": (-40, 115), "K": (230, 320)}
# Distances beyond a driver's record, in widths of that record.
_SUSPECT, _IMPOSSIBLE = 0.75, 1.5


def readings_in(driver: Driver, units: str, journal: Journal) -> pd.DataFrame:
    """The driver's readings in `units`, where both it and the series state some."""
    stated = driver.units
    readings = converted(driver.readings, driver.name, stated, units, journal)
    if readings is None and is_unit(stated) and is_unit(units):
        raise InputError(
            f"{driver.name!r} is in {units!r} in the data, and in {stated!r} in its forecast, "
            "which cannot be converted."
        )
    return driver.readings if readings is None else readings


def require_plausible(
    name: str,
    future: np.ndarray,
    past: np.ndarray,
    journal: Journal,
    *,
    invented: bool,
    stated: bool,
) -> None:
    """Refuse values too far from the record to be in its units.

    A future that is `invented`, or whose units are `stated` as the record's are, may be far.
    """
    future, past = future[np.isfinite(future)], past[np.isfinite(past)]
    if future.size == 0 or past.size == 0 or np.ptp(past) == 0:
        return
    typical, low, high = float(np.median(future)), past.min(), past.max()
    beyond = max(low - typical, typical - high) / (high - low)
    said = (
        f"The future values of {name!r} are around {typical:.4g}, and its record runs from "
        f"{low:.4g} to {high:.4g}"
    )
    scale = _other_scale(typical, low, high) if _TEMPERATURE.search(name) else None
    scale = scale if beyond > _SUSPECT else None
    if scale == "K" or (not (invented or stated) and (scale or beyond > _IMPOSSIBLE)):
        raise InputError(
            f"{said}. Are they in {scale or 'other units'}? Convert them, or state the units in "
            f"both headers, as in '{name} ({scale or 'mm'})'."
        )
    tiny = 0 < np.abs(future).max() < 0.01 * np.abs(past).mean()
    if scale or (not invented and (beyond > 0 or tiny)):
        journal.caution(f"{said}. Check that the units are the same.")


def _other_scale(typical: float, low: float, high: float) -> str | None:
    """The temperature scale that would bring a value within the record's range, if any."""
    slack = (high - low) / 2
    for own, (coldest, hottest) in _SCALES.items():
        for other in _SCALES.keys() - {own} if coldest <= low and high <= hottest else ():
            factor, shift = conversion(other, own) or (1, 0)
            if low - slack <= typical * factor + shift <= high + slack:
                return other
    return None
