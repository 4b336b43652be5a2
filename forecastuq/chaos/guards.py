"""Refuse settings that make no sense or would not fit in memory, before the work starts."""

from decimal import Decimal
from numbers import Integral

from forecastuq.core.errors import InputError

MOST_DEGREE = 150
MAX_MEMORY = 2e9
"""The default limit, in bytes, on the arrays of one calculation."""


def check_count(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as a Python integer, which cannot overflow, if it is one within range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    span = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"The {name} must be a whole number {span}, not {value!r}.")


def check_memory(floats: int, limit: float, what: str, advice: str) -> None:
    """Refuse to hold more numbers than fit in `limit` bytes."""
    if 8 * floats > limit:
        # The size of a grid can be beyond the range of a float.
        needed = Decimal(8 * floats) / 10**9
        raise InputError(
            f"{what} needs about {needed:.3g} GB, and max_memory is {limit / 1e9:.3g} GB. {advice}"
        )
