"""Read ensemble forecasts and what-if scenarios of the drivers onto a series' grid."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.settings import DataOptions
from forecastuq.data import bounds
from forecastuq.data.columns.opening import ONLY_SITE, open_readings
from forecastuq.data.columns.selection import Selection
from forecastuq.data.columns.sites import same_sites
from forecastuq.data.drivers.derived import Floats, from_readings, over_steps
from forecastuq.data.drivers.directions import components, resultant
from forecastuq.data.drivers.layers import EVERYWHERE, Driver, by_site, derived, read_column
from forecastuq.data.drivers.plausibility import readings_in, require_plausible
from forecastuq.data.drivers.recipes import Recipe
from forecastuq.data.grid.calendars import STEP_DAYS, STEPS_A_YEAR, as_float_days
from forecastuq.data.grid.extent import cell_of, with_room
from forecastuq.data.grid.groups import at_sites, grids
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text import headers
from forecastuq.data.text.dates import iso, parse_dates

_MOST_STEPS_AHEAD = 1_000
_MEMBER_KEYS = ("member", "ensemble", "ensemblemember", "parameter", "realization", "run")


@dataclass(frozen=True)
class _Future:
    """A driver's future readings, each with its `member`, and how the series derives it."""

    recipe: Recipe
    logged: bool
    readings: pd.DataFrame


def read_driver_ensemble(path: str | Path | pd.DataFrame, series: xr.Dataset) -> xr.DataArray:
    """Read possible futures of a series' drivers, by site, member, season, step and driver.

    The table is in the EFI forecast format, or has a date, a `member` and a column for each
    driver or control. Seasons and steps are labelled as in the series, and go past its end if the
    table does. The attribute `issued` is the forecast's reference date, `notes` says how it was
    read, and `cautions` what is in doubt. A table for another site or time is refused, and one in
    other units is converted or refused.
    """
    return _read(path, series, invented=False)


def read_scenario(path: str | Path | pd.DataFrame, series: xr.Dataset) -> xr.DataArray:
    """Read a what-if as an ensemble. It needs no `member`, and may be unlike anything recorded."""
    return _read(path, series, invented=True)


def _read(path: str | Path | pd.DataFrame, series: xr.Dataset, *, invented: bool) -> xr.DataArray:
    journal = Journal()
    parts = [at_sites(series, sites) for sites in grids(series)]
    sites = np.atleast_1d(series["site"]).tolist()
    selection = open_readings(path, DataOptions(), journal)
    issued, as_of = _issued(selection), schema.Series(series).as_of
    if as_of and issued > as_of:
        raise InputError(
            f"{selection.table.name} was issued on {issued}, so it was not known on the day "
            f"given with --as-of, {as_of}."
        )
    codes, members = _members(selection, optional=invented)
    futures, drivers = _futures(selection, codes, parts[0], sites, invented)
    laid = [_on_grid(futures, members, part, selection) for part in parts]
    if not (found := [array for array in laid if array is not None]):
        raise _out_of_range(selection, series)
    for name, driver in drivers.items():
        _require_site(driver, name, series, sites, selection)
    ensemble = found[0] if len(parts) == 1 else xr.concat(found, "site", join="outer")
    for name in futures:
        past = np.concatenate([part["drivers"].sel(driver=name).values.ravel() for part in parts])
        future = np.concatenate([_distinct(array.sel(driver=name)) for array in found])
        units = schema.Series(series).recipes.get(name, {}).get("units")
        stated = bool(units and drivers[name].units)
        require_plausible(name, future, past, journal, invented=invented, stated=stated)
    if len(parts) > 1:
        ensemble = ensemble.reindex(site=sites)
    cautions = [f"{selection.table.name}: {caution}" for caution in journal.cautions]
    return ensemble.assign_attrs(
        schema.Ensemble.encode(issued=issued, notes=journal.sentences(), cautions=cautions)
    )


