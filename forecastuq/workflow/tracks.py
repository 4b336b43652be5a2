"""A track is one model's forecasts at a site from every origin. This cuts it into tasks, starting
where a stored run left off if it can, and joins their outcomes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from forecastuq import schema
from forecastuq.design import Problem
from forecastuq.forecasting.future_drivers import driver_forecast
from forecastuq.forecasting.predictions import joined_attrs
from forecastuq.forecasting.verification import dated
from forecastuq.inference.posterior import calibration_from_dataset
from forecastuq.inference.second_site import second_site
from forecastuq.models.declarations import model_to_table
from forecastuq.models.model import StateSpace
from forecastuq.schema import Group
from forecastuq.settings import Settings
from forecastuq.timeline import Timeline
from forecastuq.workflow.changes import UPGRADED, keys, what_changed
from forecastuq.workflow.mixtures import Groups
from forecastuq.workflow.plan import SitePlan, Span
from forecastuq.workflow.tasks import Outcome, Task

_CARRIED = (Group.PREDICTIONS, Group.WARM_UP)


@dataclass
class Track:
    """The tasks of a model at a site, and what came of them."""

    name: str
    attrs: dict[str, Any]
    tasks: list[Task] = field(default_factory=list)
    kept: slice | None = None
    """The stored origins whose forecasts still hold, if the stored fit does."""
    change: str = ""
    """Why a stored fit could not be used."""
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def refusals(self) -> list[str]:
        return list(dict.fromkeys(outcome.refusal for outcome in self.outcomes if outcome.refusal))

    @property
    def news(self) -> str:
        """What became of a stored fit."""
        if self.outcomes[-1].refusal or not (self.change or self.kept):
            return ""
        if self.change:
            return f"Refitted, because {self.change}"
        if not self.tasks[-1].resume:
            return "Refitted, because a new season has begun"
        if refits := self.outcomes[-1].refits:
            return f"Refitted, because {refits[-1]}"
        return "Updated the stored fit by reweighting"

    def groups(self, line: Timeline, stored: Groups) -> Groups:
        """The results at one site, with those `stored` that hold. A refusal leaves none."""
        if self.outcomes[-1].refusal:
            return {}
        made = [outcome.groups.get(line.sites[0], {}) for outcome in self.outcomes]
        earlier = {name: stored[name] for name in _CARRIED if self.kept and name in stored}
        found = {name: group for part in (earlier, *made) for name, group in part.items()}
        pieces = [part[Group.PREDICTIONS] for part in made if Group.PREDICTIONS in part]
        if Group.FORECAST in found:
            pieces = [_as_track_record(piece, self.tasks[-1].problem.settings) for piece in pieces]
        if pieces:
            before = [earlier[Group.PREDICTIONS].isel(origin=self.kept)] if earlier else []
            found[Group.PREDICTIONS] = _joined(before + pieces)
        forecasts = found.keys() & {Group.PREDICTIONS, Group.FORECAST}
        return found | {name: dated(found[name], line) for name in forecasts}


def tracks_at(site: SitePlan, stored: Mapping[str, Groups] | None, *, thin: bool) -> list[Track]:
    """Lay out a site's work. With `thin`, draws that can be made again later are not asked for."""
    models = (model if site.lake else model.alone or model for model in site.orders.models)
    spans = ((model, site.lake if model.joint else site.own) for model in models)
    return [_track(site, model, span, stored, thin) for model, span in spans if span]


