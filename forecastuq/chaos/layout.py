"""The xarray layout of results, which is the same for every method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from forecastuq.core.errors import InputError

_RESERVED = {"term", "input", "sample", "quantile", "value"}
_RESERVED |= {"mean", "sd", "cv", "skewness", "sobol", "sobol_total", "truncation_error"}
_RESERVED |= {"shapley", "quantiles", "p_exceed", "threshold", "held_out_error"}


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
    """Reshape flat outputs, on the last axis of `values`, to their labelled dimensions."""
    shaped = values.reshape(values.shape[:-1] + template.shape)
    return xr.DataArray(shaped, dims=[*leading, *template.dims], coords=template.coords)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, giving NaN for a zero denominator."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def statistics(
    mean: np.ndarray, variance: np.ndarray, third: np.ndarray, **parts: np.ndarray
) -> dict[str, np.ndarray]:
    """The reported statistics, from central moments, and `parts` of the variance as shares."""
    sd = np.sqrt(variance)
    # Rounding error is not worth dividing among the inputs.
    spread = np.where(sd > 4 * np.finfo(float).eps * np.abs(mean), variance, 0)
    return {
        "mean": mean,
        "sd": sd,
        "cv": ratio(sd, mean),
        "skewness": ratio(third, spread**1.5),
        **{name: ratio(part, spread) for name, part in parts.items()},
    }


def dataset(
    template: xr.DataArray,
    values: Mapping[str, np.ndarray],
    names: Sequence[str],
    terms: Sequence[Sequence[int]] = (),
) -> xr.Dataset:
    """Label statistics. Each of `terms` holds the positions in `names` of its members."""
    along = {"sobol": ["term"], "sobol_total": ["input"], "shapley": ["input"]}
    result = xr.Dataset(
        {
            name: label(template, array, *along.get(name.removesuffix("_se"), [])).transpose(
                *template.dims, ...
            )
            for name, array in values.items()
        }
    )
    joined = [":".join(names[member] for member in term) for term in terms]
    labels = {"term": joined, "input": list(names)}
    return result.assign_coords({dim: labels[dim] for dim in labels if dim in result.dims})


@dataclass(frozen=True)
class Tails:
    """The quantiles and thresholds that a user asks about, checked before any run."""

    quantiles: ArrayLike | None = None
    threshold: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.quantiles is not None:
            levels = _numbers("quantiles", self.quantiles)
            if ((levels < 0) | (levels > 1)).any():
                raise InputError(f"Quantiles must be from 0 to 1, not {levels}.")
        if self.threshold is not None:
            _numbers("threshold", self.threshold)

    def __bool__(self) -> bool:
        return self.quantiles is not None or self.threshold is not None

    def of(self, outputs: xr.DataArray) -> dict[str, xr.DataArray]:
        """`quantiles` and `p_exceed`, as far as they are asked for, of outputs along `sample`."""
        result = {}
        if self.quantiles is not None:
            levels = _numbers("quantiles", self.quantiles)
            result["quantiles"] = outputs.quantile(levels, "sample", skipna=False)
        if self.threshold is not None:
            limits = _numbers("threshold", self.threshold)
            above = xr.DataArray(limits, {"threshold": limits} if limits.ndim else None)
            result["p_exceed"] = (outputs > above).mean("sample")
        return result


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    values = np.asarray(given)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or np.isnan(values).any():
        raise InputError(f"The {name} must be a number or a list of numbers, not {given!r:.80}.")
    return values.astype(float)
