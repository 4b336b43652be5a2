"""Look into a result: its tables, its partition or one of its models."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError, unknown, warn_unused
from forecastuq.core.scale import scale_of
from forecastuq.core.schema import ROW, Group
from forecastuq.forecasting import monitoring as experiments
from forecastuq.forecasting import partition as shares
from forecastuq.forecasting import scores
from forecastuq.runs.output.loading import opened
from forecastuq.runs.tables import shares_by_name
from forecastuq.storage.lazy_site import LazySite
from forecastuq.storage.migrations import experiments_of
from forecastuq.storage.printing import Result
from forecastuq.storage.results import models_of, pick, site_table, sites_with_models


def load(path: str | Path) -> xr.DataTree | xr.Dataset:
    """Open a folder of results, or a saved fit, forecast, run, series or chaos result.

    A run's large arrays, and the sites of a run with very many, are read when they are used.
    """
    return opened(path)


def select(
    results: xr.DataTree, *, model: str | None = None, site: str | None = None
) -> xr.DataTree:
    """One model at one site, from a hindcast or an issued forecast, as a tree that ArviZ takes.

    The model defaults to the headline one. A fit or a single forecast is returned as it is, cut to
    `site` if it has several.
    """
    if not isinstance(results, xr.DataTree):
        raise InputError("Expected what fit, forecast, simulate or a run returned.")
    if not isinstance(model, str | None):
        raise InputError(f"Give the model's name, such as model={getattr(model, 'name', 'RW')!r}.")
    if Group.SITES in results.children:
        place = pick("site", sites_with_models(results), site)
    elif models_of(results):
        place = pick("site", {schema.Site(results).name: results}, site)
    else:
        return _single(results, model, site)
    name = schema.Site(place).headline if model is None else model
    chosen = pick("model", models_of(place), name).copy()
    chosen[Group.OBSERVED] = place.children[Group.OBSERVED].copy()
    chosen.attrs |= scale_of(place.attrs).attrs
    chosen.attrs |= schema.Saved.encode(settings=schema.Run(results.root).settings)
    return chosen


def _single(tree: xr.DataTree, model: str | None, site: str | None) -> xr.DataTree:
    """A tree of one model, which must have any name and site that are given."""
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    own = schema.Single(tree).name
    sites = (
        groups[Group.OBSERVED]["site"].values.ravel().tolist() if Group.OBSERVED in groups else []
    )
    for kind, name, names in (("model", model, [own] * bool(own)), ("site", site, sites)):
        if name is not None and not names:
            raise InputError(f"These draws name no {kind}, so leave out {kind}={name!r}.")
        if name is not None and name not in names:
            raise unknown(kind, name, names)
    if site is None or not any("site" in group.dims for group in groups.values()):
        return tree
    for name, group in groups.items():
        if "site" in group.dims:
            groups[name] = group.sel(site=[site] if name == Group.OBSERVED else site)
    return Result.from_dict(groups | {"/": tree.to_dataset()})


def table(results: xr.DataTree, name: str) -> pd.DataFrame:
    """A table of a result, for all its sites: `forecasts`, `scores`, `coefficients` and so on."""
    run = results.children.get(Group.SITES)
    sites = [results] if run is None else list(run.children.values())
    parts = [s.table(name) if isinstance(s, LazySite) else site_table(s, name) for s in sites]
    if name == "partition_by_name" and run and schema.Run(results).kind == "forecast":
        # A folder leaves these to be made when they are asked for.
        parts = [shares_by_name(site) for site in sites_with_models(results).values()]
    if not (parts := [part for part in parts if len(part.columns)]):
        groups = (item for site in sites[:1] for item in site.children.items())
        raise unknown("table", name, {key: None for key, group in groups if ROW in group.dims})
    return pd.concat(parts, ignore_index=True)


def partition(
    results: xr.DataTree,
    method: shares.Method = "sequential",
    *,
    order: Sequence[str] = (),
    by_origin: bool = False,
    by_name: bool = False,
    by_state: bool = False,
    model: str | None = None,
    site: str | None = None,
) -> xr.Dataset:
    """Divide a forecast's variance among its sources.

    Args:
        method: `sequential` adds the sources in turn. `anova` has each main effect and
            interaction. `shapley` shares each interaction equally. `taylor` is the linear
            approximation. `sobol` averages over the other sources, where `anova` fixes them, and
            needs a current forecast.
        order: The sources that `sequential` adds first.
        by_origin: Keep each origin of a hindcast, where the default is their mean.
        by_name: Split `parameters` and `drivers` into terms such as `drivers[temp]`.
        by_state: Split `initial_conditions` into `initial_conditions[level]`, which knowing the
            true level today would remove, and `initial_conditions[hidden]`, the rest.

    Returns:
        `share`, its Monte Carlo error `share_se`, and `variance`, on horizon and term. `sobol`
        adds `total_share`, a term with all its interactions.
    """
    chosen = select(results, model=model, site=site)
    current = Group.FORECAST in chosen.children and not by_origin
    predictions = _group(chosen, Group.FORECAST if current else Group.PREDICTIONS)
    return shares.partition(
        predictions, method, order=order, by_origin=by_origin, by_name=by_name, by_state=by_state
    )


def monitoring(
    results: xr.DataTree, *, model: str | None = None, site: str | None = None
) -> pd.DataFrame:
    """How much narrower the forecast would be, by horizon, under other monitoring designs.

    An experiment that cannot be run for the model has no numbers, and a `note` of why.
    """
    chosen = select(results, model=model, site=site)
    predictions = _group(chosen, Group.PREDICTIONS)
    if "site" in predictions.dims:
        pick("site", dict.fromkeys(predictions["site"].values.tolist()), None)
    if Group.OBSERVED not in chosen or schema.Saved(chosen).settings.partition_scale != "model":
        raise InputError(
            "Monitoring experiments need a fitted model, partitioned on its own scale."
        )
    return experiments.monitoring(predictions, experiments_of(chosen, predictions.sizes["horizon"]))


def compare(
    results: xr.DataTree, model: str, against: str, *, score: str = "crps", seed: int | None = None
) -> pd.DataFrame:
    """One model's mean score minus another's, with a 95% interval that allows for autocorrelation.

    Below zero, `model` is the better.

    Args:
        score: `crps`, `log_score` or `brier`.
        seed: Has no effect, and warns of that. It is accepted for programs written for 0.1.
    """
    if seed is not None:
        warn_unused("seed=", "nothing is drawn")
    forecasts = table(results, "hindcast")
    for name in (model, against):
        pick("model", dict.fromkeys(forecasts["model"]), name)
    return scores.compare(forecasts, [(model, against)], score=score)


def _group(tree: xr.DataTree, name: str) -> xr.Dataset:
    if name not in tree.children:
        raise InputError("This holds no forecast. Pass what forecast or hindcast returned.")
    return tree.children[name].to_dataset()
