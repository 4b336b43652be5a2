"""Which columns say when a row was sampled."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from forecastuq.errors import InputError
from forecastuq.reading.bounds import FIRST_YEAR, LAST_YEAR, MIN_SAMPLES
from forecastuq.reading.files.table import Table
from forecastuq.reading.journal import Journal, listing
from forecastuq.reading.text import headers
from forecastuq.reading.text.dates import EPOCH, iso, looks_like_date, month_number, parse_dates
from forecastuq.reading.text.numbers import whole_numbers

_DATE_KEYS = (
    *("activitystartdate", "date", "datetime", "sampledate", "samplingdate", "datesampled"),
    *("collectiondate", "datecollected", "sampledatetime", "timestamp", "datum", "fecha"),
)
_DAY_OF_YEAR_KEYS = ("doy", "dayofyear", "yday", "julianday", "jday", "julian", "ordinalday")
_STRAY_YEARS = 20


@dataclass(frozen=True)
class Timing:
    """Each row's day since 1970 (NaN if undated, infinite if impossible) and its source."""

    days: pd.Series
    columns: list[str]


def find_timing(
    table: Table, name: str | None, day_first: bool | None, journal: Journal, flag: str = "--date"
) -> Timing:
    """Date the rows from the column `name`, or from the columns that look the part."""
    parts = date_parts(table)
    if name is not None:
        column: str | None = headers.require(name, table.headers)
        if column in parts.values() and not _mostly(table.cells[column], looks_like_date):
            column = None
    else:
        column = _date_column(table, flag)
    if column is not None:
        timing = Timing(parse_dates(table.cells[column], day_first, journal), [column])
    elif parts:
        timing = _from_parts(table, parts)
    else:
        raise InputError(
            f"Cannot find a column of dates in {table.name} among "
            f"{listing(table.headers, 20)}. Name it with {flag}."
        )
    if timing.days.isna().all():
        raise InputError(
            f"The column {timing.columns[0]!r} of {table.name} holds no dates: it begins with "
            f"{table.cells[timing.columns[0]].iloc[0]!r}. Name the dates with {flag}."
        )
    journal.note(f"Dates come from {listing(map(repr, timing.columns))}.")
    return timing


def date_parts(table: Table) -> dict[str, str]:
    """The columns that hold a year and any finer parts of a date."""
    names = table.headers
    year = headers.first_named(names, "year", "yr", "yyyy", "sampleyear", "epiyear", "season")
    if year is None or not _mostly(table.cells[year], lambda cell: cell[0].isdecimal()):
        return {}
    month = headers.first_named(names, "month", "mon", "mo", "mm")
    day = headers.first_named(names, "day", "dayofmonth", "dd", "dy")
    if month and day:
        return {"year": year, "month": month, "day": day}
    for part, column in (
        ("day of year", headers.first_named(names, *_DAY_OF_YEAR_KEYS) or day),
        ("week", headers.first_named(names, "week", "wk", "epiweek", "weekofyear", "step")),
        ("month", month),
    ):
        if column:
            return {"year": year, part: column}
    return {"year": year}


def require_real_dates(table: Table, timing: Timing, rows: pd.Index) -> None:
    """Refuse an impossible date, or a few dates so far from the rest that the year is a slip."""
    days = timing.days.loc[rows]

    def refuse(row: int, problem: str) -> InputError:
        text = " ".join(table.cells.loc[row, timing.columns])
        return InputError(
            f"Row {row} of {table.name} has the date {text!r} in {timing.columns[0]!r}, "
            f"which {problem}. Is the year or the day mistyped? Correct or remove the row."
        )

    if np.isinf(days).any():
        row = days.index[np.isinf(days)][0]
        raise refuse(row, f"is not a full date between {FIRST_YEAR} and {LAST_YEAR}")
    distinct = np.unique(days.dropna())
    if len(distinct) < MIN_SAMPLES:
        return
    today, few = (date.today() - EPOCH).days, min(3, max(1, len(distinct) // 20))
    for place in np.flatnonzero(np.diff(distinct) > 2 * 366):
        before, after = distinct[place], distinct[place + 1]
        far = after - before > _STRAY_YEARS * 366
        if len(distinct) - place - 1 <= few and (far or after > today):
            raise refuse(days.index[days == after][0], f"is long after the rest ({iso(before)})")
        if place < few and far:
            raise refuse(days.index[days == before][0], f"is long before the rest ({iso(after)})")


def _mostly(column: pd.Series, test: Callable[[str], object]) -> bool:
    """Whether most of a column's filled cells pass the test, judging by the first ones."""
    cells = column[column != ""].iloc[:60]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _date_column(table: Table, flag: str) -> str | None:
    def dated(cell: str) -> bool:
        return looks_like_date(cell) or bool(re.fullmatch(r"\d{4,14}(?:[.,]\d+)?", cell))

    for column in headers.named(table.headers, _DATE_KEYS):
        if _mostly(table.cells[column], dated):
            return column
    found = [
        column
        for column in table.headers
        if _mostly(table.cells[column], dated if "date" in headers.key(column) else looks_like_date)
    ]
    found = found or [
        column
        for column in headers.named(table.headers, ("time", "month", "week", "day", "period"))
        if _mostly(table.cells[column], re.compile(r"[2-5]\d{4}(?:[.,]\d+)?").fullmatch)
    ]
    if len(found) > 1:
        raise InputError(
            f"{table.name} has dates in {listing(map(repr, found))}, such as "
            f"{table.cells[found[0]].iloc[0]!r}. Name the sampling date with {flag}."
        )
    return found[0] if found else None


def _from_parts(table: Table, parts: dict[str, str]) -> Timing:
    def number(part: str) -> pd.Series:
        column = table.cells[parts[part]]
        if part == "month":
            column = column.map({text: month_number(text) or text for text in column.unique()})
            column = column.astype(str)
        if part == "day of year":
            column = column.str.replace(r"[.,][0-9]*$", "", regex=True)
        return whole_numbers(column)

    fields = pd.DataFrame({part: number(part) for part in parts})
    complete = fields.notna().all(axis=1)
    largest = {"year": LAST_YEAR, "month": 12, "day": 31, "day of year": 366, "week": 53}
    valid = (fields >= 1).all(axis=1) & (fields["year"] >= FIRST_YEAR)
    valid &= (fields <= pd.Series(largest)[list(parts)]).all(axis=1)
    whole = {part: fields[part].where(valid, 1).to_numpy(int) for part in parts}
    year = (whole["year"] - 1970).astype("M8[Y]")
    period = year + (whole["month"] - 1).astype("m8[M]") if "month" in parts else year
    day = whole.get("day", whole.get("day of year", np.ones(len(fields), int)))
    days = period + (day - 1).astype("m8[D]")
    if "week" in parts:
        # ISO weeks belong to the year of their Thursday, epidemiological weeks to that of their
        # Wednesday. A 53rd week that only the second kind has tells them apart.
        weeks = [
            np.busday_offset(days, whole["week"] - 1, roll="forward", weekmask=middle)
            for middle in ("Thu", "Wed")
        ]
        days = min(weeks, key=lambda middles: (middles.astype("M8[Y]") != year).sum())
    else:
        valid &= days.astype(period.dtype) == period
    numbers = pd.Series(days.astype(int), index=fields.index, dtype=float)
    return Timing(numbers.where(valid, np.inf).where(complete), list(parts.values()))
