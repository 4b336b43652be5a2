"""What a forecast holds, and how the forecaster's arrays become a labelled dataset.

The dimension `scenario` runs over the on/off combinations of the sources of uncertainty. The
alternative futures that users call scenarios are on the dimension `what_if`.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.sources import SOURCES, scenario_names

LEVELS = np.arange(1, 200) / 200
"""The quantiles that stand for a predictive distribution."""

QUANTILES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
BATCHES = 10

Summary = dict[str, np.ndarray]
"""One site's variables along the horizon, the labels of `what_if` and `input`, and any scalars."""

_LABELS = ("what_if", "input")
_CURRENT_ONLY = (*_LABELS, "named_", "sobol_")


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
    """A forecast's coordinates, cached because their indexes are slow to build."""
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


def at_origin(summary: Summary, horizon: int, attrs: Mapping[str, Any]) -> xr.Dataset:
    """Label one site's forecast from one origin. Horizons past the end of a season are NaN."""
    padded = {}
    for name, values in summary.items():
        if name in _LABELS:
            padded[name] = values
        elif values.ndim == 0:
            padded[name] = values[None]
        else:
            padded[name] = np.full((1, horizon, *values.shape[1:]), np.nan, values.dtype)
            padded[name][0, : len(values)] = values
    sources = SOURCES[: padded["taylor_variance"].shape[-1]] if "taylor_variance" in padded else ()
    forecast = to_dataset(padded, sources, ("origin", "horizon"))
    forecast.attrs.update(attrs)
    return forecast


def join_origins(pieces: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join forecasts along `origin`. A variable that a piece lacks, as in a warm-up, is NaN."""

    def values(piece: xr.Dataset, name: Hashable, like: xr.Variable) -> np.ndarray:
        if name in piece.variables:
            return piece.variables[name].values
        return np.full((piece.sizes["origin"], *like.shape[1:]), np.nan, like.dtype)

    names = [tuple(piece.variables["input"].values) for piece in pieces if "input" in piece.dims]
    # A model can gain parameters with the seasons, and a driver be known at only some origins.
    if len(set(names)) > 1:
        every = np.array(list(dict.fromkeys(sum(names, ()))))
        pieces = [p.reindex(input=every, fill_value=0) if "input" in p.dims else p for p in pieces]
    last = pieces[-1]
    joined = {
        name: (like.dims, np.concatenate([values(piece, name, like) for piece in pieces]))
        for name, like in last.data_vars.variables.items()
    }
    return xr.Dataset(joined, last.coords, joined_attrs([piece.attrs for piece in pieces]))


def as_past(current: xr.Dataset, keep: int) -> xr.Dataset:
    """A current forecast as a track record holds it: with few draws, and no sensitivities."""
    past = current.drop_vars(k for k in current.variables if str(k).startswith(_CURRENT_ONLY))
    past = past.isel(draw=thinned(past.sizes["draw"], keep))
    return past.assign_attrs(schema.Predicted.encode(outside_training=[]))


def joined_attrs(each: Sequence[Mapping[Any, Any]]) -> dict[str, Any]:
    """Merge several forecasts' attributes: the last one's, with the cautions of all."""
    cautions = {
        subject: text
        for attrs in each
        for subject, text in schema.Predicted(attrs).cautions.items()
    }
    return {**each[-1], **schema.Predicted.encode(cautions=cautions)}


def thinned(count: int, keep: int) -> np.ndarray:
    """Evenly spaced positions among `count` draws."""
    return np.arange(min(keep, count)) * count // min(keep, count)
