"""Orthonormal polynomials and Gauss rules for one random input.

Everything is computed from the three-term recurrence of a standardised variable, the germ. Raw
moments and monomial coefficients are never formed: they are what overflows or cancels for an input
far from zero, or at a high degree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from forecastuq.chaos.inputs import Marginal
from forecastuq.core.errors import InputError

MOST_NODES = 160
"""With many more, the squares of Laguerre polynomials overflow at the outermost node."""

Recurrence = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Polynomials:
    """The polynomials with z·φ[k] = b[k]·φ[k+1] + a[k]·φ[k] + b[k-1]·φ[k-1] in the germ z."""

    a: np.ndarray
    b: np.ndarray
    to_germ: Callable[[np.ndarray], np.ndarray]
    from_germ: Callable[[np.ndarray], np.ndarray]

    def evaluate(self, germ: np.ndarray, degree: int) -> np.ndarray:
        """The polynomials up to `degree`, one to a row."""
        rows = np.ones((degree + 1, len(germ)))
        for k in range(degree):
            earlier = self.b[k - 1] * rows[k - 1] if k else 0
            rows[k + 1] = ((germ - self.a[k]) * rows[k] - earlier) / self.b[k]
        return rows

    def gauss(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes, in the germ, and weights of the Gauss rule of this size."""
        nodes = eigvalsh_tridiagonal(self.a[:size], self.b[: size - 1])
        # A symmetric rule's middle node is made exact, so that sparse grids can share it.
        nodes[np.abs(nodes) < 1e-13] = 0
        # Christoffel's formula keeps the relative accuracy of tiny weights; eigenvectors do not.
        return nodes, 1 / (self.evaluate(nodes, size - 1) ** 2).sum(axis=0)


def polynomials(marginal: Marginal, size: int) -> Polynomials:
    """The polynomials of an input, with enough of their recurrence for `size` Gauss nodes."""
    k = np.arange(size, dtype=float)
    hermite = _hermite(size)
    given = marginal.parameters
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    match marginal.family:
        case "discrete":
            raise InputError(
                f"The input {marginal.name!r} is discrete, and polynomial chaos needs continuous "
                "inputs. Use propagate with method='monte_carlo' or 'quasi_monte_carlo'."
            )
        case "norm":
            return _linear(hermite, loc, scale)
        case "lognorm":
            return _logarithmic(hermite, loc, np.log(scale), given["s"])
        case "uniform" | "beta":
            jacobi = _jacobi(k, given.get("a", 1.0), given.get("b", 1.0))
            return _linear(jacobi, loc + scale / 2, scale / 2)
        case "loguniform" | "reciprocal":
            low, high = np.log(scale * given["a"]), np.log(scale * given["b"])
            return _logarithmic(_jacobi(k, 1, 1), loc, (low + high) / 2, (high - low) / 2)
        case "gamma" | "expon":
            shape = given.get("a", 1.0)
            laguerre = 2 * k / np.sqrt(shape), np.sqrt((k + 1) * (k + shape) / shape)
            return _linear(laguerre, loc + shape * scale, np.sqrt(shape) * scale)
    if np.isfinite(marginal.support).all() or marginal.family in ("truncnorm", "halfnorm"):
        return _lanczos(marginal, size)
    # An unknown tail may lack the moments that polynomials in the input itself would need.
    return Polynomials(*hermite, marginal.to_score, marginal.from_score)


def standard_hermite(size: int) -> Polynomials:
    """The polynomials of a standard normal input."""
    return _linear(_hermite(size), 0.0, 1.0)


def _hermite(size: int) -> Recurrence:
    return np.zeros(size), np.sqrt(np.arange(size) + 1)


def _jacobi(k: np.ndarray, a: float, b: float) -> Recurrence:
    """The recurrence for a beta(a, b) variable stretched over (-1, 1)."""
    k = k[1:]
    s = 2 * k + a + b
    diagonal = (a - b) * (a + b - 2) / ((s - 2) * s)
    squares = 4 * (k + 1) * (k + a) * (k + b) * (k + a + b - 1) / (s**2 * (s + 1) * (s - 1))
    variance = 4 * a * b / ((a + b) ** 2 * (a + b + 1))
    return np.r_[(a - b) / (a + b), diagonal], np.sqrt(np.r_[variance, squares])


def _lanczos(marginal: Marginal, size: int) -> Polynomials:
    """Find the recurrence on a fine grid of quantiles, which follows the mass wherever it lies."""
    scores = np.linspace(-8, 8, 4001)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    values = marginal.from_score(scores)
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    germ = (values - mean) / sd
    a, b = np.empty(size), np.empty(size)
    vectors = np.empty((size + 1, len(germ)))
    vectors[0] = np.sqrt(weights)
    for k in range(size):
        following = germ * vectors[k]
        a[k] = vectors[k] @ following
        for _ in range(2):  # One pass of Gram–Schmidt loses orthogonality.
            following -= (vectors[: k + 1] @ following) @ vectors[: k + 1]
        b[k] = np.linalg.norm(following)
        vectors[k + 1] = following / b[k]
    return _linear((a, b), mean, sd)


# Partials of named functions, unlike lambdas, let an expansion be pickled.
def _linear(recurrence: Recurrence, centre: float, width: float) -> Polynomials:
    return Polynomials(
        *recurrence, partial(_standardise, centre, width), partial(_restore, centre, width)
    )


def _logarithmic(recurrence: Recurrence, loc: float, centre: float, width: float) -> Polynomials:
    return Polynomials(
        *recurrence,
        partial(_standardise_log, loc, centre, width),
        partial(_restore_log, loc, centre, width),
    )


def _standardise(centre: float, width: float, values: np.ndarray) -> np.ndarray:
    return (values - centre) / width


def _restore(centre: float, width: float, germ: np.ndarray) -> np.ndarray:
    return centre + width * germ


def _standardise_log(loc: float, centre: float, width: float, values: np.ndarray) -> np.ndarray:
    return (np.log(np.maximum(values - loc, np.finfo(float).tiny)) - centre) / width


def _restore_log(loc: float, centre: float, width: float, germ: np.ndarray) -> np.ndarray:
    return loc + np.exp(centre + width * germ)