def _issued(selection: Selection) -> str:
    table = selection.table
    cells = table.cells.loc[selection.rows.index]
    family = headers.first_named(table.headers, "family")
    families = set(cells[family].str.casefold()) if family else set()
    if others := sorted(families - {"ensemble", "sample"}):
        raise InputError(f"{table.name} is of the family {others[0]!r}, and must be an ensemble.")
    model = headers.first_named(table.headers, "modelid")
    if model and cells[model].nunique() > 1:
        raise InputError(f"{table.name} holds several models in {model!r}. Keep one.")
    column = headers.first_named(table.headers, "referencedatetime", "referencedate", "issued")
    if column is None:
        return ""
    days = parse_dates(cells[column], None, selection.journal)
    dates = [iso(day) for day in np.unique(days[np.isfinite(days)])]
    if len(dates) > 1:
        raise InputError(f"{table.name} holds forecasts issued on {listing(dates)}. Keep one.")
    return dates[0] if dates else ""


def _members(selection: Selection, *, optional: bool) -> tuple[pd.Series, np.ndarray]:
    table, rows = selection.table, selection.rows.index
    found = headers.named(table.headers, _MEMBER_KEYS)
    found = [column for column in found if column != selection.layout.variable]
    if not (found or optional):
        raise InputError(f"{table.name} needs a column 'member' that tells its futures apart.")
    labels = table.cells.loc[rows, found[0]] if found else pd.Series("1", rows)
    if (labels == "").any():
        raise InputError(f"Row {(labels == '').idxmax()} of {table.name} has no {found[0]!r}.")
    bounds.require_at_most(labels.nunique(), bounds.MAX_MEMBERS, "members", "Keep fewer.")
    numbered = labels.str.fullmatch(r"[0-9]{1,9}").all()
    members, codes = np.unique(labels.to_numpy(int if numbered else str), return_inverse=True)
    return pd.Series(codes, index=labels.index, name="member"), members


def _futures(
    selection: Selection, codes: pd.Series, series: xr.Dataset, sites: list[str], invented: bool
) -> tuple[dict[str, _Future], dict[str, Driver]]:
    """Read each driver that the file holds: its future readings, and its source column."""
    stored, journal = schema.Series(series).recipes, selection.journal
    names = series["driver"].to_numpy().tolist()
    futures, drivers, read = {}, {}, dict[str, Driver]()
    for name in names:
        made = stored.get(name, {"column": name})
        recipe = Recipe(**{f.name: made[f.name] for f in fields(Recipe) if f.name in made})
        logged, units = made.get("logged", False), made.get("units", "")
        column = selection.find(recipe.column) or selection.find(
            headers.split_units(recipe.column)[0]
        )
        if (recipe.summary or recipe.by_step) and name in selection.names:
            recipe, column, logged, units = Recipe(name), name, False, ""
        if column is None:
            (journal.note if invented else journal.caution)(f"It does not hold {name!r}.")
        elif recipe.summary == "gdd":
            journal.caution(f"{name!r} adds up from before the file begins, so it is not derived.")
        else:
            if column not in read:
                read[column] = read_column(selection, column, sites, logged=True)
            drivers[name] = read[column]
            readings = readings_in(read[column], units, journal).join(codes)
            own = replace(read[column], readings=readings)
            own = derived(own, name, replace(recipe, column=column), selection)
            futures[name] = _Future(recipe, logged, own.readings)
    if not futures:
        raise InputError(
            f"{selection.table.name} gives none of the drivers ({listing(names) or 'no drivers'}). "
            f"It holds {listing(selection.variables or selection.table.headers, 20)}."
        )
    return futures, drivers


def _require_site(
    driver: Driver, name: str, series: xr.Dataset, sites: list[str], selection: Selection
) -> None:
    """Refuse a forecast for a station that is neither a site nor where the driver was logged."""
    if not driver.station:
        return
    made = schema.Series(series).recipes.get(name, {})
    logged_at = made.get("station", "" if made.get("logged") else None)
    if logged_at == "":
        selection.journal.caution(
            f"It is for {driver.station!r}, which was taken to be where the drivers were logged."
        )
    elif logged_at is None or not same_sites([driver.station], [logged_at]):
        ours = "a site that has no name" if sites == [ONLY_SITE] else listing(map(repr, sites))
        raise InputError(
            f"{selection.table.name} is for the site {driver.station!r}, and {name!r} was measured "
            f"at {repr(logged_at) if logged_at else ours}. If it is meant for them, name the site "
            f"alike in both files or remove its column {selection.site_columns[0]!r}."
        )


