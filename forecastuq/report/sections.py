"""Assemble what the page says of one site. Nothing returned holds on to the site's arrays."""

import math
from dataclasses import dataclass
from typing import Any

import xarray as xr

from forecastuq import plots
from forecastuq.report import analysis, prose, tables
from forecastuq.report.cautions import Caution
from forecastuq.report.figures import Image, drawn
from forecastuq.report.findings import CLIMATOLOGY, Findings, narrowing, rows_of, shares
from forecastuq.report.wording import MISSING, Terms, chance, count, percent
from forecastuq.scale import scale_of
from forecastuq.storage.results import models_of, site_table


@dataclass(frozen=True)
class Row:
    """A site's line in the overview: its cells are as in a `Table`."""

    name: str
    anchor: str
    date: str
    cells: list[str]
    cautions: list[Caution]
    urgency: float


def row(found: Findings, terms: Terms, cautions: list[Caution], anchor: str) -> Row:
    """The next forecast and the highest chance; for a hindcast, the record at the first horizon."""
    asked, date, urgency = terms.threshold is not None, "", 0.0
    cells = [MISSING] * (3 if asked else 2)
    if len(found.outlook):
        first, top = found.outlook.iloc[0], prose.riskiest(found.outlook)
        date, cells = terms.when(first["date"]), [f"{prose.expected(first)}\n{prose.extent(first)}"]
        if asked:
            cells.append(f"{chance(top['p_exceed'])}\n{terms.when(top['date'])}")
            urgency = top["p_exceed"]
    elif found.leads:
        lead = found.leads[0]
        cells = [tables.verdict(lead), tables.coverage(lead)]
        if asked:
            alarms = count(lead.alerts.false_alarms, "false alarm")
            cells.append(f"{lead.alerts.hits} of {lead.alerts.events}\n{alarms}")
    return Row(found.name, anchor, date, cells, cautions, urgency)


def detail(site: xr.DataTree, found: Findings, terms: Terms, *, first: bool) -> dict[str, Any]:
    """All that is said of a site. Drawing is slow, so only the `first` has more than one figure."""
    partition = site_table(site, "partition")
    own = partition[partition["model"] == found.model]
    by_horizon = shares(own, "sequential", "horizon")
    horizons = tables.spaced(by_horizon.columns)
    by_model = {
        terms.steps(h): shares(partition[partition["horizon"] == h], "sequential", "model")
        for h in tables.spaced(horizons, 2)
    }
    gains, scale = narrowing(rows_of(site, "monitoring", found.model)), scale_of(site.attrs)
    roles = {name: model.attrs["role"] for name, model in models_of(site).items()}
    current = len(found.outlook) > 0
    return {
        "name": found.name,
        "model": found.model,
        "blended": list(roles.values()).count("member") * (roles[found.model] == "combination"),
        "scale": str(scale),
        "notes": found.notes,
        "outlook": current and prose.outlook(found, terms),
        "last_sample": prose.last_sample(found, terms),
        "outlook_table": current and tables.outlook(found, terms),
        "fan": current and _fan(site, found, terms),
        "record": prose.track_record(found, terms),
        "archive": prose.archive(rows_of(site, "archive", found.model)),
        "record_table": found.leads and tables.track_record(found.leads, terms),
        "alerts": tables.alerts(found.leads, terms),
        "peaks": tables.peaks(found, terms),
        "past_fans": _past_fans(site, found, terms, (not current) + first),
        "sources": prose.sources(by_horizon, terms),
        "bars": tables.bars(by_horizon[horizons], terms.steps),
        "key": tables.key(by_horizon),
        "advice": prose.advice(gains, terms),
        "experiments": tables.experiments(
            gains, terms, drivers="drivers" in by_horizon.index, log=scale.log
        ),
        "scores": analysis.scores(site_table(site, "track_record"), found.model, terms),
        "comparisons": analysis.comparisons(
            rows_of(site, "comparisons", found.model), found.model, terms
        ),
        "checks": _checks(site, found, terms) if first else [],
        "by_model": {
            lead: (tables.bars(each, str), tables.key(each))
            for lead, each in by_model.items()
            if len(each.columns) > 1
        },
        "interactions": analysis.interactions(own, terms),
        "coefficients": analysis.coefficients(site_table(site, "coefficients")),
        "diagnostics": analysis.diagnostics(site_table(site, "diagnostics")),
    }


def _fan(site: xr.DataTree, found: Findings, terms: Terms) -> Image:
    alt = f"Recent samples and the forecast at {found.name}. {prose.outlook(found, terms)}"
    caption = "Dots are samples, and the shading is the forecast."
    if scale_of(site.attrs).log:
        caption += " The axis is squeezed towards the top, so that low and high levels both show."
    return drawn(plots.fan, site, alt, caption, threshold=terms.threshold)


def _past_fans(site: xr.DataTree, found: Findings, terms: Terms, most: int) -> list[Image]:
    return [
        drawn(
            plots.track_record,
            site,
            f"Past forecasts at {found.name}, made {terms.steps(lead.horizon)} ahead. "
            f"Their range held {lead.covered} of {count(lead.n, 'sample')}.",
            f"What was forecast {terms.steps(lead.horizon)} ahead, and the samples that followed.",
            horizon=lead.horizon,
            threshold=terms.threshold,
        )
        for lead in tables.spaced(found.leads, most)
    ]


def _checks(site: xr.DataTree, found: Findings, terms: Terms) -> list[Image]:
    if not found.leads:
        return []
    ends = tables.spaced(found.leads, 2)
    held = "; ".join(f"{percent(e.covered / e.n)} at {terms.steps(e.horizon)}" for e in ends)
    alt = f"Calibration at {found.name}. The samples inside the 95% interval: {held}."
    images = [drawn(plots.calibration, site, alt, "Calibration of the predictive intervals.")]
    if found.model != CLIMATOLOGY and not math.isnan(ends[0].skill):
        skill = "; ".join(f"{terms.steps(e.horizon)}: {prose.verdict(e)}" for e in ends)
        alt = f"Skill against climatology at {found.name}. {skill}."
        images.insert(0, drawn(plots.skill, site, alt, "Skill by horizon. Above zero is better."))
    return images
