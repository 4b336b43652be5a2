"""Flags made from the options in `settings.py`, and what it means to give a flag twice."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Union, get_args, get_origin

import typer
from typer.core import TyperCommand

from forecastuq.core.errors import InputError

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from forecastuq.runs.study import Study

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
_FIXED_IN_DEMO = {
    "scale",
    "observation",
    "observation_error",
    "horizon",
    "driver_ensemble",
    "partition_scale",
}


class RepeatCheckingCommand(TyperCommand):
    """A command that refuses a repeated flag, or notes that it replaces the first.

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


def with_flags(command: Command) -> Command:
    """The command with a flag for each option that it takes, in place of its `**flags`."""
    signature = inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    added = [_parameter(name, field) for name, field in _options_of(command.__name__).items()]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in added + own]

    @functools.wraps(command)
    def wrapper(**flags: Any) -> None:
        command(**flags)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _options_of(command: str) -> dict[str, "FieldInfo"]:
    """The options that a command takes as flags."""
    from forecastuq.core.options import declared, extra
    from forecastuq.core.settings import OPTIONS, DataOptions

    flagged = {name: field for name, field in declared(*OPTIONS).items() if extra(field, "flag")}
    reading = {*declared(DataOptions), "offset", "start"}
    hindcast = flagged.keys() - {"efi", "scenarios"}
    names = {
        "check": reading,
        "screen": reading,
        "forecast": flagged,
        "hindcast": hindcast,
        "demo": hindcast - reading - _FIXED_IN_DEMO,
        "report": {"threshold", "cost_loss", "interval"},
    }.get(command, ())
    return {name: field for name, field in flagged.items() if name in names}


def _parameter(name: str, field: "FieldInfo") -> inspect.Parameter:
    """An option as typer takes it. Its default is None, which leaves the choice to the study."""
    from forecastuq.core.options import extra

    flag, meaning = extra(field, "flag"), field.description
    spelling, _, metavar = flag.usage.partition(" ")
    union = get_origin(field.annotation) in (Union, UnionType)
    first, *others = set(get_args(field.annotation)) - {NoneType} if union else [field.annotation]
    choices = get_args(first) if get_origin(first) is Literal and not others else ()
    if choices and metavar:
        meaning = f"{meaning} One of {', '.join(choices)}."
    # Anything else is passed on as text, for the option's own validator to read.
    parsed: Any = first if first in (bool, int, float, Path) and not others else str
    if flag.repeatable:
        parsed, meaning = list[str], f"{meaning} May be repeated."
    option = typer.Option(
        spelling,
        metavar=metavar or "|".join(choices) or None,
        help=meaning,
        rich_help_panel=flag.panel,
        show_default=False,
    )
    annotation = Annotated[parsed | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def study_of(path: Path | None, **flags: Any) -> "Study":
    """Load the study file, if there is one, and override it with the flags that were given."""
    from forecastuq.runs.study import load_study

    return load_study(path, **as_options(flags))


def as_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, with the repeatable ones in the form that their options take.

    >>> as_options({"site": None, "drivers": ["a,b", "c"], "where": ["depth=0", "depth=1"]})
    {'drivers': 'a,b,c', 'where': {'depth': ['0', '1']}}
    """
    options = {name: given for name, given in flags.items() if given not in (None, [])}
    if "drivers" in options:
        options["drivers"] = ",".join(options["drivers"])
    for condition in options.pop("where", ()):
        column, equals, wanted = condition.partition("=")
        if not equals:
            raise InputError(f"--where takes COL=VALUE, and {condition!r} has no equals sign.")
        options.setdefault("where", {}).setdefault(column.strip(), []).append(wanted.strip())
    return options
