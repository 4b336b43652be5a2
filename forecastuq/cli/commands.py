"""`forecastuq demo`, `hindcast`, `forecast` and `report`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from forecastuq.cli.data import Data, StudyFile
from forecastuq.cli.flags import study_of

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Say how the file was read.")]


def demo(out: Out, verbose: Verbose = False, **flags: Any) -> None:
    """Run the Lake Sunapee study of Lofton et al. (2022)."""
    from forecastuq.runs.study import bundled

    _run("hindcast", bundled("models/sunapee.toml"), out, verbose, **flags)


def hindcast(
    data: Data = None, *, out: Out, study: StudyFile = None, verbose: Verbose = False, **flags: Any
) -> None:
    """Forecast each step of the last seasons from what was known then, and score the models."""
    _run("hindcast", study, out, verbose, data=data, **flags)


def forecast(
    data: Data = None, *, out: Out, study: StudyFile = None, verbose: Verbose = False, **flags: Any
) -> None:
    """Forecast from the latest sample. Run it again with the same --out as samples arrive."""
    _run("forecast", study, out, verbose, data=data, **flags)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder with a results.nc.")],
    site: Annotated[
        str | None, typer.Option("--site", metavar="NAME", help="Write a page for just this site.")
    ] = None,
    **flags: Any,
) -> None:
    """Rebuild the report from stored results, for other alert levels if you like."""
    from forecastuq.api.reports import write_report

    typer.echo(f"Wrote {write_report(folder, site=site, **flags)}")


def _run(
    kind: Literal["hindcast", "forecast"],
    study_file: Path | None,
    out: Path,
    verbose: bool,
    **flags: Any,
) -> None:
    study = study_of(study_file, **flags)
    from forecastuq.api.progress import progress_bar
    from forecastuq.api.runs import run_into
    from forecastuq.cli.terminal import show_summary

    with progress_bar() as progress:
        run = run_into(kind, study, out, {}, progress)
    show_summary(run.attrs, run.summaries, run.printed_notes, out, verbose=verbose)
