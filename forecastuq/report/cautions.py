"""What a reader must know before acting on a forecast."""

from collections.abc import Iterator
from dataclasses import dataclass

from forecastuq.report.findings import CLIMATOLOGY, Findings
from forecastuq.report.prose import reading
from forecastuq.report.wording import Terms, count, day, digits_for, duration, listing, percent

_LEAST_RECORD = 10
_LEAST_COVERAGE = 0.85


@dataclass(frozen=True)
class Caution:
    """A heading that is the same at every site, a tag for a table, and this site's particulars."""

    heading: str
    tag: str
    detail: str


def cautions(found: Findings, terms: Terms) -> list[Caution]:
    """The cautions that apply at a site, the gravest first."""
    checks = (_convergence, _staleness, _skill, _peaks, _coverage)
    return [caution for check in checks for caution in check(found, terms)]


def _convergence(found: Findings, terms: Terms) -> Iterator[Caution]:
    names = listing(found.unconverged) or found.model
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


def _staleness(found: Findings, terms: Terms) -> Iterator[Caution]:
    if found.stale:
        yield Caution(
            "The last sample is stale",
            "stale",
            f"It was taken on {day(found.last['date'])}, {duration(found.age)} before this "
            "forecast was run. Add newer samples and run it again.",
        )


def _skill(found: Findings, terms: Terms) -> Iterator[Caution]:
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


def _peaks(found: Findings, terms: Terms) -> Iterator[Caution]:
    if not found.leads:
        return
    lead, missed = found.leads[0], found.peaks[found.peaks["missed"]]
    details = []
    if 2 * len(missed) > len(found.peaks):
        worst = missed.iloc[0]
        forecast = terms.amount(worst["median"], digits_for(worst["lower"], worst["upper"]))
        sample = f"{reading(worst)} {terms.units}".rstrip()
        details.append(
            f"It expected {forecast} {terms.on(worst['date'])}, and the sample was {sample}."
        )
    if lead.alerts.misses > lead.alerts.hits:
        details.append(
            f"Looking {terms.steps(lead.horizon)} ahead, it foresaw {lead.alerts.hits} of "
            f"{count(lead.alerts.events, 'sample')} over {terms.limit}."
        )
    if details:
        details.append("A low forecast does not rule out a peak.")
        yield Caution("The forecast missed past peaks", "missed peaks", " ".join(details))


def _coverage(found: Findings, terms: Terms) -> Iterator[Caution]:
    tested = [lead for lead in found.leads if lead.n >= _LEAST_RECORD]
    worst = min(tested, key=lambda lead: lead.covered / lead.n, default=None)
    if worst and worst.covered / worst.n < _LEAST_COVERAGE:
        yield Caution(
            "The ranges have been too narrow",
            "ranges too narrow",
            f"Looking {terms.steps(worst.horizon)} ahead, they held "
            f"{percent(worst.covered / worst.n)} of the samples, where they should hold 95%.",
        )
