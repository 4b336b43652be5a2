"""The warnings that the report gives about a forecast."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from forecastuq.data import STEP_DAYS, count
from forecastuq.report.findings import CLIMATOLOGY, Findings
from forecastuq.report.words import advice
from forecastuq.report.words.wording import (
    Wording,
    by_reason,
    day,
    duration,
    expected,
    joined,
    percent,
    reading,
)

_DOUBT = "There is a doubt about the data"
_FRESH_STEPS = 2
_LEAST_RECORD = 10
_COVERAGE_SHORTFALL = 0.1


@dataclass(frozen=True)
class Caution:
    """A warning: a heading common to all sites, a tag for a table, and this site's details."""

    heading: str
    tag: str
    detail: str

    @property
    def grave(self) -> bool:
        """Whether it must be read before the advice."""
        return self.tag in ("not converged", "stale")


def cautions(found: Findings, terms: Wording) -> list[Caution]:
    """The cautions that apply at a site, the gravest first."""
    checks = (_convergence, _skill, _worth, _peaks, _coverage)
    return [caution for check in checks for caution in check(found, terms)]


def staleness(sampled: datetime.date, issued: datetime.date, cadence: str) -> list[Caution]:
    """A caution if the last sample is old on the day of the run."""
    if (age := (issued - sampled).days) <= _FRESH_STEPS * math.ceil(STEP_DAYS[cadence]):
        return []
    detail = (
        f"It was taken on {day(sampled)}, {duration(age)} before this forecast was made. "
        "Add newer samples and run it again."
    )
    return [Caution("The last sample is stale", "stale", detail)]


def doubts(sentences: Sequence[str]) -> list[Caution]:
    """The cautions raised in reading the data, or in the run, as `Caution`s."""
    return [Caution(_DOUBT, "doubt about the data", text) for text in sentences]


def gathered(by_site: Mapping[str, Sequence[Caution]], absent: Sequence[str]) -> list[Caution]:
    """Each kind of caution once, with the sites at which it applies."""
    found = by_reason(
        (name, (each.heading, each.detail * (each.heading == _DOUBT)))
        for name, own in by_site.items()
        for each in own
    )
    # A failure to converge comes first, at whichever site it is met.
    kinds = sorted(found.items(), key=lambda kind: "converge" not in kind[0][0])
    return [
        Caution(heading, "", f"{_at(names, len(by_site))} {detail}".rstrip())
        for (heading, detail), names in kinds
    ] + [Caution("There is no forecast", "", _at(absent))] * bool(absent)


def _at(names: Sequence[str], among: int = 0) -> str:
    if len(names) == among > 1:
        return "At every site."
    many = f"{count(len(names), 'site')}: " if len(names) > 4 else ""
    return f"At {many}{joined(names, 4)}."


def _convergence(found: Findings, terms: Wording) -> Iterator[Caution]:
    names = joined(found.unconverged) or found.model
    if not found.settled:
        yield Caution(
            "The model did not converge",
            "not converged",
            f"The fitting of {names} did not settle on an answer, so these numbers may be wrong. "
            "Run it again with more draws before acting on them.",
        )
    elif found.unconverged:
        yield Caution(
            "A model used for comparison did not converge",
            "comparison not converged",
            f"The forecast itself does not rest on {names}, but comparisons with it may be wrong.",
        )


def _skill(found: Findings, terms: Wording) -> Iterator[Caution]:
    checked = max((lead.n for lead in found.leads), default=0)
    unskilled = [lead.horizon for lead in found.leads if lead.skill <= 0]
    skilled = [lead for lead in found.leads if lead.skill > 0]
    if checked < _LEAST_RECORD:
        so_far = f"Only {count(checked, 'sample')}" if checked else "No sample"
        yield Caution(
            "There is too little track record",
            "untested",
            f"{so_far} could be checked against a forecast, so its accuracy is unknown.",
        )
    if found.model == CLIMATOLOGY:
        yield Caution(
            "The forecast is only the usual level",
            "no skill",
            f"It gives {terms.usual}, whatever the latest samples show.",
        )
    elif unskilled:
        yield Caution(
            "Part of the forecast has no skill" if skilled else "The forecast has no skill",
            "no skill in part" if skilled else "no skill",
            f"Looking {terms.span(unskilled)} ahead, it did no better than quoting {terms.usual}.",
        )
    elif checked >= _LEAST_RECORD and not any(lead.clear for lead in skilled):
        yield Caution(
            "The forecast's skill is unproven",
            "skill unproven",
            f"It beat {terms.usual}, but by a margin that could be luck."
            if skilled
            else f"It was not compared with {terms.usual}.",
        )


def _worth(found: Findings, terms: Wording) -> Iterator[Caution]:
    if terms.cost_loss is None:
        return
    details = [
        f"At {terms.limit(level)}, following it would have cost no less than {joined(rivals)}."
        for level in terms.thresholds
        for row in found.first_record([level])
        if row.events and (rivals := advice.unbeaten(row))
    ]
    if details:
        yield Caution(
            "The advice has been no better than a simple rule",
            "advice no better",
            " ".join(details),
        )


def _peaks(found: Findings, terms: Wording) -> Iterator[Caution]:
    if not found.leads:
        return
    missed, details = found.peaks[found.peaks["missed"]], []
    if 2 * len(missed) > len(found.peaks):
        worst = missed.iloc[0]
        forecast = terms.with_units(expected(worst))
        sample = terms.with_units(reading(worst))
        details.append(
            f"It expected {forecast} {terms.on} {terms.when(worst['date'])}, "
            f"and the sample was {sample}."
        )
    for row in found.first_record(terms.thresholds):
        if row.misses > row.hits:
            details.append(
                f"Looking {terms.steps(row.horizon)} ahead, it foresaw {row.hits} of "
                f"{count(row.events, 'sample')} over {terms.limit(terms.thresholds[0])}."
            )
    if details:
        details.append("A low forecast does not rule out a peak.")
        yield Caution("The forecast missed past peaks", "missed peaks", " ".join(details))


def _coverage(found: Findings, terms: Wording) -> Iterator[Caution]:
    tested = [lead for lead in found.leads if lead.n >= _LEAST_RECORD]
    worst = min(tested, key=lambda lead: lead.covered / lead.n, default=None)
    if worst and worst.covered / worst.n < round(terms.interval - _COVERAGE_SHORTFALL, 2):
        yield Caution(
            "The ranges have been too narrow",
            "ranges too narrow",
            f"Looking {terms.steps(worst.horizon)} ahead, they held "
            f"{percent(worst.covered / worst.n)} of the samples, where they should hold "
            f"{percent(terms.interval)}.",
        )