def _track(
    site: SitePlan, model: StateSpace, span: Span, stored: Mapping[str, Groups] | None, thin: bool
) -> Track:
    orders, line, settings = site.orders, span.line, site.orders.settings
    other = second_site(site.frame.line, line.sites, settings)
    forecasts = all(model is not extra for extra in orders.suite.fit_only)
    described = int(span.origins[-1]) if orders.kind == "forecast" else span.first
    origins = span.origins if forecasts else np.array([described])
    ensemble = site.futures.ensemble if model.inputs else None
    table = model_to_table(model) if thin and forecasts and ensemble is None else None

    def keys_at(origin: int) -> dict[str, Any]:
        key, scale, start = orders.fingerprints[model.name], site.scale, site.frame.start
        return keys(line, other, origin, model_key=key, settings=settings, scale=scale, start=start)

    newest = int(origins[-1])
    attrs = keys_at(newest)
    places = {"began": line.place(int(origins[0])), "reached": line.place(newest)}
    attrs |= schema.Member.encode(sites=line.sites, model=table, **places)
    track, resume = Track(model.name, attrs), None
    if forecasts and stored is not None:
        last = stored.get(model.name, {})
        if Group.CALIBRATION not in last:
            track.change = "the model is new"
        elif (place := schema.Member(last["."]).reached) is None or Group.EXPERIMENTS not in last:
            track.change = UPGRADED
        elif (reached := line.find(*place)) > described:
            track.change = "the data now end sooner"
        elif change := what_changed(last["."].attrs, keys_at(reached)):
            track.change = change
        elif schema.Member(last["."]).began != schema.Member(attrs).began:
            track.change = "Stacked, which learns from earlier forecasts, has come or gone"
        else:
            resume = calibration_from_dataset(last[Group.CALIBRATION]), reached
            origins = origins[origins > min(reached, described - 1)]
            track.kept = slice(-1 if reached == described else None)

    for season in np.unique(line.season[origins]):
        within = tuple(origins[line.season[origins] == season].tolist())
        final = orders.kind == "forecast" and described in within
        task = Task(
            Problem(model, line, site.scale, settings, rough=within[-1] < span.first),
            within,
            described=described if described in within else None,
            forecasts=forecasts,
            final=final,
            advises=forecasts and newest in within,
            by_name=orders.kind == "hindcast",
            resume=resume if resume and resume[0].place[0] == season else None,
            drivers=driver_forecast(ensemble, line.sites),
            second_site=other,
            scenarios=site.futures.scenarios if final else (),
            draws=table is None,
        )
        track.tasks.append(task)
    return track


def _as_track_record(past: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The origins behind a current forecast raise no alerts, and their draws only go into plots.

    Rounded to within 2% of their SD, the draws compress to half the size.
    """
    past = past.drop_vars("running_max_quantile", errors="ignore")
    if settings.keep == "all" or "scenario_draws" not in past:
        return past
    draws = past.variables["scenario_draws"]
    spread = np.nan_to_num(draws.values.std(axis=-1, keepdims=True, dtype=float))
    step = np.ldexp(1.0, np.frexp(spread)[1] - 6)
    rounded = np.where(spread > 0, np.round(draws.values / step) * step, draws.values)
    return past.assign(scenario_draws=draws.copy(data=rounded.astype(draws.dtype)))


def _joined(pieces: list[xr.Dataset]) -> xr.Dataset:
    """Along `origin`. The partition that a warm-up lacks is NaN, until that is set aside."""

    def values(piece: xr.Dataset, name: Hashable, like: xr.Variable) -> np.ndarray:
        if name in piece.variables:
            return piece.variables[name].values
        return np.full((piece.sizes["origin"], *like.shape[1:]), np.nan, like.dtype)

    names = [tuple(piece["input"].values) for piece in pieces if "input" in piece.dims]
    if len(set(names)) > 1:  # a model can gain parameters with the seasons
        every = np.array(list(dict.fromkeys(sum(names, ()))))
        pieces = [p.reindex(input=every, fill_value=0) if "input" in p.dims else p for p in pieces]
    last = pieces[-1]
    joined = {
        name: (like.dims, np.concatenate([values(piece, name, like) for piece in pieces]))
        for name, like in last.data_vars.variables.items()
    }
    return xr.Dataset(joined, last.coords, joined_attrs([piece.attrs for piece in pieces]))
