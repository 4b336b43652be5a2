"""The table of what-if scenarios."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.forecasting.distribution import exceedance, in_data_units, median_and_interval
from forecastuq.forecasting.verification import issued


def scenario_table(
    forecast: xr.Dataset,
    model: str,
    site: str,
    scale: Scale,
    settings: Settings,
    *,
    outside: Collection[str],
) -> pd.DataFrame:
    """A row for each scenario and horizon of one dated forecast.

    `difference` is from the ordinary forecast, draw by draw. `outside` names the scenarios that
    left the range of the training data.
    """
    rows, made = issued(forecast, model).rows, np.isfinite(forecast["mean"].values)
    counts, threshold = rows["counts"].to_numpy(), settings.threshold
    parts = []
    for k, name in enumerate(map(str, forecast["what_if"].values)):
        own = forecast["what_if_quantile"].values[made][:, k]
        change = forecast["what_if_difference_quantile"].values[made][:, k].astype(float)
        ends, changes = (median_and_interval(each, settings.interval) for each in (own, change))
        columns = {
            "model": model,
            "site": site,
            "origin": rows["origin"],
            "scenario": name,
            "horizon": rows["horizon"],
            **{key: in_data_units(end, scale, counts) for key, end in ends.items()},
            "p_exceed": np.nan if threshold is None else exceedance(own, threshold, scale, counts),
            "date": rows["target"],
            "difference": changes["median"],
            **{f"difference_{end}": changes[end] for end in ("lower", "upper")},
            "outside_training": name in outside,
            "converged": rows["converged"],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
