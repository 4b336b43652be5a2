"""The command line. Commands import what they need when they run, so `--help` is quick."""

import atexit
import gc
import sys

import typer

from forecastuq.cli.bloom import bloom
from forecastuq.cli.commands import demo, forecast, hindcast, report
from forecastuq.cli.data import check, screen
from forecastuq.cli.flags import RepeatCheckingCommand, with_flags
from forecastuq.core.errors import InputError, reworded


def build_app(*, flags: bool = True) -> typer.Typer:
    """The application. Without `flags` it can only list its commands, and imports less."""
    app = typer.Typer(
        help="Forecast a monitored series, and say where the uncertainty comes from.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for command in (demo, check, screen, hindcast, forecast, report, bloom):
        register = app.command(command.__name__, cls=RepeatCheckingCommand, help=command.__doc__)
        register(with_flags(command) if flags else lambda: None)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Input that the user can mend gets a message and exit status 2."""
    gc.set_threshold(100_000)  # at the default, collection is a quarter of the time of importing
    atexit.register(gc.freeze)  # spares the interpreter a last collection, which takes a second
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # cron and Windows may have no µ or ×
    app = build_app(
        flags=(sys.argv[1:] if arguments is None else arguments) not in ([], ["--help"])
    )
    try:
        app(arguments, prog_name="forecastuq")
    except InputError as error:
        typer.echo(f"Error: {reworded(error.message, _flags(app))}", err=True)
        sys.exit(2)


def _flags(app: typer.Typer) -> set[str]:
    """Every flag of every command. Other options can be set only in a study file."""
    commands = typer.main.get_group(app).commands.values()
    return {flag for c in commands for p in c.params for flag in (*p.opts, *p.secondary_opts)}
