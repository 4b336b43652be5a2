"""`forecastuq check` and `forecastuq screen`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from forecastuq.cli.flags import study_of

if TYPE_CHECKING:
    import xarray as xr

Data = Annotated[
    Path | None,
    typer.Argument(
        metavar="DATA",
        help="A CSV, spreadsheet or Parquet file, unless the study names one.",
        show_default=False,
    ),
]
StudyFile = Annotated[
    Path | None,
    typer.Option("--study", metavar="FILE.toml", help="A file of options. Flags override it."),
]


def check(
    data: Data = None,
    study: StudyFile = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the series, one row a sample.")] = False,
    **flags: Any,
) -> None:
    """Show how a file is read: its columns, steps, seasons, and every row left out."""
    from forecastuq.data import UnusableSeriesError

    try:
        _show(study_of(study, data=data, **flags).read(), csv)
    except UnusableSeriesError as error:
        if error.series is not None:
            _show(error.series, csv)
        raise


def screen(
    data: Data = None,
    study: StudyFile = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the ranking as CSV.")] = False,
    **flags: Any,
) -> None:
    """Rank candidate drivers on the training seasons. Without --drivers, every column is one."""
    from forecastuq.data import read_candidates, screening
    from forecastuq.storage.spreadsheet import to_csv

    series = study_of(study, data=data, **flags).read(reader=read_candidates)
    _tell_how_read(series)
    table = screening.screen(series)
    typer.echo(to_csv(table) if csv else screening.as_text(table), nl=not csv)
    _tell(table.attrs["notes"])


def _show(series: "xr.Dataset", csv: bool) -> None:
    from forecastuq.data import describe, sample_table
    from forecastuq.storage.spreadsheet import to_csv

    if csv:
        _tell_how_read(series)
        typer.echo(to_csv(sample_table(series)), nl=False)
    else:
        typer.echo(describe(series))


def _tell_how_read(series: "xr.Dataset") -> None:
    from forecastuq.core.schema import Series

    _tell(Series(series).notes)
    _tell(Series(series).cautions, "Caution")


def _tell(sentences: Iterable[str], kind: str = "Note") -> None:
    for sentence in sentences:
        typer.echo(f"{kind}: {sentence}", err=True)
