"""Leave draws out of a stored forecast, and make them again from its posterior and seed.

They are nine tenths of a forecast's size, and few users look at them. Nor do they at the shares by
name and the Sobol indices, which take most of a forecast's time.
"""

import warnings
from collections.abc import Callable, Hashable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.scale import scale_of
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings
from forecastuq.forecasting.predictions import precision
from forecastuq.storage.migrations import stored_model, with_state_variances
from forecastuq.storage.netcdf import Nodes, lazy
from forecastuq.storage.results import groups_by_model

_BY_NAME = ("named_variance", "named_batch_variance")
_POOLED = ("scenario_draws", "scenario_quantile")
_OF_A_FIT = ("scenario_draws", *_BY_NAME, "sobol_variance", "sobol_batch_variance")
_OF_A_MIXTURES_PAST = (
    *(*_POOLED, "predictive_draws", "scenario_mean"),
    *("batch_mean", "batch_variance", "taylor_variance", "taylor_batch_variance"),
    "level_batch_variance",
)

Layouts = dict[str, tuple[tuple[Hashable, ...], np.dtype]]
"""The dimensions and type of some variables."""


def thinned(site: Nodes) -> Nodes:
    """A site without the variables that `restored` gives back."""
    from forecastuq.runs.tasks import STORED_POSTERIOR

    site, headline = dict(site), schema.Site(site["."]).headline
    for path, group in site.items():
        model, _, kind = path.rpartition("/")
        if not model.startswith(f"{Group.MODELS}/") or schema.Thinned(group).omitted:
            continue
        member = schema.Member(site[model])
        mixed = member.role == "combination"
        if kind == Group.FORECAST and (mixed or member.model):
            # An export of the headline forecast must not have to wait for its samples.
            samples = ["predictive_draws"] * (member.name != headline)
            names = [*((*_POOLED, *_BY_NAME) if mixed else _OF_A_FIT), *samples]
            site[path] = _without(group, _of_forecast(group, names))
        elif kind == Group.PREDICTIONS and mixed:
            site[path] = _without(group, _of_forecast(group, _OF_A_MIXTURES_PAST))
        elif kind in (Group.POSTERIOR, Group.SAMPLE_STATS, Group.LOG_LIKELIHOOD) and member.model:
            sampled = site[f"{model}/{Group.CALIBRATION}"].sizes
            each = min(-(-STORED_POSTERIOR // sampled["chain"]), sampled["draw"])
            layouts = {str(k): (v.dims, v.dtype) for k, v in group.data_vars.variables.items()}
            site[path] = _without(group, layouts, draw=each).drop_vars("draw")
    return site


def restored(site: Nodes, settings: Settings) -> Nodes:
    """A site with all its variables. Those that were left out are made when they are first used."""
    site = dict(site)
    for path, group in site.items():
        if schema.Thinned(group).omitted and path.endswith(f"/{Group.FORECAST}"):
            group = with_state_variances(group)
        if omitted := schema.Thinned(group).omitted:
            remade = cache(partial(_remade, site, path, settings))
            variables = {
                name: (
                    dims,
                    lazy(tuple(shape), np.dtype(kind), partial(_values, remade, name, shape)),
                )
                for name, (dims, shape, kind) in omitted.items()
            }
            whole = group.assign(variables)
            whole.attrs = {
                k: v for k, v in group.attrs.items() if k not in schema.Thinned.declared()
            }
            if "chain" in whole.dims:
                whole = whole.assign_coords(draw=np.arange(whole.sizes["draw"]))
            site[path] = whole
    return site


def _of_forecast(group: xr.Dataset, names: Iterable[str]) -> Layouts:
    """How some variables of a forecast are laid out, whether or not they have been made."""
    dims = {name: ("origin", "horizon", *schema.FORECAST_VARIABLES[name]) for name in names}
    return {k: (v, precision(k)) for k, v in dims.items() if group.sizes.keys() >= set(v)}


def _without(group: xr.Dataset, layouts: Layouts, **sizes: int) -> xr.Dataset:
    size: dict[Any, int] = {**group.sizes, **sizes}
    omitted = {k: (dims, [size[d] for d in dims], kind.str) for k, (dims, kind) in layouts.items()}
    rest = group.drop_vars(omitted, errors="ignore")
    rest.attrs = group.attrs | schema.Thinned.encode(omitted=omitted)
    return rest


def _values(remade: Callable[[], xr.Dataset], name: str, shape: list[int]) -> np.ndarray:
    if name not in remade() or list(remade()[name].shape) != shape:
        raise InputError(f"These results are damaged: {name} does not follow from the stored fit.")
    return remade()[name].values


def _remade(site: Nodes, path: str, settings: Settings) -> xr.Dataset:
    model, _, kind = path.rpartition("/")
    stored, mixed = site[path], schema.Member(site[model]).role == "combination"
    made = _mixed(site, stored, kind) if mixed else _fitted(site, model, kind, settings)
    if kind == Group.FORECAST and not np.allclose(
        made["mean"].values, stored["mean"].values, rtol=1e-4, atol=1e-4, equal_nan=True
    ):
        message = "These draws were made anew, and are not those behind the stored forecast."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return made


def _mixed(site: Nodes, stored: xr.Dataset, kind: str) -> xr.Dataset:
    from forecastuq.forecasting.combination import aligned, combine

    models = groups_by_model(site)
    members = aligned({name: models[name][kind] for name in stored["member"].values})
    return combine(members, np.nan_to_num(stored["weight"].transpose("member", ...).values))


def _fitted(site: Nodes, path: str, kind: str, settings: Settings) -> xr.Dataset:
    from forecastuq.data.timeline import timeline
    from forecastuq.models.design import Problem
    from forecastuq.runs.tasks import Task, perform

    member, forecast = schema.Member(site[path]), kind == Group.FORECAST
    series = site.get(Group.LAKE, site[Group.OBSERVED])
    line = timeline(series, settings.horizon).select(member.sites)
    present = site[f"{path}/{Group.FORECAST}"]
    origin = line.find(present["origin_season"].item(), present["origin_step"].item())
    model = stored_model(member.name, member.model or {})
    feedback = schema.Predicted(present).feedback
    task = Task(
        Problem(model, line, scale_of(site["."].attrs), settings, feedback=feedback),
        (origin,),
        described=None if forecast else origin,
        forecasts=forecast,
        final=True,
        resume=(site[f"{path}/{Group.CALIBRATION}"], origin),
    )
    if (outcome := perform(task)).refusal:
        raise InputError(f"The draws of {member.name} cannot be made again: {outcome.refusal}")
    return outcome.groups[schema.Site(site["."]).name][kind]
