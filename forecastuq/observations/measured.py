"""A further column of the series that measures the state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from forecastuq.core.quantities import Values


@dataclass(frozen=True)
class Measured:
    """A second sampled quantity, such as a nutrient, with normal error.

    Attributes:
        expected: `expected(state, p)` is what the column would show without error.
        sd: The SD of the error: a number, or the name of a parameter.
        log: Whether the column's logarithm is compared. A zero then enters at half the smallest
            positive training value.
    """

    expected: Callable[[Any, Values], Any]
    sd: str | float
    log: bool = True
