"""Inputs that depend on each other, such as a posterior, held as equally likely draws."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from forecastuq.chaos.inputs import IndependentInputs, check_name, read_marginal
from forecastuq.chaos.sequences import SAMPLES, quasi_random
from forecastuq.core import schema
from forecastuq.core.errors import ConvergenceWarning, InputError
from forecastuq.data.posteriors.conversion import (
    along_draw,
    draw_dimensions,
    draws_dataset,
    draws_first,
    posterior_group,
)

_FEWEST_DRAWS, _FEWEST_AN_INPUT = 50, 10


@dataclass(frozen=True)
class JointInputs:
    """Draws of a model's arguments.

    Attributes:
        shapes: The shape of each argument in one draw.
        labels: A name for each element of the arguments, such as `rate` or `beta[0]`.
        table: A row for each draw and a column for each label.
    """

    shapes: dict[str, tuple[int, ...]]
    labels: list[str]
    table: np.ndarray

    @cached_property
    def varies(self) -> np.ndarray:
        """Which elements are random. The others are held at their value."""
        return np.ptp(self.table, axis=0) > 1e-14 * np.abs(self.table[0])

    @cached_property
    def points(self) -> np.ndarray:
        """The draws of the random elements."""
        return self.table[:, self.varies]

    @cached_property
    def distinct(self) -> np.ndarray:
        """The rows of `points` that repeat no earlier one, as rejected proposals do."""
        return np.flatnonzero(~pd.DataFrame(self.points).duplicated())

    @property
    def names(self) -> list[str]:
        return [label for label, varies in zip(self.labels, self.varies, strict=True) if varies]

    @property
    def sizes(self) -> tuple[int, int]:
        """The least number of draws needed, and the number available."""
        return _fewest(len(self.names)), len(self.points)

    def keywords(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The arguments for rows of the random elements."""
        rows = np.tile(self.table[0], (len(points), 1))
        rows[:, self.varies] = points
        parts = np.split(rows, np.cumsum([prod(s) for s in self.shapes.values()])[:-1], axis=1)
        pairs = zip(self.shapes.items(), parts, strict=True)
        return {name: part.reshape(len(rows), *shape) for (name, shape), part in pairs}

    def draw(self, count: int | None, rng: np.random.Generator) -> np.ndarray:
        """All the draws in their order, or `count` of them, with as few repeats as can be."""
        if count is None:
            return self.points
        return self.points[np.resize(rng.permutation(len(self.points)), count)]


def read_inputs(
    f: Callable[..., Any], given: Any, rng: np.random.Generator
) -> IndependentInputs | JointInputs:
    """Read inputs as independent distributions, or as joint draws in any accepted form."""
    given = posterior_group(given)
    if isinstance(given, xr.Dataset | pd.DataFrame):
        given = _named_by(f, _as_dataset(given))
    elif _is_normal(given):
        given = {_required_by(f, given.dim): given}
    if not isinstance(given, Mapping):
        raise InputError(
            "The inputs must map names to distributions or draws, as a dict does, or be a fit, an "
            f"xarray.Dataset, a DataFrame or a multivariate normal, not {type(given).__name__}."
        )
    if not any(isinstance(name, tuple) or _is_array(value) for name, value in given.items()):
        return IndependentInputs.read(given)
    inputs = _join(_as_draws(given, rng))
    _check_information(inputs)
    return inputs


def _as_dataset(given: Any) -> xr.Dataset:
    draws = draws_dataset(given)
    if "converged" in draws.attrs and not schema.Posterior(draws).converged:
        message = "The sampler of these draws had not converged, so the results may be wrong."
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return draws


def _named_by(f: Callable[..., Any], draws: xr.Dataset) -> dict[Any, Any]:
    """The variables that a model names or, if it takes any keyword, those of one value a draw."""
    parameters = _parameters(f)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    chosen = {
        name: values
        for name, values in draws.data_vars.items()
        if name in parameters or (takes_any and values.dims == ("draw",))
    }
    needed = [name for name in _required(parameters) if name not in chosen]
    if needed or not chosen:
        raise InputError(
            f"The model takes {', '.join(needed or parameters)}, which the draws lack. They hold "
            f"{', '.join(map(str, draws.data_vars))}. To add an input, give {{**draws, name: ...}}."
        )
    return chosen


