"""The summary of each site and of the run, from which every output is made.

A worker makes a site's summary, so a page of a thousand sites need not read them back.
"""

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr
from pydantic import BaseModel

from forecastuq.core import schema
from forecastuq.data import count
from forecastuq.plots.subject import UNNAMED_SITE
from forecastuq.report.findings import Findings, findings
from forecastuq.report.past import direction
from forecastuq.report.words import advice, prose
from forecastuq.report.words.cautions import Caution, cautions, doubts, gathered, staleness
from forecastuq.report.words.wording import Wording, day
from forecastuq.storage.results import site_table

_RECENT = 10


class Sample(BaseModel):
    """`censored` is -1 if the sample lay below `value`, and 1 if above it."""

    date: datetime.date
    value: float
    censored: int


class Alert(BaseModel):
    """A row of alerts.csv."""

    threshold: float
    p_exceed: float
    p_exceed_by: float | None
    act: bool | None


class Step(BaseModel):
    """The forecast for one date."""

    date: datetime.date
    horizon: int
    median: float
    lower: float
    upper: float
    alerts: list[Alert]


class Score(BaseModel):
    """A row of scores.csv."""

    model: str
    horizon: int
    n: int
    crps: float | None
    rmse: float | None
    coverage: float | None


class SiteSummary(BaseModel):
    """A site in a few numbers and sentences. One that is only an archive has no `model`."""

    name: str
    model: str = ""
    cadence: str = ""
    origin: datetime.date | None = None
    opening: bool = False
    """Whether the forecast is for the opening of a season."""
    latitude: float | None = None
    longitude: float | None = None
    converged: bool = True
    log_offset: float | None = None
    samples: list[Sample] = []
    forecast: list[Step] = []
    scores: list[Score] = []
    outlook: str = ""
    chances: list[str] = []
    advice: str = ""
    actions: list[str] = []
    """Those that are due, of which `advice` is made."""
    reason: str = ""
    change: str = ""
    trend: int = 0
    """1 or -1 if the level expected at the next step is up or down on the last forecast."""
    scenarios: list[str] = []
    track_record: str = ""
    standing: list[str] = []
    """A hindcast's cells in the table of sites."""
    cautions: list[Caution] = []
    notes: list[str] = []

    @property
    def label(self) -> str:
        """The name, or nothing where the data name no site."""
        return "" if self.name == UNNAMED_SITE else self.name

    @property
    def due(self) -> int:
        """How many of the levels call for action at the next step."""
        return sum(bool(alert.act) for step in self.forecast[:1] for alert in step.alerts)

    @property
    def chance(self) -> float | None:
        """The chance of passing the lowest level at any step, or at least at the likeliest."""
        alerts = [alert for step in self.forecast for alert in step.alerts[:1]]
        return max((alert.p_exceed_by or alert.p_exceed for alert in alerts), default=None)


@dataclass(frozen=True)
class Overview:
    """A run: its sites, the riskiest first, and why any others have no forecast."""

    title: str
    terms: Wording
    issued: datetime.date | None
    sites: list[SiteSummary]
    absent: dict[str, str]
    doubts: list[Caution]
    """The cautions about the data, which apply to every site."""

    @property
    def current(self) -> bool:
        return self.issued is not None

    @property
    def dateline(self) -> str:
        if self.issued is None:
            return "A test on past samples, not a current forecast."
        return f"As of {day(self.issued)}."

    @property
    def several(self) -> bool:
        return len(self.sites) + len(self.absent) > 1

    @property
    def cautions(self) -> list[Caution]:
        if not self.several:
            return [caution for site in self.sites for caution in site.cautions] + self.doubts
        by_site = {site.name: site.cautions for site in self.sites}
        return gathered(by_site, list(self.absent)) + self.doubts

    def terms_at(self, site: SiteSummary) -> Wording:
        return replace(self.terms, cadence=site.cadence)

    @property
    def verdict(self) -> str:
        """At how many sites action is advised."""
        if not self.current or self.terms.cost_loss is None:
            return ""
        due, sites = sum(site.due > 0 for site in self.sites), count(len(self.sites), "site")
        return f"Action is advised at {due:,} of {sites}." if due else "No action is advised now."


