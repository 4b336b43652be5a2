"""Convert posterior draws in any container to one dataset, with all chains along `draw`."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core.errors import InputError

_INDEXED = re.compile(r"(.+?)(?:\[([\d, ]+)\]|\.([\d.]+?)\.?)")
_BOOKKEEPING = re.compile(r"|Unnamed.*|\.?(chain|iter|iteration|draw)|.*__", re.IGNORECASE)
_NOT_FINITE = re.compile(r"\s*[+-]?(nan|inf|infinity)\s*", re.IGNORECASE)
_DRAW_DIMENSION = re.compile(r"[._]*(chain|draw|sample|iter|iteration)s?_*", re.IGNORECASE)

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def draws_dataset(posterior: Any) -> xr.Dataset:
    """Draws from a table, a dataset, a fit, an InferenceData, `az.extract` or a dictionary.

    Every variable has `draw` as its first dimension. Columns such as `z[3]` or `z.3` become one
    variable `z`, whose dimension `z_dim_0` keeps their numbering.

    >>> table = pd.DataFrame({"chain": [1, 2], "z[1]": [0.1, 0.2], "z[2]": [0.3, 0.4]})
    >>> dict(draws_dataset(table)["z"].sizes)
    {'draw': 2, 'z_dim_0': 2}
    """
    held = posterior_group(posterior)
    if isinstance(held, pd.DataFrame):
        return _from_table(held)
    if isinstance(held, xr.DataArray):
        held = held.to_dataset(name=held.name or "x")
    if not isinstance(held, Mapping):
        raise InputError(
            f"Expected draws as a table, a dataset or an InferenceData, not {type(held).__name__}."
        )
    if isinstance(held, xr.Dataset) and draw_dimensions(held):
        return along_draw(held)
    arrays = {str(name): _labelled(str(name), values) for name, values in held.items()}
    if len({array.sizes["draw"] for array in arrays.values()}) > 1:
        lengths = {name: array.sizes["draw"] for name, array in arrays.items()}
        raise InputError(f"The numbers of draws differ: {lengths}.")
    return xr.Dataset(arrays)


def posterior_group(holder: Any) -> Any:
    """The posterior of a fit, a tree or an InferenceData. Anything else is returned as it is."""
    if isinstance(holder, xr.DataTree):
        if "posterior" not in holder.children and not holder.data_vars:
            raise InputError("This tree has no group named posterior.")
        return holder.children.get("posterior", holder).to_dataset()
    if callable(getattr(type(holder), "groups", None)):  # ArviZ before 1.0
        if "posterior" not in holder.groups():
            raise InputError("This InferenceData has no group named posterior.")
        return holder["posterior"]
    return holder


def draw_dimensions(draws: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions that count chains and draws, with the chain first."""
    found = [str(name) for name in draws.dims if _DRAW_DIMENSION.fullmatch(str(name))]
    # Beside `draw`, a dimension such as `sample` is the model's own.
    if "draw" in found:
        found = [name for name in found if name == "draw" or "chain" in name.lower()]
    return sorted(found, key=lambda name: "chain" not in name.lower())


def along_draw(draws: Labelled) -> Labelled:
    """Join the chains, and put the draws first."""
    names = draw_dimensions(draws)
    draws = draws.drop_vars([k for k, v in draws.coords.items() if set(v.dims) & set(names)])
    draws = draws.drop_vars("draw", errors="ignore")
    return draws.stack(_draw=names, create_index=False).rename(_draw="draw").transpose("draw", ...)


def draws_first(name: str, values: Any) -> np.ndarray:
    """Convert values to an array with the draws on its first axis."""
    if isinstance(values, xr.DataArray):
        if draw_dimensions(values):
            values = along_draw(values)
        elif values.ndim > 1 and values.dims[0] != "dim_0":
            raise InputError(
                f"Which dimension of {name} counts its draws? It has {values.dims}: "
                "rename one to 'draw'."
            )
    try:
        return np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"The draws of {name} are not numbers: {error}") from None


def _labelled(name: str, values: Any) -> xr.DataArray:
    array = draws_first(name, values)
    return xr.DataArray(array, dims=["draw", *(f"{name}_dim_{k}" for k in range(array.ndim - 1))])


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    columns: dict[str, dict[tuple[int, ...], np.ndarray]] = {}
    for header, cells in table.items():
        label = str(header).strip()
        if _BOOKKEEPING.fullmatch(label):
            continue
        indexed = _INDEXED.fullmatch(label)
        index = tuple(map(int, re.findall(r"\d+", indexed[2] or indexed[3]))) if indexed else ()
        parts = columns.setdefault(indexed[1] if indexed else label, {})
        if index in parts:
            raise InputError(f"There are two columns for {label}.")
        parts[index] = _numbers(label, cells)
    return xr.Dataset({name: _variable(name, parts) for name, parts in columns.items()})


def _numbers(label: str, cells: pd.Series) -> np.ndarray:
    """Parse a column of draws. `nan` and `inf` are accepted, and NA or a blank is refused."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, na_value=np.nan)
    text = cells.astype(str)
    for cell in text[pd.to_numeric(text, errors="coerce").isna()]:
        if not _NOT_FINITE.fullmatch(str(cell)):
            raise InputError(f"The column {label} holds {cell!r}, which is no number.")
    return text.to_numpy(object).astype(float)


def _variable(name: str, parts: dict[tuple[int, ...], np.ndarray]) -> xr.DataArray:
    if len({len(index) for index in parts}) > 1:
        raise InputError(f"The columns of {name} have different numbers of indices.")
    axes = [sorted(set(axis)) for axis in zip(*parts, strict=True)]
    values = np.full((len(next(iter(parts.values()))), *map(len, axes)), np.nan)
    for index, draws in parts.items():
        place = tuple(axis.index(i) for axis, i in zip(axes, index, strict=True))
        np.moveaxis(values, 0, -1)[place] = draws
    coords = {f"{name}_dim_{k}": axis for k, axis in enumerate(axes)}
    return xr.DataArray(values, coords, ("draw", *coords))
