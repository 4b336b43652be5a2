"""A run's folder: the sites that it already has, and its new files, written a site at a time."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from forecastuq import report
from forecastuq.core import schema
from forecastuq.core.schema import Group
from forecastuq.core.seeds import digest
from forecastuq.data import listing
from forecastuq.runs.output import provenance
from forecastuq.runs.output.history import ARCHIVE_CSV, History
from forecastuq.runs.output.site_result import SiteResult, first_fit
from forecastuq.runs.run import Run, SitePlan
from forecastuq.runs.site_tasks import NOT_CARRIED
from forecastuq.runs.tables import CSV_TABLES
from forecastuq.storage import spreadsheet
from forecastuq.storage.archive.record import archive_only
from forecastuq.storage.efi import Efi, efi_table
from forecastuq.storage.encoding import EncodedTree, encoded
from forecastuq.storage.folder import WORK, Staging
from forecastuq.storage.netcdf import GroupAddress
from forecastuq.storage.ownership import file_hash
from forecastuq.storage.printing import Result
from forecastuq.storage.site_files import (
    SiteData,
    as_nodes,
    is_intact,
    prune_site_files,
    site_file,
    write_site_file,
)
from forecastuq.storage.store import (
    ARCHIVE,
    MOST_IN_ONE_FILE,
    NOT_IN_REPORT,
    RESULTS,
    writing_sites,
)

_UNREAD = (*NOT_IN_REPORT, Group.FORECAST, Group.LAKE, Group.EXPORTS)


class OutputFolder(ExitStack):
    """Takes up an earlier or interrupted run's sites, and writes all of a run's files.

    Sites are added in order of name. Leaving the context closes `results.nc` and `archive.nc`.
    """

    def __init__(self, staging: Staging, run: Run, history: History, efi: Efi | None) -> None:
        super().__init__()
        self._staging, self._run, self._history, self._efi = staging, run, history, efi
        self.names = sorted({*run.sites, *history.copies})
        """Today's sites, and those that have only an archive."""
        self.split = history.split or len(self.names) > MOST_IN_ONE_FILE
        self._run_attrs = provenance.known_attributes(run)
        self._thin = run.kind == "forecast" and run.settings.keep != "all"
        self.pack = partial(
            SiteResult.for_folder,
            run_attrs=self._run_attrs,
            thin=self._thin,
            split=self.split,
            first=min(run.sites),
        )
        """Prepares a site's tree for this folder. It can be sent to a worker."""
        self._reference = _reference_date(run)
        self._summaries: list[str] = []
        self._sections: dict[str, report.Section] = {}
        self._without_section: dict[str, SiteData] = {}
        self._tables: set[str] = set()
        self._keys: set[str] = set()
        self._top: EncodedTree | None = None
        self._converged = True
        self._cut_short: list[str] = []
        files = (RESULTS, ARCHIVE) if run.kind == "forecast" else (RESULTS,)
        # Sites' files are for good in a large run. In a small one they are only checkpoints.
        self._stores = [(staging.out if self.split else staging.out / WORK) / f for f in files]
        self._writers = [
            self.enter_context(
                writing_sites(staging / store.name, self.names, store if self.split else None)
            )
            for store in self._stores
        ]

    def site_plan(self, name: str) -> SitePlan:
        """A site's plan, with its last results and its archive."""

        def sendable(site: SiteData | None, skip: tuple[str, ...] = ()) -> SiteData | None:
            if isinstance(site, GroupAddress) and self._run.scheduler is not None:
                # A cluster's worker may not share our disk.
                return site.read(skip)
            return site.read_bytes() if isinstance(site, Path) else site

        return replace(
            self._run.sites[name],
            thin=self._thin,
            history_key=self._key(name),
            stored=sendable(self._history.fits(name, NOT_CARRIED), NOT_CARRIED),
            record=sendable(self._history.record(name)),
        )

    def is_current(self, name: str) -> bool:
        """Whether the last run made a site from the same inputs."""
        return self._history.is_current(name, self._run.sites[name].key)

    def current(self, name: str) -> SiteResult:
        """A site as the last run left it."""
        stored = self._history.results
        assert stored is not None
        if not stored.split:
            return self.pack(stored.site(name), news={}, sampled=False)
        results = stored.locate(name)
        assert isinstance(results, Path)
        return SiteResult.from_files(results, self._history.record(name))

    def retired(self, name: str) -> SiteResult | None:
        """The archive of a site that has no forecast today, if it has one."""
        if self._history.is_current(name, ""):
            return self.current(name)
        if (record := self._history.record(name)) is None:
            return None
        key = digest(name, self._history.key(name))
        return self.pack(archive_only(name, as_nodes(record), key), news={}, sampled=False)

    def has_checkpoint(self, name: str) -> bool:
        """Whether an interrupted run finished a site."""
        return all(map(is_intact, self._files(self._key(name))))

    def save_checkpoint(self, site: SiteResult) -> None:
        """Save a finished site, in case this run is interrupted."""
        files, saved = self._files(schema.Site(site.attrs).history_key), site.as_files()
        for file, data in zip(files, (saved.results, saved.record), strict=False):
            if data is not None:
                write_site_file(file, data)

    def checkpoint(self, name: str) -> SiteResult:
        """A site as an interrupted run left it."""
        results, *record = self._files(self._key(name))
        return SiteResult.from_files(results, record[0] if record else None)

    def add(self, site: SiteResult) -> None:
        """Write a site to the NetCDF files, the tables and any export."""
        about, results = schema.Site(site.attrs), site.results
        for writer, data in zip(self._writers, (site.results, site.record), strict=False):
            assert data is not None
            writer.add(site.attrs, data)
        if self.split:
            self._keys.add(about.history_key)
            results = self._files(about.history_key)[0]
        for name, text in site.tables.items():
            spreadsheet.append(self._staging / f"{name}.csv", text)
            self._tables.add(f"{name}.csv")
        self._summaries.append(site.summary)
        self._converged &= site.converged
        if about.headline:
            if site.section:
                self._sections[about.name] = site.section
            else:
                self._without_section[about.name] = results
            self._top = self._top or site.top or self._first_fit(results)
            self._export(about.name, site)

    def finish(self) -> None:
        """Write the top of each NetCDF file, and set the run's `attrs`."""
        if self._top is None:
            raise self._run.give_up()
        if self._cut_short:
            self._run.notes.append(
                f"The export leaves out the forecasts for {self._reference}, its reference date, "
                f"and before, at {listing(self._cut_short)}."
            )
        history = self._history
        earlier = schema.Run(history.results).run_id if history.results else ""
        top = schema.Run(self._top.groups["."].attrs)
        top.raw |= provenance.attributes(self._run, converged=self._converged, earlier=earlier)
        top.raw |= schema.Run.encode(files=sorted(self._tables))
        for name in set(history.files) - self._tables:
            if name.removesuffix(".csv") in schema.TABLES:
                self._staging.discard(name)
        archive = schema.Archive.encode(
            archive_version=schema.ARCHIVE_VERSION,
            variable=top.variable,
            units=top.units or history.quantity.units,
            table_key=file_hash(self._staging / ARCHIVE_CSV) if ARCHIVE_CSV in self._tables else "",
        )
        tops = self._top, encoded({".": xr.Dataset(attrs=archive)})
        for writer, tree in zip(self._writers, tops, strict=False):
            writer.finish(tree)
        self._run.attrs = top.raw

    def write_report(self) -> None:
        """Write the report's files, and set the run's `summaries`."""
        run = self._run
        run.summaries = list(map(report.SiteSummary.model_validate_json, self._summaries))
        for name, text in report.documents(run.attrs, run.summaries, self._section).items():
            (self._staging / name).write_text(text, encoding="utf-8", newline="\n")

    def prune(self) -> None:
        """Delete the checkpoints, and the sites' files that the new results no longer list."""
        for store in self._stores:
            prune_site_files(self._staging.out / store.name, self._keys)
        for file in (RESULTS, ARCHIVE):
            prune_site_files(self._staging.out / WORK / file, set())

    def _key(self, name: str) -> str:
        history = self._history
        return digest(self._run.sites[name].key, history.key(name), name in history.copies)

    def _files(self, key: str) -> list[Path]:
        return [site_file(store, key) for store in self._stores]

    def _section(self, name: str) -> report.Section:
        if name in self._sections:
            return self._sections[name]
        site = Result.from_dict(as_nodes(self._without_section[name], _UNREAD))
        return report.section(site, self._run_attrs)

    def _first_fit(self, site: SiteData) -> EncodedTree:
        return encoded(first_fit(as_nodes(site, (Group.EXPORTS,)), self._run.settings))

    def _export(self, name: str, site: SiteResult) -> None:
        if not self._efi:
            return
        table = efi_table(
            site.members,
            self._efi,
            site=name,
            variable=schema.Series(self._run.series).name,
            cadence=self._run.sites[name].line.cadence,
            reference=self._reference,
        )
        if min(site.members) <= self._reference:
            self._cut_short.append(name)
        # A model_id must be the registered one, so the warning has a column of its own.
        if not site.converged:
            table["converged"] = False
        path = self._staging / self._efi.file_name(self._reference)
        spreadsheet.append(path, spreadsheet.to_csv(table))


def csv_files(run: Run, efi: Efi | None) -> list[str]:
    """The names of the CSV files that a run will write, as far as its plan tells."""
    settings = run.settings
    wanted = dict.fromkeys(("alerts", "alert_record", "alert_archive"), bool(settings.thresholds))
    wanted["scenarios"] = bool(run.futures.scenarios)
    wanted["monitoring"] = settings.partition_scale == "model"
    tables = [f"{name}.csv" for name in CSV_TABLES[run.kind] if wanted.get(name, True)]
    return tables + ([efi.file_name(_reference_date(run))] if efi else [])


def _reference_date(run: Run) -> str:
    """The day by which all that any site's forecast used was known."""
    ensemble = run.futures.ensemble
    issued = "" if ensemble is None else schema.Ensemble(ensemble).issued
    return max(provenance.newest_origin(run), issued)
