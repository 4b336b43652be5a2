"""The drivers of a forecast: known values first, then a forecast of them, then earlier seasons."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from forecastuq.forecasting.scenarios import Uncertain
from forecastuq.inference.design import Design
from forecastuq.models.model import driver_sd
from forecastuq.timeline import Timeline

_LEAST_SEASONS = 2


@dataclass(frozen=True)
class DriverForecast:
    """The members of an ensemble forecast, by season, step and driver."""

    members: dict[tuple[int, int, str], np.ndarray]
    issued: np.datetime64
    """NaT if it is not known, and then the forecast serves every origin."""


def driver_forecast(ensemble: xr.DataArray | None, sites: tuple[str, ...]) -> DriverForecast | None:
    """Take the part of `read_driver_ensemble`'s result that concerns some sites."""
    if ensemble is None or not (held := [s for s in sites if s in ensemble["site"].values]):
        return None
    lake = ensemble.sel(site=held).mean("site").transpose("season", "step", "driver", "member")
    seasons, steps, drivers = (lake[name].values.tolist() for name in lake.dims[:3])
    members = {
        (seasons[i], steps[j], drivers[k]): lake.values[i, j, k]
        for i, j, k in np.argwhere(np.isfinite(lake.values).any(axis=-1))
    }
    return DriverForecast(members, np.datetime64(ensemble.attrs.get("issued") or "NaT", "D"))


def future_drivers(
    plan: Design,
    origin: int,
    parameters: dict[str, np.ndarray],
    forecast: DriverForecast | None,
    rng: np.random.Generator,
) -> list[dict[str, Uncertain]]:
    """Each horizon's drivers. A draw keeps one season, or one member, throughout."""
    line, settings = plan.problem.line, plan.problem.settings
    targets, today = line.targets(origin, settings.horizon), line.origin_date(origin)
    season_pick, member_pick = rng.random((2, settings.draws))
    measured = np.any([np.isfinite(d.scores) for d in plan.drivers.values()], axis=0)
    seasons = np.unique(line.season[measured & (line.season < line.season[origin])])
    members = forecast.members if forecast and not forecast.issued > today else {}

    def one(name: str, cell: int) -> Uncertain:
        driver = plan.drivers[name]
        dated = np.fmax.reduce(line.known_from[cell, :, line.driver_names.index(name)])
        if settings.future_drivers == "known" or dated <= today:
            return Uncertain(driver.filled[cell])
        values = members.get((line.season[cell], line.step[cell], name))
        if values is not None:
            filled = np.where(np.isnan(values), np.nanmean(values), values)
            return Uncertain.among((filled - driver.mean) / driver.sd, member_pick)
        if len(seasons) < _LEAST_SEASONS:
            scatter = parameters[driver_sd(name)] * rng.standard_normal(settings.draws)
            return Uncertain(driver.usual[cell] + scatter, driver.usual[cell])
        values = _earlier(line, driver.filled, seasons, cell, driver.usual[cell])
        # Across New Year a draw goes on into the season that followed its own.
        return Uncertain.among(
            np.roll(values, line.season[origin] - line.season[cell]), season_pick
        )

    certain = plan.inputs(targets)
    return [
        {name: Uncertain(values[h]) for name, values in certain.items()}
        | {name: one(name, cell) for name in plan.drivers}
        for h, cell in enumerate(targets)
    ]


def _earlier(
    line: Timeline, filled: np.ndarray, seasons: np.ndarray, cell: int, usual: float
) -> np.ndarray:
    """A driver at one step of each earlier season."""
    same = np.flatnonzero((line.step == line.step[cell]) & np.isin(line.season, seasons))
    values = np.full(len(seasons), usual)
    values[np.searchsorted(seasons, line.season[same])] = filled[same]
    return values
