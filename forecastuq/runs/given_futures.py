"""The driver forecast and the scenarios that a user gives, and checks that a run uses them."""

import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.seeds import digest
from forecastuq.core.settings import Settings
from forecastuq.data import listing
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.future_drivers import driver_forecast
from forecastuq.forecasting.what_if import WhatIf
from forecastuq.models.model import StateSpace


@dataclass(frozen=True)
class Futures:
    """A forecast of the drivers, and the scenarios to set beside it."""

    ensemble: xr.DataArray | None = None
    scenarios: tuple[WhatIf, ...] = ()

    @property
    def arrays(self) -> list[xr.DataArray]:
        return list(self._named().values())

    @property
    def key(self) -> str:
        changes = [(scenario.name, dict(scenario.changes)) for scenario in self.scenarios]
        # There is no telling whether a function is the same as last time.
        unknowable = any(callable(change) for _, each in changes for change in each.values())
        labels = [
            (schema.Ensemble(array).issued, [array[dim].values.tolist() for dim in array.dims])
            for array in self.arrays
        ]
        values = (array.values for array in self.arrays)
        return digest(uuid.uuid4() if unknowable else changes, labels, *values)

    def at(self, sites: Sequence[str]) -> "Futures":
        """The forecast and scenarios at some of the sites."""

        def cut(array: xr.DataArray | None) -> xr.DataArray | None:
            return None if array is None else array.isel(site=np.isin(array["site"], sites))

        scenarios = tuple(replace(each, values=cut(each.values)) for each in self.scenarios)
        return Futures(cut(self.ensemble), scenarios)

    def check_used(self, models: Sequence[StateSpace], settings: Settings) -> None:
        """Refuse a forecast or scenario of drivers that no model reads."""
        given = {f"Scenario {each.name!r}": each.drivers for each in self.scenarios}
        if self.ensemble is not None:
            if not isinstance(self.ensemble, xr.DataArray) or "driver" not in self.ensemble.dims:
                raise InputError("The --driver-ensemble must come from read_driver_ensemble.")
            if settings.future_drivers == "known":
                raise InputError("--future-drivers known leaves no use for a --driver-ensemble.")
            given["The --driver-ensemble"] = self.ensemble["driver"].values.tolist()
        read = {name for model in models for name in model.inputs}
        for what, drivers in given.items():
            if read.isdisjoint(drivers):
                raise InputError(
                    f"{what} gives {listing(drivers)}, which none of the models "
                    f"({listing(model.name for model in models)}) reads. Add one that does to "
                    "--models, such as Linear or Seasonal."
                )

    def check_reach(
        self, lines: Sequence[Timeline], models: Sequence[StateSpace], settings: Settings
    ) -> None:
        """Refuse a forecast or scenario that misses the steps ahead at every site."""
        for line in lines[1:]:
            with suppress(InputError):
                self.doubts(line, models, settings)
                return
        self.doubts(lines[0], models, settings)

    def serves_past(self, line: Timeline, origins: np.ndarray, horizon: int) -> bool:
        """Whether the ensemble, if any, had been issued at an origin whose steps it covers."""
        if (given := driver_forecast(self.ensemble, line.sites)) is None:
            return True
        covered = {(season, step) for season, step, _ in given.members}
        return any(
            (line.season[cell], line.step[cell]) in covered
            for origin in origins
            if not given.issued > line.origin_date(origin)
            for cell in line.targets(origin, horizon)
        )

    def doubts(self, line: Timeline, models: Sequence[StateSpace], settings: Settings) -> list[str]:
        """Cautions for the steps ahead that lack a driver. Raises if every step lacks them all."""
        cells, cautions = line.targets(line.now, settings.horizon), []
        inputs = dict.fromkeys(name for model in models for name in model.inputs)
        for what, array in self._named().items():
            given = driver_forecast(array, line.sites)
            held = [name for name in inputs if name in array["driver"].values]
            lacking = {
                k: [c for c in cells if given is None or given.at(line, c, k) is None] for k in held
            }
            cautions += _shortfall(what, lacking, line, cells)
        if settings.future_drivers == "known":
            for name in dict.fromkeys(name for model in models for name in model.drivers):
                lacking = {name: cells[np.isnan(line.driver(name)[cells])].tolist()}
                cautions += _shortfall("The table of known future drivers", lacking, line, cells)
        return cautions

    def _named(self) -> dict[str, xr.DataArray]:
        given = {f"Scenario {each.name!r}": each.values for each in self.scenarios}
        given["The driver ensemble"] = self.ensemble
        return {what: array for what, array in given.items() if array is not None}


def _shortfall(
    what: str, lacking: dict[str, list[int]], line: Timeline, cells: np.ndarray
) -> list[str]:
    if all(len(missing) == len(cells) for missing in lacking.values()):
        raise InputError(
            f"{what} has no value of {listing(lacking)} for the steps to be forecast, "
            f"{line.nominal[cells[0]]} to {line.nominal[cells[-1]]}. Check its dates and sites."
        )
    return [
        f"{what} has no value of {name} for {listing(line.nominal[missing])}, so the ordinary "
        "source of that driver serves there."
        for name, missing in lacking.items()
        if missing
    ]
