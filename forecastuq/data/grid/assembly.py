"""Laying the cells of some sites out as a dataset."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.data import bounds
from forecastuq.data.grid.calendars import as_dates, most_steps_ahead
from forecastuq.data.grid.cells import CELL
from forecastuq.data.grid.extent import BLANKS, on_grid, without_idle_steps
from forecastuq.data.grid.own_steps import own_step_days
from forecastuq.data.grid.placement import Placement
from forecastuq.data.journal import Journal, count

_TYPES = {"censored": np.int8, "readings_censored": np.int8, "replicates": np.int32}


def assemble(
    cells: pd.DataFrame, placed: pd.DataFrame, placement: Placement, layers: int, journal: Journal
) -> xr.Dataset:
    """The series of one grid, without its drivers.

    `cells` is as `combine` gives it. `placed` has every row's cell, `day` and `effort`, and says
    whether it is `sampled` and whether it is `useful`: those shape the grid, and the rest only lend
    it their dates.
    """
    grid = _empty_grid(placed, placement, layers, journal)
    laid_out, names = on_grid(cells, grid, np.nan), cells.columns.get_level_values(0).to_numpy()
    arrays = {}
    for name in dict.fromkeys(names[names != "day"]):
        values = laid_out[..., names == name]
        values = np.where(np.isnan(values), BLANKS.get(name, np.nan), values)
        values = values if name in schema.READING_VARIABLES else values[..., 0]
        arrays[name] = values.astype(_TYPES.get(name, float), order="C")
    by_cell = placed.assign(useful_day=placed["day"].where(placed["useful"])).groupby(CELL)
    days = by_cell["useful_day"].max().fillna(by_cell["day"].max())
    arrays["date"] = as_dates(on_grid(days, grid, np.nan))
    if "effort" in arrays:
        planned = on_grid(by_cell["effort"].mean(), grid, np.nan)
        arrays["effort"] = np.where(np.isnan(arrays["value"]), planned, arrays["effort"])
    dims = (*CELL, "reading")
    return without_idle_steps(grid.assign({n: (dims[: a.ndim], a) for n, a in arrays.items()}))


def _empty_grid(
    placed: pd.DataFrame, placement: Placement, layers: int, journal: Journal
) -> xr.Dataset:
    last_step, calendar = placement.steps, placement.calendar
    samples, shaping = placed[placed["sampled"]], placed
    if calendar is not None:
        # Known future drivers lengthen a season, but a logger left in over the winter does not.
        last = samples.iloc[samples["day"].argmax()]
        reach = last["step"] + most_steps_ahead(placement.cadence)
        ahead = (placed["season"] == last["season"]) & (placed["step"] <= reach)
        inside = (placed["step"] <= last_step) | ahead
        if outside := int((placed["useful"] & ~inside).sum()):
            journal.note(f"Off-season, and so in no cell: {count(outside, 'row')} of drivers.")
        shaping = placed[placed["useful"] & inside]
        last_step = max(last_step, int(shaping["step"].max()))
    sites = np.array(sorted(samples["site"].unique()), dtype=str)
    seasons = np.arange(shaping["season"].min(), shaping["season"].max() + 1)
    steps = np.arange(min(1, samples["step"].min()), last_step + 1)
    bounds.require_grid(len(sites), len(seasons), len(steps), layers)
    if calendar is None:
        dates = as_dates(own_step_days(placed, seasons, steps, placement))
    else:
        dates = calendar.step_dates(seasons, steps, run_on=not placement.continuous)
    return xr.Dataset(
        coords={"site": sites, "season": seasons, "step": steps, "step_date": (CELL[1:], dates)},
        attrs=schema.Series.encode(
            cadence=placement.cadence,
            continuous=placement.continuous,
            closed=placement.closed,
            usual_steps=placement.usual_steps,
            start=placement.start,
            calendar=asdict(calendar) if calendar else None,
        ),
    )
