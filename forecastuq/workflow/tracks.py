"""A track is one model's forecasts at a site from every origin. This cuts it into tasks, starting
where a stored run left off if it can, and joins their outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from forecastuq import __version__
from forecastuq.forecasting.future_drivers import driver_forecast
from forecastuq.forecasting.verification import dated
from forecastuq.inference.design import Problem
from forecastuq.inference.posterior import calibration_from_dataset
from forecastuq.inference.second_site import second_site
from forecastuq.models.suite import Fittable
from forecastuq.seeds import digest
from forecastuq.timeline import Timeline
from forecastuq.workflow.plan import Group, Plan
from forecastuq.workflow.tasks import Outcome, Task


@dataclass
class Track:
    """The tasks of a model at a group of sites, and what came of them."""

    name: str
    tasks: list[Task]
    keys: dict[str, str]
    """Hashes of what the results depend on, by which the next run knows what has changed."""
    earlier: dict[str, xr.Dataset] = field(default_factory=dict)
    """For each site, the stored predictions that still hold."""
    change: str = ""
    """Why a stored fit could not be used."""
    outcomes: list[Outcome] = field(default_factory=list)
    failure: Exception | None = None

    @property
    def refusals(self) -> list[str]:
        return list(dict.fromkeys(outcome.refusal for outcome in self.outcomes if outcome.refusal))

    @property
    def news(self) -> str:
        """What became of a stored fit."""
        if self.outcomes[-1].refusal or not (self.change or self.earlier):
            return ""
        if self.change:
            return f"Refitted, because {self.change}"
        if not self.tasks[-1].resume:
            return "Refitted, because a new season has begun"
        if refits := self.outcomes[-1].refits:
            return f"Refitted, because {refits[-1]}"
        return "Updated the stored fit by reweighting"

    def groups(self, site: str, line: Timeline) -> dict[str, xr.Dataset]:
        """A site's results. There are none if the last task was refused."""
        if self.outcomes[-1].refusal:
            return {}
        found: dict[str, xr.Dataset] = {}
        pieces = [self.earlier[site]] if site in self.earlier else []
        for outcome in self.outcomes:
            groups = outcome.groups.get(site, {})
            found |= groups
            pieces += [groups["predictions"]] if "predictions" in groups else []
        if pieces:
            found["predictions"] = _joined(pieces)
        forecasts = found.keys() & {"predictions", "forecast"}
        return found | {name: dated(found[name], line) for name in forecasts}


def track(
    plan: Plan,
    model: Fittable,
    group: Group,
    *,
    stored: Mapping[str, xr.DataTree | None],
    ensemble: xr.DataArray | None,
) -> Track:
    """Lay out a model's work. `stored` has its results at each site that was run before."""
    line, settings, final = group.line, plan.settings, plan.kind == "forecast"
    other = second_site(plan.line, line.sites, settings)

    def keys(origin: int) -> dict[str, str]:
        return {
            "data_key": digest(line.fingerprint(origin), other and other.fingerprint(origin)),
            "model_key": plan.fingerprints[model.name],
            "settings_key": digest(settings.of_forecasts(), group.scale),
            "start": str(plan.start),
            "release": __version__,
        }

    forecasts = all(model is not extra for extra in plan.suite.fit_only)
    described = int(group.origins[-1]) if final else group.first
    origins = group.origins if forecasts else np.array([described])
    found, resume = Track(model.name, [], keys(int(origins[-1]))), None
    usable = {site: m for site, m in stored.items() if m is not None and "calibration" in m}
    if forecasts and stored and not usable:
        found.change = "the model is new"
    elif forecasts and stored:
        last = next(iter(usable.values()))
        reached = line.find(
            *(int(last["forecast"][k].item()) for k in ("origin_season", "origin_step"))
        )
        found.change = _change(last.attrs, keys(reached))
        if reached > described or set(usable) != set(line.sites):
            found.change = found.change or "the data now end sooner, or cover other sites"
        if not found.change:
            resume = calibration_from_dataset(last["calibration"].to_dataset()), reached
            origins = origins[origins > min(reached, described - 1)]
            for site, results in usable.items():
                kept = results["predictions"].to_dataset().load()
                found.earlier[site] = kept.isel(origin=slice(-1)) if reached == described else kept

    drivers = driver_forecast(ensemble, line.sites) if model.drivers else None
    for season in np.unique(line.season[origins]):
        within = tuple(origins[line.season[origins] == season].tolist())
        goes_on = resume is not None and resume[0].place[0] == season
        found.tasks.append(
            Task(
                Problem(model, line, group.scale, settings, rough=within[-1] < group.first),
                within,
                described=described,
                forecasts=forecasts,
                final=final and described in within,
                resume=resume if goes_on else None,
                drivers=drivers,
                second_site=other,
            )
        )
    return found


def _change(before: Mapping, now: Mapping[str, str]) -> str:
    reasons = {
        "start": "the training seasons have changed",
        "model_key": "the model has changed",
        "data_key": "a past value has changed",
        "settings_key": "the settings have changed",
        "release": "forecastuq has been upgraded",
    }
    return next((reason for key, reason in reasons.items() if before.get(key) != now[key]), "")


def _joined(pieces: list[xr.Dataset]) -> xr.Dataset:
    last = pieces[-1]
    joined = {
        name: (variable.dims, np.concatenate([piece.variables[name].values for piece in pieces]))
        for name, variable in last.data_vars.items()
    }
    return xr.Dataset(joined, last.coords, last.attrs)
