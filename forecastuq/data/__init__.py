"""From the table a user brings to a series on a grid of site, season and step.

The stages are the folders `files`, `columns`, `grid` and `drivers`, and `series` runs them in turn.
"""

from forecastuq.core.settings import DataOptions
from forecastuq.data.bounds import MIN_SAMPLES
from forecastuq.data.columns.sites import site_key
from forecastuq.data.drivers.ensemble import read_driver_ensemble, read_scenario
from forecastuq.data.files.decoding import read_text
from forecastuq.data.grid.calendars import STEP_DAYS, STEPS_A_YEAR
from forecastuq.data.grid.extent import extend, with_room
from forecastuq.data.grid.groups import at_sites, grids
from forecastuq.data.journal import count, listing
from forecastuq.data.series import read_candidates, read_series
from forecastuq.data.summary import describe, sample_table
from forecastuq.data.text.units import unit_factor
from forecastuq.data.usability import UnusableSeriesError

__all__ = [
    "MIN_SAMPLES",
    "STEPS_A_YEAR",
    "STEP_DAYS",
    "DataOptions",
    "UnusableSeriesError",
    "at_sites",
    "count",
    "describe",
    "extend",
    "grids",
    "listing",
    "read_candidates",
    "read_driver_ensemble",
    "read_scenario",
    "read_series",
    "read_text",
    "sample_table",
    "site_key",
    "unit_factor",
    "with_room",
]
