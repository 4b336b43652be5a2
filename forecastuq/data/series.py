"""Reading a table as a series."""

from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError, bad_option
from forecastuq.core.options import validated, with_keywords
from forecastuq.core.settings import DataOptions
from forecastuq.data.columns.labels import find_labels
from forecastuq.data.columns.opening import open_readings, open_samples
from forecastuq.data.columns.outliers import caution_if_implausible
from forecastuq.data.columns.samples import measure_response, value_columns
from forecastuq.data.columns.selection import Selection
from forecastuq.data.columns.sites import coordinates
from forecastuq.data.drivers.layers import (
    Driver,
    add_drivers,
    find_drivers,
    make_room,
    recipes_of,
)
from forecastuq.data.drivers.sensor import add_sensor, find_sensor
from forecastuq.data.grid.assembly import assemble
from forecastuq.data.grid.cells import aggregate_cells, fill_limits, without_copies
from forecastuq.data.grid.groups import join_grids
from forecastuq.data.grid.own_steps import own_columns, place_by_columns
from forecastuq.data.grid.placement import Placement, place_by_date
from forecastuq.data.grid.sharing import sharing_sites
from forecastuq.data.grid.visits import combine_unlike
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text import headers
from forecastuq.data.text.dates import iso
from forecastuq.data.usability import driver_problem, require_usable

_MOST_GRIDS_NOTED = 10


@dataclass(frozen=True)
class _Group:
    """Sites that share a grid, and their rows, each with its cell."""

    sites: list[str]
    placement: Placement
    rows: pd.DataFrame


