"""Make of a site all that a folder needs, so that whoever writes it has nothing to work out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from forecastuq import schema
from forecastuq.scale import scale_of
from forecastuq.schema import Group
from forecastuq.settings import Settings
from forecastuq.storage import netcdf
from forecastuq.storage.efi import Members, members_of
from forecastuq.storage.encoding import Encoded, encoded
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.results import groups_by_model, models_of, site_table
from forecastuq.storage.shelf import Part, as_bytes
from forecastuq.storage.spreadsheet import to_csv
from forecastuq.workflow.output.thinning import restored, thinned
from forecastuq.workflow.tables import CSV_TABLES
from forecastuq.workflow.weekly.record import record_of


class Exports(BaseModel):
    """A site's share of the files that cover every site."""

    tables: dict[str, str] = {}
    """As CSV."""
    brief: str = ""
    """What the report says of it."""
    members: Members = {}
    converged: bool = True
    news: dict[str, str] = {}
    """What became of each model's stored fit."""
    sampled: bool = False
    """Whether NUTS was run."""


@dataclass(frozen=True)
class Finished:
    """A site's results, and its part of the archive if it has one."""

    attrs: dict[str, Any]
    exports: Exports
    results: Part
    record: Part | None
    detail: Any = None
    """Its section of the report, unless that is left to whoever writes the report."""
    top: Encoded | None = None
    """Its `first_fit`, if it was expected to be the run's first site."""

    @classmethod
    def from_files(cls, results: Path, record: Path | None) -> "Finished":
        """The inverse of `as_files`, which reads no more than the exports."""
        with netcdf.opened(results) as file:
            text = netcdf.read(file[Group.EXPORTS])["."]["json"].values.tobytes()
            return cls(netcdf.attributes(file), Exports.model_validate_json(text), results, record)

    def as_files(self) -> "Finished":
        """The same, with each part as the bytes of a file. The first holds the exports too."""
        if not isinstance(self.results, dict | Encoded):
            return self
        text = np.frombuffer(self.exports.model_dump_json().encode(), np.uint8)
        results = netcdf.image(self.results, {Group.EXPORTS: xr.Dataset({"json": ("byte", text)})})
        record = None if self.record is None else as_bytes(self.record)
        return Finished(self.attrs, self.exports, results, record)


@dataclass(frozen=True)
class Packing:
    """How sites are packed. Without a `brief` they are for memory, and nothing is exported."""

    run: Mapping[str, Any]
    """Those attributes of the run that are known from the start."""
    brief: Callable[[xr.DataTree, Mapping[str, Any]], str] | None = None
    detail: Callable[[xr.DataTree, Mapping[str, Any]], Any] | None = None
    first: str = ""
    """The site that will be the first, unless it fails."""
    thin: bool = False
    """Whether to leave out the draws that can be made again."""
    as_files: bool = False

    def pack(
        self, site: xr.DataTree, news: Mapping[str, str] | None = None, sampled: bool = False
    ) -> Finished:
        nodes: Nodes = netcdf.nodes_of(site)
        name, headline = schema.Site(site).name, schema.Site(site).headline
        converged = bool(np.all(site_table(site, "diagnostics").get("converged", True)))
        exports = Exports(
            converged=converged,
            news=dict(news or {}),
            sampled=sampled,
        )
        if self.brief:
            tables = (each for each in CSV_TABLES[schema.Run(self.run).kind] if each in nodes)
            exports.tables = {each: to_csv(site_table(site, each)) for each in tables}
            exports.brief = self.brief(site, self.run)
        if self.brief and Group.ISSUED in nodes and headline:
            forecast = models_of(site)[headline].children[Group.FORECAST].to_dataset()
            exports.members = members_of(forecast, scale_of(site.attrs))
        attrs = {str(name): value for name, value in site.attrs.items()}
        results, record = thinned(nodes) if self.thin else nodes, record_of(nodes)
        if not self.brief:
            return Finished(attrs, exports, results, record)
        shown, settings = headline and not self.as_files, schema.Run(self.run).settings
        finished = Finished(
            attrs,
            exports,
            encoded(results),
            None if record is None else encoded(record),
            self.detail(site, self.run) if self.detail and shown else None,
            encoded(first_fit(results, settings)) if shown and name == self.first else None,
        )
        return finished.as_files() if self.as_files else finished


def first_fit(site: Nodes, settings: Settings) -> Nodes:
    """A site's data and first fit, for the top of a run, which is where ArviZ looks for them."""
    groups = {".": xr.Dataset(), Group.OBSERVED: site[Group.OBSERVED]}
    for name, model in groups_by_model(restored(site, settings)).items():
        if Group.POSTERIOR in model:
            groups["."].attrs = schema.Run.encode(
                posterior_site=schema.Site(site["."]).name, posterior_model=name
            )
            return groups | {key: model[key] for key in (Group.POSTERIOR, Group.SAMPLE_STATS)}
    return groups
