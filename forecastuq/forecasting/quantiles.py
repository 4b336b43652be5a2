"""Quantiles and moments of many rows of draws."""

import numpy as np
from numba import njit

from forecastuq.core.compiling import cached
from forecastuq.forecasting.predictions import BATCHES, thinned


def quantiles(draws: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles along the last axis, as NumPy's default defines them, in single precision.

    >>> quantiles(np.array([4.0, 1.0, 3.0, 2.0]), np.array([0.0, 0.5]))
    array([1. , 2.5], dtype=float32)
    """
    ordered = draws.astype(np.float32, order="C")
    ordered.sort()
    position = levels * (ordered.shape[-1] - 1)
    below, above = (ordered[..., rank(position).astype(int)] for rank in (np.floor, np.ceil))
    return (below + position % 1 * (above - below)).astype(np.float32, order="C")


def moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each row's mean and variance, then those of its batches. A constant's variance is 0."""
    count, first = rows.shape[1], rows[:, 0]
    edges = np.append(thinned(count, BATCHES), count)
    sums, squares = _sums(_contiguous(rows), edges)
    sizes = edges[1:] - edges[:-1]
    mean, batch_mean = sums.sum(axis=1) / count, sums / sizes
    variance, batch_variance = (
        squares.sum(axis=1) / count - mean**2,
        squares / sizes - batch_mean**2,
    )
    return mean + first, variance, batch_mean + first[:, None], batch_variance


def _contiguous(rows: np.ndarray) -> np.ndarray:
    """A contiguous, read-only view, since Numba compiles a function again for each array type."""
    view = np.ascontiguousarray(rows, dtype=float).view()
    view.flags.writeable = False
    return view


# Compiled because it runs at every step: 30 µs for 32 rows of 4,000 draws, against NumPy's 120.
@cached(njit, error_model="numpy", fastmath={"reassoc"})
def _sums(rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """By row and batch, the sums of the departures from the row's first draw, and of squares."""
    found = np.empty((2, len(rows), len(edges) - 1))
    for r in range(len(rows)):
        for b in range(len(edges) - 1):
            batch, first, total, squares = rows[r, edges[b] : edges[b + 1]], rows[r, 0], 0.0, 0.0
            for i in range(len(batch)):
                departure = batch[i] - first
                total += departure
                squares += departure * departure
            found[0, r, b], found[1, r, b] = total, squares
    return found
