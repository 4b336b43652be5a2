"""A finished site, prepared by the worker that made it so that the writer has nothing to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import TypeAdapter

from forecastuq import report
from forecastuq.core import schema
from forecastuq.core.scale import scale_of
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings
from forecastuq.runs.output.thinning import restored, thinned
from forecastuq.runs.tables import CSV_TABLES
from forecastuq.storage import netcdf
from forecastuq.storage.archive.record import record_of
from forecastuq.storage.efi import Members, members_of
from forecastuq.storage.encoding import EncodedTree, encoded
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.results import groups_by_model, models_of, site_table
from forecastuq.storage.site_files import SiteData, as_bytes, as_nodes
from forecastuq.storage.spreadsheet import to_csv

_JSON = TypeAdapter(dict[str, Any])
_EXPORTS = {  # the fields that a site's file holds in its group `exports`, by their keys there
    "tables": "tables",
    "brief": "summary",
    "members": "members",
    "converged": "converged",
    "news": "news",
    "sampled": "sampled",
}


@dataclass
class SiteResult:
    """A site's results and archive, and its share of the files that cover every site."""

    attrs: dict[str, Any]
    results: SiteData
    record: SiteData | None
    converged: bool
    news: dict[str, str]
    """What became of each model's stored fit."""
    sampled: bool
    """Whether NUTS was run."""
    tables: dict[str, str] = field(default_factory=dict)
    """As CSV."""
    summary: str = ""
    """Its `SiteSummary`, as JSON."""
    members: Members = field(default_factory=dict)
    section: report.Section | None = None
    """Its section of the report, unless that is left to whoever writes the report."""
    top: EncodedTree | None = None
    """Its `first_fit`, if it was expected to be the run's first site."""

    @classmethod
    def in_memory(cls, site: xr.DataTree, news: dict[str, str], sampled: bool) -> Self:
        """A site of a run that writes no files."""
        nodes, attrs = netcdf.nodes_of(site), {str(k): value for k, value in site.attrs.items()}
        converged = bool(np.all(site_table(site, "diagnostics").get("converged", True)))
        return cls(attrs, nodes, record_of(nodes), converged, news, sampled)

    @classmethod
    def for_folder(
        cls,
        site: xr.DataTree,
        news: dict[str, str],
        sampled: bool,
        *,
        run_attrs: Mapping[str, Any],
        thin: bool,
        split: bool,
        first: str,
    ) -> Self:
        """A site that is ready to be written.

        Args:
            run_attrs: Those of the run's attributes that are known from the start.
            thin: Whether to leave out the draws that can be made again.
            split: Whether each site has files of its own.
            first: The site that will be the first, unless it fails.
        """
        made, run, about = (
            cls.in_memory(site, news, sampled),
            schema.Run(run_attrs),
            schema.Site(site),
        )
        nodes, record = as_nodes(made.results), made.record
        results = thinned(nodes) if thin else nodes
        made.results = encoded(results)
        made.record = None if record is None else encoded(as_nodes(record))
        tables = (name for name in CSV_TABLES[run.kind] if name in nodes)
        made.tables = {name: to_csv(site_table(site, name)) for name in tables}
        made.summary = report.summarise(site, run_attrs).model_dump_json()
        if about.headline and Group.ISSUED in nodes:
            forecast = models_of(site)[about.headline].children[Group.FORECAST].to_dataset()
            made.members = members_of(forecast, scale_of(site.attrs))
        if split:
            return made.as_files()
        if about.headline:
            made.section = report.section(site, run_attrs)
            made.top = encoded(first_fit(results, run.settings)) if about.name == first else None
        return made

    @classmethod
    def from_files(cls, results: Path, record: SiteData | None) -> Self:
        """The inverse of `as_files`. It reads no more than the group `exports`."""
        with netcdf.opened(results) as file:
            text = netcdf.read(file[Group.EXPORTS])["."]["json"].values.tobytes()
            exports = {_EXPORTS[key]: value for key, value in _JSON.validate_json(text).items()}
            return cls(netcdf.attributes(file), results, record, **exports)

    def as_files(self) -> Self:
        """A copy whose results and archive are each the bytes of a file."""
        if not isinstance(self.results, dict | EncodedTree):
            return self
        text = _JSON.dump_json({key: getattr(self, name) for key, name in _EXPORTS.items()})
        exports = xr.Dataset({"json": ("byte", np.frombuffer(text, np.uint8))})
        results = netcdf.image(self.results, {Group.EXPORTS: exports})
        record = None if self.record is None else as_bytes(self.record)
        return replace(self, results=results, record=record)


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