def _required_by(f: Callable[..., Any], count: int) -> tuple[str, ...]:
    parameters = _parameters(f)
    named = [n for n, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    for names in (_required(parameters), named):
        if len(names) == count:
            return tuple(names)
    raise InputError(
        f"The normal has {count} variables and the model names {len(named)}. Say which they are, "
        "as in {('a', 'b'): normal}."
    )


def _parameters(f: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(f).parameters
    except (TypeError, ValueError):
        raise InputError("The model must be a function that names its arguments.") from None


def _required(parameters: Mapping[str, inspect.Parameter]) -> list[str]:
    return [
        name
        for name, p in parameters.items()
        if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | xr.DataArray | pd.Series | list) and bool(
        getattr(value, "ndim", 1)
    )


def _is_normal(value: Any) -> bool:
    return type(value).__name__ == "multivariate_normal_frozen"


def _as_draws(given: Mapping[Any, Any], rng: np.random.Generator) -> dict[str, xr.DataArray]:
    """Every input with its draws first. Each distribution is sampled independently."""
    arrays = {name: _along_draws(name, x) for name, x in given.items() if _is_array(x)}
    lengths = {name: len(values) for name, values in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The numbers of draws differ: {lengths}.")
    count = max(lengths.values(), default=SAMPLES)
    _check_enough(count, 1)
    result: list[tuple[str, Any]] = []
    for key, value in given.items():
        if isinstance(key, tuple):
            result += zip(key, _normal_draws(key, value, count, rng).T, strict=True)
        elif key in arrays:
            result.append((key, arrays[key]))
        elif np.isscalar(value) or getattr(value, "ndim", None) == 0:
            result.append((key, np.full(count, value)))
        else:
            strata = (rng.permutation(count) + 0.5) / count
            result.append((key, read_marginal(key, value).quantile(strata)))
    if len(dict(result)) < len(result):
        raise InputError("An input is named twice.")
    return {name: _along_draws(name, values) for name, values in result}


def _along_draws(name: str, values: Any) -> xr.DataArray:
    """Join the chains. Other dimensions keep their labels, which name the elements."""
    numbers = draws_first(name, values)
    if bad := np.count_nonzero(~np.isfinite(numbers)):
        raise InputError(f"The draws of {name!r} hold {bad} missing or infinite values.")
    if isinstance(values, xr.DataArray) and draw_dimensions(values):
        return along_draw(values).copy(data=numbers)
    return xr.DataArray(numbers)


def _normal_draws(
    names: tuple[str, ...], normal: Any, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Quasi-random draws, adjusted to have exactly the normal's mean and covariance."""
    if not _is_normal(normal) or normal.dim != len(names):
        raise InputError(f"{names} needs a scipy.stats.multivariate_normal of as many variables.")
    scores = special.ndtri(quasi_random(count, len(names), rng).clip(1e-15))
    scores -= scores.mean(axis=0)
    white = scores @ np.linalg.inv(np.linalg.cholesky(scores.T @ scores / count)).T
    sd = np.sqrt(np.diag(normal.cov))
    unit = np.where(sd > 0, sd, 1)
    variances, axes = np.linalg.eigh(normal.cov / np.outer(unit, unit))
    # Shuffled, or two normals would share the pattern of the sequence and so be correlated.
    return normal.mean + sd * rng.permutation(white @ (axes * np.sqrt(variances.clip(0))).T)


def _join(draws: Mapping[str, xr.DataArray]) -> JointInputs:
    labels = []
    for name, values in draws.items():
        check_name(name)
        axes = [values[dim].values for dim in values.dims[1:]]
        for index in np.ndindex(values.shape[1:]):
            place = ", ".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
            labels.append(f"{name}[{place}]" if axes else name)
    table = np.hstack([values.values.reshape(len(values), -1) for values in draws.values()])
    return JointInputs({name: values.shape[1:] for name, values in draws.items()}, labels, table)


def _fewest(inputs: int) -> int:
    return max(_FEWEST_DRAWS, _FEWEST_AN_INPUT * inputs)


def _check_enough(draws: int, inputs: int) -> None:
    if draws < (fewest := _fewest(inputs)):
        raise InputError(
            f"There are too few draws: {draws} that differ, where at least {fewest} are needed "
            f"({_FEWEST_AN_INPUT} for each input, and {_FEWEST_DRAWS} in all). Sample for longer."
        )


def _check_information(inputs: JointInputs) -> None:
    """Refuse draws from which the effects of the inputs cannot be told apart."""
    if not inputs.names:
        raise InputError("No input is random: the draws of each are constant.")
    _check_enough(len(inputs.distinct), len(inputs.names))
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(inputs.points.T)))
    if variances[0] < 1e-12:
        tied = [name for name, x in zip(inputs.names, axes[:, 0], strict=True) if abs(x) > 1e-4]
        raise InputError(
            f"The inputs {', '.join(tied)} are perfectly collinear: any one follows from the rest. "
            "Leave one out, and work it out inside the model."
        )