def summarise(site: xr.DataTree, attrs: Mapping[str, Any]) -> SiteSummary:
    """Summarise a site. Of its run's `attrs` this needs `kind` and `settings`, and not the date."""
    about, run = schema.Site(site), schema.Run(attrs)
    if not about.headline:
        return SiteSummary(name=about.name, track_record=prose.archive(site_table(site, "archive")))
    data, found = site.children[schema.Group.OBSERVED], findings(site, run.kind)
    terms = site_wording(site, attrs)
    told = _current(found, terms) if len(found.outlook) else _past(site, found, terms)
    place = {
        name: _known(data.variables[name].values.item())
        for name in ("latitude", "longitude")
        if name in data.variables
    }
    return SiteSummary(
        name=found.name,
        model=found.model,
        cadence=terms.cadence,
        converged=found.settled,
        log_offset=found.scale.offset if found.scale.log else None,
        samples=[Sample(**row) for row in found.samples.tail(_RECENT).to_dict("records")],
        track_record=f"{prose.track_record(found, terms)} {prose.archive(found.archive)}".rstrip(),
        cautions=cautions(found, terms) + doubts(about.cautions),
        notes=about.notes,
        **place,
        **told,
    )


def site_wording(site: xr.DataTree, attrs: Mapping[str, Any]) -> Wording:
    """The `Wording` for a site's own variable and cadence."""
    data = schema.Series(site.children[schema.Group.OBSERVED])
    return _terms(data.name, data, schema.Run(attrs))


def overview(attrs: Mapping[str, Any], summaries: Iterable[SiteSummary]) -> Overview:
    """Sort the sites by risk, and caution about any whose last sample is stale at issue."""
    run = schema.Run(attrs)
    issued = datetime.date.fromisoformat(run.issued) if run.kind == "forecast" else None
    absent, sites = run.skipped, []
    for site in summaries:
        if site.model:
            sites.append(_on_the_day(site, issued) if issued else site)
        else:
            why = absent.get(site.name, "Only its earlier forecasts are kept.")
            absent[site.name] = f"{why} {site.track_record}".rstrip()
    return Overview(
        title=run.title or f"{run.kind.capitalize()} of {run.variable}",
        terms=_terms(run.variable, run, run),
        issued=issued,
        sites=sorted(sites, key=_risk, reverse=True),
        absent=absent,
        doubts=doubts(run.cautions),
    )


def _on_the_day(site: SiteSummary, issued: datetime.date) -> SiteSummary:
    if site.opening and site.forecast[0].date >= issued:
        return site
    found = site.cautions + staleness(site.samples[-1].date, issued, site.cadence)
    return site.model_copy(update={"cautions": sorted(found, key=lambda each: not each.grave)})


def _risk(site: SiteSummary) -> tuple[float, ...]:
    return site.due, site.chance or 0, site.forecast[0].median if site.forecast else 0


def _terms(variable: str, data: schema.Series | schema.Run, run: schema.Run) -> Wording:
    chosen = run.settings
    return Wording(
        variable, data.units, data.cadence, chosen.thresholds, chosen.cost_loss, chosen.interval
    )


def _current(found: Findings, terms: Wording) -> dict[str, Any]:
    alerts: dict[int, list[Alert]] = {}
    for row in found.alerts.to_dict("records"):
        known = {name: _known(row[name]) for name in Alert.model_fields}
        alerts.setdefault(row["horizon"], []).append(Alert(**known))
    earlier = found.revision and found.revision.earlier
    what, why = advice.advice(found, terms)
    return {
        "origin": found.outlook["origin"].iloc[0].date(),
        "opening": found.opening,
        "forecast": [
            Step(**row, alerts=alerts.get(row["horizon"], []))
            for row in found.outlook.to_dict("records")
        ],
        "outlook": prose.outlook(found, terms),
        "chances": [advice.chances(found, level, terms) for level in terms.thresholds],
        "advice": what,
        "actions": advice.actions(found, terms),
        "reason": why,
        "trend": 0 if earlier is None else direction(earlier, found.outlook.iloc[0]),
        "change": prose.change(found, terms),
        "scenarios": advice.scenarios(found, terms),
    }


def _past(site: xr.DataTree, found: Findings, terms: Wording) -> dict[str, Any]:
    scores = site_table(site, "scores")
    if len(scores):
        scores = scores[scores["horizon"].isin([scores["horizon"].min(), scores["horizon"].max()])]
    rows = [{key: _known(value) for key, value in row.items()} for row in scores.to_dict("records")]
    return {"scores": [Score(**row) for row in rows], "standing": prose.standing(found, terms)}


def _known(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value
