"""The drivers of a forecast: known values first, then a forecast of them, then earlier seasons."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.quantities import Values, driver_sd, of_site, split_site
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.scenarios import Uncertain
from forecastuq.forecasting.what_if import WhatIf
from forecastuq.models.design import Design
from forecastuq.models.design.drivers import ScaledDriver

_LEAST_SEASONS = 2
_NEARBY = 8  # steps

Future = list[dict[str, Uncertain]]
"""For each horizon, the drivers as z-scores and the controls in their own units."""


@dataclass(frozen=True)
class DriverForecast:
    """The members of an ensemble forecast, by season, step and driver."""

    members: dict[tuple[int, int, str], np.ndarray]
    issued: np.datetime64
    """NaT if it is not known, and then the forecast serves every origin."""

    def at(self, line: Timeline, cell: int, name: str) -> np.ndarray | None:
        """The members' values of a driver at a cell, with their mean for any that lacks one."""
        own, lake = ((line.season[cell], line.step[cell], k) for k in (name, split_site(name)[0]))
        values = self.members.get(own, self.members.get(lake))
        return None if values is None else np.where(np.isnan(values), np.nanmean(values), values)


def driver_forecast(ensemble: xr.DataArray | None, sites: tuple[str, ...]) -> DriverForecast | None:
    """Take the part of `read_driver_ensemble`'s result that concerns some sites."""
    if ensemble is None:
        return None
    issued = np.datetime64(schema.Ensemble(ensemble).issued or "NaT", "D")
    if not (held := [site for site in sites if site in ensemble["site"].values]):
        return DriverForecast({}, issued)
    members = _members(ensemble.sel(site=held).mean("site"))
    for site in held if len(sites) > 1 else ():
        for (season, step, name), values in _members(ensemble.sel(site=site)).items():
            members[season, step, of_site(name, sites.index(site))] = values
    return DriverForecast(members, issued)


def _members(ensemble: xr.DataArray) -> dict[tuple[int, int, str], np.ndarray]:
    ensemble = ensemble.transpose("season", "step", "driver", "member")
    seasons, steps, drivers = (ensemble[name].values.tolist() for name in ensemble.dims[:3])
    return {
        (seasons[i], steps[j], drivers[k]): ensemble.values[i, j, k]
        for i, j, k in np.argwhere(np.isfinite(ensemble.values).any(axis=-1))
    }


@dataclass(frozen=True)
class DriverFutures:
    """The ordinary future, each what-if, and the what-ifs that leave the training data's range."""

    ordinary: Future
    what_ifs: dict[str, Future]
    outside: list[str]
    cautions: dict[str, str]
    """For each driver that was held back, in the past or in the ordinary future."""


def future_drivers(
    plan: Design,
    origin: int,
    parameters: Values,
    forecast: DriverForecast | None,
    what_ifs: Sequence[WhatIf],
    rng: np.random.Generator,
    *,
    current: bool,
) -> DriverFutures:
    """The futures from an origin. A draw keeps one season, or one member, throughout.

    A `current` forecast is made now, so it may use an ensemble that was issued since the last
    sample. From a past origin that would be to see ahead.
    """
    line, settings = plan.problem.line, plan.problem.settings
    targets, today = line.targets(origin, settings.horizon), line.origin_date(origin)
    season_pick, member_pick = rng.random((2, settings.draws))
    earlier = _EarlierSeasons(plan, origin, season_pick, rng)
    forecast = forecast if forecast and (current or not forecast.issued > today) else None

    used = {name: dict(enumerate(line.driver(name)[:origin])) for name in plan.drivers}

    def among(members: np.ndarray, name: str) -> Uncertain:
        mean, sd = _scaling(plan, name)
        return Uncertain.among((members - mean) / sd, member_pick)

    def ordinary(name: str, cell: int) -> Uncertain:
        members = forecast.at(line, cell, name) if forecast else None
        if name not in plan.drivers:
            return (
                Uncertain(np.nan_to_num(line.driver(name)[cell]))
                if members is None
                else among(members, name)
            )
        driver = plan.drivers[name]
        dated = line.driver_known_from(name)[cell]
        if np.isfinite(driver.scores[cell]) and (
            settings.future_drivers == "known" or dated <= today
        ):
            used[name][cell] = line.driver(name)[cell]
            return Uncertain(driver.scores[cell])
        if members is not None:
            used[name][cell] = members[np.abs(members - driver.held(members)).argmax()]
            return among(driver.held(members), name)
        if len(earlier.seasons) < _LEAST_SEASONS:
            scatter = parameters[driver_sd(name)] * rng.standard_normal(settings.draws)
            return Uncertain(driver.usual[cell] + scatter, driver.usual[cell])
        return earlier.at(name, cell)

    def changed(
        what_if: WhatIf, given: DriverForecast | None, name: str, cell: int, usual: Uncertain
    ) -> Uncertain:
        if given and (members := given.at(line, cell, name)) is not None:
            return among(members, name)
        if (column := split_site(name)[0]) not in what_if.changes:
            return usual
        mean, sd = _scaling(plan, name)
        return Uncertain((what_if.changed(column, mean + sd * usual.draws) - mean) / sd)

    names = [*plan.drivers, *plan.controls]
    base = [{name: ordinary(name, cell) for name in names} for cell in targets]
    others = {}
    for what_if in what_ifs:
        given = driver_forecast(what_if.values, line.sites)
        others[what_if.name] = [
            {name: changed(what_if, given, name, cell, usual) for name, usual in drivers.items()}
            for cell, drivers in zip(targets, base, strict=True)
        ]
    outside = [name for name, future in others.items() if _leaves_training(plan, future, base)]
    cautions = {name: text for name in used if (text := _clipping_caution(plan, name, used[name]))}
    return DriverFutures(base, others, outside, cautions)


