"""Bounds on the input, set well above real use so that a mistake fails at once."""

from forecastuq.core.errors import InputError

MIN_SAMPLES = 12
"""The fewest sampled steps with which a site is worth fitting."""

MOST_READINGS, MOST_VISITS = 10, 3
"""More rows or dates than these in one cell are a logger's readings, and not single samples."""

MAX_BYTES = 250_000_000
MAX_TABLE_CELLS = 50_000_000
MAX_COLUMNS = 2_000
MAX_SITES = 10_000
MAX_SEASONS = 300
MAX_STEPS = 366
MAX_GRID_CELLS = 20_000_000
MAX_MEMBERS = 10_000
# Inside the span of nanosecond timestamps, with room to forecast.
FIRST_YEAR, LAST_YEAR = 1680, 2200


def require_at_most(count: int, limit: int, what: str, advice: str) -> None:
    """Refuse a count over its limit, saying what to do about it."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {advice}")


def require_grid(sites: int, seasons: int, steps: int, layers: int = 1) -> None:
    """Refuse a grid that would not fit in memory, before it is built."""
    require_at_most(
        sites * seasons * steps * layers,
        MAX_GRID_CELLS,
        f"grid cells ({sites:,} sites × {seasons} seasons × {steps} steps × {layers} variables)",
        "Select sites with --where, use fewer drivers, or set a coarser --cadence.",
    )