@with_keywords(DataOptions)
def read_series(
    source: str | Path | pd.DataFrame,
    *,
    value: str | None,
    start: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read a table of samples onto a grid of site, season and step.

    Args:
        source: A CSV, spreadsheet or Parquet file, or a data frame.
        start: The first season that a hindcast will forecast. The grid is inferred from the
            seasons before it.

    >>> dates = pd.date_range("2024-06-03", periods=14, freq="7D")
    >>> series = read_series(pd.DataFrame({"date": dates, "chla": range(14)}), value="chla")
    >>> series.attrs["cadence"], series["value"].shape
    ('week', (1, 1, 14))
    """
    settings = validated(DataOptions, {"value": value, **options})
    series = _read(source, settings, start, survey=False)
    require_usable(series)
    return series


def read_candidates(
    source: str | Path | pd.DataFrame,
    *,
    value: str | None,
    start: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read a series for screening: with no `drivers`, every numeric column that varies is one."""
    settings = validated(DataOptions, {"value": value, **options})
    series = _read(source, settings, start, survey=not settings.drivers)
    if not settings.drivers:
        problems = {name: driver_problem(series, name) for name in series.indexes["driver"]}
        skipped = {name: problem for name, problem in problems.items() if problem}
        notes = schema.Series(series).notes
        notes += [f"Skipped {name!r}, which is {problem}." for name, problem in skipped.items()]
        series = series.drop_sel(driver=list(skipped))
        series = series.assign_attrs(schema.Series.encode(notes=notes))
    require_usable(series)
    return series


def _read(
    origin: str | Path | pd.DataFrame, options: DataOptions, start: int | None, *, survey: bool
) -> xr.Dataset:
    if not (start is None or (isinstance(start, Real) and float(start).is_integer())):
        raise bad_option("start", start, "it must be a season's whole number, such as 2015")
    start = None if start is None else int(start)
    main, second = open_samples(origin, options, Journal()), None
    if options.driver_file is not None:
        second = open_readings(options.driver_file, options, Journal())
    columns = value_columns(main)
    response = measure_response(main, columns)
    sites = sorted(response.rows.loc[response.rows["sampled"].to_numpy(), "site"].unique())
    names = _candidates(main, second, columns) if survey else options.drivers
    drivers = find_drivers(names, main, second, columns, sites)
    sensor = find_sensor(options.sensor, main, second, columns, sites) if options.sensor else None

    groups = _place(main, _rows(response.rows, drivers), start)
    cells = _cells(main, groups, columns, response.name)
    series = join_grids([_on_grid(group, cells, drivers, sensor, main.journal) for group in groups])
    if (places := coordinates(main.table, main.rows["site"], main.journal)) is not None:
        places = places.reindex(series.indexes["site"])
        series = series.assign_coords({name: ("site", places[name].to_numpy()) for name in places})
    if second is not None:
        _account_for_driver_file(second, main.journal, used=[*drivers, sensor])
    given = options.model_dump(include={"as_of", "effort", "sensor"}, exclude_none=True)
    return series.assign_attrs(
        schema.Series.encode(
            recipes=recipes_of(drivers), name=response.name, units=response.units, **given
        )
        | main.journal.as_attributes()
    )


def _candidates(main: Selection, second: Selection | None, values: list[str]) -> tuple[str, ...]:
    found = [name for name in main.numeric_names() if name not in values]
    found += second.numeric_names() if second else []
    # The short name must not be mistaken for that of a column that is no candidate.
    everything = list(dict.fromkeys(main.names + (second.names if second else [])))
    short = dict(zip(everything, headers.short_names(everything), strict=True))
    return tuple(dict.fromkeys(short[name] for name in found))


def _rows(response: pd.DataFrame, drivers: list[Driver]) -> pd.DataFrame:
    """The rows to place. One is `useful` if it holds a sample, an effort or a driver."""
    rows = response.assign(useful=response["sampled"] | response["effort"].notna())
    extra = [driver.readings[["site", "day"]] for driver in drivers if driver.by_row]
    extra = [readings.assign(sampled=False, useful=True, censored=0) for readings in extra]
    rows = pd.concat([rows, *extra]).reset_index(names="row")
    if rows["row"].is_unique:
        return rows
    rows["useful"] = rows.groupby(["row", "site"])["useful"].transform("any")
    return rows.drop_duplicates(["row", "site"])


def _place(main: Selection, rows: pd.DataFrame, start: int | None) -> list[_Group]:
    """Give each group of sites its own grid."""
    options, own = main.options, own_columns(main.table, main.options)
    sharing = sharing_sites(rows[rows["sampled"]], start, options)
    numbers = rows["site"].map({site: n for n, sites in enumerate(sharing) for site in sites})
    groups = []
    for sites, (_, part) in zip(sharing, rows.groupby(numbers), strict=True):
        journal = Journal(left_out=main.journal.left_out)
        days, samples = part.drop_duplicates("row").set_index("row"), part[part["sampled"]]
        samples = samples.set_index("row")
        if own:
            placement = place_by_columns(main.table, own, days, samples, start, options, journal)
        else:
            placement = place_by_date(days, samples, start, options, journal)
        placed = part.join(placement.cells, on="row", how="inner")
        if placed["sampled"].any():
            sampled = sorted(placed.loc[placed["sampled"], "site"].unique())
            groups.append(_Group(sampled, placement, placed[placed["site"].isin(sampled)]))
        if len(sharing) == 1:
            main.journal.notes += journal.notes
        elif len(groups) <= _MOST_GRIDS_NOTED:
            main.journal.note(f"At {listing(sites, 3)}: {' '.join(journal.notes)}")
    if not groups:
        raise InputError("No sample falls between --season-start and --season-end.")
    return groups


def _cells(main: Selection, groups: list[_Group], columns: list[str], name: str) -> pd.DataFrame:
    """Combine the samples of each cell, at every site at once."""
    options, journal = main.options, main.journal
    rows = pd.concat(g.rows.assign(training=g.rows["season"] < g.placement.start) for g in groups)
    samples = rows[rows["sampled"]].copy()
    _caution_if_newest_left_out(main, samples)
    samples["value"] = fill_limits(samples, options.detection_limit, journal)
    if options.combine is None:
        samples = without_copies(samples, main.table, journal)
    used = [main.find(name) for name in (options.effort, options.sensor) if name]
    labels = find_labels(main, samples, [*columns, *filter(None, used)])
    samples = combine_unlike(samples, labels, options.combine, journal)
    caution_if_implausible(samples, name, journal)
    return aggregate_cells(samples, journal)


def _caution_if_newest_left_out(main: Selection, samples: pd.DataFrame) -> None:
    if not main.journal.left_out:
        return
    last = samples.groupby("site")["day"].max()
    for reason, numbers in main.journal.left_out.items():
        rows = main.rows.loc[main.rows.index.intersection(numbers)]
        newer = rows[rows["day"] > last.reindex(rows["site"], fill_value=last.max()).to_numpy()]
        if len(newer := newer[np.isfinite(newer["day"])]):
            main.journal.caution(
                f"The forecast does not start from the newest row, of {iso(newer['day'].max())} "
                f"(row {newer['day'].idxmax()}), which was left out: {reason}."
            )


def _on_grid(
    group: _Group,
    cells: pd.DataFrame,
    drivers: list[Driver],
    sensor: Driver | None,
    journal: Journal,
) -> xr.Dataset:
    cells = cells[cells.index.isin(group.sites, level="site")]
    drivers = [driver.at(group.sites) for driver in drivers]
    sensors = [] if sensor is None else [sensor.at(group.sites)]
    series = assemble(cells, group.rows, group.placement, 1 + len(drivers), journal)
    days = cells["day"]
    series = make_room(series, drivers + sensors, int(days.max()))
    for one in sensors:
        series = add_sensor(series, one, days)
    return add_drivers(series, drivers, group.placement.cells, days)


def _account_for_driver_file(
    second: Selection, journal: Journal, used: list[Driver | None]
) -> None:
    for sentence in second.journal.sentences():
        journal.note(f"Driver file: {sentence}")
    for sentence in second.journal.cautions:
        journal.caution(f"Driver file: {sentence}")
    if not any(driver and driver.logged for driver in used):
        journal.caution(
            f"Nothing is read from {second.table.name}. Name a column with --drivers or --sensor."
        )
