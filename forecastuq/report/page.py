"""Go through the sites once, and fill the page."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from forecastuq.report import prose, sections
from forecastuq.report.cautions import Caution, cautions
from forecastuq.report.findings import findings
from forecastuq.report.recipe import study_file
from forecastuq.report.wording import Terms, count, day, listing
from forecastuq.storage.results import site_table

if TYPE_CHECKING:
    from jinja2 import Template

DETAILED_SITES = 12
_MOST_ROWS_LEFT_OUT = 12


def render(attrs: Mapping[str, Any], sites: Iterable[xr.DataTree]) -> str:
    """The report of a run, from the attributes of its results and each of its sites in turn.

    The same results give the same page, on any day. Every site gets a row, and the first
    `DETAILED_SITES` are shown in full.
    """
    settings, study = json.loads(attrs["settings"]), json.loads(attrs["study"])
    terms = Terms(attrs["variable"], attrs["units"], attrs["cadence"], settings["threshold"])
    absent: dict[str, str] = json.loads(attrs["skipped"])
    rows: list[sections.Row] = []
    details: list[dict[str, Any]] = []
    for site in sites:
        if "headline" not in site.attrs:
            why = absent.get(site.attrs["name"], "Only its earlier forecasts are kept.")
            earlier = prose.archive(site_table(site, "archive"))
            absent[site.attrs["name"]] = f"{why} {earlier}".rstrip()
            continue
        found = findings(site, attrs)
        anchor = f"site-{len(rows) + 1}" if len(rows) < DETAILED_SITES else ""
        rows.append(sections.row(found, terms, cautions(found, terms), anchor))
        if anchor:
            shown = sections.detail(site, found, terms, first=not details)
            details.append(shown | {"anchor": anchor, "cautions": rows[-1].cautions})

    several = len(rows) + len(absent) > 1
    return _template().render(
        attrs=attrs,
        terms=terms,
        current=attrs["kind"] == "forecast",
        title=attrs["title"] or f"{attrs['kind'].capitalize()} of {terms.variable}",
        issued=day(pd.Timestamp(attrs["issued"])) if "issued" in attrs else "",
        several=several,
        cautions=_gathered(rows, absent) if several else [c for r in rows for c in r.cautions],
        rows=sorted(rows, key=lambda row: -row.urgency),
        sites=details,
        absent=_by_reason(absent.items()),
        partition_scale=settings["partition_scale"],
        notes=json.loads(attrs["notes"]),
        data_notes=json.loads(attrs["data_notes"]),
        left_out={
            why: listing(map(str, numbers), _MOST_ROWS_LEFT_OUT)
            for why, numbers in _by_reason(json.loads(attrs["left_out"])).items()
        },
        study=study_file(study),
        has_data="data" in study,
        own_models=listing(
            name
            for name in (*study["models"], *study.get("fit_only", ()))
            if name not in (*study["model"], "Ensemble", "Stacked")
        ),
        versions=json.loads(attrs["versions"]),
    )


def _gathered(rows: Sequence[sections.Row], absent: Mapping[str, str]) -> list[Caution]:
    """Each kind of caution once, with the sites at which it applies."""
    found = _by_reason((row.name, c.heading) for row in rows for c in row.cautions)
    # A failure to converge comes first, at whichever site it is met.
    headings = sorted(found, key=lambda heading: "converge" not in heading)
    gathered = [
        Caution(
            heading,
            "",
            "At every site." if len(found[heading]) == len(rows) > 1 else _at(found[heading]),
        )
        for heading in headings
    ]
    return gathered + [Caution("There is no forecast", "", _at(list(absent)))] * bool(absent)


def _at(names: Sequence[str]) -> str:
    many = f"{count(len(names), 'site')}: " if len(names) > 4 else ""
    return f"At {many}{listing(names, 4)}."


def _by_reason(pairs: Iterable[Sequence[Any]]) -> dict[str, list[Any]]:
    grouped: dict[str, list[Any]] = {}
    for item, reason in pairs:
        grouped.setdefault(reason, []).append(item)
    return grouped


@cache
def _template() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("forecastuq.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        optimized=False,
    )
    return environment.get_template("page.html")
