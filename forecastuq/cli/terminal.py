"""What a run shows in the terminal: progress and notes on stderr, and a summary on stdout."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from forecastuq.storage.results import models_of, site_table
from forecastuq.workflow.output import Published
from forecastuq.workflow.run import Progress as Advance
from forecastuq.workflow.run import some


@contextmanager
def progress_bar() -> Iterator[Advance]:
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


def show_summary(published: Published, out: Path) -> None:
    """The notes of a finished run, and the forecast or the scores at its first sites."""
    run, attrs = published.run, published.attrs
    skipped: dict[str, list[str]] = {}
    for name, why in run.skipped.items():
        skipped.setdefault(why, []).append(name)
    by_note: dict[str, list[str]] = {}
    blocks = []
    for site in filter(models_of, published.sites):
        for note in json.loads(site.attrs["notes"]):
            by_note.setdefault(note, []).append(site.attrs["name"])
        if attrs["kind"] == "forecast":
            blocks.append(_outlook(site_table(site, "forecasts"), site.attrs["headline"]))
        else:
            blocks.append(_skill(site_table(site, "scores"), site.attrs["name"]))
    made = len(run.plan.line.sites) - len(run.skipped)
    notes = [*json.loads(attrs["data_notes"]), *run.notes]
    notes += [f"Skipped {some(names)}. {why}" for why, names in skipped.items()]
    notes += [f"{some(names)}: " * (made > 1) + note for note, names in by_note.items()]
    if made > len(blocks):
        blocks.append(f"… and {made - len(blocks)} more sites.")
    if not attrs["converged"]:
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
    wide = wide.reindex(scores["model"].unique())
    for key in wide:
        wide[key] = wide[key].map(("{:.0f}%" if key[0] == "coverage" else "{:.2f}").format)
    wide.columns = pd.Index([f"{name.upper() if len(name) < 5 else name} {h}" for name, h in wide])
    title = f"{site}: scores by steps ahead, from {scores['n'].max()} forecasts"
    return f"{title}\n{wide.rename_axis(None).to_string()}"
