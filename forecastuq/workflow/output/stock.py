"""The sites that a folder already has, from an earlier run or from one that was interrupted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from forecastuq import schema
from forecastuq.seeds import digest
from forecastuq.storage.folder import WORK
from forecastuq.storage.netcdf import Place
from forecastuq.storage.shelf import Part, Shelf, as_nodes
from forecastuq.storage.store import ARCHIVE, RESULTS, shelf_of
from forecastuq.workflow.output.packing import Finished, Packing
from forecastuq.workflow.run import SitePlan
from forecastuq.workflow.site_tasks import NOT_CARRIED
from forecastuq.workflow.weekly.earlier_runs import History
from forecastuq.workflow.weekly.record import archive_only


@dataclass(frozen=True)
class Stock:
    """Gives each site as it is if nothing has changed, and otherwise the job that makes it."""

    out: Path
    sites: Mapping[str, SitePlan]
    history: History
    packing: Packing
    local: bool
    """Whether the workers are on this machine."""

    @property
    def shelves(self) -> tuple[Shelf, Shelf]:
        """Where finished sites are put: for good in a large run, and else until the run ends."""
        return shelves_in(self.out if self.packing.as_files else self.out / WORK)

    def job(self, name: str) -> SitePlan:
        stored, record = self.history.fits(name, NOT_CARRIED), self.history.record(name)
        return replace(
            self.sites[name],
            stored=self._sendable(stored, NOT_CARRIED),
            record=self._sendable(record),
            history_key=self._key(name),
            thin=self.packing.thin,
        )

    def is_current(self, name: str) -> bool:
        """Whether the last run made the site from the same inputs."""
        return self.history.is_current(name, self.sites[name].key)

    def was_saved(self, name: str) -> bool:
        """Whether an interrupted run finished the site."""
        key, (results, records) = self._key(name), self.shelves
        return key in results and (not self._archives or key in records)

    def save(self, site: Finished) -> None:
        key, files = schema.Site(site.attrs).history_key, site.as_files()
        for shelf, part in zip(self.shelves, (files.results, files.record), strict=True):
            if part is not None:
                shelf.put(key, part)

    def saved(self, name: str) -> Finished:
        results, record = (shelf.path(self._key(name)) for shelf in self.shelves)
        return Finished.from_files(results, record if self._archives else None)

    def current(self, name: str) -> Finished:
        """A site as the last run left it."""
        stored = self.history.results
        assert stored is not None
        if not stored.split:
            return self.packing.pack(stored.site(name))
        results, record = stored.part(name), self.history.record(name)
        assert isinstance(results, Path)
        return replace(Finished.from_files(results, None), record=record)

    def retired(self, name: str) -> Finished | None:
        """A site that has no forecast today keeps its archive."""
        if self.history.is_current(name, ""):
            return self.current(name)
        if (record := self.history.record(name)) is None:
            return None
        key = digest(name, self.history.key(name))
        return self.packing.pack(archive_only(name, as_nodes(record), key))

    @property
    def _archives(self) -> bool:
        return schema.Run(self.packing.run).kind == "forecast"

    def _sendable(self, part: Part | None, skip: tuple[str, ...] = ()) -> Part | None:
        """A cluster's worker may not share our disk."""
        if isinstance(part, Place) and not self.local:
            return part.read(skip)
        return part.read_bytes() if isinstance(part, Path) else part

    def _key(self, name: str) -> str:
        return digest(self.sites[name].key, self.history.key(name), name in self.history.copies)


def shelves_in(folder: Path) -> tuple[Shelf, Shelf]:
    """Those of the results and of the archive."""
    return shelf_of(folder / RESULTS), shelf_of(folder / ARCHIVE)
