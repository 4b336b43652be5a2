"""Groups of flags that commands share, and what it means to give a flag twice."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand

from forecastuq.errors import InputError

Command = Callable[..., None]

# A second of these reads as "this too", and no run can use both.
_ONLY_ONE = {
    "--value": "Forecast each variable in a run of its own, or list sites' columns with commas.",
    "--site": "Give it once.",
    "--sheet": "Put the rows of both on one sheet.",
    "--sensor": "Keep one, and name the other with --drivers.",
    "--driver-file": "Put the columns of both in one file.",
    "--driver-ensemble": "Put the columns of both in one file.",
    "--study": "Put the options of both in one file.",
}


class RepeatCheckingCommand(TyperCommand):
    """A command that never drops the first of two flags without a word.

    Flags that collect their values use them all. A second input is refused. A second setting
    replaces the first, so that a script's defaults can be overridden, and a note says so.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: dict[str, Any] = {
            flag: option
            for option in self.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("--")
        }
        words, given = iter(args), dict[str, str]()
        for word in words:
            flag, equals, value = word.partition("=")
            if (option := options.get(flag)) is None:
                continue
            typed = flag if option.is_flag else f"{flag} {value if equals else next(words, '')!r}"
            earlier, given[option.name] = given.get(option.name, typed), typed
            if earlier == typed or option.multiple:
                continue
            if flag in _ONLY_ONE:
                raise InputError(f"{earlier} and {typed} cannot both be used. {_ONLY_ONE[flag]}")
            typer.echo(f"Note: {typed} replaces the earlier {earlier}.", err=True)
        return super().parse_args(ctx, args)


def option(flag: str, metavar: str | None, meaning: str, panel: str) -> Any:
    """A flag whose default is None, which leaves the choice to the study file or the product."""
    return typer.Option(
        flag, metavar=metavar, help=meaning, rich_help_panel=panel, show_default=False
    )


def with_flags(*groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the parameters of these functions too. It receives them as `**flags`."""

    def decorate(command: Command) -> Command:
        parameters = {
            name: parameter.replace(kind=parameter.KEYWORD_ONLY)
            for function in (command, *groups)
            for name, parameter in inspect.signature(function).parameters.items()
            if parameter.kind != parameter.VAR_KEYWORD
        }

        @functools.wraps(command)
        def wrapper(**flags: Any) -> None:
            command(**flags)

        wrapper.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
        wrapper.__annotations__ = {name: p.annotation for name, p in parameters.items()}
        return wrapper

    return decorate
