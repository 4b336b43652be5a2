"""The tree that users are handed, which prints as a summary of one screen."""

import html
import textwrap
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.schema import Group
from forecastuq.data import count, listing
from forecastuq.storage.results import site_table, sites_with_models

Block: TypeAlias = str | pd.DataFrame

_MOST_ROWS = 16
_MOST_SITES = 4
_WIDTH = 100


class Result(xr.DataTree):
    """A fit, a forecast or a run: an `xarray.DataTree` that prints as a summary.

    Its groups print as xarray prints them.
    """

    __slots__ = ()

    def __repr__(self) -> str:  # type: ignore[override]
        shown = [
            textwrap.fill(block, _WIDTH) if isinstance(block, str) else block.to_string(index=False)
            for block in _summary(self)
        ]
        return "\n".join(shown) or super().__repr__()

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        shown = [
            f"<p>{html.escape(block)}</p>"
            if isinstance(block, str)
            else block.to_html(index=False, border=0)
            for block in _summary(self)
        ]
        return f"<div>{''.join(shown)}</div>" if shown else super()._repr_html_()


def _summary(tree: xr.DataTree) -> list[Block]:
    groups = tree.children
    if Group.SITES in groups:
        blocks = _of_run(tree)
    elif Group.MODELS in groups:
        blocks = _of_sites([tree], current=Group.ISSUED in groups)
    elif "forecasts" in groups and Group.PREDICTIONS in groups:
        blocks = [f"Forecast by {_subject(tree)}", *_outlook(site_table(tree, "forecasts"))]
    elif "coefficients" in groups and Group.POSTERIOR in groups:
        blocks = _of_fit(tree)
    elif Group.PREDICTIONS in groups:
        blocks = _of_predictions(tree)
    else:
        return []
    if not _converged(tree):
        blocks.append("Warning: a sampler did not converge, so these results may be wrong.")
    return [*blocks, f"Groups of this xarray.DataTree: {', '.join(groups)}."]


def _converged(tree: xr.DataTree) -> bool:
    """Whether every sampler converged, by the tree's attributes and by its groups."""
    flags = (group.variables.get("converged") for group in tree.children.values())
    return schema.Saved(tree).converged and all(f is None or f.values.all() for f in flags)


def _of_run(tree: xr.DataTree) -> list[Block]:
    run, sites = schema.Run(tree), list(sites_with_models(tree).values())
    quantity = quantity_label(run.variable, run.units)
    blocks: list[Block] = [
        f"{run.kind.capitalize()} of {quantity} at {count(len(sites), 'site')}",
        f"Models: {listing(run.study.get('models', ()), 14)}.",
        *_of_sites(sites[:_MOST_SITES], current=run.kind == "forecast"),
    ]
    if len(sites) > _MOST_SITES:
        blocks.append(f"… and {count(len(sites) - _MOST_SITES, 'more site')}.")
    if run.skipped:
        blocks.append(f"Skipped: {listing(run.skipped)}.")
    cautions = [*run.cautions, *(c for s in sites[:_MOST_SITES] for c in schema.Site(s).cautions)]
    blocks += [f"Caution: {caution}" for caution in list(dict.fromkeys(cautions))[:2]]
    tables = [name for name in schema.TABLES if any(name in s.children for s in sites[:1])]
    return [*blocks, f"Tables, for forecastuq.table: {', '.join(tables)}."]


def _of_sites(sites: Iterable[xr.DataTree], *, current: bool) -> list[Block]:
    """The headline model's forecast, or its scores."""
    parts = []
    for site in sites:
        rows = site_table(site, "forecasts" if current else "scores")
        parts.append(rows[rows["model"] == schema.Site(site).headline])
    rows = pd.concat(parts) if parts else pd.DataFrame()
    if current and parts:
        return _outlook(rows)
    return _shown(rows, "model site horizon n crps rmse coverage skill_climatology")


def _of_fit(tree: xr.DataTree) -> list[Block]:
    sizes = tree.children[Group.POSTERIOR].sizes
    blocks: list[Block] = [
        f"Fit of {_subject(tree)}: {count(sizes['chain'], 'chain')} of {sizes['draw']:,} draws"
    ]
    columns = "parameter mean sd lower upper rhat ess_bulk"
    return blocks + _shown(site_table(tree, "coefficients"), columns)


def _of_predictions(tree: xr.DataTree) -> list[Block]:
    """The summary of a mixture of models, or of a forecast from draws made elsewhere."""
    latest = tree.children.get(Group.FORECAST, tree.children[Group.PREDICTIONS]).to_dataset()
    latest = latest.isel(origin=-1, missing_dims="ignore")[["mean", "sd"]]
    name = schema.Single(tree).name
    title = f"Forecast by {name}, on the model's scale" if name else "Forecast"
    return [title, *_shown(latest.to_dataframe().reset_index(), "horizon target mean sd")]


def _subject(tree: xr.DataTree) -> str:
    name, data = schema.Single(tree).name, tree.children.get(Group.OBSERVED)
    if data is None:
        return name
    series, sites = schema.Series(data), data.variables["site"].values.ravel().tolist()
    where = "" if sites == ["site"] else f" at {listing(sites)}"
    return f"{name}, for {quantity_label(series.name, series.units)}{where}"


def quantity_label(name: str, units: str) -> str:
    """A variable's name, with its units unless the name has them."""
    return f"{name} ({units})" if units and units not in name else name


def _outlook(rows: pd.DataFrame) -> list[Block]:
    return _shown(rows, "model site origin date median lower upper p_exceed")


def _shown(rows: pd.DataFrame, columns: str) -> list[Block]:
    wanted = [name for name in columns.split() if name in rows and rows[name].notna().any()]
    if not wanted:
        return []
    table = rows[wanted].head(_MOST_ROWS)
    numbers = {name: table[name].map(_rounded) for name in table.select_dtypes("floating")}
    more = [f"… and {count(len(rows) - _MOST_ROWS, 'more row')}."] * (len(rows) > _MOST_ROWS)
    return [table.assign(**numbers), *more]


def _rounded(number: float) -> str:
    digits = 4 if abs(number) >= 1 else 3
    return np.format_float_positional(number, digits, fractional=False, trim="-")
