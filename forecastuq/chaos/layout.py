"""The layout of results, which is the same for every method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from forecastuq.errors import InputError

_RESERVED = {"term", "input", "sample", "quantile", "value"}
_RESERVED |= {"mean", "sd", "cv", "skewness", "sobol", "sobol_total", "truncation_error"}


def output_template(shape: tuple[int, ...], coords: Mapping[str, Any] | None) -> xr.DataArray:
    """An empty array with the dimensions and labels of one run's output."""
    empty = np.broadcast_to(0.0, shape)
    if coords is None:
        dims = ["output"] if len(shape) == 1 else [f"output_{i}" for i in range(len(shape))]
        return xr.DataArray(empty, dims=dims)
    if taken := _RESERVED & set(coords):
        raise InputError(f"The results use the name {min(taken)!r}. Choose another in coords.")
    labelled = tuple(np.size(labels) for labels in coords.values())
    if labelled != shape:
        raise InputError(f"One run's output has shape {shape}, but coords describes {labelled}.")
    return xr.DataArray(empty, dims=list(coords), coords=dict(coords))


def label(template: xr.DataArray, values: np.ndarray, *leading: str) -> xr.DataArray:
    """Give flat outputs, along the last axis of `values`, their dimensions back."""
    shaped = values.reshape(values.shape[:-1] + template.shape)
    return xr.DataArray(shaped, dims=[*leading, *template.dims], coords=template.coords)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, giving NaN for a zero denominator."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def statistics(
    mean: np.ndarray, variance: np.ndarray, third: np.ndarray, parts: np.ndarray, totals: np.ndarray
) -> dict[str, np.ndarray]:
    """The reported statistics, from central moments and partial variances."""
    sd = np.sqrt(variance)
    # Rounding error is not worth dividing among the inputs.
    spread = np.where(sd > 4 * np.finfo(float).eps * np.abs(mean), variance, 0)
    return {
        "mean": mean,
        "sd": sd,
        "cv": ratio(sd, mean),
        "skewness": ratio(third, spread**1.5),
        "sobol": ratio(parts, spread),
        "sobol_total": ratio(totals, spread),
    }


def dataset(
    template: xr.DataArray,
    values: Mapping[str, np.ndarray],
    names: Sequence[str],
    terms: Sequence[Sequence[int]],
) -> xr.Dataset:
    """Label statistics. Each of `terms` holds the positions in `names` of its members."""
    along = {"sobol": ["term"], "sobol_total": ["input"]}
    result = xr.Dataset(
        {
            name: label(template, array, *along.get(name.removesuffix("_se"), [])).transpose(
                *template.dims, ...
            )
            for name, array in values.items()
        }
    )
    if "sobol" not in values:
        return result
    joined = [":".join(names[member] for member in term) for term in terms]
    return result.assign_coords(term=joined, input=list(names))
