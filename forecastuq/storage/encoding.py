"""Turn a tree into the bytes that a NetCDF file holds.

Only one process can write a file, but any worker can do this part, which includes compression.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

EPOCH = np.datetime64("1970-01-01")

_DATES = {b"units": f"days since {EPOCH}".encode(), b"calendar": b"proleptic_gregorian"}
_DEFLATE_FROM_BYTES = 2_500
_CHUNK_BYTES = 2_000_000


@dataclass(frozen=True)
class EncodedVariable:
    """A variable's `pieces` are its texts, or its compressed chunks, or else all its bytes."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    attrs: dict[bytes, bytes]
    pieces: list[Any]
    rows: int = 0
    """The number of rows in a chunk, if it is compressed."""


@dataclass(frozen=True)
class EncodedGroup:
    """A group. A dimension is `bare` if it has no labels."""

    attrs: dict[Any, Any]
    dimensions: dict[str, EncodedVariable]
    bare: set[str]
    variables: dict[str, EncodedVariable]


@dataclass(frozen=True)
class EncodedTree:
    """A tree's groups by path, parents first."""

    groups: dict[str, EncodedGroup]


def encoded(tree: Mapping[str, xr.Dataset] | EncodedTree) -> EncodedTree:
    """Encode and compress a tree's variables, unless that has been done."""
    if isinstance(tree, EncodedTree):
        return tree
    return EncodedTree({path: _contents(dataset) for path, dataset in tree.items()})


def _contents(dataset: xr.Dataset) -> EncodedGroup:
    # A fixed order gives the same bytes, however the dataset was put together.
    sizes = sorted((str(name), size) for name, size in dataset.sizes.items())
    others = sorted(str(name) for name in dataset.coords if name not in dataset.dims)
    arrays = {name: _array(each.dims, each.values) for name, each in dataset.variables.items()}
    return EncodedGroup(
        dataset.attrs | ({"coordinates": " ".join(others)} if others else {}),
        {name: arrays.get(name) or _array((name,), np.zeros(size, "i1")) for name, size in sizes},
        {name for name, _ in sizes if name not in arrays},
        {str(name): arrays[name] for name in (*dataset.data_vars, *others)},
    )


def _array(dims: tuple, values: np.ndarray) -> EncodedVariable:
    attrs = {}
    if values.dtype.kind in "OUT":
        return EncodedVariable(dims, values.shape, "O", {}, values.ravel().tolist())
    if values.dtype.kind == "M":
        values, attrs = (values - EPOCH) / np.timedelta64(1, "D"), _DATES
    elif values.dtype.kind == "b":
        values, attrs = values.astype("i1"), {b"dtype": b"bool"}
    if values.nbytes < _DEFLATE_FROM_BYTES:
        return EncodedVariable(dims, values.shape, values.dtype.str, attrs, [values.tobytes()])
    # Scenarios repeat one another wherever a model lacks a source, and so compress well.
    rows = max(min(len(values), len(values) * _CHUNK_BYTES // values.nbytes), 1)
    chunks = [_chunk(values[start : start + rows], rows) for start in range(0, len(values), rows)]
    return EncodedVariable(dims, values.shape, values.dtype.str, attrs, chunks, rows)


def _chunk(values: np.ndarray, rows: int) -> bytes:
    """Apply HDF5's filters `shuffle` and `deflate` to a chunk, padded to its full size."""
    whole = np.zeros((rows, *values.shape[1:]), values.dtype)
    whole[: len(values)] = values
    return zlib.compress(whole.reshape(-1, 1).view(np.uint8).T.tobytes(), 1)
