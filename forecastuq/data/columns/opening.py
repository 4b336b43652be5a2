"""Opening the table of samples and the driver file as the options direct."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.core.settings import DataOptions
from forecastuq.data.columns.selection import Selection, select_rows
from forecastuq.data.columns.timing import Timing, find_timing
from forecastuq.data.files.table import Table, read_table
from forecastuq.data.grid.calendars import as_days
from forecastuq.data.grid.own_steps import own_columns, stand_in_timing
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text import headers
from forecastuq.data.text.dates import iso, looks_like_date

# Not the file's name, which often changes from week to week while the site does not.
ONLY_SITE = "site"
_BY_COLUMN = "columns"


def open_samples(
    origin: str | Path | pd.DataFrame, options: DataOptions, journal: Journal
) -> Selection:
    """Open the main table. Without a site column, all its rows are one site."""
    table = read_table(
        origin, journal, encoding=options.encoding, sheet=options.sheet, wanted=options.value
    )
    own = own_columns(table, options)
    if own and options.date is None and not _has_dates(table):
        if options.as_of:
            raise InputError(f"{table.name} has no dates, so it cannot be cut with --as-of.")
        timing = stand_in_timing(table, own, journal)
    else:
        timing = find_timing(table, options.date, options.day_first, journal)
    table, timing = _cut_at(table, timing, options.as_of, journal)
    by_column = options.site == _BY_COLUMN and headers.find(_BY_COLUMN, table.headers) is None
    if by_column:
        options = options.model_copy(update={"site": None})
    selection = select_rows(table, timing, options, journal)
    if sites := _site_headers(selection, by_column):
        if selection.site_columns:
            raise InputError(
                f"{selection.site_columns[0]!r} names the sites of {table.name}, so its columns "
                "cannot be sites too. Give one column with --value."
            )
        journal.note(f"Each of these columns is a site: {listing(map(repr, sites), 20)}.")
        return replace(selection, site_headers=sites, rows=selection.rows.assign(site=ONLY_SITE))
    if selection.site_columns:
        return selection
    journal.note("There is no site column, so all rows are one site (--site names a column).")
    return replace(selection, rows=selection.rows.assign(site=ONLY_SITE))


def open_readings(
    origin: str | Path | pd.DataFrame, options: DataOptions, journal: Journal
) -> Selection:
    """Open a table of driver readings, to which --where, --date and --sheet do not apply."""
    table = read_table(origin, journal, encoding=options.encoding)
    timing = find_timing(table, options.driver_date, options.day_first, journal, "--driver-date")
    table, timing = _cut_at(table, timing, options.as_of, journal)
    site = headers.find(options.site, table.headers) if options.site else None
    return select_rows(table, timing, DataOptions(site=site, decimal=options.decimal), journal)


def _cut_at(
    table: Table, timing: Timing, as_of: str | None, journal: Journal
) -> tuple[Table, Timing]:
    """Drop the rows dated after `as_of`."""
    if as_of is None:
        return table, timing
    later = np.isfinite(timing.days) & (timing.days > as_days(as_of))
    if not np.isfinite(timing.days[~later]).any():
        raise InputError(
            f"--as-of {as_of} is before {table.name} begins, on {iso(timing.days.min())}."
        )
    journal.note(f"Rows dated after {as_of} are not read.")
    return replace(table, cells=table.cells[~later]), replace(timing, days=timing.days[~later])


def _site_headers(selection: Selection, by_column: bool) -> dict[str, str]:
    """Map each column to its site, where --site or --value says that columns are sites."""
    options, value = selection.options, selection.options.value or ""
    if "," in value and selection.find(value) is None:
        columns = [headers.require(n.strip(), selection.table.headers) for n in value.split(",")]
        return dict(zip(columns, headers.short_names(columns), strict=True))
    if not by_column:
        return {}
    others = [
        name.split(":")[0] for name in (*options.drivers, options.effort, options.sensor) if name
    ]
    taken = [selection.find(name) for name in (*others, *options.where)]
    columns = [name for name in selection.measured_columns if name not in taken]
    if not columns:
        raise InputError(f"{selection.table.name} has no columns of numbers to take as sites.")
    sites = dict(zip(columns, headers.short_names(columns), strict=True))
    # With headers such as chl_north and chl_south, the other columns are other variables.
    affix = re.compile(rf"^{re.escape(value)}[\W_]+|[\W_]+{re.escape(value)}$", re.IGNORECASE)
    named = {column: affix.sub("", site) for column, site in sites.items() if affix.search(site)}
    return named if value and len(set(named.values())) == len(named) > 0 else sites


def _has_dates(table: Table) -> bool:
    return any(
        headers.bare_key(name) in ("day", "doy", "dayofyear")
        or "date" in headers.key(name)
        or any(map(looks_like_date, table.cells[name].iloc[:5]))
        for name in table.headers
    )
