"""The files of a folder, written a site at a time so that memory stays flat."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import xarray as xr

from forecastuq import schema
from forecastuq.reading import listing
from forecastuq.schema import Group
from forecastuq.storage import spreadsheet
from forecastuq.storage.efi import Efi, efi_table
from forecastuq.storage.encoding import Encoded, encoded
from forecastuq.storage.folder import WORK, Staging
from forecastuq.storage.ownership import file_hash
from forecastuq.storage.printing import Result
from forecastuq.storage.shelf import Part, as_nodes
from forecastuq.storage.store import ARCHIVE, NOT_IN_REPORT, RESULTS, writing_sites
from forecastuq.workflow.output import provenance
from forecastuq.workflow.output.packing import Finished, first_fit
from forecastuq.workflow.output.stock import Stock, shelves_in
from forecastuq.workflow.run import Run
from forecastuq.workflow.tables import CSV_TABLES
from forecastuq.workflow.weekly.earlier_runs import ARCHIVE_CSV

_UNREAD = (*NOT_IN_REPORT, Group.FORECAST, Group.LAKE, Group.EXPORTS)


class Files(ExitStack):
    """`results.nc`, the tables, and for a forecast `archive.nc` and any export."""

    def __init__(self, folder: Staging, plan: Run, stock: Stock, efi: Efi | None) -> None:
        super().__init__()
        self.briefs: list[str] = []
        self._folder, self._plan, self._stock, self._efi = folder, plan, stock, efi
        self._details: dict[str, Any] = {}
        self._parts: dict[str, Part] = {}
        self._tables: set[str] = set()
        self._shelved: set[str] = set()
        self._top: Encoded | None = None
        self._unconverged: list[str] = []
        self._cut_short: list[str] = []
        self._reference = _reference_date(plan)
        names = sorted({*plan.sites, *stock.history.copies})
        shelves = stock.shelves if stock.packing.as_files else (None, None)
        wanted = (RESULTS, ARCHIVE) if plan.kind == "forecast" else (RESULTS,)
        self._writers = [
            self.enter_context(writing_sites(folder / file, names, shelf))
            for file, shelf in zip(wanted, shelves, strict=False)
        ]

    def add(self, site: Finished) -> None:
        about, results = schema.Site(site.attrs), site.results
        for writer, part in zip(self._writers, (site.results, site.record), strict=False):
            assert part is not None
            writer.add(site.attrs, part)
        if self._stock.packing.as_files:
            self._shelved.add(about.history_key)
            results = self._stock.shelves[0].path(about.history_key)
        for name, text in site.exports.tables.items():
            spreadsheet.append(self._folder / f"{name}.csv", text)
            self._tables.add(f"{name}.csv")
        self.briefs.append(site.exports.brief)
        self._unconverged += [about.name] * (not site.exports.converged)
        if about.headline:
            if site.detail:
                self._details[about.name] = site.detail
            else:
                self._parts[about.name] = results
            self._top = self._top or site.top or self._first_fit(results)
            self._export(about.name, site)

    def finish(self, about: Mapping[str, Any]) -> dict[str, Any]:
        """Write the top of each file, and return the run's attributes."""
        if self._top is None:
            raise self._plan.give_up()
        if self._cut_short:
            self._plan.notes.append(
                f"The export leaves out the forecasts for {self._reference}, its reference date, "
                f"and before, at {listing(self._cut_short)}."
            )
        history = self._stock.history
        earlier = schema.Run(history.results).run_id if history.results else ""
        converged = not self._unconverged
        run = schema.Run(self._top.groups["."].attrs)
        run.raw |= provenance.attributes(self._plan, about, converged=converged, earlier=earlier)
        run.raw |= schema.Run.encode(files=sorted(self._tables))
        for name in set(history.files) - self._tables:
            if name.removesuffix(".csv") in schema.TABLES:
                self._folder.discard(name)
        archive = schema.Archive.encode(
            archive_version=schema.ARCHIVE_VERSION,
            variable=run.variable,
            units=run.units or history.quantity.units,
            table_key=file_hash(self._folder / ARCHIVE_CSV) if ARCHIVE_CSV in self._tables else "",
        )
        tops = self._top, encoded({".": xr.Dataset(attrs=archive)})
        for writer, top in zip(self._writers, tops, strict=False):
            writer.finish(top)
        return run.raw

    def detail(self, name: str) -> Any:
        """A site's section of the report."""
        if name in self._details:
            return self._details[name]
        packing = self._stock.packing
        assert packing.detail
        return packing.detail(Result.from_dict(as_nodes(self._parts[name], _UNREAD)), packing.run)

    def tidy(self) -> None:
        """Once the new files are in place, delete the sites' files that they no longer list."""
        out = self._stock.out
        for shelf in shelves_in(out)[: len(self._writers)]:
            shelf.keep_only(self._shelved)
        for shelf in shelves_in(out / WORK):
            shelf.keep_only(set())

    def _first_fit(self, site: Part) -> Encoded:
        return encoded(first_fit(as_nodes(site, (Group.EXPORTS,)), self._plan.settings))

    def _export(self, name: str, site: Finished) -> None:
        if not self._efi:
            return
        table = efi_table(
            site.exports.members,
            self._efi,
            site=name,
            variable=schema.Series(self._plan.series).name,
            cadence=self._plan.sites[name].line.cadence,
            reference=self._reference,
        )
        if min(site.exports.members) <= self._reference:
            self._cut_short.append(name)
        # A model_id must be the registered one, so the warning has a column of its own.
        if not site.exports.converged:
            table["converged"] = False
        path = self._folder / self._efi.file_name(self._reference)
        spreadsheet.append(path, spreadsheet.to_csv(table))


def exported(plan: Run, efi: Efi | None) -> list[str]:
    """The names of the CSV files that a run will write, as far as its plan tells."""
    settings = plan.settings
    wanted = dict.fromkeys(("alerts", "alert_record", "alert_archive"), bool(settings.thresholds))
    wanted["scenarios"] = bool(plan.futures.scenarios)
    wanted["monitoring"] = settings.partition_scale == "model"
    tables = [f"{name}.csv" for name in CSV_TABLES[plan.kind] if wanted.get(name, True)]
    return tables + ([efi.file_name(_reference_date(plan))] if efi else [])


def _reference_date(plan: Run) -> str:
    """The day by which all that any site's forecast used was known."""
    ensemble = plan.futures.ensemble
    issued = "" if ensemble is None else schema.Ensemble(ensemble).issued
    return max(provenance.newest_origin(plan), issued)
