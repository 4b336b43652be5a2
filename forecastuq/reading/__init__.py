"""From the table a user brings to a series on a grid of site, season and step."""

from forecastuq.reading.ensemble import read_driver_ensemble
from forecastuq.reading.grid import extend
from forecastuq.reading.limits import MIN_SAMPLES
from forecastuq.reading.options import DataOptions
from forecastuq.reading.series import read_candidates, read_series
from forecastuq.reading.summary import describe, sample_table
from forecastuq.reading.usability import UnusableSeriesError

__all__ = [
    "MIN_SAMPLES",
    "DataOptions",
    "UnusableSeriesError",
    "describe",
    "extend",
    "read_candidates",
    "read_driver_ensemble",
    "read_series",
    "sample_table",
]
