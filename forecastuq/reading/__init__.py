"""From the table a user brings to a series on a grid of site, season and step.

The stages are the folders `files`, `columns`, `grid` and `drivers`, and `series` runs them in turn.
"""

from forecastuq.reading.bounds import MIN_SAMPLES
from forecastuq.reading.columns.sites import site_key
from forecastuq.reading.drivers.ensemble import read_driver_ensemble, read_scenario
from forecastuq.reading.files.decoding import read_text
from forecastuq.reading.grid.calendars import STEP_DAYS, STEPS_A_YEAR
from forecastuq.reading.grid.extent import extend, with_room
from forecastuq.reading.grid.groups import at_sites, grids
from forecastuq.reading.journal import count, listing
from forecastuq.reading.series import read_candidates, read_series
from forecastuq.reading.summary import describe, sample_table
from forecastuq.reading.text.units import unit_factor
from forecastuq.reading.usability import UnusableSeriesError
from forecastuq.settings import DataOptions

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
