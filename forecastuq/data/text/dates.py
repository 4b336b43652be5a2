"""Dates from text. A date is the calendar day as written: its time and zone are ignored."""

import re
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.bounds import FIRST_YEAR, LAST_YEAR
from forecastuq.data.journal import Journal

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
EPOCH = date(1970, 1, 1)
_EXCEL_EPOCH = date(1899, 12, 30)
_TIME = r"(?:(?:T|,? +|, *| at )\d{1,2}:\d\d|T\d\d).*$|Z$"
_ORNAMENT = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bof\b")
_NUMBER = re.compile(
    r"[-+−<>]?(?:\d*[.,]?\d+[.,]?(?:[eE][-+]?\d+)?|\d{1,3}(?:[.,'\s]\d{3})+(?:[.,]\d+)?)"
)
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")


class _DateFields(NamedTuple):
    """The numbers in a written date, before the order of day and month is known."""

    form: str
    year: str
    first: int = 1
    second: int = 1


def month_number(text: str) -> int | None:
    """The month that a name or its abbreviation means.

    >>> month_number("Sept"), month_number("total")
    (9, None)
    """
    word = text.casefold().rstrip(".")
    return next((n for n, m in enumerate(MONTHS, 1) if len(word) > 2 and m.startswith(word)), None)


def looks_like_date(text: str) -> bool:
    """Whether the text is laid out as a date, which a plain number is not."""
    if _NUMBER.fullmatch(text):
        return False
    return _fields(re.sub(_TIME, "", text)) is not None


def could_be_date(text: str) -> bool:
    """Whether the text is a date, or a number that may be one in a column of dates."""
    return looks_like_date(text) or bool(re.fullmatch(r"\d{4,14}(?:[.,]\d+)?", text))


def parse_dates(column: pd.Series, day_first: bool | None, journal: Journal) -> pd.Series:
    """Read a column as days since 1970, with NaN for text that is not laid out as a date.

    A cell laid out as a date that cannot be one is infinite, so that the caller can refuse it
    if its row matters.
    """
    codes, texts = pd.factorize(column.str.replace(_TIME, "", regex=True))
    written = {text: fields for text in texts if (fields := _fields(text))}
    day_first = _settle_order(written, str(column.name), day_first, journal)
    days = {text: _day_number(fields, day_first) for text, fields in written.items()}
    _reject_odd_forms(written, days)
    for text, fields in written.items():
        if fields.form == "serial" and np.isfinite(days[text]):
            journal.note(f"{column.name!r} holds Excel day numbers: {text} is {iso(days[text])}.")
            break
        if len(fields.year) == 2 and np.isfinite(days[text]):
            journal.note(f"{column.name!r} has two-digit years: {text} is {iso(days[text])}.")
            break
    return pd.Series(np.array([days.get(t, np.nan) for t in texts])[codes], index=column.index)


def iso(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def _fields(text: str) -> _DateFields | None:
    if len(text) > 40:
        return None
    if serial := _SERIAL.fullmatch(text):
        return _DateFields("serial", "", int(serial[1]))
    text = _ORNAMENT.sub("", re.sub(r"^(\d+)\.0+$", r"\1", text.casefold()))
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        return _DateFields("week", week[1], int(week[2]))
    if re.search(r"[^a-z0-9\s/.,'\-–‑年月日년월일]", text):
        return None
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[a-z]+", text)
    if not words:
        return _numeric_fields(numbers)
    month = month_number(words[0])
    if len(words) > 1 or month is None or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 1:
        # "15-Oct" is a day with no year, while "Oct-15" is how Excel shows a month.
        yearless = text[0].isdigit() and len(numbers[0]) <= 2
        return _DateFields("month", "0" if yearless else numbers[0], month)
    year, day = numbers if len(numbers[0]) > 2 else numbers[::-1]
    return _DateFields("day", year, month, int(day))


def _numeric_fields(numbers: list[str]) -> _DateFields | None:
    match numbers:
        case [digits] if len(digits) in (8, 10, 12, 14):
            return _DateFields("day", digits[:4], int(digits[4:6]), int(digits[6:8]))
        case [digits] if len(digits) in (6, 7):
            return _numeric_fields([digits[:4], digits[4:]])
        case [year] if len(year) in (3, 4):
            return _DateFields("year", year)
        case [year, day] if len(year) > 3 and len(day) == 3:
            return _DateFields("ordinal", year, int(day))
        case [year, month] if len(year) > 3 and len(month) < 3:
            return _DateFields("month", year, int(month))
        case [month, year] if len(year) > 3 and len(month) < 3:
            return _DateFields("month", year, int(month))
        case [year, month, day] if len(year) > 2:
            return _DateFields("day", year, int(month), int(day))
        case [first, second, year]:
            return _DateFields("either", year, int(first), int(second))
    return None


def _settle_order(
    written: dict[str, _DateFields], name: str, day_first: bool | None, journal: Journal
) -> bool:
    either = {text: fields for text, fields in written.items() if fields.form == "either"}
    if day_first is None:
        day = next((t for t, f in either.items() if f.second <= 12 < f.first <= 31), None)
        month = next((t for t, f in either.items() if f.first <= 12 < f.second <= 31), None)
        open_ = next((t for t, f in either.items() if f.first != f.second), None)
        if day and month:
            raise InputError(
                f"The column {name!r} mixes day-first dates such as {day!r} with month-first "
                f"dates such as {month!r}. Write them all one way, best as 2015-06-30."
            )
        if open_ and not (day or month):
            raise InputError(
                f"In the column {name!r}, {open_!r} could have the day or the month first. "
                "Settle it with --day-first or --month-first."
            )
        day_first = day is not None
    if either:
        journal.note(f"Dates in {name!r} have the {'day' if day_first else 'month'} first.")
    return day_first


def _day_number(fields: _DateFields, day_first: bool) -> float:
    form, digits, first, second = fields
    if form == "serial":
        return (_EXCEL_EPOCH - EPOCH).days + first
    year = int(digits)
    if len(digits) == 2:
        year += 2000 if year <= date.today().year % 100 + 10 else 1900
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return np.inf
    try:
        if form == "week":
            day = date.fromisocalendar(year, first, 4)
        elif form == "ordinal":
            day = date(year, 1, 1) + timedelta(first - 1)
            if day.year != year:
                return np.inf
        elif form == "either" and day_first:
            day = date(year, second, first)
        else:
            day = date(year, first, second)
    except (ValueError, OverflowError):
        return np.inf
    return (day - EPOCH).days


def _reject_odd_forms(written: dict[str, _DateFields], days: dict[str, float]) -> None:
    """Mark as impossible the dates whose form is unlike the rest of their column's."""
    # Among years, 20155 is a slip and no Excel date; among days, so is a bare 2015.
    forms = [fields.form for fields in written.values()]
    coarse = forms.count("year") + forms.count("month")
    odd = {"serial"} if 2 * coarse >= len(forms) else {"year", "month"}
    for text, fields in written.items():
        if fields.form in odd:
            days[text] = np.inf
