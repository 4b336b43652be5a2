"""Read and write `results.nc` and `archive.nc`, a site at a time. See docs/files.md.

A few sites are groups of the one file. Many have a file each, in a folder beside it, and the file
has an index of them.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.schema import Group
from forecastuq.storage import migrations, netcdf
from forecastuq.storage.encoding import EncodedTree
from forecastuq.storage.folder import DiskFullSafeFile
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.printing import Result
from forecastuq.storage.results import group_names, table_to_dataset
from forecastuq.storage.site_files import (
    SiteData,
    as_nodes,
    as_writable,
    site_file,
    write_site_file,
)

RESULTS, ARCHIVE = "results.nc", "archive.nc"
NOT_IN_REPORT = (
    Group.POSTERIOR,
    Group.SAMPLE_STATS,
    Group.LOG_LIKELIHOOD,
    Group.PREDICTIONS,
    Group.CALIBRATION,
    Group.ISSUED,
)
MOST_IN_ONE_FILE = 40


class ResultsFile:
    """An open `results.nc`, read a site at a time. `about` has each site's attributes."""

    file_name, newest_version = RESULTS, schema.FORMAT_VERSION
    remedy = "move it away. The next run then fits afresh, and keeps the archive of forecasts"

    def __init__(self, path: str | Path, *, in_memory: bool = False) -> None:
        """`in_memory` leaves no file open, which on Windows would keep it from being replaced."""
        self.path = Path(path) / self.file_name if Path(path).is_dir() else Path(path)
        if not self.path.is_file():
            raise InputError(f"There are no results at {self.path}.")
        with self._readable(self.path), ExitStack() as on_failure:
            source = self.path.read_bytes() if in_memory else self.path
            self._file = on_failure.enter_context(netcdf.opened(source))
            self.attrs = migrations.run_attrs(netcdf.attributes(self._file))
            self._check_version()
            self.split = Group.INDEX in self._file
            self._groups, self.about = self._index()
            on_failure.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    @property
    def names(self) -> list[str]:
        """The sites."""
        return list(self.about)

    def holds(self, name: str) -> bool:
        """Whether a site is listed, and its file, if it has one, is still there."""
        return name in self.about and (not self.split or self._file_of(name).exists())

    def locate(self, name: str, skip: tuple[str, ...] = ()) -> SiteData:
        """Where a site is on disk, checked for damage. It is read only if it has to be."""
        if not self.split:
            if self._file.filename != str(self.path):  # another program's, converted in memory
                return self.nodes(name, skip)
            return netcdf.GroupAddress(self.path.resolve(), f"{Group.SITES}/{self._groups[name]}")
        with self._readable(path := self._file_of(name)):
            netcdf.opened(path).close()
        return path

    def nodes(self, name: str, skip: tuple[str, ...] = ()) -> Nodes:
        """One site's groups, less those named in `skip`, which saves the time to read them."""
        with self._readable(path := self._file_of(name)):
            if self.split:
                return as_nodes(path, (*skip, Group.EXPORTS))
            return netcdf.read(self._file[Group.SITES][self._groups[name]], skip)

    def site(self, name: str, skip: tuple[str, ...] = ()) -> xr.DataTree:
        """One site as a tree, less the groups named in `skip`."""
        return Result.from_dict(self.nodes(name, skip))

    def sites(self, skip: tuple[str, ...] = ()) -> Iterator[xr.DataTree]:
        """Each site in turn."""
        return (self.site(name, skip) for name in self.about)

    def top(self) -> Nodes:
        """The file's groups other than the sites."""
        with self._readable(self.path):
            top = netcdf.read(self._file, (Group.SITES, Group.INDEX))
        top["."].attrs = dict(self.attrs)
        return top

    def _version(self) -> int:
        run = schema.Run(self.attrs)
        return run.format_version if run.kind else 0

    def _check_version(self) -> None:
        version = self._version()
        if version > self.newest_version:
            raise InputError(
                f"{self.path} has format version {version}, from a newer forecastuq than this "
                f"one, which reads up to version {self.newest_version}. Upgrade forecastuq."
            )
        if version < 1:
            raise InputError(f"{self.path} is not a forecastuq result: no known format version.")

    def _index(self) -> tuple[dict[str, str], dict[str, dict[str, Any]]]:
        """Each site's group and attributes."""
        if self.split:
            index = netcdf.read(self._file[Group.INDEX])["."]
            listed = zip(index["group"].values, map(json.loads, index["attrs"].values), strict=True)
            by_group = dict(listed)
        else:
            by_group = {k: netcdf.attributes(group) for k, group in self._file[Group.SITES].items()}
        groups = {schema.Site(attrs).name: group for group, attrs in by_group.items()}
        return groups, {name: by_group[group] for name, group in groups.items()}

    def _file_of(self, name: str) -> Path:
        if not self.split:
            return self.path
        with self._readable(self.path):
            return site_file(self.path, schema.Site(self.about[name]).history_key)

    @contextmanager
    def _readable(self, path: Path) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is damaged or is not a forecastuq result ({error}). Restore it from a "
                f"copy, or {self.remedy}."
            ) from error


class ArchiveFile(ResultsFile):
    """An open `archive.nc`."""

    file_name, newest_version = ARCHIVE, schema.ARCHIVE_VERSION
    remedy = f"move it away. The next run then rebuilds it from {RESULTS}, or from archive.csv"

    def _version(self) -> int:
        return schema.Archive(self.attrs).archive_version


class SiteWriter:
    """Adds sites to a file, or writes each to a file of its own and adds it to the index."""

    def __init__(
        self, file: DiskFullSafeFile, writer: netcdf.Writer, names: list[str], split_at: Path | None
    ) -> None:
        self._file, self._writer = file, writer
        self._groups, self._split_at = group_names(names), split_at
        self._index: list[tuple[str, str]] = []

    def add(self, attrs: Mapping[str, Any], data: SiteData) -> None:
        site = schema.Site(attrs)
        if self._split_at:
            write_site_file(site_file(self._split_at, site.history_key), data)
            self._index.append((self._groups[site.name], json.dumps(attrs, sort_keys=True)))
        else:
            at = f"{Group.SITES}/{self._groups[site.name]}"
            # The sites of a lake share the calibration of a model that fits them together.
            self._writer.add(as_writable(data, (Group.EXPORTS,)), at, once=(Group.CALIBRATION,))
            self._file.check()

    def finish(self, top: EncodedTree) -> None:
        self._writer.add(top)
        if self._split_at:
            index = pd.DataFrame(self._index, columns=["group", "attrs"])
            self._writer.add({Group.INDEX: table_to_dataset(index)})


@contextmanager
def writing_sites(path: Path, names: list[str], split_at: Path | None) -> Iterator[SiteWriter]:
    """Create `results.nc` or `archive.nc`, for sites among `names`.

    With `split_at`, which is where the file will finally be, each site gets a file beside that.
    """
    with closing(DiskFullSafeFile(path)) as file, netcdf.writing(file) as writer:
        yield SiteWriter(file, writer, names, split_at)
