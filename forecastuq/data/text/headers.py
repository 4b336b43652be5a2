"""Finding a column by the name a person would call it."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from forecastuq.core.errors import InputError, unknown
from forecastuq.data.journal import listing

_UNITS = re.compile(r"(.*?\S)\s*(?:[(（]([^()]*)[)）]|\[([^\[\]]*)\])")
_REPEAT = re.compile(r" #\d+$")


def key(name: str) -> str:
    """Reduce a name to what survives changes of case, spacing and punctuation.

    >>> key(" Water_Temp "), key("Chl-a (µg/L)") == key("chl a ug/l")
    ('watertemp', True)
    """
    folded = unicodedata.normalize("NFKC", name).casefold().replace("μ", "u")
    return re.sub(r"[\W_]+", "", folded) or folded.strip()


def words(header: str) -> list[str]:
    """The words of a header, in lower case and without its units.

    >>> words("SamplePoint_ID (text)")
    ['sample', 'point', 'id']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_units(header)[0])
    return re.findall(r"[^\W_]+", spaced.casefold())


def split_units(header: str) -> tuple[str, str]:
    """Separate a header's name from the units that end it.

    >>> split_units("Extracted Chlorophyll a (µg/L)"), split_units("density")
    (('Extracted Chlorophyll a', 'µg/L'), ('density', ''))
    """
    match = _UNITS.fullmatch(header.strip())
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header.strip(), "")


def bare_key(header: str) -> str:
    """The `key` of a header, without its units or the ` #2` that numbers a repeated header."""
    return key(split_units(_REPEAT.sub("", header))[0])


def find(name: str, choices: Collection[str]) -> str | None:
    """The one choice that `name` means: exactly, in another spelling, or without its units."""
    if name in choices:
        return name
    for reduce in (key, bare_key):
        matches = [choice for choice in choices if reduce(choice) == key(name)]
        if len(matches) > 1:
            raise InputError(
                f"{name!r} could mean any of {listing(map(repr, matches))}. Give one in full."
            )
        if matches:
            return matches[0]
    return None


def require(name: str, choices: Collection[str], kind: str = "column") -> str:
    """Like `find`, but a name that matches nothing is an error."""
    if (match := find(name, choices)) is None:
        raise not_found(name, choices, kind)
    return match


def not_found(name: str, choices: Collection[str], kind: str = "column") -> InputError:
    return unknown(kind, name, short_names(choices))


def short_names(headers: Collection[str]) -> list[str]:
    """The headers without their units, wherever that still tells them apart."""
    keys = [bare_key(header) for header in headers]
    return [
        split_units(header)[0] if keys.count(bare) == 1 else header
        for header, bare in zip(headers, keys, strict=True)
    ]


def named(headers: Collection[str], keys: Iterable[str]) -> list[str]:
    """The headers whose `bare_key` is one of `keys`, in the order of `keys`."""
    bare = {header: bare_key(header) for header in headers}
    return [header for wanted in keys for header in headers if bare[header] == wanted]


def first_named(headers: Collection[str], *keys: str) -> str | None:
    return next(iter(named(headers, keys)), None)
