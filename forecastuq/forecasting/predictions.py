"""What a forecast holds, and how the forecaster's arrays become a labelled dataset.

The dimension `scenario` runs over the on/off combinations of the sources of uncertainty. The
alternative futures that users call scenarios are on the dimension `what_if`.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from forecastuq import schema
from forecastuq.sources import SOURCES, scenario_names

LEVELS = np.arange(1, 200) / 200
"""The quantiles that stand for a predictive distribution."""

QUANTILES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
BATCHES = 10

Summary = dict[str, np.ndarray]
"""One site's variables along the horizon, the labels of `what_if` and `input`, and any scalars."""

_LABELS = ("what_if", "input")


def to_dataset(summary: Summary, sources: Sequence[str], leading: Sequence[str]) -> xr.Dataset:
    """Label arrays whose first dimensions are `leading`, of which the last is the horizon.

    An array that is not a variable of the forecast is a record of each origin.
    """
    labels = tuple((name, tuple(summary[name])) for name in _LABELS if name in summary)
    coords = _coordinates(summary["mean"].shape[-1], tuple(sources), labels)
    data: dict[str, tuple] = {
        name: ((*leading, *dimensions), summary[name].astype(precision(name), copy=False))
        for name, dimensions in schema.FORECAST_VARIABLES.items()
        if name in summary
    }
    data |= {k: ("origin", v) for k, v in summary.items() if k not in data and k not in coords}
    return xr.Dataset(data, coords)


@lru_cache
def _coordinates(horizon: int, sources: tuple[str, ...], labels: tuple) -> xr.Coordinates:
    """Building their indexes takes longer than all the rest of a dataset."""
    return xr.Coordinates(
        {
            "horizon": np.arange(1, horizon + 1),
            "level": LEVELS,
            "quantile": QUANTILES,
            "scenario": scenario_names(sources),
            "source": list(sources),
        }
        | {name: np.array(names, dtype=str) for name, names in labels}
    )


def precision(name: str) -> np.dtype:
    """The type in which a forecast holds one of its variables."""
    compact = name.endswith(("draws", "quantile", "scores")) or "batch" in name
    return np.dtype(np.float32 if compact else float)


def collect(
    summaries: Sequence[Summary], horizon: int, attrs: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Join one site's forecasts along `origin`. Horizons past the end of a season are NaN."""
    stacked = {}
    for name, first in summaries[0].items():
        if name in _LABELS:
            stacked[name] = first
        elif first.ndim == 0:
            stacked[name] = np.array([summary[name] for summary in summaries])
        else:
            shape = (len(summaries), horizon, *first.shape[1:])
            stacked[name] = np.full(shape, np.nan, first.dtype)
            for row, summary in zip(stacked[name], summaries, strict=True):
                row[: len(summary[name])] = summary[name]
    sources = (
        SOURCES[: stacked["taylor_variance"].shape[-1]] if "taylor_variance" in stacked else ()
    )
    collected = to_dataset(stacked, sources, ("origin", "horizon"))
    collected.attrs.update(attrs or {})
    return collected


def joined_attrs(each: Sequence[Mapping[Any, Any]]) -> dict[str, Any]:
    """The attributes of several forecasts together: the last one's, with the cautions of all."""
    cautions = {
        subject: text
        for attrs in each
        for subject, text in schema.Predicted(attrs).cautions.items()
    }
    return {**each[-1], **schema.Predicted.encode(cautions=cautions)}


def thinned(count: int, keep: int) -> np.ndarray:
    """Evenly spaced positions among `count` draws."""
    return np.arange(min(keep, count)) * count // min(keep, count)
