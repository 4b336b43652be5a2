"""Open the fits and the archive that earlier runs left in a folder."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.scale import Scale
from forecastuq.core.schema import Group
from forecastuq.core.seeds import digest
from forecastuq.data import grids, listing
from forecastuq.runs.run import Run
from forecastuq.storage.archive import identity, recovery
from forecastuq.storage.archive.record import SCORED, record_of
from forecastuq.storage.archive.updating import merged
from forecastuq.storage.folder import Staging
from forecastuq.storage.migrations import with_samples
from forecastuq.storage.ownership import file_hash
from forecastuq.storage.site_files import SiteData, as_nodes
from forecastuq.storage.store import ARCHIVE, RESULTS, ArchiveFile, ResultsFile

ARCHIVE_CSV = f"{SCORED}.csv"


@dataclass(frozen=True)
class ArchiveCopy:
    """One file's copy of a site's issued forecasts. Two with one `key` are the same."""

    key: str
    read: Callable[[tuple[str, ...]], SiteData | None]
    """Gives the record, which need not have the groups named."""

    def samples(self) -> xr.Dataset:
        unread = (Group.ISSUED, *schema.TABLES)
        return as_nodes(self.read(unread) or {}, unread)[Group.SAMPLES]


@dataclass
class History:
    """A weekly folder's fits and archive, under the names that its sites have today."""

    results: ResultsFile | None = None
    archive: ArchiveFile | None = None
    copies: dict[str, list[ArchiveCopy]] = field(default_factory=dict)
    """For each site that the folder knows. They differ if a file was restored from a backup."""
    notes: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    """The tables that the last run wrote."""

    @property
    def stores(self) -> list[ResultsFile]:
        return [store for store in (self.archive, self.results) if store]

    @property
    def quantity(self) -> schema.Archive:
        return schema.Archive(self.archive or self.results or {})

    @property
    def split(self) -> bool:
        return any(store.split for store in self.stores)

    def key(self, name: str) -> str:
        """A hash of the site's earlier runs."""
        keys = [copy.key for copy in self.copies.get(name, ())]
        return digest(*keys) if len(keys) > 1 else "".join(keys)

    def is_current(self, name: str, inputs_key: str) -> bool:
        """Whether the site's stored results and record were both made from these inputs."""
        if not (self.results and self.archive):
            return False
        if not (self.results.holds(name) and self.archive.holds(name)):
            return False
        if self.quantity.archive_version < schema.ARCHIVE_VERSION:
            return False
        about = schema.Site(self.results.about[name])
        return (about.inputs_key, about.history_key) == (inputs_key, self.key(name))

    def fits(self, name: str, skip: tuple[str, ...]) -> SiteData | None:
        """The site's last results."""
        return (
            self.results.locate(name, skip) if self.results and self.results.holds(name) else None
        )

    def record(self, name: str) -> SiteData | None:
        """The site's issued forecasts, from every copy that is left."""
        parts = [part for copy in self.copies.get(name, ()) if (part := copy.read(()))]
        if len(parts) > 1:
            return merged([as_nodes(part) for part in parts])
        return parts[0] if parts else None


@contextmanager
def history_of(folder: Staging, run: Run) -> Iterator[History]:
    """Open a folder's history, and refuse a run that does not go on from it."""
    out, table = folder.out, folder.out / ARCHIVE_CSV
    with ExitStack() as stack:
        history = History()
        if (out / RESULTS).exists():
            results = stack.enter_context(ResultsFile(out))
            history.files = schema.Run(results).files
            history.results = results if schema.Run(results).kind == "forecast" else None
        if (out / ARCHIVE).exists():
            history.archive = stack.enter_context(ArchiveFile(out))
        has_table = table.is_file() and folder.ledger.may_replace(table)
        if run.kind != "forecast" and (history.stores or has_table):
            raise InputError(
                f"{out} holds an archive of issued forecasts, which a hindcast would spoil. Give "
                "it another --out."
            )
        folder.reserve([RESULTS, ARCHIVE] if run.kind == "forecast" else [RESULTS])
        sources = [_in_store(store) for store in history.stores]
        sources += [_in_table(table, history, run)] if has_table else []
        if sources:
            _recognise(history, sources, out, run)
        yield history


def _in_store(store: ResultsFile) -> dict[str, ArchiveCopy]:
    def read(name: str, skip: tuple[str, ...]) -> SiteData | None:
        if isinstance(store, ArchiveFile):
            return store.locate(name, skip)
        return record_of(
            with_samples(store.nodes(name, (Group.MODELS,)), schema.Run(store).cadence)
        )

    return {
        name: ArchiveCopy(schema.Site(about).history_key or store.path.name, partial(read, name))
        for name, about in store.about.items()
        if store.holds(name)
    }


def _in_table(table: Path, history: History, run: Run) -> dict[str, ArchiveCopy]:
    """Each site's archive from `archive.csv`, or none if it was written with `archive.nc`."""

    def scale(name: str) -> Scale:
        return run.sites[name].scale if name in run.sites else Scale(log=False)

    if (key := file_hash(table)) == history.quantity.table_key:
        return {}
    try:
        records = recovery.from_csv(table, scale)
    except InputError:
        if _lines(table) - 1 > max(map(_rows, history.stores), default=-1):
            raise
        history.notes.append(f"{ARCHIVE_CSV} could not be read, and has been written anew.")
        return {}
    history.notes += [f"Rebuilt the archive from {ARCHIVE_CSV}."] * (not history.stores)
    return {name: ArchiveCopy(key, partial(as_nodes, record)) for name, record in records.items()}


def _lines(table: Path) -> int:
    with table.open("rb") as lines:
        return sum(bool(line.strip(b",; \r\n")) for line in lines)


def _rows(store: ResultsFile) -> int:
    sites = (store.nodes(name, (Group.MODELS,)) for name in store.names if store.holds(name))
    return sum(site[SCORED].sizes[schema.ROW] for site in sites if SCORED in site)


def _recognise(
    history: History, sources: list[dict[str, ArchiveCopy]], out: Path, run: Run
) -> None:
    for store in history.stores:
        identity.check_quantity(out, schema.Archive(store), schema.Series(run.series))
        for name in store.names:
            if not any(each.holds(name) for each in history.stores):
                raise InputError(
                    f"The files of {name} are missing. Restore them from a copy, or move {ARCHIVE} "
                    f"and {RESULTS} away. The next run rebuilds the archive from {ARCHIVE_CSV}."
                )
    present = set(sum(grids(run.series), ()))
    known = list(dict.fromkeys(name for source in sources for name in source))
    for source in sources:
        if arrived := {name: s.line for name, s in run.sites.items() if name not in source}:
            departed = {
                name: copy.samples() for name, copy in source.items() if name not in present
            }
            for name, old in identity.respelt(departed, arrived).items():
                source[name] = source.pop(old)
                history.notes.append(f"{name} was called {old}, and keeps its archive.")
        for name, copy in source.items():
            others = history.copies.setdefault(name, [])
            others += [copy] * all(copy.key != other.key for other in others)
    history.notes = list(dict.fromkeys(history.notes))
    if known and present.isdisjoint(history.copies):
        raise InputError(
            f"{out} holds the forecasts of {listing(known)}, and these samples are from elsewhere: "
            f"{listing(sorted(present))}. Give them another --out."
        )
    for name, site in run.sites.items():
        if name in history.copies and not history.is_current(name, site.key):
            seen = [copy.samples() for copy in history.copies[name]]
            identity.check_site(out, seen, site.line)
