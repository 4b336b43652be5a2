"""Which columns say when a row was sampled."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.bounds import FIRST_YEAR, LAST_YEAR, MIN_SAMPLES
from forecastuq.data.files.table import Table
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text import headers
from forecastuq.data.text.dates import (
    EPOCH,
    could_be_date,
    iso,
    looks_like_date,
    month_number,
    parse_dates,
)
from forecastuq.data.text.numbers import whole_numbers

_DATE_KEYS = (
    *("activitystartdate", "date", "datetime", "sampledate", "samplingdate", "datesampled"),
    *("collectiondate", "datecollected", "sampledatetime", "timestamp", "datum", "fecha"),
)
_DAY_OF_YEAR_KEYS = ("doy", "dayofyear", "yday", "julianday", "jday", "julian", "ordinalday")
# Headers over numbers that only look like dates, and over the dates of other events.
_OTHER_DATES = re.compile(
    r"(?<!date )(?<!day )(?<!week )\b(?:no|nr|num|number|id|code|ref)$"
    r"|\b(?:lab|batch|sun ?rise|sun ?set|moon|dawn|dusk"
    r"|analy|receiv|entered|modif|updated|created|validated|approved)"
)
_ISO_WEEK = re.compile(r"^(\d{4})-?[wW](\d\d)$")
_STRAY_YEARS = 20


@dataclass(frozen=True)
class Timing:
    """Each row's day since 1970 (NaN if undated, infinite if impossible) and its source."""

    days: pd.Series
    columns: list[str]


def find_timing(
    table: Table, name: str | None, day_first: bool | None, journal: Journal, flag: str = "--date"
) -> Timing:
    """Date the rows from the column `name`, or else from the detected date columns."""
    parts = date_parts(table)
    if name is not None:
        column: str | None = headers.require(name, table.headers)
        if column in parts.values() and not _mostly(table.cells[column], looks_like_date):
            column = None
    else:
        column = _date_column(table, day_first, flag)
    if column is not None:
        texts = _with_week_years(table.cells[column], journal)
        timing = Timing(parse_dates(texts, day_first, journal), [column])
    elif parts:
        timing = _from_parts(table, parts, journal)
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
    """Refuse an impossible date, or a few so far from the rest that the year is mistyped."""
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


def _date_column(table: Table, day_first: bool | None, flag: str) -> str | None:
    for column in headers.named(table.headers, _DATE_KEYS):
        if _mostly(table.cells[column], could_be_date):
            return column
    found = [
        column
        for column in table.headers
        if _mostly(table.cells[column], could_be_date if _says_date(column) else looks_like_date)
    ]
    if not _of_samples(found):
        serial = re.compile(r"[2-5]\d{4}(?:[.,]\d+)?").fullmatch
        timely = headers.named(table.headers, ("time", "month", "week", "day", "period"))
        found += [column for column in timely if _mostly(table.cells[column], serial)]
    if "day" in date_parts(table) or _of_samples(found):
        found = _of_samples(found)
    if len(found) < 2:
        return found[0] if found else None
    days = {column: _parsings(table.cells[column], day_first) for column in found}
    found = [column for column in found if days[column]] or found
    # The fullest column serves, and a plain date before a time that may be in another zone.
    found.sort(key=lambda c: (len(days[c]), (table.cells[c] == "").sum(), _timed(table.cells[c])))
    first = found[0]
    if days[first] and all(
        any(_agree(days[first][0], other, _timed(table.cells[column])) for other in days[column])
        for column in found[1:]
    ):
        return first
    raise InputError(
        f"{table.name} has dates in {listing(map(repr, found))}, such as "
        f"{table.cells[first].iloc[0]!r}, and they differ. Name the sampling date with {flag}."
    )


def _says_date(header: str) -> bool:
    return "date" in headers.key(header)


def _of_samples(columns: list[str]) -> list[str]:
    return [name for name in columns if not _OTHER_DATES.search(" ".join(headers.words(name)))]


def _timed(column: pd.Series) -> bool:
    return _mostly(column, re.compile(r"\d:\d\d").search)


def _parsings(column: pd.Series, day_first: bool | None) -> list[pd.Series]:
    """The ways to read a column as dates: two, if either the day or the month may be first."""
    try:
        ways = [parse_dates(column, day_first, Journal())]
    except InputError:
        ways = [parse_dates(column, first, Journal()) for first in (True, False)]
    return [days for days in ways if np.isinf(days).sum() < np.isfinite(days).sum()]


def _agree(days: pd.Series, others: pd.Series, timed: bool) -> bool:
    """Whether two columns give the same days. In another zone, some times fall a day apart."""
    apart = (days - others).abs().dropna()
    return bool(apart.max() <= timed and apart.mean() < 0.5)


def week_years(years: pd.Series, weeks: pd.Series, journal: Journal) -> pd.Series:
    """Correct the year of weeks that straddle New Year, where the table gives calendar years.

    31 December 2018 is in week 1 of 2019. The order of the rows shows where that was written as
    week 1 of 2018, or where early January was written as week 52 or 53 of the new year.
    """
    time, edge = years * 52 + weeks, (weeks == 1) | (weeks >= 52)
    turn = np.where(weeks == 1, 1, -1)
    inner = time.mask(edge)
    neighbours = pd.concat([inner.ffill(), inner.bfill()], axis=1)
    written, turned = (
        neighbours.sub(t, axis=0).abs().min(axis=1) for t in (time, time + 52 * turn)
    )
    ordered = (inner.dropna().diff().abs() <= 9).mean() > 0.8
    moved = edge & (written > 26) & (turned <= 9) & ordered
    if moved.any():
        journal.note(
            f"The weeks of rows {listing(years.index[moved])} straddle New Year, and are placed "
            "with the rows beside them."
        )
    years = years + turn * moved
    rows = pd.concat([years, weeks], axis=1).value_counts()
    for (year, week), number in rows.items():
        if week in (1, 52) and number >= 2 * rows.median() and number > rows.quantile(0.9):
            journal.caution(
                f"Week {week:g} of {year:g} has more rows than other weeks. If the year is the "
                "calendar's, some belong at its other end. Give dates, or the week's own year."
            )
    return years


def _with_week_years(column: pd.Series, journal: Journal) -> pd.Series:
    """Apply `week_years` to dates written as 2018-W01."""
    if not _mostly(column, _ISO_WEEK.fullmatch):
        return column
    fields = column.str.extract(_ISO_WEEK).dropna()
    years = week_years(fields[0].astype(int), fields[1].astype(int), journal)
    return column.mask(column.index.isin(fields.index), years.astype(str) + "-W" + fields[1])


def _from_parts(table: Table, parts: dict[str, str], journal: Journal) -> Timing:
    def number(part: str) -> pd.Series:
        column = table.cells[parts[part]]
        if part == "month":
            column = column.map({text: month_number(text) or text for text in column.unique()})
            column = column.astype(str)
        if part == "day of year":
            column = column.str.replace(r"[.,][0-9]*$", "", regex=True)
        return whole_numbers(column)

    fields = pd.DataFrame({part: number(part) for part in parts})
    if "week" in parts:
        fields["year"] = week_years(fields["year"], fields["week"], journal)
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
