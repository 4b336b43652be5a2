"""A polynomial chaos expansion: its statistics, and its use as a surrogate for the model."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from forecastuq.chaos import layout, shapley
from forecastuq.chaos.basis import Basis, gauss_grid
from forecastuq.chaos.guards import check_count
from forecastuq.chaos.polynomials import MOST_NODES, polynomials
from forecastuq.chaos.sequences import SAMPLES, generator
from forecastuq.core.errors import InputError

TOLERANCE = 0.05


class TruncationWarning(UserWarning):
    """An expansion seems to miss much of the model's variance, so its results may be wrong."""


@dataclass(frozen=True)
class PolynomialFit:
    """An expansion's basis and coefficients, on (polynomial, output), and its error estimates."""

    basis: Basis
    coefficients: np.ndarray
    missed_variance: np.ndarray
    third_moment: np.ndarray | None = None
    held_out_variance: np.ndarray | None = None

    def at(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the expansion: a row of outputs for each row of inputs."""
        return self.basis.series(self.coefficients, self.basis.to_germs(points))

    def checked_on(self, points: np.ndarray, outputs: np.ndarray) -> "PolynomialFit":
        """Record the mean squared error in runs that played no part in the fit."""
        return replace(self, held_out_variance=((self.at(points) - outputs) ** 2).mean(axis=0))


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

    def __init__(
        self, fit: PolynomialFit, inputs: Any, template: xr.DataArray, attrs: dict
    ) -> None:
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
        for name, column, (low, high) in zip(names, columns, self._supports(), strict=True):
            if ((column < low) | (column > high)).any():
                raise InputError(f"The expansion holds only for {name} from {low:g} to {high:g}.")
        result = self._fit.at(np.column_stack([column.ravel() for column in columns]))
        return result.reshape(columns[0].shape + self._template.shape)

    @property
    def truncation_error(self) -> xr.DataArray:
        """For each output, an estimate of the share of its variance that the expansion misses.

        It is the method's own estimate, or the error in held-out runs if that is larger.
        """
        missed, held_out = self._fit.missed_variance, self._fit.held_out_variance
        return self._share(missed if held_out is None else np.maximum(missed, held_out))

    def summary(self) -> xr.Dataset:
        """The moments and the shares of the variance, laid out as by `propagate`."""
        result = self._statistics().assign(truncation_error=self.truncation_error)
        if self._fit.held_out_variance is not None:
            result["held_out_error"] = self._share(self._fit.held_out_variance)
        return result.assign_attrs(self._attrs)

    def sample(self, samples: int | None = None, *, seed: int | None = 0) -> xr.DataArray:
        """The outputs along `sample`: by default at 16,384 quasi-random inputs, or every draw."""
        if samples is not None:
            samples = check_count("number of samples", samples, 1)
        outputs = self._fit.at(self._inputs.draw(samples, generator(seed)))
        return layout.label(self._template, outputs, "sample")

    def quantile(
        self, q: ArrayLike, *, samples: int | None = None, seed: int | None = 0
    ) -> xr.DataArray:
        """The quantiles of each output, along `quantile` if there are several."""
        return layout.Tails(quantiles=q).of(self.sample(samples, seed=seed))["quantiles"]

    def exceedance(
        self, threshold: ArrayLike, *, samples: int | None = None, seed: int | None = 0
    ) -> xr.DataArray:
        """The chance that each output is above a threshold, along `threshold` for several."""
        return layout.Tails(threshold=threshold).of(self.sample(samples, seed=seed))["p_exceed"]

    def density(
        self, values: ArrayLike, *, samples: int | None = None, seed: int | None = 0
    ) -> xr.DataArray:
        """A kernel estimate of each output's density, along `value`. A constant's is NaN."""
        at = np.ravel(values).astype(float)
        draws = self.sample(samples, seed=seed).values.reshape(-1, self._template.size)
        heights = [
            stats.gaussian_kde(column)(at) if np.ptp(column) else np.full(len(at), np.nan)
            for column in draws.T
        ]
        result = layout.label(self._template, np.column_stack(heights), "value")
        return result.assign_coords(value=at)

    def _supports(self) -> list[tuple[float, float]]:
        return [marginal.support for marginal in self._inputs.random]

    @cached_property
    def _mean_and_variance(self) -> tuple[np.ndarray, np.ndarray]:
        return self._fit.coefficients[0], (self._fit.coefficients[1:] ** 2).sum(axis=0)

    def _share(self, missed: np.ndarray) -> xr.DataArray:
        mean, variance = self._mean_and_variance
        # An expansion that is flat misses everything if the model is not.
        whole = np.maximum(variance, missed)
        varies = np.sqrt(whole) > 1e-13 * np.abs(mean)
        return layout.label(self._template, missed / np.where(varies, whole, np.inf))

    def _statistics(self) -> xr.Dataset:
        squares = self._fit.coefficients[1:] ** 2
        involved = self._fit.basis.powers[1:] > 0
        patterns, group = np.unique(involved, axis=0, return_inverse=True)
        parts = np.zeros((len(patterns), squares.shape[1]))
        np.add.at(parts, group.ravel(), squares)
        terms = [np.flatnonzero(pattern).tolist() for pattern in patterns]
        order = sorted(range(len(terms)), key=lambda i: (len(terms[i]), terms[i]))
        mean, variance = self._mean_and_variance
        values = layout.statistics(
            mean.copy(),
            variance,
            self._third_moment(),
            sobol=parts[order],
            sobol_total=patterns.T @ parts,
            shapley=shapley.from_terms(patterns, parts),
        )
        return layout.dataset(self._template, values, self._inputs.names, [terms[i] for i in order])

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
        """Batches of nodes and weights for the third moment: Gauss if few, else quasi-random."""
        size = 3 * int(self._fit.basis.powers.max()) // 2 + 1
        if size <= MOST_NODES and size ** len(self._inputs.random) <= 2 * SAMPLES:
            families = [polynomials(marginal, size) for marginal in self._inputs.random]
            germs, _, weights = gauss_grid(families, size)
        else:
            germs = self._fit.basis.to_germs(self._inputs.draw(SAMPLES, generator(0)))
            weights = np.full(SAMPLES, 1 / SAMPLES)
        for start in range(0, len(germs), 1024):
            yield germs[start : start + 1024], weights[start : start + 1024]


def warn_if_truncated(error: xr.DataArray, tolerance: float, stacklevel: int = 3) -> None:
    """Warn the caller of a public function about the output that is least well resolved."""
    worst = error[np.unravel_index(error.values.argmax(), error.shape)]
    if worst > tolerance:
        place = ", ".join(f"{name}={value.values}" for name, value in worst.coords.items())
        warnings.warn(
            f"The expansion may miss {float(worst):.1%} of the variance"
            f"{f' at {place}' if place else ''} (see truncation_error). Raise the degree (for "
            "draws, the samples) or, if the output has jumps or kinks, use "
            "method='quasi_monte_carlo'.",
            TruncationWarning,
            stacklevel=stacklevel,
        )
