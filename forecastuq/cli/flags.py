"""Let commands share groups of flags, each declared once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

Command = Callable[..., None]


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
