"""A run's study as the TOML file that would repeat it."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def study_toml(study: Mapping[str, Any]) -> str:
    """Write a study as TOML, which has no null, so None is left out.

    >>> print(study_toml({"seed": 1, "start": None, "model": {"A+B": {"drivers": ["a"]}}}))
    seed = 1
    <BLANKLINE>
    [model."A+B"]
    drivers = ["a"]
    """
    return tomlkit.dumps(_prepared(study)).rstrip()


def _prepared(value: Any, depth: int = 0) -> Any:
    """The value without None, and with each model's priors on a line apiece."""
    if isinstance(value, list):
        return [_prepared(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = tomlkit.inline_table() if depth > 3 else {}
    given = {k: v for k, v in value.items() if v is not None and (k, v) != ("priors", {})}
    table.update({k: _prepared(v, depth + 1) for k, v in given.items()})
    return table