class _EarlierSeasons:
    """Drivers drawn from the seasons before an origin's.

    Of the variance of a new season about their mean, n seasons show only (n - 1) / (n + 1), and
    roughly. So unless they are just resampled, as in Lofton et al., a draw keeps half the
    variance of its own season's departure. The rest is a random multiple of the departures of
    another season, some weeks away. Those keep the drivers' correlations with each other and from
    step to step.
    """

    def __init__(
        self, plan: Design, origin: int, pick: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._plan, self._origin, self._pick = plan, origin, pick
        line = plan.problem.line
        measured = np.any([np.isfinite(d.scores) for d in plan.drivers.values()], axis=0)
        self.seasons = np.unique(line.season[measured & (line.season < line.season[origin])])
        self._other = rng.integers(max(len(self.seasons), 1), size=len(pick))
        self._away = rng.integers(2 * _NEARBY + 1, size=len(pick))
        self._multiple = rng.standard_normal(len(pick))

    def at(self, name: str, cell: int) -> Uncertain:
        line, driver = self._plan.problem.line, self._plan.drivers[name]
        # Across New Year a draw goes on into the season that followed its own.
        later = line.season[cell] - line.season[self._origin]
        nearby = np.roll(self._departures(driver, line.step[cell]), -later, axis=0)
        own, measured = np.nan_to_num(nearby[:, _NEARBY]), np.isfinite(nearby).sum(axis=0)
        drawn = Uncertain.among(driver.usual[cell] + own, self._pick)
        freedom = np.maximum(measured - 1, 0).sum()
        if self._plan.problem.settings.future_drivers == "resample" or not freedom:
            return drawn
        others, here = np.nan_to_num(nearby) * (measured > 1), max(measured[_NEARBY], 1)
        lacking = 1 + 1 / here - (here - 1) / len(own) / 2  # in variances of one season
        extra = np.sqrt(lacking * others.size / freedom) * others[self._other, self._away]
        halved = (drawn.draws - driver.usual[cell]) / np.sqrt(2)
        return Uncertain(driver.usual[cell] + halved + self._multiple * extra, driver.usual[cell])

    def _departures(self, driver: ScaledDriver, step: int) -> np.ndarray:
        """A driver's anomalies on (season, steps around `step`). NaN where none was measured."""
        line = self._plan.problem.line
        cells = np.flatnonzero(
            np.isin(line.season, self.seasons) & (abs(line.step - step) <= _NEARBY)
        )
        found = np.full((len(self.seasons), 2 * _NEARBY + 1), np.nan)
        place = np.searchsorted(self.seasons, line.season[cells]), line.step[cells] - step + _NEARBY
        found[place] = np.where(driver.counted, driver.scores - driver.usual, np.nan)[cells]
        return found


def _scaling(plan: Design, name: str) -> tuple[float, float]:
    driver = plan.drivers.get(name)
    return (driver.mean, driver.sd) if driver else (0.0, 1.0)


def _clipping_caution(plan: Design, name: str, by_cell: dict[int, float]) -> str:
    """A caution if a driver was clipped for lying far outside its record, or else ""."""
    driver, values = plan.drivers[name], np.array(list(by_cell.values()))
    held = driver.held(values)
    if not (count := int((np.abs(values - held) > 0).sum())):
        return ""
    worst, (low, high) = np.nanargmax(np.abs(values - held)), driver.record
    date = plan.problem.line.nominal[list(by_cell)[worst]]
    more = f", and is far out at {count - 1} more step{'s' * (count > 2)}" * (count > 1)
    return (
        f"The driver {name!r} reaches {values[worst]:.4g} in the step of {date}{more}. Its record "
        f"runs from {low:.4g} to {high:.4g}, and its effect so far outside is unknown, so the "
        f"models take it as {held[worst]:.4g}. Check the value: a forecast from it is a guess."
    )


def _leaves_training(plan: Design, future: Future, ordinary: Future) -> bool:
    """Whether the median of a changed driver lies outside the range of the training data."""
    for drivers, usual in zip(future, ordinary, strict=True):
        for name in (name for name in drivers if drivers[name] is not usual[name]):
            mean, sd = _scaling(plan, name)
            past = plan.problem.line.driver(name)[: plan.origin]
            past = past if name in plan.drivers else np.nan_to_num(past)
            middle, slack = (
                mean + sd * np.median(drivers[name].draws),
                1e-9 * np.nanmax(np.abs(past)),
            )
            if not np.nanmin(past) - slack <= middle <= np.nanmax(past) + slack:
                return True
    return False
