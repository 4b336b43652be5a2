"""Read and write NetCDF-4 groups directly through HDF5.

xarray's own writers take milliseconds for each variable, and longer the more groups a file holds.
A result has hundreds of variables for each site, and a weekly update has five seconds. The files
are ordinary NetCDF-4, followed by a checksum that other readers ignore.
"""

import io
import itertools
import math
import os
import zlib
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr
from xarray.core import indexing  # as xarray's guide to writing a backend prescribes

from forecastuq.storage.encoding import EPOCH, EncodedGroup, EncodedTree, EncodedVariable, encoded

Nodes = dict[str, xr.Dataset]
"""A tree as its datasets by path, parents first, with "." for the top. Quicker than a DataTree."""

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
_SAME_AS = "same_as"
_TRAILER = b"forecastuq crc32"
_LAZY_FROM = 20_000
_TEXT = h5py.string_dtype()
_POINTERS = h5py.vlen_dtype(h5py.ref_dtype)
_USERS = np.dtype([("dataset", h5py.ref_dtype), ("dimension", "u4")], align=True)
_UNDATED = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
_UNDATED.set_obj_track_times(False)


class Writer:
    """Adds trees to an open file."""

    def __init__(self, file: h5py.File) -> None:
        self._file, self._ids = file, itertools.count()
        self._groups: dict[str, h5py.Group] = {"": file}
        self._latest: dict[str, tuple[EncodedGroup, str]] = {}

    def add(self, tree: Nodes | EncodedTree, at: str = ".", once: Container[str] = ()) -> None:
        """Write a tree, with its top at a path in the file.

        A group named in `once` only points to that of the tree before, if they are the same.
        """
        for path, contents in encoded(tree).groups.items():
            names = [name for name in f"{at}/{path}".split("/") if name != "."]
            group, (earlier, place) = self._group(names), self._latest.get(path, (None, ""))
            if contents == earlier:
                group.attrs[_SAME_AS] = place
                continue
            self._write(group, contents)
            if path.rpartition("/")[2] in once:
                self._latest[path] = contents, "/".join(["", *names])

    def _group(self, names: list[str]) -> h5py.Group:
        if (path := "/".join(names)) not in self._groups:
            self._groups[path] = self._group(names[:-1]).create_group(names[-1], track_order=True)
        return self._groups[path]

    def _write(self, group: h5py.Group, contents: EncodedGroup) -> None:
        group.attrs.update(contents.attrs)
        parent, ids = group.id, {name: next(self._ids) for name in contents.dimensions}
        scales = {name: _dimension(parent, name, contents, ids[name]) for name in ids}
        pointers = {name: np.array([_reference(s)], h5py.ref_dtype) for name, s in scales.items()}
        users: dict[str, list[tuple[Any, int]]] = {name: [] for name in ids}
        # HDF5's own `attach_scale` writes both lists of references anew for each axis.
        for name, array in contents.variables.items():
            stored, axes = _create(parent, name, array), np.empty(len(array.dims), _POINTERS)
            reference = _reference(stored)
            for axis, dimension in enumerate(array.dims):
                axes[axis] = pointers[dimension]
                users[dimension].append((reference, axis))
            if array.dims:
                numbers = np.array([ids[dimension] for dimension in array.dims], "i4")
                _set_attribute(stored, b"DIMENSION_LIST", axes)
                _set_attribute(stored, b"_Netcdf4Coordinates", numbers)
        for name in filter(users.get, users):
            _set_attribute(scales[name], b"REFERENCE_LIST", np.array(users[name], _USERS))


@contextmanager
def writing(handle: Any) -> Iterator[Writer]:
    """Write a NetCDF file to an empty handle, and end it with a checksum."""
    with h5py.File(handle, "w", track_order=True, libver=("v110", "v110")) as file:
        yield Writer(file)
    size = handle.seek(0, os.SEEK_END)
    handle.write(_TRAILER + _checksum(handle, size))


