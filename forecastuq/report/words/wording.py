"""Numbers, dates and lists as a reader expects to see them."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from forecastuq.core.thresholds import Threshold
from forecastuq.data import count
from forecastuq.storage.printing import quantity_label

MISSING = "–"
_COARSE = {"year": "%Y", "month": "%b %Y"}


@dataclass(frozen=True)
class Wording:
    """Formats a run's values, dates and horizons, given its variable, cadence and alert levels."""

    variable: str
    units: str
    cadence: str
    thresholds: tuple[Threshold, ...] = ()
    cost_loss: float | None = None
    interval: float = 0.95

    def with_units(self, text: str) -> str:
        return f"{text} {self.units}".rstrip()

    def limit(self, level: Threshold) -> str:
        """A level with every digit that was given."""
        return self.with_units(number(level.value, 10))

    def named(self, level: Threshold) -> str:
        """A level and its name, if it has one."""
        return f"{self.limit(level)} ({level.name})" if level.name else self.limit(level)

    @property
    def quantity(self) -> str:
        return quantity_label(self.variable, self.units)

    @property
    def range(self) -> str:
        return f"{percent(self.interval)} range"

    @property
    def usual(self) -> str:
        """Climatology, in plain words."""
        return "the usual level" + ("" if self.cadence == "year" else " for the time of year")

    def steps(self, horizon: int) -> str:
        return count(horizon, self.cadence)

    def when(self, date: datetime.date) -> str:
        """A target's date, no finer than the series' step."""
        return date.strftime(_COARSE[self.cadence]) if self.cadence in _COARSE else day(date)

    def soon(self, date: datetime.date) -> str:
        """A date whose year the reader has just been told."""
        return self.when(date) if self.cadence in _COARSE else f"{date.day} {date:%b}"

    @property
    def on(self) -> str:
        return "in" if self.cadence in _COARSE else "on"

    def span(self, horizons: Sequence[int]) -> str:
        """Several horizons.

        >>> terms = Wording("chla", "", "week")
        >>> terms.span([1]), terms.span([2, 3, 4]), terms.span([1, 4])
        ('1 week', '2 to 4 weeks', '1 and 4 weeks')
        """
        if len(horizons) == 1:
            return self.steps(horizons[0])
        if len(horizons) > 2 and horizons[-1] - horizons[0] == len(horizons) - 1:
            return f"{horizons[0]} to {self.steps(horizons[-1])}"
        return f"{joined(map(str, horizons))} {self.cadence}s"


def number(value: float, digits: int = 3) -> str:
    """Round to significant digits.

    >>> [number(x) for x in (0, 0.012345, -2.5, 12345.6, 3e12)]
    ['0', '0.0123', '−2.5', '12,300', '3e+12']
    """
    if math.isnan(value):
        return MISSING
    if value == 0 or not 1e-6 <= abs(value) < 1e9:
        text = f"{value + 0:.{digits}g}"
    else:
        places = digits - 1 - math.floor(math.log10(abs(value)))
        text = f"{round(float(value), places):,.{max(places, 0)}f}"
        text = text.rstrip("0").rstrip(".") if places > 0 else text
    return text.replace("-", "−")


def digits_for(lower: float, upper: float) -> int:
    """Enough significant digits for about ten steps across a range.

    >>> digits_for(0.1, 30), digits_for(9.3, 12), digits_for(333.12, 333.19)
    (2, 3, 5)
    """
    size, width = max(abs(lower), abs(upper)), upper - lower
    if not 0 < width < math.inf:
        return 3
    return min(max(math.floor(math.log10(size)) - math.floor(math.log10(2 * width)) + 2, 2), 7)


def expected(forecast: Any) -> str:
    """The `median` of a forecast, with the digits that its range deserves."""
    return number(forecast["median"], digits_for(forecast["lower"], forecast["upper"]))


def extent(forecast: Any) -> str:
    """A forecast's range, from `lower` to `upper`. An end that is tiny beside the other is rough.

    >>> extent({"lower": 0.00066, "upper": 1.34})
    '0.0007 to 1.3'
    """
    ends = forecast["lower"], forecast["upper"]
    digits, tiny = digits_for(*ends), max(map(abs, ends)) / 100
    return " to ".join(number(end, 1 if abs(end) < tiny else digits) for end in ends)


def reading(sample: Any) -> str:
    """A sample's `value`, or the limit that it lay beyond.

    >>> [reading({"value": x, "censored": side}) for x, side in ((0.12345, -1), (123456, 0))]
    ['under 0.123', '123,456']
    """
    size = abs(sample["value"])
    digits = 3 if size < 100 else 5 if size < 1000 else len(f"{size:.0f}")
    return {-1: "under ", 0: "", 1: "over "}[int(sample["censored"])] + number(
        sample["value"], digits
    )


def fixed(value: float, places: int) -> str:
    """A number with fixed decimals, for a column.

    >>> fixed(-0.004, 2), fixed(-1234.5, 1)
    ('0.00', '−1,234.5')
    """
    return MISSING if math.isnan(value) else f"{value:z,.{places}f}".replace("-", "−")


def percent(share: float, places: int = 0) -> str:
    """A share as a percentage."""
    return MISSING if math.isnan(share) else f"{fixed(100 * share, places)}%"


def chance(probability: float) -> str:
    """A probability, never rounded to a certainty.

    >>> chance(0.001), chance(0.354), chance(0.999)
    ('under 1%', '35%', 'over 99%')
    """
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else percent(probability)


def ratio(cost_loss: float) -> str:
    """A cost-loss ratio as the chance from which to act.

    >>> ratio(0.2), ratio(0.005)
    ('20%', '0.5%')
    """
    return f"{number(100 * cost_loss, 4)}%"


def day(date: datetime.date) -> str:
    """A date with its month in letters, so that it cannot be misread."""
    return f"{date.day} {date:%b %Y}"


def duration(days: int) -> str:
    """A time in the unit that suits it.

    >>> duration(3), duration(30), duration(200), duration(3800)
    ('3 days', '4 weeks', '6 months', '10 years')
    """
    for least, length, unit in ((730, 365, "year"), (90, 30.4, "month"), (21, 7, "week")):
        if days >= least:
            return count(int(days / length), unit)
    return count(days, "day")


def joined(items: Iterable[str], most: int = 6) -> str:
    """Join the first few items.

    >>> joined("abc"), joined("abcde", most=2)
    ('a, b and c', 'a, b and 3 more')
    """
    names = list(items)
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def spaced(items: Sequence[Any], most: int = 8) -> list[Any]:
    """At most so many items, evenly spaced from the first to the last.

    >>> spaced(range(1, 31), 4)
    [1, 11, 20, 30]
    """
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


def by_reason(pairs: Iterable[Sequence[Any]]) -> dict[Any, list[Any]]:
    """Group items that each come with a reason."""
    grouped: dict[Any, list[Any]] = {}
    for item, reason in pairs:
        grouped.setdefault(reason, []).append(item)
    return grouped
