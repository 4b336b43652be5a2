"""Numbers, dates and lists as a reader expects to see them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

MISSING = "–"


@dataclass(frozen=True)
class Terms:
    """What a run measures, in what units, how often, and against which threshold."""

    variable: str
    units: str
    cadence: str
    threshold: float | None

    def amount(self, value: float, digits: int = 3) -> str:
        return f"{number(value, digits)} {self.units}".rstrip()

    @property
    def limit(self) -> str:
        """The threshold, with every digit that was given."""
        return "" if self.threshold is None else self.amount(self.threshold, 10)

    @property
    def usual(self) -> str:
        """Climatology, in plain words."""
        return "the usual level" + ("" if self.cadence == "year" else " for the time of year")

    def steps(self, horizon: int) -> str:
        return count(horizon, self.cadence)

    def when(self, date: pd.Timestamp) -> str:
        """A target's date, no finer than the series' step."""
        coarse = {"year": "%Y", "month": "%b %Y"}
        return date.strftime(coarse[self.cadence]) if self.cadence in coarse else day(date)

    def on(self, date: pd.Timestamp) -> str:
        return f"{'in' if self.cadence in ('year', 'month') else 'on'} {self.when(date)}"

    def span(self, horizons: Sequence[int]) -> str:
        """Several horizons.

        >>> terms = Terms("chla", "", "week", None)
        >>> terms.span([1]), terms.span([2, 3, 4]), terms.span([1, 4])
        ('1 week', '2 to 4 weeks', '1 and 4 weeks')
        """
        if len(horizons) == 1:
            return self.steps(horizons[0])
        if len(horizons) > 2 and horizons[-1] - horizons[0] == len(horizons) - 1:
            return f"{horizons[0]} to {self.steps(horizons[-1])}"
        return f"{listing(map(str, horizons))} {self.cadence}s"


def number(value: float, digits: int = 3) -> str:
    """Round to significant digits, but never within the whole part.

    >>> [number(x) for x in (0, 0.012345, -2.5, 12345.6, 3e12)]
    ['0', '0.0123', '−2.5', '12,346', '3e+12']
    """
    if math.isnan(value):
        return MISSING
    if value == 0 or not 1e-6 <= abs(value) < 1e9:
        text = f"{value + 0:.{digits}g}"
    else:
        places = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
        text = f"{value:,.{places}f}"
        text = text.rstrip("0").rstrip(".") if places else text
    return text.replace("-", "−")


def digits_for(lower: float, upper: float) -> int:
    """Enough significant digits to tell the ends of a range apart.

    >>> digits_for(0.1, 30), digits_for(333.12, 333.19)
    (3, 5)
    """
    size, width = max(abs(lower), abs(upper)), upper - lower
    return min(max(math.ceil(math.log10(size / width)) + 1, 3), 7) if 0 < width < math.inf else 3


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


def day(date: pd.Timestamp) -> str:
    """A date that reads the same on both sides of the Atlantic."""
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


def count(how_many: int, noun: str) -> str:
    """A number before its noun."""
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def listing(items: Iterable[str], most: int = 6) -> str:
    """Join the first few items.

    >>> listing("abc"), listing("abcde", most=2)
    ('a, b and c', 'a, b and 3 more')
    """
    names = list(items)
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