def image(*trees: Nodes | EncodedTree) -> bytes:
    """The bytes of a file that holds these trees."""
    with writing(handle := io.BytesIO()) as writer:
        for tree in trees:
            writer.add(tree)
    return handle.getvalue()


def opened(source: Path | bytes) -> h5py.File:
    """Open a file for `read`, raising OSError if it is damaged."""
    with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as handle:
        size = max(handle.seek(0, os.SEEK_END) - len(_TRAILER) - 4, 0)
        handle.seek(size)
        trailer = handle.read()
        if not trailer.startswith(_TRAILER):
            # Another program has saved it, in any of the ways that NetCDF allows.
            source = image(nodes_of(read_by_xarray(handle)))
        elif trailer[-4:] != _checksum(handle, size):
            raise OSError("its checksum does not match")
    # HDF5 takes a copy: if a Python object were still open at exit, closing it would crash.
    return h5py.File(source if isinstance(source, Path) else h5py.h5f.open_file_image(source), "r")


@dataclass(frozen=True)
class GroupAddress:
    """A group in a file that `opened` has checked, for any process on this machine to read."""

    file: Path
    group: str

    def read(self, skip: Container[str] = ()) -> Nodes:
        with h5py.File(self.file, "r") as file:
            return dict(_datasets(file[self.group], ".", skip, math.inf))


def read_by_xarray(source: Path | BinaryIO) -> xr.DataTree:
    """The whole of any NetCDF-4 file."""
    if not isinstance(source, Path):
        source.seek(0)
    with xr.open_datatree(source, engine="h5netcdf") as tree:
        return tree.load()


def read(group: h5py.Group, skip: Container[str] = ()) -> Nodes:
    """A group and those below it, but for any named in `skip`. Large arrays are read lazily."""
    return dict(_datasets(group, ".", skip, _LAZY_FROM))


def nodes_of(tree: xr.DataTree, path: str = ".") -> Nodes:
    """The inverse of `DataTree.from_dict`, in the order that `read` gives."""
    nodes = {path: tree.to_dataset(inherit=False)}
    for name, child in tree.children.items():
        nodes |= nodes_of(child, f"{path}/{name}".removeprefix("./"))
    return nodes


def lazy(shape: tuple[int, ...], dtype: np.dtype, source: Callable[[], Any]) -> Any:
    """An array for xarray whose values are taken from `source()` when they are first used."""
    return indexing.LazilyIndexedArray(_Deferred(shape, dtype, source))


def attributes(group: h5py.Group) -> dict[str, Any]:
    """A group's attributes, as Python values."""
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}


def _datasets(
    group: h5py.Group, path: str, skip: Container[str], lazy_from: float
) -> Iterator[tuple[str, xr.Dataset]]:
    if _SAME_AS in group.attrs:
        group = group.file[group.attrs[_SAME_AS]]
    # h5py's low-level calls are several times quicker than its objects.
    members = {name: h5py.h5o.open(group.id, name.encode()) for name in group if name not in skip}
    arrays = {name: item for name, item in members.items() if isinstance(item, h5py.h5d.DatasetID)}
    dimensions = {
        int(_attribute(item, "_Netcdf4Dimid")): name
        for name, item in arrays.items()
        if h5py.h5ds.is_scale(item)
    }
    variables = {}
    for name, item in arrays.items():
        if name not in dimensions.values():
            ids = _attribute(item, "_Netcdf4Coordinates") if item.rank else ()
            variables[name] = xr.Variable([dimensions[i] for i in ids], _values(item, lazy_from))
        elif not h5py.h5ds.get_scale_name(item).startswith(_BARE_DIMENSION.encode()):
            variables[name] = xr.Variable([name], _values(item, lazy_from))
    attrs = attributes(group)
    labels = (*dimensions.values(), *attrs.pop("coordinates", "").split())
    coords = {name: variables.pop(name) for name in labels if name in variables}
    yield path, xr.Dataset(variables, coords, attrs)
    for name, item in members.items():
        if name not in arrays:
            below = f"{path}/{name}".removeprefix("./")
            yield from _datasets(h5py.Group(item), below, skip, lazy_from)


