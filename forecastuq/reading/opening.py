"""Opening the table of samples and the driver file as the options direct."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from forecastuq.reading import headers
from forecastuq.reading.dates import looks_like_date
from forecastuq.reading.options import DataOptions
from forecastuq.reading.own_steps import own_columns, stand_in_timing
from forecastuq.reading.record import Record
from forecastuq.reading.sources import Source, open_source
from forecastuq.reading.tables import Table, read_table
from forecastuq.reading.timing import find_timing

# Not the file's name, which often changes from week to week while the site does not.
ONLY_SITE = "site"


def open_samples(origin: str | Path | pd.DataFrame, options: DataOptions, record: Record) -> Source:
    """Open the main table. Without a site column, all its rows are one site."""
    table = read_table(
        origin, record, encoding=options.encoding, sheet=options.sheet, wanted=options.value
    )
    own = own_columns(table, options)
    if own and options.date is None and not _has_dates(table):
        timing = stand_in_timing(table, own, record)
    else:
        timing = find_timing(table, options.date, options.day_first, record)
    source = open_source(table, timing, options, record)
    if source.site_columns:
        return source
    record.note("There is no site column, so all rows are one site (--site names a column).")
    return replace(source, rows=source.rows.assign(site=ONLY_SITE))


def open_readings(
    origin: str | Path | pd.DataFrame, options: DataOptions, record: Record
) -> Source:
    """Open a table of driver readings, to which --where, --date and --sheet do not apply."""
    table = read_table(origin, record, encoding=options.encoding)
    timing = find_timing(table, options.driver_date, options.day_first, record, "--driver-date")
    site = headers.find(options.site, table.headers) if options.site else None
    return open_source(table, timing, DataOptions(site=site, decimal=options.decimal), record)


def _has_dates(table: Table) -> bool:
    return any(
        headers.bare_key(name) in ("day", "doy", "dayofyear")
        or "date" in headers.key(name)
        or any(map(looks_like_date, table.cells[name].iloc[:5]))
        for name in table.headers
    )
