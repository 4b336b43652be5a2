"""Bringing a variable's rows to one unit."""

import re
import unicodedata

import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.journal import Journal, count

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
_AMOUNTS = {
    **{p + base: (base, size) for p, size in _PREFIXES.items() for base in ("g", "mol", "s")},
    **{name: (name, 1.0) for name in ("#", "cells", "cfu", "mpn", "count", "colonies")},
}
_PER = {"l": 1.0, "ml": 1e-3, "100ml": 0.1, "m3": 1e3}
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}
_FLOWS = {"m3/s": 1.0, "l/s": 1e-3, "ft3/s": 0.3048**3, "cfs": 0.3048**3}
# Each unit's kind, and the factor and shift that take it to the kind's base unit.
_UNITS = {
    **{
        f"{amount}/{per}": (f"{base}/l", size / volume, 0.0)
        for amount, (base, size) in _AMOUNTS.items()
        for per, volume in _PER.items()
    },
    "ppm": ("g/l", 1e-3, 0.0),
    "ppb": ("g/l", 1e-6, 0.0),
    "us/cm": ("s/cm", 1e-6, 0.0),
    "ms/cm": ("s/cm", 1e-3, 0.0),
    "umho/cm": ("s/cm", 1e-6, 0.0),
    **{
        name: ("m", size, 0.0)
        for name, size in {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}.items()
    },
    **{name: ("m/s", size, 0.0) for name, size in _SPEEDS.items()},
    **{name: ("pa", size, 0.0) for name, size in {"pa": 1, "hpa": 100, "kpa": 1e3}.items()},
    **{name: ("m3/s", size, 0.0) for name, size in _FLOWS.items()},
    **dict.fromkeys(("degc", "c", "celsius"), ("degc", 1.0, 0.0)),
    **dict.fromkeys(("degf", "f", "fahrenheit"), ("degc", 5 / 9, -32 * 5 / 9)),
    **dict.fromkeys(("degk", "k", "kelvin"), ("degc", 1.0, -273.15)),
}


def conversion(unit: str, target: str) -> tuple[float, float] | None:
    """The factor and shift from one unit to another, or None if they measure different things.

    >>> [round(number) for number in conversion("mg/L", "µg/l")], conversion("mg/L", "RFU")
    ([1000, 0], None)
    """
    (kind, size, shift), (target_kind, target_size, target_shift) = _parse(unit), _parse(target)
    if kind != target_kind:
        return None
    return float(f"{size / target_size:.15g}"), (shift - target_shift) / target_size


def is_unit(text: str) -> bool:
    """Whether this is a unit that can be converted. A header's brackets may hold anything."""
    return _normalised(text)[0] in _UNITS


def unit_factor(unit: str, target: str) -> float | None:
    """What to multiply by to go from one unit to another, or None if no factor does it.

    >>> unit_factor("mg/L", "ug/l"), unit_factor("RFU", "ug/l"), unit_factor("°F", "°C")
    (1000.0, None, None)
    """
    change = conversion(unit, target)
    return change[0] if change and change[1] == 0 else None


def converted(
    rows: pd.DataFrame, name: str, unit: str, target: str, journal: Journal
) -> pd.DataFrame | None:
    """Convert the rows' `value` to `target`. None if the units are incompatible."""
    if (change := conversion(unit, target)) is None:
        return None
    if change == (1, 0):
        return rows
    journal.note(f"Converted {name!r} from {unit} to {target}.")
    return rows.assign(value=rows["value"] * change[0] + change[1])


def to_one_unit(
    values: pd.Series, units: pd.Series, days: pd.Series, name: str, journal: Journal
) -> tuple[pd.Series, str]:
    """Convert to the unit of the earliest row, which rows added later cannot change."""
    stated = values.notna() & (units != "")
    if not stated.any():
        return values, ""
    target = min(units[stated & (days == days[stated].min())])
    values = values.copy()
    for unit in units[stated].unique():
        rows = stated & (units == unit)
        if (change := conversion(unit, target)) is None:
            way = f" Keep one with --where '{units.name}={target}'." if units.name else ""
            raise InputError(
                f"{name!r} is given in both {target!r} and {unit!r} (row {rows.idxmax()}), which "
                f"cannot be converted.{way}"
            )
        if change != (1, 0):
            values[rows] = values[rows] * change[0] + change[1]
            changed = count(int(rows.sum()), "value")
            journal.note(f"Converted {changed} of {name!r} from {unit} to {target}.")
    if unstated := int((values.notna() & ~stated).sum()):
        mixed = any(conversion(unit, target) != (1, 0) for unit in units[stated].unique())
        say = journal.caution if mixed else journal.note
        say(f"Took {count(unstated, 'value')} of {name!r} with no unit to be in {target}.")
    return values, target


def _parse(unit: str) -> tuple[str, float, float]:
    base, qualifier = _normalised(unit)
    kind, size, shift = _UNITS.get(base, (base, 1.0, 0.0))
    return kind + qualifier, size, shift


def _normalised(unit: str) -> tuple[str, str]:
    """A unit in its standard spelling, and any qualifier, such as "as N", that must match too.

    >>> _normalised("µg L⁻¹"), _normalised("mg m-3"), _normalised("degrees_Celsius")
    (('ug/l', ''), ('mg/m3', ''), ('celsius', ''))
    """
    text = unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u").replace("°", "deg")
    base, *qualifier = re.split(r"(?= as | ?@)", text, maxsplit=1)
    base = re.sub(r"[ .·*]([a-z]+)\^?[-−](?:1|(3))$", r"/\1\2", base).replace(" per ", "/")
    base = re.sub(r"^degrees?|[ _^]", "", base)
    return re.sub(r"lit(?:re|er)$", "l", base), "".join(qualifier).replace(" ", "")
