"""Finding the drivers a user asked for, and laying them on the grid."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.data.columns.measurements import measure_driver
from forecastuq.data.columns.selection import Selection
from forecastuq.data.columns.sites import same_sites
from forecastuq.data.drivers.days import counted_once, of_whole_days
from forecastuq.data.drivers.derived import Floats, from_readings, over_steps
from forecastuq.data.drivers.directions import as_directions, components, is_direction, resultant
from forecastuq.data.drivers.recipes import Recipe, parse_recipe
from forecastuq.data.grid.calendars import STEP_DAYS, as_dates, as_float_days, most_steps_ahead
from forecastuq.data.grid.cells import CELL
from forecastuq.data.grid.extent import extend, on_grid
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text import headers

EVERYWHERE = ""
"""The site of readings that serve every site."""


@dataclass(frozen=True)
class Driver:
    """A driver's name, its recipe and its readings, which are `logged` if from a second file."""

    name: str
    recipe: Recipe
    readings: pd.DataFrame
    logged: bool
    units: str
    station: str | None
    """The name, if any, of the one station that serves every site. None if each has its own."""

    @property
    def by_row(self) -> bool:
        """Whether its rows are placed on the grid like samples."""
        return not (self.logged or self.recipe.daily)

    def at(self, sites: list[str]) -> "Driver":
        """The driver with only the readings that serve these sites."""
        serving = self.readings["site"].isin([*sites, EVERYWHERE]).to_numpy()
        return replace(self, readings=self.readings[serving])


def find_drivers(
    names: tuple[str, ...],
    main: Selection,
    second: Selection | None,
    values: Collection[str],
    sites: list[str],
) -> list[Driver]:
    """Look each name up in the main table, and then in the driver file."""
    selections = [selection for selection in (main, second) if selection is not None]
    read: dict[tuple[bool, str], Driver] = {}
    drivers = []
    for name in names:
        found = [(s, recipe) for s in selections if (recipe := parse_recipe(name, s.find))]
        if not found:
            choices = [choice for selection in selections for choice in selection.names]
            raise headers.not_found(name.split(":")[0], choices, "driver column")
        # A daily summary is meant for the finer record.
        selection, recipe = found[-1] if found[-1][1].daily else found[0]
        logged, column = selection is second, recipe.column
        if column in values and not (logged or recipe.lag_days or recipe.lag_steps):
            raise InputError(
                f"{column!r} cannot drive itself, except with a lag such as :lag1step."
            )
        if (logged, column) not in read:
            read[logged, column] = read_column(selection, column, sites, logged=logged)
        if logged or recipe != Recipe(column):
            words = recipe.in_words(logged=logged)
            main.journal.note(f"The driver {name!r} is {words}, from {selection.table.name}.")
        drivers.append(derived(read[logged, column], name, recipe, selection))
    return drivers


def derived(column: Driver, name: str, recipe: Recipe, selection: Selection) -> Driver:
    """Attach a recipe to a column, and drop the readings that the recipe must not use."""
    driver = replace(column, name=name, recipe=recipe)
    readings = driver.readings
    if is_direction(recipe.column, driver.units, readings["value"]):
        readings = as_directions(readings, name, recipe, selection.journal)
    if not driver.by_row:
        readings = counted_once(readings, recipe, selection)
    if driver.logged:
        readings = of_whole_days(readings, recipe, selection)
    return replace(driver, readings=readings)


def read_column(selection: Selection, column: str, sites: list[str], *, logged: bool) -> Driver:
    """A column as a plain driver. If it is `logged`, its sites are matched to the samples'."""
    measured = measure_driver(selection, column)
    readings, station = measured.rows, None
    if logged and not readings.empty:
        readings, station = _match_sites(readings, sites, column, selection.journal)
    return Driver(column, Recipe(column), readings, logged, measured.units, station)


