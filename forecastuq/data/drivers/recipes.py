"""The compact names of derived drivers, such as `temp:min:lag7d`."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from forecastuq.core.errors import InputError
from forecastuq.data.journal import count

_NUMBER = r"\d{1,3}(?:\.\d+)?"
_SUMMARY = re.compile(
    rf"(min|mean|median|max|sum)|(gdd)(-?{_NUMBER})|(sector)({_NUMBER})-({_NUMBER})"
)
_OPERATION = re.compile(r"(lag|ma|sum|diff)(\d{1,3})(d|days?|steps?)")
_GRAMMAR = (
    "After the column comes at most one daily summary (min, mean, median, max, sum, gdd4, "
    "sector180-270), then any of lag, ma, sum and diff with a length in days (lag2d, ma7d), "
    "then any with a length in steps (lag1step, sum4steps)."
)
_SUMMARY_WORDS = {
    "min": "the daily minimum of",
    "max": "the daily maximum of",
    "gdd": "growing degree days above {0:g} from",
    "sector": "the daily share between {0:g}° and {1:g}° of",
}
_OPERATION_WORDS = {
    "lag": "{} earlier",
    "ma": "averaged over {}",
    "sum": "summed over {}",
    "diff": "as its change over {}",
}

Operation = tuple[str, int]


@dataclass(frozen=True)
class Recipe:
    """A column, a summary of each day's readings, then operations over days and over steps."""

    column: str
    summary: str | None = None
    arguments: tuple[float, ...] = ()
    by_day: tuple[Operation, ...] = ()
    by_step: tuple[Operation, ...] = ()

    @property
    def daily(self) -> bool:
        return self.summary is not None

    @property
    def lag_days(self) -> int:
        return sum(length for name, length in self.by_day if name == "lag")

    @property
    def lag_steps(self) -> int:
        return sum(length for name, length in self.by_step if name == "lag")

    def in_words(self, *, logged: bool) -> str:
        if self.summary:
            words = _SUMMARY_WORDS.get(self.summary, f"the daily {self.summary} of")
            first = f"{words.format(*self.arguments)} {self.column!r}"
        else:
            span = "over the step that ends on the sample's date" if logged else "in each step"
            first = f"the mean of {self.column!r} {span}"
        rest = [
            _OPERATION_WORDS[name].format(count(length, unit))
            for operations, unit in ((self.by_day, "day"), (self.by_step, "step"))
            for name, length in operations
        ]
        return ", ".join([first, *rest])


def parse_recipe(name: str, find: Callable[[str], str | None]) -> Recipe | None:
    """Parse a driver's name, such as `temp:min:lag7d`. None if it begins with no known column.

    >>> parse_recipe("temp:min:lag7d", {"temp": "Temp"}.get).in_words(logged=True)
    "the daily minimum of 'Temp', 7 days earlier"
    """
    parts = name.split(":")
    for end in range(len(parts), 0, -1):
        head = ":".join(parts[:end])
        column = find(head)
        # Names match without their punctuation, yet `temp:min` must not mean a column `temp_min`.
        if column is not None and column.count(":") >= head.count(":"):
            return _recipe(name, column, [part.strip().casefold() for part in parts[end:]])
    return None


def _recipe(name: str, column: str, words: list[str]) -> Recipe:
    summary, arguments = None, list[str]()
    if words and (match := _SUMMARY.fullmatch(words[0])):
        summary, *arguments = filter(None, match.groups())
        words = words[1:]
    if summary == "sector" and max(map(float, arguments)) > 360:
        raise InputError(f"In the driver {name!r}, a sector's edges must be from 0 to 360 degrees.")
    by_day, by_step = list[Operation](), list[Operation]()
    for word in words:
        match = _OPERATION.fullmatch(word)
        if match is None or int(match[2]) == 0 or (by_step and match[3].startswith("d")):
            raise InputError(f"Cannot understand {word!r} in the driver {name!r}. {_GRAMMAR}")
        (by_day if match[3].startswith("d") else by_step).append((match[1], int(match[2])))
    if by_day and summary is None:
        # Rain logged by the hour is summed within the day before it is summed over days.
        summary = "sum" if any(operation == "sum" for operation, _ in by_day) else "mean"
    return Recipe(column, summary, tuple(map(float, arguments)), tuple(by_day), tuple(by_step))
