"""A series of several grids: joining them in one dataset, and taking sites out again.

Such a series numbers each site's `grid`, has `step_date` by site, and lists each grid's attributes
in `grids`. Its plain attributes are those of the first grid.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError, unknown
from forecastuq.data import bounds
from forecastuq.data.grid.extent import BLANKS, mended, without_idle_steps
from forecastuq.data.journal import listing


def grids(series: xr.Dataset) -> list[tuple[str, ...]]:
    """The groups of sites that share a grid, and so can be fitted together."""
    _require_series(series)
    sites = np.atleast_1d(series["site"]).astype(str)
    numbers = np.atleast_1d(series["grid"]) if "grid" in series.coords else np.zeros(len(sites))
    return [tuple(sites[numbers == number].tolist()) for number in np.unique(numbers)]


def at_sites(series: xr.Dataset, sites: Sequence[str] | None = None) -> xr.Dataset:
    """The series at some sites of one group, or at all, with one grid and its attributes."""
    series = with_dimensions(series)
    if sites is not None:
        for site in sites:
            if site not in series.indexes["site"]:
                raise unknown("site", site, map(str, series.indexes["site"]))
        series = series.sel(site=list(sites))
    if "grid" in series.coords:
        series = _own_grid(series)
    return without_idle_steps(mended(series))


def join_grids(parts: list[xr.Dataset]) -> xr.Dataset:
    """Join the series of several grids into one, with the sites in order."""
    if len(parts) == 1:
        return parts[0]
    labels = {"site": np.sort(np.concatenate([part["site"] for part in parts]))}
    for dim in ("season", "step"):
        every = np.concatenate([part[dim] for part in parts])
        labels[dim] = np.arange(every.min(), every.max() + 1)
    shape = [len(index) for index in labels.values()]
    bounds.require_grid(shape[0], shape[1], shape[2], 1 + parts[0].sizes["driver"])
    indexes = {dim: pd.Index(index) for dim, index in labels.items()}
    variables: dict[str, xr.Variable] = {}
    numbers = np.zeros(shape[0], int)
    for number, part in enumerate(parts):
        places = [index.get_indexer(part.indexes[dim]) for dim, index in indexes.items()]
        numbers[places[0]] = number
        for name in (*map(str, part.data_vars), "step_date"):
            one = part.variables[name]
            if name not in variables:
                blank = "NaT" if one.dtype.kind == "M" else BLANKS.get(name, np.nan)
                array = np.full((*shape, *one.shape[3:]), blank, one.dtype)
                variables[name] = xr.Variable((*labels, *one.dims[3:]), array)
            variables[name].data[np.ix_(*places)] = one.data
    own = [
        part.attrs | {dim: part[dim].values[[0, -1]].tolist() for dim in ("season", "step")}
        for part in parts
    ]
    dates = variables.pop("step_date")
    coords = {"driver": parts[0]["driver"], "grid": ("site", numbers), "step_date": dates}
    return xr.Dataset(variables, labels | coords, parts[0].attrs | schema.Series.encode(grids=own))


def _require_series(series: object) -> None:
    needed = {"value", "site", "season", "step", "step_date"}
    if not isinstance(series, xr.Dataset) or not needed <= set(series.variables):
        raise InputError("Expected a series from read_series, with its sites, seasons and steps.")
    if {"driver", "reading"} & set(series["value"].dims):
        raise InputError("The series was cut by a condition on all its drivers. Select one in it.")
    if "cadence" not in series.attrs:
        raise InputError(
            "The series has lost its attributes. Copy `attrs` from the one first read."
        )


def with_dimensions(series: xr.Dataset) -> xr.Dataset:
    """Restore the dimensions that selecting a single label takes away."""
    _require_series(series)
    if "drivers" not in series:
        none = series["value"].expand_dims(driver=np.array([], str))
        series = series.drop_vars(["driver", "known_from"], errors="ignore")
        series = series.assign(drivers=none, known_from=none.astype("M8[ns]"))
    for dim in ("site", "season", "step", "driver"):
        if dim in series.dims or dim not in series.coords:
            continue
        names = ["drivers", "known_from"] if dim == "driver" else list(series.data_vars)
        if dim in ("season", "step"):
            names.append("step_date")
        coords = set(series.coords) - {dim}
        series = series.reset_coords()
        label = [series[dim].item()]
        series = series.drop_vars(dim)
        series = series.assign({name: series[name].expand_dims({dim: label}) for name in names})
        series = series.set_coords(coords)
    return series.transpose("site", "season", "step", ...)


def _own_grid(series: xr.Dataset) -> xr.Dataset:
    groups = grids(series) if series["grid"].ndim else []
    if len(groups) > 1:
        raise InputError(
            f"The sites {listing(groups[0], 3)} are sampled on another schedule than "
            f"{listing(groups[1], 3)}, so they cannot be fitted together. Select sites of one "
            "schedule, or give all the same steps with --cadence, --season-start and --from."
        )
    attrs = series.attrs | schema.Series(series).grids[series["grid"].values.min()]
    del attrs["grids"]
    span = {dim: slice(*attrs.pop(dim)) for dim in ("season", "step")}
    dates = series["step_date"].variable.isel(site=0, missing_dims="ignore")
    series = series.drop_vars("grid").assign_coords(step_date=dates).sel(span)
    series.attrs = attrs
    return series