def make_room(series: xr.Dataset, drivers: list[Driver], last_sample: int) -> xr.Dataset:
    """Lengthen the grid to hold the values that are already known beyond the last sample."""
    cadence = schema.Series(series).cadence
    ahead = 0
    for driver in drivers:
        recipe = driver.recipe
        if driver.readings.empty or (driver.by_row and not recipe.lag_steps):
            continue
        beyond = max(0, driver.readings["day"].max() - last_sample) / STEP_DAYS[cadence]
        steps = min(beyond, most_steps_ahead(cadence)) + recipe.lag_days / STEP_DAYS[cadence]
        ahead = max(ahead, math.ceil(steps) + recipe.lag_steps)
    return extend(series, ahead)


def cell_days(series: xr.Dataset, sampled_on: pd.Series) -> Floats:
    """Each cell's date: that of its last sample, or else its nominal one."""
    days = on_grid(sampled_on, series, np.nan)
    return np.where(np.isnan(days), as_float_days(series["step_date"]), days)


def add_drivers(
    series: xr.Dataset, drivers: list[Driver], cells: pd.DataFrame, sampled_on: pd.Series
) -> xr.Dataset:
    """Add `drivers` and `known_from`, given each row's season and step and each cell's last day."""
    shape, dates = series["value"].shape, cell_days(series, sampled_on)

    def laid_out(driver: Driver, readings: pd.DataFrame) -> tuple[Floats, Floats]:
        layer, days = np.full(shape, np.nan), np.full(shape, np.nan)
        if driver.by_row:
            rows = readings[["site", "day", "value"]].join(cells, how="inner")
            means = rows.sort_values("value").groupby(CELL).agg({"value": "mean", "day": "max"})
            layer, days = (on_grid(means[name], series, np.nan) for name in ("value", "day"))
        else:
            for where, own in by_site(readings, series):
                layer[where], days[where] = from_readings(own, driver.recipe, dates[where], series)
        return over_steps(layer, days, driver.recipe, series)

    values, known = (np.full((*shape, len(drivers)), np.nan) for _ in range(2))
    for place, driver in enumerate(drivers):
        layers = [laid_out(driver, part) for part in components(driver.readings)]
        values[..., place], known[..., place] = resultant([v for v, _ in layers]), layers[0][1]
    dims = (*series["value"].dims, "driver")
    names = np.array([driver.name for driver in drivers], dtype=str)
    return series.assign(drivers=(dims, values), known_from=(dims, as_dates(known)), driver=names)


def recipes_of(drivers: list[Driver]) -> dict[str, dict]:
    """Each driver's recipe and source, stored so that its forecast is derived the same way."""
    return {
        d.name: asdict(d.recipe) | {"logged": d.logged, "units": d.units, "station": d.station}
        for d in drivers
    }


def by_site(readings: pd.DataFrame, series: xr.Dataset) -> list[tuple[list[int], pd.DataFrame]]:
    """Group the readings by site, each group with its positions among the series' sites."""
    sites = series.indexes["site"]
    return [
        (list(range(len(sites))) if site == EVERYWHERE else [sites.get_loc(site)], rows)
        for site, rows in readings.groupby("site")
        if site == EVERYWHERE or site in sites
    ]


def _match_sites(
    readings: pd.DataFrame, sites: list[str], column: str, journal: Journal
) -> tuple[pd.DataFrame, str | None]:
    """Rename the driver file's sites as the samples'. A lone station serves every site."""
    stations = list(readings["site"].unique())
    matches = same_sites(stations, sites)
    if len(stations) == 1 and not matches:
        if stations[0]:
            journal.note(f"The readings at {stations[0]!r} serve every site.")
        return readings.assign(site=EVERYWHERE), stations[0]
    if not matches:
        raise InputError(
            f"The drivers are for the sites {listing(sorted(stations))}, and the samples for "
            f"{listing(sites)}. Name them alike, or keep one station to serve every site."
        )
    if unserved := sorted(set(sites) - set(matches.values())):
        journal.caution(f"There is no {column!r} for {listing(unserved)}.")
    return readings.assign(site=readings["site"].map(matches)).dropna(subset="site"), None
