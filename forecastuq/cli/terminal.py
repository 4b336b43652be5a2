"""What a finished run prints: its forecast or scores on stdout, and its notes on stderr."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from forecastuq.core import schema
from forecastuq.data import count
from forecastuq.report import PAGE, SiteSummary, messages
from forecastuq.report.summaries import Overview, overview
from forecastuq.report.words.wording import (
    Wording,
    by_reason,
    chance,
    expected,
    extent,
    fixed,
    joined,
)

_MOST_NOTES = 8


def show_summary(
    attrs: Mapping[str, Any],
    summaries: Sequence[SiteSummary],
    notes: Sequence[str],
    out: Path,
    *,
    verbose: bool,
) -> None:
    """Print the riskiest sites, what needs attention, and where the report is."""
    run = overview(attrs, summaries)
    read, local = schema.Run(attrs).data_notes, _site_notes(run)
    if not verbose:
        read, more = [], len(local) - _MOST_NOTES
        local[_MOST_NOTES:] = [f"--verbose prints {count(more, 'more note')}."] * (more > 0)
    for note in [*read, *notes, *local]:
        typer.echo(messages.paragraphs([[f"Note: {note}"]]), err=True, nl=False)
    shown = _outlook if run.current else _scores
    blocks = [shown(site, run.terms_at(site)) for site in run.sites[: messages.FEW_SITES]]
    blocks += [[run.verdict * run.several, messages.others(run)], messages.warnings(run)]
    if not schema.Run(attrs).converged:
        blocks.append(["Warning: a sampler did not converge. See diagnostics.csv."])
    typer.echo("\n" + messages.paragraphs([*blocks, [f"The report is {out / PAGE}"]]), nl=False)


def _site_notes(run: Overview) -> list[str]:
    notes = [
        f"Skipped {joined(names)}. {why}" for why, names in by_reason(run.absent.items()).items()
    ]
    by_note = by_reason((site.name, note) for site in run.sites for note in site.notes)
    return notes + [f"{joined(names)}: " * run.several + note for note, names in by_note.items()]


def _place(site: SiteSummary) -> str:
    return f"{site.label}: " if site.label else ""


def _outlook(site: SiteSummary, terms: Wording) -> list[str]:
    table = pd.DataFrame(
        {"date": str(step.date), "expected": expected(dict(step)), terms.range: extent(dict(step))}
        | {f"over {alert.threshold:,.7g}": chance(alert.p_exceed) for alert in step.alerts}
        for step in site.forecast
    )
    title = f"{_place(site)}{terms.quantity}, by {site.model} from {site.origin}"
    return [
        title,
        *table.to_string(index=False).splitlines(),
        messages.advised(site),
        *site.scenarios,
    ]


def _scores(site: SiteSummary, terms: Wording) -> list[str]:
    if not site.scores:
        return [f"{_place(site)}no forecast could be scored."]
    cells: dict[str, dict[str, str]] = {}
    for label, name, places in (
        ("CRPS", "crps", 2),
        ("RMSE", "rmse", 2),
        ("coverage", "coverage", 0),
    ):
        for score in site.scores:
            value = getattr(score, name)
            text = "" if value is None else fixed(value, places) + "%" * (name == "coverage")
            cells.setdefault(score.model, {})[f"{label} {score.horizon}"] = text
    table = pd.DataFrame.from_dict(cells, orient="index").to_string(na_rep="")
    most = max(score.n for score in site.scores)
    return [
        f"{_place(site)}scores by {terms.cadence}s ahead, from {most} forecasts",
        *table.splitlines(),
    ]
