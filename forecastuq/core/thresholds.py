"""Alert levels: the user's own, and published ones."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, StrictFloat

from forecastuq.core.errors import unknown

MAX_THRESHOLDS = 8


class Threshold(BaseModel):
    """A level of concern, and what to call it and do about it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    value: StrictFloat
    name: str = ""
    action: str = ""
    units: str = ""
    """If given, the level is converted to the data's units, and refused where it cannot be."""
    source: str = ""


Thresholds = float | str | Mapping[str, Any] | Sequence[float | str | Mapping[str, Any]]
"""A level, a preset's name, a table of a `Threshold`'s fields, or a list of those."""

_EPA = "US EPA 2019, recommended swimming advisory (822-R-19-001)"
_WHO_2003 = "WHO 2003, Guidelines for safe recreational water environments, volume 1"
_SIGNS, _SCUMS = "Post advisory signs", "Post advisory signs and watch for scums"


def _published(source: str, units: str, *levels: tuple[float, str, str]) -> list[dict[str, Any]]:
    return [
        {"value": value, "name": name, "action": action, "units": units, "source": source}
        for value, name, action in levels
    ]


PRESETS = {
    "epa-microcystin": _published(_EPA, "µg/L", (8, "EPA advisory", "Post a swimming advisory")),
    "epa-cylindrospermopsin": _published(
        _EPA, "µg/L", (15, "EPA advisory", "Post a swimming advisory")
    ),
    "who-2003-chlorophyll": _published(
        _WHO_2003, "µg/L", (10, "WHO low risk", _SIGNS), (50, "WHO moderate risk", _SCUMS)
    ),
    "who-2003-cells": _published(
        _WHO_2003, "cells/mL", (2e4, "WHO low risk", _SIGNS), (1e5, "WHO moderate risk", _SCUMS)
    ),
}


def spelled_out(given: Any) -> list[Any]:
    """One table for each level, from a number, a preset's name, a table, or a list of those.

    >>> spelled_out("2, 4.5")
    [{'value': 2.0}, {'value': 4.5}]
    """
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return [level for item in given for level in spelled_out(item)]
    if isinstance(given, str):
        return [level for word in given.split(",") for level in _from_word(word.strip())]
    return [given if isinstance(given, Mapping | Threshold) else {"value": given}]


def _from_word(word: str) -> list[dict[str, Any]]:
    if word.casefold() in PRESETS:
        return PRESETS[word.casefold()]
    if len(word) > 1 and word.startswith("0") and word[1].isdigit():
        raise ValueError("commas part the levels, so write 20000 and not 20,000")
    try:
        return [{"value": float(word)}]
    except ValueError:
        raise ValueError(
            f"a level is a number or a preset. {unknown('preset', word, PRESETS)}"
        ) from None
