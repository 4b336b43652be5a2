"""Check a user's options against a pydantic model, and report a bad one in plain words."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from forecastuq.errors import InputError, bad_option, unknown

Options = TypeVar("Options", bound=BaseModel)


def option_names(kind: type[BaseModel]) -> list[str]:
    """The names under which a user gives these options."""
    return [field.alias or name for name, field in kind.model_fields.items()]


def validated(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """The options, or an `InputError` about the first bad one."""
    for name in given.keys() - set(option_names(kind)):
        raise unknown("option", name, option_names(kind))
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
    """The numbers and arrays of NumPy and pandas as Python's own."""
    if hasattr(given, "tolist") and not isinstance(given, np.datetime64):
        return given.tolist()
    if type(given) in (list, tuple):
        return type(given)(map(plain, given))
    if isinstance(given, Mapping):
        return {plain(key): plain(value) for key, value in given.items()}
    return given