def _dimension(group: Any, name: str, contents: EncodedGroup, number: int) -> Any:
    labels = contents.dimensions[name]
    scale = _create(group, name, labels)
    title = f"{_BARE_DIMENSION}{labels.shape[0]:10}" if name in contents.bare else name
    h5py.h5ds.set_scale(scale, title.encode())
    _set_attribute(scale, b"_Netcdf4Dimid", np.array(number, "i4"))
    return scale


def _reference(item: Any) -> Any:
    return h5py.h5r.create(item, b".", h5py.h5r.OBJECT)


@cache
def _types(dtype: np.dtype, text: bool = False) -> tuple[Any, Any]:
    """HDF5's type in the file and in memory. NumPy hashes text and other objects alike."""
    return h5py.h5t.py_create(dtype, logical=True), h5py.h5t.py_create(dtype)


_space = cache(h5py.h5s.create_simple)


def _set_attribute(item: Any, name: bytes, values: np.ndarray) -> None:
    stored, held = _types(values.dtype)
    h5py.h5a.create(item, name, stored, _space(values.shape)).write(values, held)


def _attribute(item: Any, name: str) -> np.ndarray:
    attribute = h5py.h5a.open(item, name.encode())
    values = np.empty(attribute.shape, "i4")
    attribute.read(values)
    return values


def _create(group: Any, name: str, array: EncodedVariable) -> h5py.h5d.DatasetID:
    text = array.dtype == "O"
    dtype = _TEXT if text else np.dtype(array.dtype)
    kind, held = _types(dtype, text)
    if 0 in array.shape:
        # In NetCDF only an unlimited dimension can be empty.
        room = tuple(size or None for size in array.shape)
        stored = h5py.Group(group).create_dataset(name, array.shape, dtype, maxshape=room).id
    else:
        stored = h5py.h5d.create(group, name.encode(), kind, _space(array.shape), _layout(array))
        if array.rows:
            for number, chunk in enumerate(array.pieces):
                stored.write_direct_chunk((number * array.rows, *[0] * len(array.dims[1:])), chunk)
        else:
            values = (
                np.array(array.pieces, dtype) if text else np.frombuffer(array.pieces[0], dtype)
            )
            stored.write(h5py.h5s.ALL, h5py.h5s.ALL, values, held)
    for key, words in array.attrs.items():
        _set_attribute(stored, key, np.array(words))
    return stored


def _layout(array: EncodedVariable) -> Any:
    if not array.rows:
        return _UNDATED
    layout = _UNDATED.copy()
    layout.set_chunk((array.rows, *array.shape[1:]))
    layout.set_shuffle()
    layout.set_deflate(1)
    return layout


def _values(item: h5py.h5d.DatasetID, lazy_from: float) -> Any:
    dtype, shape = item.dtype, item.shape
    if dtype.kind == "O":
        return np.array(h5py.Dataset(item).asstr()[...], dtype=object)
    dates, flags = (h5py.h5a.exists(item, name) for name in (b"calendar", b"dtype"))
    if math.prod(shape) >= lazy_from and not (dates or flags):
        return lazy(shape, dtype, lambda: h5py.Dataset(item))
    values = np.empty(shape, dtype)
    item.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    if dates:
        return (EPOCH + values * np.timedelta64(1, "D")).astype("M8[ns]")
    return values.astype(bool) if flags else values


class _Deferred(xr.backends.BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, source: Callable[[], Any]) -> None:
        self.shape, self.dtype, self._source = shape, dtype, source

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, self._source().__getitem__
        )

    def __deepcopy__(self, memo: Any) -> "_Deferred":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _Deferred, (self.shape, self.dtype, partial(np.asarray, self._source()[...]))


def _checksum(handle: BinaryIO, size: int) -> bytes:
    """The CRC-32 of the first `size` bytes. Leaves the file just after them."""
    handle.seek(0)
    crc = 0
    while chunk := handle.read(min(1 << 22, size - handle.tell())):
        crc = zlib.crc32(chunk, crc)
    return crc.to_bytes(4, "big")