def _on_grid(
    futures: dict[str, _Future], members: np.ndarray, series: xr.Dataset, selection: Selection
) -> xr.DataArray | None:
    """Lay the futures out on one grid, in the seasons that they reach. None if there are none."""
    part = _seasons_near(series, selection, [future.recipe for future in futures.values()])
    if part is None:
        return None
    # Without sites of its own the ensemble is held once, and only viewed once for each site.
    if all((future.readings["site"] == EVERYWHERE).all() for future in futures.values()):
        part = part.isel(site=[0])
    shape = (part.sizes["site"], len(members), *part["step_date"].shape, len(futures))
    bounds.require_at_most(
        int(np.prod(shape)), bounds.MAX_GRID_CELLS, "ensemble cells", "Use fewer members or sites."
    )
    values = np.full(shape, np.nan)
    for place, future in enumerate(futures.values()):
        for where, rows in by_site(future.readings, part):
            layers = [_on_cells(each, len(members), future, part) for each in components(rows)]
            values[where, ..., place] = resultant(layers)
    covered = np.flatnonzero(~np.isnan(values).all(axis=(0, 1, 3, 4)))
    if covered.size == 0:
        return None
    span = slice(covered[0], covered[-1] + 1)
    values = values[:, :, span]
    labels = {
        "site": series["site"].to_numpy(),
        "member": members,
        "season": part["season"].to_numpy()[span],
        "step": part["step"].to_numpy(),
        "driver": list(futures),
    }
    values = np.broadcast_to(values, (series.sizes["site"], *values.shape[1:]))
    return xr.DataArray(values, labels, tuple(labels), name="drivers")


def _seasons_near(
    series: xr.Dataset, selection: Selection, recipes: list[Recipe]
) -> xr.Dataset | None:
    """The seasons that the readings can reach, at once or after a lag."""
    days, about = selection.rows["day"], schema.Series(series)
    days, step_days = days[np.isfinite(days)], STEP_DAYS[about.cadence]
    lag = max(recipe.lag_days + recipe.lag_steps * step_days for recipe in recipes)
    sampled = series["date"].to_numpy()[series["value"].notnull()]
    last_sample = as_float_days(sampled).max(initial=-np.inf)
    # Past the middle of winter a day belongs to a season that has not begun.
    furthest = _MOST_STEPS_AHEAD if about.continuous else STEPS_A_YEAR[about.cadence] // 2
    ahead = np.ceil((days.max() + lag - last_sample) / step_days)
    series = with_room(series, int(np.clip(ahead, 0, furthest)))
    dates = as_float_days(series["step_date"])
    near = ((dates > days.min() - 366) & (dates < days.max() + lag + 366)).any(axis=1)
    return series.isel(season=near) if near.any() else None


def _on_cells(rows: pd.DataFrame, members: int, future: _Future, series: xr.Dataset) -> Floats:
    dates, recipe = as_float_days(series["step_date"]), future.recipe
    values = np.full((members, *dates.shape), np.nan)
    if future.logged or recipe.daily:
        for member, readings in rows.groupby("member"):
            values[member] = from_readings(readings, recipe, dates, series)[0]
    else:
        rows = rows.assign(cell=cell_of(series, rows["day"].to_numpy())).query("cell >= 0")
        means = rows.groupby(["member", "cell"], as_index=False)["value"].mean()
        values.reshape(members, -1)[means["member"], means["cell"]] = means["value"]
    return over_steps(values, values, recipe, series)[0]


def _distinct(future: xr.DataArray) -> np.ndarray:
    """The values, flattened, with one copy of any that are broadcast over the sites."""
    values = future.to_numpy()
    return (values[:1] if values.strides[0] == 0 else values).ravel()


def _out_of_range(selection: Selection, series: xr.Dataset) -> InputError:
    days, dates = selection.rows["day"], as_float_days(series["step_date"])
    days = days[np.isfinite(days)]
    return InputError(
        f"{selection.table.name} runs from {iso(days.min())} to {iso(days.max())}, and gives a "
        f"driver for no step of the series ({iso(np.nanmin(dates))} to {iso(np.nanmax(dates))}) "
        "or just after it. Is it for another year?"
    )
