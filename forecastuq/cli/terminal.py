"""What a run shows in the terminal: progress and notes on stderr, and a summary on stdout."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from forecastuq.storage.results import Stored, site_table
from forecastuq.workflow import run as running

_MOST_SITES = 12


@contextmanager
def progress_bar() -> Iterator[running.Progress]:
    """A bar in a terminal, and a line at each quarter in a log."""
    console, quarters = Console(stderr=True), 0
    label = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), label
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Reading, compiling and fitting", total=1)

        def advance(done: float, model: str) -> None:
            nonlocal quarters
            bar.update(task, completed=done, description=model if done < 0.999 else "Writing")
            if not console.is_terminal and int(done * 4.001) > quarters:
                quarters = int(done * 4.001)
                typer.echo(f"{25 * quarters}% of the forecasts are made.", err=True)

        yield advance


def show_summary(run: running.Run, out: Path) -> None:
    """The notes of a finished run, and each site's forecast or scores."""
    with Stored(out) as stored:
        notes = [*json.loads(stored.attrs["data_notes"]), *run.notes]
        reasons: dict[str, list[str]] = {}
        for name, why in run.skipped.items():
            reasons.setdefault(why, []).append(name)
        notes += [f"Skipped {running.some(names)}. {why}" for why, names in reasons.items()]
        by_note: dict[str, list[str]] = {}
        blocks = []
        for name in stored.names[:_MOST_SITES]:
            site = stored.site(name, models=False)
            for note in json.loads(site.attrs["notes"]):
                by_note.setdefault(note, []).append(name)
            if "headline" in site.attrs:
                kind, headline = stored.attrs["kind"], site.attrs["headline"]
                table = site_table(site, "forecasts" if kind == "forecast" else "scores")
                blocks.append(
                    _outlook(table, headline) if kind == "forecast" else _skill(table, name)
                )
        several, more = len(stored.names) > 1, len(stored.names) - _MOST_SITES
        notes += [f"{running.some(names)}: " * several + note for note, names in by_note.items()]
        blocks += [f"… and {more} more sites."] * (more > 0)
        if not stored.attrs["converged"]:
            blocks.append("Warning: a sampler did not converge. See diagnostics.csv.")
    for note in notes:
        typer.echo(f"Note: {note}", err=True)
    typer.echo("\n" + "\n\n".join([*blocks, f"The report is {out / 'report.html'}"]))


def _outlook(forecasts: pd.DataFrame, model: str) -> str:
    rows = forecasts[forecasts["model"] == model]
    shown = pd.DataFrame({"date": rows["date"].dt.strftime("%Y-%m-%d")})
    for column, label in (("median", "expected"), ("lower", "95% from"), ("upper", "to")):
        shown[label] = [f"{float(f'{value:.3g}'):g}" for value in rows[column]]
    if rows["p_exceed"].notna().any():
        shown["over threshold"] = [f"{chance:.0%}" for chance in rows["p_exceed"]]
    title = f"{rows['site'].iloc[0]}: {model} from {rows['origin'].iloc[0]:%Y-%m-%d}"
    return f"{title}\n{shown.to_string(index=False)}"


def _skill(scores: pd.DataFrame, site: str) -> str:
    if scores.empty:
        return f"{site}: no forecast could be scored."
    ends = scores[scores["horizon"].isin([scores["horizon"].min(), scores["horizon"].max()])]
    wide = ends.pivot(index="model", columns="horizon", values=["crps", "rmse", "coverage"])
    wide = wide.reindex(scores["model"].unique()).round(
        {key: 2 * (key[0] != "coverage") for key in wide}
    )
    wide.columns = pd.Index([f"{name.upper() if len(name) < 5 else name} {h}" for name, h in wide])
    title = f"{site}: scores by steps ahead, from {scores['n'].max()} forecasts"
    return f"{title}\n{wide.rename_axis(None).to_string()}"
