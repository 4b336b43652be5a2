"""How an option is declared, offered as a keyword, and checked with an error in plain words."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

from pydantic import BaseModel, Field, ValidationError
from pydantic.fields import FieldInfo

from forecastuq.core.errors import InputError, bad_option, unknown

Options = TypeVar("Options", bound=BaseModel)
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Flag:
    """An option's form on the command line, such as `--seed N`, and its panel in `--help`."""

    usage: str
    panel: str
    repeatable: bool = False


def option(
    meaning: str, flag: Flag | None = None, *, default: Any = None, accepts: Any = None, **rest: Any
) -> Any:
    """Declare a field of a pydantic model as an option.

    Args:
        meaning: Its help, in `--help` and in docstrings. The default is added to it.
        accepts: The type that a signature shows, if it is not the type after validation.
        rest: Limits such as `ge=0`, and other arguments of pydantic's `Field`.
    """
    if default:
        meaning += f" Default {default}."
    extra: dict[str, Any] = {"flag": flag, "accepts": accepts}
    return Field(default, description=meaning, json_schema_extra=extra, **rest)


def declared(*kinds: type[BaseModel]) -> dict[str, FieldInfo]:
    """The options of these models, by the names under which a user gives them."""
    return {f.alias or name: f for kind in kinds for name, f in kind.model_fields.items()}


def extra(field: FieldInfo, key: str) -> Any:
    """The `flag` or `accepts` with which an option was declared."""
    return cast(dict[str, Any], field.json_schema_extra)[key]


def with_keywords(
    kind: type[BaseModel], *names: str, defaults: bool = True
) -> Callable[[Function], Function]:
    """Give a function options as keywords: in its signature, its docstring and its `**options`.

    Any other keyword is refused, with a suggestion.

    Args:
        names: Which of the model's options to add. By default, all.
        defaults: If false, each keyword defaults to None, which leaves the choice to a study.
    """
    fields = {name: declared(kind)[name] for name in names or declared(kind)}

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = {k: p for k, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        added = {k: _keyword(k, field, defaults) for k, field in fields.items() if k not in own}

        @wraps(function)
        def checked(*args: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - (own | added):
                raise unknown("option", name, own | added)
            return function(*args, **{k: p.default for k, p in added.items()} | keywords)

        checked.__signature__ = signature.replace(parameters=[*(own | added).values()])  # type: ignore[attr-defined]
        checked.__doc__ = _with_arguments(inspect.getdoc(function) or "", fields)
        return cast(Function, checked)

    return decorate


def _keyword(name: str, field: FieldInfo, defaults: bool) -> inspect.Parameter:
    accepts: Any = extra(field, "accepts") or field.annotation
    default, annotation = (field.default, accepts) if defaults else (None, accepts | None)
    keyword_only = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword_only, default=default, annotation=annotation)


def _with_arguments(docstring: str, fields: Mapping[str, FieldInfo]) -> str:
    """The docstring, with a line at the end of its `Args:` for each option that has none."""
    lines = [
        f"\n    {k}: {f.description}" for k, f in fields.items() if f"  {k}: " not in docstring
    ]
    return re.sub(r"Args:(\n.+)*", lambda args: args[0] + "".join(lines), docstring, count=1)


def validated(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """Validate options, and raise an `InputError` about the first bad one."""
    for name in given.keys() - declared(kind):
        raise unknown("option", name, declared(kind))
    try:
        return kind(**plain(given))
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise InputError(f"{first['msg'].removeprefix('Value error, ')}.") from None
        option, *within = first["loc"]
        field = f"{within[-1]}: " if option == "threshold" and within[1:] else ""
        raise bad_option(str(option), first["input"], field + first["msg"]) from None


def plain(given: Any) -> Any:
    """Convert NumPy and pandas values to Python's own, without importing either library."""
    if hasattr(given, "tolist") and type(given).__name__ != "datetime64":
        return given.tolist()
    if type(given) in (list, tuple):
        return type(given)(map(plain, given))
    if isinstance(given, Mapping):
        return {plain(key): plain(value) for key, value in given.items()}
    return given
