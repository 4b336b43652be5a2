"""A polynomial chaos expansion: its statistics, and its use as a surrogate for the model."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from forecastuq.chaos import layout
from forecastuq.chaos.basis import Basis, gauss_grid
from forecastuq.chaos.inputs import Inputs
from forecastuq.chaos.limits import check_count
from forecastuq.chaos.polynomials import MOST_NODES, polynomials
from forecastuq.chaos.sampling import generator, quasi_random
from forecastuq.errors import InputError

TOLERANCE = 0.05
_SAMPLES = 2**14


class TruncationWarning(UserWarning):
    """An expansion seems to miss much of the model's variance, so its results may be wrong."""


@dataclass(frozen=True)
class Fit:
    """What a method found. Coefficients have a row for each polynomial and a column an output."""

    basis: Basis
    coefficients: np.ndarray
    missed_variance: np.ndarray
    third_moment: np.ndarray | None = None


def variance_in_top(coefficients: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The variance in the two highest of `degrees`, as a gauge of what lies beyond them.

    It takes two because an odd or even model has every other coefficient zero. The linear terms
    count only when there is nothing higher.
    """
    top = degrees.max()
    return (coefficients[degrees >= max(top - 1, min(top, 2))] ** 2).sum(axis=0)


class Expansion:
    """A model written as a sum of polynomials in its random inputs.

    Get one from `expand` or `galerkin`, and call it as you would the model.
    """

    def __init__(self, fit: Fit, inputs: Inputs, template: xr.DataArray, attrs: dict) -> None:
        self._fit, self._inputs, self._template, self._attrs = fit, inputs, template, attrs

    def __repr__(self) -> str:
        return (
            f"<Expansion in {', '.join(self._inputs.names)}: {self._attrs['method']}, "
            f"degree {self._attrs['degree']}, {len(self._fit.coefficients)} polynomials>"
        )

    def __call__(self, /, **values: ArrayLike) -> np.ndarray:
        """Evaluate at given values of the random inputs, which broadcast against each other."""
        names = self._inputs.names
        if set(values) != set(names):
            raise InputError(f"Give a value for each of {', '.join(names)}, and for nothing else.")
        columns = np.broadcast_arrays(*(np.asarray(values[name], dtype=float) for name in names))
        for marginal, column in zip(self._inputs.random, columns, strict=True):
            low, high = marginal.support
            if ((column < low) | (column > high)).any():
                raise InputError(
                    f"The expansion holds only for {marginal.name} from {low:g} to {high:g}."
                )
        germs = self._fit.basis.to_germs(np.column_stack([column.ravel() for column in columns]))
        result = self._fit.basis.series(self._fit.coefficients, germs)
        return result.reshape(columns[0].shape + self._template.shape)

    @property
    def truncation_error(self) -> xr.DataArray:
        """For each output, an estimate of the share of its variance that the expansion misses."""
        coefficients = self._fit.coefficients
        variance = (coefficients[1:] ** 2).sum(axis=0)
        varies = np.sqrt(variance) > 1e-13 * np.abs(coefficients[0])
        share = self._fit.missed_variance / np.where(varies, variance, np.inf)
        return layout.label(self._template, share)

    def summary(self) -> xr.Dataset:
        """The moments and Sobol indices, laid out as by `propagate`."""
        squares = self._fit.coefficients[1:] ** 2
        involved = self._fit.basis.powers[1:] > 0
        patterns, group = np.unique(involved, axis=0, return_inverse=True)
        parts = np.zeros((len(patterns), squares.shape[1]))
        np.add.at(parts, group.ravel(), squares)
        terms = [np.flatnonzero(pattern).tolist() for pattern in patterns]
        order = sorted(range(len(terms)), key=lambda i: (len(terms[i]), terms[i]))
        values = layout.statistics(
            self._fit.coefficients[0].copy(),
            squares.sum(axis=0),
            self._third_moment(),
            parts[order],
            patterns.T @ parts,
        )
        result = layout.dataset(
            self._template, values, self._inputs.names, [terms[i] for i in order]
        )
        return result.assign(truncation_error=self.truncation_error).assign_attrs(self._attrs)

    def sample(self, samples: int = _SAMPLES, *, seed: int | None = 0) -> xr.DataArray:
        """The outputs at quasi-random inputs, along `sample`."""
        draws = self._fit.basis.series(self._fit.coefficients, self._germs(samples, seed))
        return layout.label(self._template, draws, "sample")

    def quantile(
        self, q: ArrayLike, *, samples: int = _SAMPLES, seed: int | None = 0
    ) -> xr.DataArray:
        """The quantiles of each output, along `quantile` if there are several."""
        levels = np.asarray(q, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"Quantiles must be from 0 to 1, not {levels}.")
        return self.sample(samples, seed=seed).quantile(levels, "sample", skipna=False)

    def exceedance(
        self, threshold: float, *, samples: int = _SAMPLES, seed: int | None = 0
    ) -> xr.DataArray:
        """The probability that each output is above `threshold`."""
        if np.ndim(threshold) or np.isnan(threshold):
            raise InputError(f"The threshold must be one number, not {threshold!r:.80}.")
        return (self.sample(samples, seed=seed) > threshold).mean("sample")

    def density(
        self, values: ArrayLike, *, samples: int = _SAMPLES, seed: int | None = 0
    ) -> xr.DataArray:
        """A kernel estimate of each output's density, along `value`. A constant's is NaN."""
        at = np.ravel(values).astype(float)
        draws = self.sample(samples, seed=seed).values.reshape(samples, -1)
        heights = [
            stats.gaussian_kde(column)(at) if np.ptp(column) else np.full(len(at), np.nan)
            for column in draws.T
        ]
        result = layout.label(self._template, np.column_stack(heights), "value")
        return result.assign_coords(value=at)

    def _germs(self, samples: int, seed: int | None) -> np.ndarray:
        samples = check_count("number of samples", samples, 1)
        cube = quasi_random(samples, len(self._inputs.random), generator(seed))
        return self._fit.basis.to_germs(self._inputs.from_unit_cube(cube))

    def _third_moment(self) -> np.ndarray:
        if self._fit.third_moment is not None:
            return self._fit.third_moment
        centred = self._fit.coefficients.copy()
        centred[0] = 0
        third = np.zeros(centred.shape[1])
        for germs, weights in self._rule_for_cubes():
            # Scaling before cubing avoids overflow at far nodes, whose weights are tiny.
            scaled = np.cbrt(weights)[:, None] * self._fit.basis.series(centred, germs)
            third += (scaled * scaled * scaled).sum(axis=0)
        return third

    def _rule_for_cubes(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In pieces, a Gauss rule exact for the cube if that is small, or else quasi-random."""
        size = 3 * int(self._fit.basis.powers.max()) // 2 + 1
        if size <= MOST_NODES and size ** len(self._inputs.random) <= 2 * _SAMPLES:
            families = [polynomials(marginal, size) for marginal in self._inputs.random]
            germs, _, weights = gauss_grid(families, size)
        else:
            germs, weights = self._germs(_SAMPLES, 0), np.full(_SAMPLES, 1 / _SAMPLES)
        for start in range(0, len(germs), 1024):
            yield germs[start : start + 1024], weights[start : start + 1024]


def warn_if_truncated(error: xr.DataArray, tolerance: float, stacklevel: int = 3) -> None:
    """Warn the caller of a public function about the output that is least well resolved."""
    worst = error[np.unravel_index(error.values.argmax(), error.shape)]
    if worst > tolerance:
        place = ", ".join(f"{name}={value.values}" for name, value in worst.coords.items())
        warnings.warn(
            f"The expansion may miss {float(worst):.1%} of the variance"
            f"{f' at {place}' if place else ''} (see truncation_error). Raise the degree or, if "
            "the output has jumps or kinks, use method='quasi_monte_carlo'.",
            TruncationWarning,
            stacklevel=stacklevel,
        )
