"""Products of one polynomial for each input, and tensor grids of Gauss nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from forecastuq.chaos.polynomials import Polynomials


@dataclass(frozen=True)
class Basis:
    """Orthonormal polynomials in several inputs.

    Each row of `powers` gives one polynomial's degree in each input. The first is the constant.
    """

    families: Sequence[Polynomials]
    powers: np.ndarray

    def to_germs(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([f.to_germ(x) for f, x in zip(self.families, points.T, strict=True)])

    def design(self, germs: np.ndarray) -> np.ndarray:
        """Every polynomial (columns) at every point (rows)."""
        matrix = np.ones((len(self.powers), len(germs)))
        for family, germ, powers in zip(self.families, germs.T, self.powers.T, strict=True):
            used = np.flatnonzero(powers)
            matrix[used] *= family.evaluate(germ, powers.max())[powers[used]]
        return matrix.T

    def series(self, coefficients: np.ndarray, germs: np.ndarray) -> np.ndarray:
        """Sum a series at many points, a few at a time to bound the memory."""
        rows = max(1, 2**20 // len(self.powers))
        result = np.empty((len(germs), coefficients.shape[1]))
        for start in range(0, len(germs), rows):
            result[start : start + rows] = self.design(germs[start : start + rows]) @ coefficients
        return result


def total_degree(inputs: int, degree: int) -> np.ndarray:
    """The powers that sum to at most `degree`, lowest first.

    >>> total_degree(2, 2).tolist()
    [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    """
    return np.array(
        [
            np.bincount(np.array(factors, dtype=int), minlength=inputs)
            for total in range(degree + 1)
            for factors in combinations_with_replacement(range(inputs), total)
        ]
    )


def product(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Every combination of one value from each axis, as rows, the last axis varying fastest."""
    size = int(np.prod([len(axis) for axis in axes]))
    rows = np.empty((size, len(axes)), dtype=axes[0].dtype)
    run = size
    # np.meshgrid would be shorter, but it stops at 32 axes.
    for column, axis in enumerate(axes):
        run //= len(axis)
        rows[:, column] = np.tile(np.repeat(axis, run), size // (run * len(axis)))
    return rows


def gauss_grid(
    families: Sequence[Polynomials], size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A full grid with `size` nodes on each axis: its germs, its values and its weights."""
    nodes, weights = zip(*(family.gauss(size) for family in families), strict=True)
    values = [family.from_germ(axis) for family, axis in zip(families, nodes, strict=True)]
    return product(nodes), product(values), reduce(np.kron, weights)
