"""Look into a result: its tables, its partition or one of its models."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from forecastuq import schema
from forecastuq.errors import InputError, unknown
from forecastuq.forecasting import monitoring as experiments
from forecastuq.forecasting import partition as shares
from forecastuq.forecasting import scores
from forecastuq.scale import scale_of
from forecastuq.schema import ROW, Group
from forecastuq.storage.printing import Result
from forecastuq.storage.results import models_of, pick, site_table, sites_with_models
from forecastuq.storage.unopened import Unopened
from forecastuq.timeline import timeline
from forecastuq.workflow.output.loading import opened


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
    if Group.SITES not in results.children:
        sites = [
            list(g.dataset["site"].values) for g in results.children.values() if "site" in g.dims
        ]
        if site is None or not sites:
            return results
        pick("site", dict.fromkeys(sites[0]), site)
        groups = {name: group.to_dataset() for name, group in results.children.items()}
        for name, group in groups.items():
            if "site" in group.dims:
                groups[name] = group.sel(site=[site] if name == Group.OBSERVED else site)
        return Result.from_dict(groups | {"/": results.to_dataset()})
    place = pick("site", sites_with_models(results), site)
    chosen = pick("model", models_of(place), model or schema.Site(place).headline).copy()
    chosen[Group.OBSERVED] = place.children[Group.OBSERVED].copy()
    chosen.attrs |= scale_of(place.attrs).attrs
    chosen.attrs |= schema.Saved.encode(settings=schema.Run(results).settings)
    return chosen


def table(results: xr.DataTree, name: str) -> pd.DataFrame:
    """A table of a result, for all its sites: `forecasts`, `scores`, `coefficients` and so on."""
    run = results.children.get(Group.SITES)
    sites = [results] if run is None else list(run.children.values())
    parts = [s.table(name) if isinstance(s, Unopened) else site_table(s, name) for s in sites]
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
    model: str | None = None,
    site: str | None = None,
) -> xr.Dataset:
    """Divide a forecast's variance among its sources.

    Args:
        method: `sequential` adds the sources in turn. `anova` has each main effect and
            interaction. `shapley` shares each interaction equally. `taylor` is the linear
            approximation. `sobol` averages over the other sources, where `anova` fixes them.
        order: The sources that `sequential` adds first.
        by_origin: Keep each origin of a hindcast, where the default is their mean.
        by_name: Split `parameters` and `drivers` into terms such as `drivers[temp]`. This and
            `sobol` need a current forecast, not a hindcast.

    Returns:
        `share`, its Monte Carlo error `share_se`, and `variance`, on horizon and term. `sobol`
        adds `total_share`, a term with all its interactions.
    """
    chosen = select(results, model=model, site=site)
    current = Group.FORECAST in chosen.children and not by_origin
    predictions = _group(chosen, Group.FORECAST if current else Group.PREDICTIONS)
    return shares.partition(predictions, method, order=order, by_origin=by_origin, by_name=by_name)


def monitoring(
    results: xr.DataTree, *, model: str | None = None, site: str | None = None
) -> pd.DataFrame:
    """How much narrower the forecast would be, by horizon, under other monitoring designs."""
    chosen = select(results, model=model, site=site)
    predictions = _group(chosen, Group.PREDICTIONS)
    if "site" in predictions.dims:
        pick("site", dict.fromkeys(predictions["site"].values.tolist()), None)
    if Group.OBSERVED not in chosen or schema.Saved(chosen).settings.partition_scale != "model":
        raise InputError(
            "Monitoring experiments need a fitted model, partitioned on its own scale."
        )
    return experiments.monitoring(predictions, timeline(_group(chosen, Group.OBSERVED), 0))


def compare(
    results: xr.DataTree, model: str, against: str, *, score: str = "crps", seed: int = 1
) -> pd.DataFrame:
    """One model's mean score minus another's, with a 95% interval that allows for autocorrelation.

    Below zero, `model` is the better.

    Args:
        score: `crps`, `log_score` or `brier`.
        seed: Has no effect, as nothing is drawn. It is accepted for programs written for 0.1.
    """
    forecasts = table(results, "hindcast")
    for name in (model, against):
        pick("model", dict.fromkeys(forecasts["model"]), name)
    return scores.compare(forecasts, [(model, against)], score=score)


def _group(tree: xr.DataTree, name: str) -> xr.Dataset:
    if name not in tree.children:
        raise InputError("This holds no forecast. Pass what forecast or hindcast returned.")
    return tree.children[name].to_dataset()
