"""Named futures of the drivers and controls, to forecast beside the ordinary one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core.errors import InputError, unknown
from forecastuq.data import read_scenario

ORDINARY = "ordinary"
"""The name of the future with which the others are compared."""
MAX_SCENARIOS = 12

Change = float | Callable[[np.ndarray], Any]
Scenarios = Mapping[str, xr.DataArray | pd.DataFrame | str | Path | Mapping[str, Change]]


@dataclass(frozen=True, eq=False)
class WhatIf:
    """A future given as values, or as changes to the ordinary one."""

    name: str
    values: xr.DataArray | None = None
    """As `read_driver_ensemble` returns them. Where it has none, the future is the ordinary one."""
    changes: Mapping[str, Change] = field(default_factory=dict)
    """For each driver, a number to add in the driver's own units, or a function of its values."""

    @property
    def drivers(self) -> list[str]:
        """The drivers and controls that it sets."""
        return list(self.changes) if self.values is None else self.values["driver"].values.tolist()

    def changed(self, driver: str, ordinary: np.ndarray) -> np.ndarray:
        """A driver's ordinary future, in its own units, with this scenario's change made."""
        change = self.changes.get(driver, 0.0)
        if not callable(change):
            return ordinary + change
        said = f"The function for {driver!r} in scenario {self.name!r}"
        returned = change(np.array(ordinary, dtype=float))
        try:
            values = np.broadcast_to(np.asarray(returned, dtype=float), np.shape(ordinary))
        except (TypeError, ValueError):
            raise InputError(f"{said} must return one number, or one for each given.") from None
        if not np.isfinite(values).all():
            raise InputError(f"{said} returned a value that is not a finite number.")
        return values


def what_ifs(scenarios: Scenarios | None, series: xr.Dataset) -> tuple[WhatIf, ...]:
    """Check what a user gave as `scenarios=` against a series, and read any files."""
    if scenarios is None:
        return ()
    if not isinstance(scenarios, Mapping):
        raise InputError("Give scenarios by name, such as scenarios={'hot': {'temp': 2}}.")
    if len(scenarios) > MAX_SCENARIOS:
        raise InputError(f"There are {len(scenarios)} scenarios. The limit is {MAX_SCENARIOS}.")
    drivers = series["driver"].values.tolist() if "driver" in series.coords else []
    if scenarios and not drivers:
        raise InputError("A scenario sets drivers, and the series has none. Name some: --drivers.")
    found = tuple(_what_if(name, given, series) for name, given in scenarios.items())
    for driver in (driver for each in found for driver in each.drivers if driver not in drivers):
        raise unknown("driver", str(driver), drivers)
    return found


def _what_if(name: str, given: Any, series: xr.Dataset) -> WhatIf:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A scenario's name must be some text, not {name!r}.")
    if name.strip().casefold() == ORDINARY:
        raise InputError(f"{name!r} names the future without a scenario. Choose another name.")
    if isinstance(given, str | Path | pd.DataFrame):
        try:
            return WhatIf(name, read_scenario(given, series))
        except InputError as error:
            raise InputError(f"Scenario {name!r}: {error.message}") from None
    if isinstance(given, xr.DataArray):
        if set(given.dims) != {"site", "member", "season", "step", "driver"}:
            raise InputError(f"Scenario {name!r} is not what read_driver_ensemble returns.")
        return WhatIf(name, given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"Scenario {name!r} must be a file, a table, or a change: {{'temp': 2}}.")
    for driver, change in given.items():
        number = isinstance(change, Real) and not isinstance(change, bool)
        if not (callable(change) or (number and np.isfinite(change))):
            raise InputError(
                f"Scenario {name!r} changes {driver!r} by {change!r:.60}. "
                "Give a number to add, or a function of the driver's values."
            )
    return WhatIf(name, changes=dict(given))
