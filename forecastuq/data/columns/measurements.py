"""One variable's rows: its numbers in one unit, and which of them are only limits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.columns.labels import caution_if_mixed
from forecastuq.data.columns.outliers import caution_if_implausible, without_codes
from forecastuq.data.columns.qualifiers import marked, without_quality_control
from forecastuq.data.columns.selection import Selection
from forecastuq.data.columns.timing import require_real_dates
from forecastuq.data.files.table import Table
from forecastuq.data.journal import Journal, count, listing
from forecastuq.data.text import headers
from forecastuq.data.text.numbers import parse_numbers
from forecastuq.data.text.units import conversion, to_one_unit


@dataclass(frozen=True)
class Measurement:
    """A variable's `site`, `day`, `value` and `censored`, by row number. Blank rows are kept."""

    name: str
    units: str
    rows: pd.DataFrame


def measure(selection: Selection, name: str, *, response: bool = False) -> Measurement:
    """Read the column or variable `name`. The `response` has its unusable rows listed."""
    table, layout, journal = selection.table, selection.layout, selection.journal
    long = name not in table.headers
    column = layout.value if long and layout.value else name
    if column in table.renamed:
        raise InputError(table.renamed[column])
    index = selection.rows_of(name, strictly=response)
    if long or response:
        index = without_quality_control(selection, index, journal if response else Journal())
    texts = table.cells.loc[index, column].rename(name)
    numbers = parse_numbers(texts, table, selection.options.decimal, journal)
    rows = selection.rows.loc[index].join(numbers[["value", "censored", "unit"]])
    if traces := int(numbers["trace"].sum()):
        rows.loc[numbers["trace"], "censored" if response else "value"] = -1 if response else 0
        meaning = "a non-detect" if response else "0"
        journal.note(f"In {name!r}, a trace is read as {meaning} ({count(traces, 'cell')}).")
    rows["unit"] = rows["unit"].where(rows["unit"] != "", _own_units(table, column, index))
    rows["value"] = without_codes(rows, name, response, journal)
    rows = _with_limits(selection, rows, column, long or response, response)
    stated = rows["value"].notna() | (rows["censored"] != 0)
    _report_unreadable(texts[numbers["unreadable"] & ~stated], int(stated.sum()), response, journal)
    require_real_dates(table, selection.timing, rows.index[stated])
    if selection.wanted_units and (long or response):
        rows = rows[_in_wanted_units(selection, rows, response)]
    label = name if long else headers.split_units(name)[0]
    units = rows.pop("unit").rename(layout.unit)
    values, unit = to_one_unit(rows["value"], units, rows["day"], label, journal)
    rows = rows.assign(value=values)[np.isfinite(rows["day"])].astype({"day": int})
    return Measurement(label, unit or table.units[column], rows)


def measure_driver(selection: Selection, name: str) -> Measurement:
    """A driver's readings, with a number in place of each limit and no blank rows."""
    driver, journal = measure(selection, name), selection.journal
    rows, below = driver.rows, driver.rows["censored"] < 0
    if limited := int((below & rows["value"].notna()).sum()):
        journal.note(f"{name!r} enters at half the limit in {count(limited, 'non-detect')}.")
    if unlimited := int((below & rows["value"].isna()).sum()):
        journal.note(f"{name!r} is missing in {count(unlimited, 'non-detect')} of no limit.")
    if above := int((rows["censored"] > 0).sum()):
        journal.note(f"{name!r} enters at its upper limit in {count(above, 'row')}.")
    rows = rows.assign(value=rows["value"].mask(below, rows["value"] / 2)).dropna(subset="value")
    caution_if_mixed(selection, rows, name)
    caution_if_implausible(rows.reset_index(names="row"), name, journal)
    if selection.site_headers:
        rows = pd.concat(rows.assign(site=site) for site in selection.site_headers.values())
    return replace(driver, rows=rows)


def _own_units(table: Table, column: str, rows: pd.Index) -> pd.Series | str:
    """The rows' units, from a column such as `chl_unit` or else from each export's header."""
    name = headers.bare_key(column)
    if beside := headers.first_named(table.headers, f"{name}unit", f"{name}units", f"{name}uom"):
        return table.cells.loc[rows, beside]
    return table.row_units[column][rows] if column in table.row_units else ""


def _report_unreadable(texts: pd.Series, readable: int, response: bool, journal: Journal) -> None:
    if texts.empty:
        return
    name, examples = texts.name, listing((repr(text[:40]) for text in texts.unique()), 3)
    if len(texts) > readable:
        raise InputError(f"{name!r} does not hold numbers: from row {texts.index[0]}, {examples}.")
    if response:
        journal.leave_out(texts.index, f"{name!r} holds text that is no number ({examples})")
    else:
        rows = listing(texts.index)
        journal.note(f"{name!r} is missing where it holds {examples} (rows {rows}).")
    if len(garbled := texts[texts.str.contains("[0-9]")]):
        journal.caution(
            f"{garbled.iloc[0][:40]!r} in {name!r} could not be read as a number and was left out "
            f"(rows {listing(garbled.index)})."
        )


def _with_limits(
    selection: Selection, rows: pd.DataFrame, column: str, described: bool, response: bool
) -> pd.DataFrame:
    """Apply the qualifier columns, and if `described` also the columns of limits and units."""
    layout, table = selection.layout, selection.table
    marks = marked(selection, column, rows["value"], response)
    told = (marks["side"] != 0) & (rows["censored"] == 0)
    if told.any():
        rows = rows.assign(censored=rows["censored"].mask(told, marks["side"].astype(np.int8)))
        # Some providers write 0 for a non-detect, and the limit beside it or nowhere.
        rows["value"] = rows["value"].mask(told & (rows["censored"] < 0) & (rows["value"] <= 0))
    rows["value"] = rows["value"].fillna(marks["limit"])
    if described and layout.unit:
        units = table.cells.loc[rows.index, layout.unit]
        rows["unit"] = units.where(units != "", rows["unit"])
    if not described or layout.limit in (None, column):
        return rows
    limited = rows[rows["censored"] != 0]
    cells = table.cells.loc[limited.index]
    decimal, journal = selection.options.decimal, selection.journal
    limit = parse_numbers(cells[layout.limit], table, decimal, journal)["value"]
    unit = cells[layout.limit_unit] if layout.limit_unit else limited["unit"]
    unit = unit.where(unit != "", limited["unit"])
    # An estimate that is marked as below the limit is known only to be below it.
    estimate = told[limited.index] & (limited["censored"] < 0) & (limited["value"] < limit)
    estimate &= unit.str.casefold() == limited["unit"].str.casefold()
    needed = limit.index[limit.notna() & (estimate | ~(limited["value"] > 0))]
    rows.loc[needed, "value"], rows.loc[needed, "unit"] = limit[needed], unit[needed]
    return rows


def _in_wanted_units(selection: Selection, rows: pd.DataFrame, response: bool) -> pd.Series:
    """Which rows meet --where on units. Non-detects with none, and drivers, are spared."""
    wanted = selection.wanted_units
    own = selection.table.cells.loc[rows.index, selection.layout.unit]
    akin = rows["unit"].isin(
        [unit for unit in rows["unit"].unique() if any(conversion(unit, to) for to in wanted)]
    )
    if not response:
        return akin | (rows["unit"] == "") | ~akin.any()
    unitless = (own == "") & ((rows["censored"] != 0) | rows["value"].isna())
    return own.isin(wanted) | (unitless & (akin | (rows["unit"] == "")))
