"""The group `samples` of an archive: the date and value of each sample that a run was given."""

import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.data.timeline import Timeline
from forecastuq.storage.results import table_to_dataset

UNKNOWN_DATA = -1
"""The `data_key` of a forecast whose samples are not known."""


def samples_in(line: Timeline) -> pd.DataFrame:
    """The `date` and `value` of each of a site's samples."""
    taken = line.sampled
    return pd.DataFrame(
        {"date": line.date[taken, 0].astype("M8[ns]"), "value": line.value[taken, 0]}
    )


def scored_samples(scored: pd.DataFrame) -> pd.DataFrame:
    """The samples that a table of forecasts was scored against."""
    return scored[["date", "value"]].dropna().drop_duplicates("date").sort_values("date")


def samples_group(samples: pd.DataFrame, cadence: str) -> xr.Dataset:
    """A table of samples as it is stored."""
    return table_to_dataset(samples).assign_attrs(schema.Series.encode(cadence=cadence))
