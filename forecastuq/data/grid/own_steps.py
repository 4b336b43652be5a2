"""Placing rows by `season` and `week` columns of the user's own."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecastuq.core.errors import InputError
from forecastuq.core.settings import DataOptions
from forecastuq.data import bounds
from forecastuq.data.columns.timing import Timing, week_years
from forecastuq.data.files.table import Table
from forecastuq.data.grid.calendars import STEP_DAYS, STEPS_A_YEAR, Integers, day_in_year
from forecastuq.data.grid.placement import Placement, default_start
from forecastuq.data.grid.schedules import cadence_of
from forecastuq.data.journal import Journal
from forecastuq.data.text import headers
from forecastuq.data.text.numbers import whole_numbers

# Steps that never begin below this are weeks of the year, and not of the season.
_LATEST_FIRST_STEP = 4


def own_columns(table: Table, options: DataOptions) -> list[str]:
    """The season and step columns, if the table has both and no option overrules them."""
    if options.by_date or options.season_start or options.season_end or options.cadence:
        return []
    season = headers.first_named(table.headers, "season")
    step = headers.first_named(table.headers, "week", "step")
    if season is None or step is None:
        return []
    numbered = _numbers(table.cells[[season, step]], Journal()).notna().all(axis=1).mean() > 0.5
    return [season, step] if numbered else []


def stand_in_timing(table: Table, columns: list[str], journal: Journal) -> Timing:
    """Placeholder dates for a table that has none: weeks counted from each New Year."""
    numbers = _numbers(table.cells[columns], journal)
    _require_sensible(table, columns, numbers.dropna())
    season, step = numbers.where(numbers.notna().all(axis=1)).to_numpy().T
    first = np.nanmin(season)
    years = season if bounds.FIRST_YEAR <= first <= bounds.LAST_YEAR else season - first + 1901
    days = day_in_year(np.nan_to_num(years, nan=1970), 0) + 7 * (step - 1)
    days[np.isnan(season)] = np.nan
    journal.note("The table has no dates. Those shown are stand-ins: weeks from New Year.")
    return Timing(pd.Series(days, index=table.cells.index), columns)


def place_by_columns(
    table: Table,
    columns: list[str],
    rows: pd.DataFrame,
    samples: pd.DataFrame,
    start: int | None,
    options: DataOptions,
    journal: Journal,
) -> Placement:
    """Place `rows` by the table's own season and step columns. `samples` have a value."""
    cells = _numbers(table.cells[columns], journal).loc[rows.index]
    journal.leave_out(cells.index[cells.isna().any(axis=1)], "no whole number for season or step")
    cells = cells.dropna().astype(int)
    sampled = cells[cells.index.isin(samples.index)]
    if sampled.empty:
        raise InputError(f"No sample has both {columns[0]!r} and {columns[1]!r}. Try --by-date.")
    _require_sensible(table, columns, cells)
    start = default_start(sampled["season"], "week") if start is None else start
    has_training = bool((sampled["season"] < start).any())
    earliest = rows.loc[cells.index, "day"].sort_values().index[: bounds.MIN_SAMPLES]
    training = cells[cells["season"] < start] if has_training else cells.loc[earliest]
    journal.note(
        f"Seasons and steps come from {columns[0]!r} and {columns[1]!r} (--by-date ignores them)."
    )
    first = int(training["step"].min())
    skipped = first - 1 if first == 0 or first > _LATEST_FIRST_STEP else 0
    if skipped:
        journal.note(f"Step 1 is {columns[1]} {first}.")
    cells = cells.assign(step=cells["step"] - skipped)
    opening = (sampled.groupby("season")["step"].min() - skipped).clip(upper=1)
    cells = cells[cells["step"] >= cells["season"].map(opening).fillna(1)]
    ends = training.groupby("season")["step"].max() - skipped
    usual = int(ends.quantile(0.5, interpolation="higher"))
    cadence = _cadence(training.join(rows["day"]))
    continuous = (
        usual >= STEPS_A_YEAR[cadence] if options.year_round is None else options.year_round
    )
    closed = has_training and not continuous and usual == ends.max()
    steps = max(1, int(cells["step"].max()))
    return Placement(cells, None, cadence, continuous, bool(closed), steps, usual, start)


def fill_step_days(
    known: NDArray[np.float64], steps: Integers, cadence: str, *, continuous: bool
) -> NDArray[np.float64]:
    """Date every cell by counting on from the last dated cell, or else back from the next."""
    within = (steps - 1) * STEP_DAYS[cadence]
    origins = pd.DataFrame(known - within).ffill(axis=1).bfill(axis=1)
    years = np.arange(len(known))[:, None] * STEP_DAYS["year"]
    days = np.round((origins - years).ffill().bfill().to_numpy() + years + within)
    if continuous:
        # A 53rd week exists only in the years that have a row for it.
        spare = steps > STEPS_A_YEAR[cadence]
        days[np.isnan(known) & spare] = np.nan
    return days


def own_step_days(
    cells: pd.DataFrame, seasons: Integers, steps: Integers, placement: Placement
) -> NDArray[np.float64]:
    """Nominal days by season and step, from rows with a `season`, `step` and `day`."""
    days = cells.groupby(["season", "step"])["day"].min().unstack()
    known = days.reindex(index=seasons, columns=steps).to_numpy(float)
    return fill_step_days(known, steps, placement.cadence, continuous=placement.continuous)


def _numbers(cells: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    seasons, steps = (whole_numbers(cells[column]) for column in cells)
    if steps.max() in (52, 53):
        seasons = week_years(seasons, steps, journal)
    return pd.DataFrame({"season": seasons, "step": steps})


def _require_sensible(table: Table, columns: list[str], numbers: pd.DataFrame) -> None:
    season = numbers["season"]
    distinct = np.unique(season)
    breaks = np.flatnonzero(np.diff(distinct) > 50)
    eras = np.searchsorted(distinct[breaks], season)
    stray = eras != np.bincount(eras).argmax()
    for column, wrong in (
        (columns[0], (season.abs() > bounds.LAST_YEAR) | stray),
        (columns[1], (numbers["step"] < 0) | (numbers["step"] > bounds.MAX_STEPS)),
    ):
        if wrong.any():
            row = wrong.idxmax()
            raise InputError(
                f"Row {row} of {table.name} has {table.cells.loc[row, column]!r} in {column!r}. "
                f"Is it mistyped? Seasons lie near one another, and the limit is "
                f"{bounds.MAX_STEPS} steps a season."
            )
    bounds.require_at_most(
        int(np.ptp(distinct)) + 1, bounds.MAX_SEASONS, "seasons", f"Check {columns[0]!r}."
    )


def _cadence(training: pd.DataFrame) -> str:
    days = training.groupby(["season", "step"], as_index=False)["day"].min()
    changes = days.groupby("season")[["step", "day"]].diff().dropna()
    return cadence_of((changes["day"] / changes["step"]).median()) if len(changes) else "week"
