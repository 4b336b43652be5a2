"""Coefficients by Gauss quadrature, on a full grid or on Smolyak's sparse one."""

from collections.abc import Sequence
from math import comb

import numpy as np

from forecastuq.chaos.basis import Basis, gauss_grid, product, total_degree
from forecastuq.chaos.expansion import PolynomialFit, variance_in_top
from forecastuq.chaos.guards import check_memory
from forecastuq.chaos.inputs import IndependentInputs
from forecastuq.chaos.methods.runner import Runner
from forecastuq.chaos.polynomials import Polynomials, polynomials


def full_grid(run: Runner[IndependentInputs], degree: int, max_memory: float) -> PolynomialFit:
    """Run the model on (degree + 1)^inputs nodes, and keep a polynomial for every node."""
    inputs, size = len(run.inputs.random), degree + 1

    def check_size(outputs: int) -> None:
        check_memory(
            size**inputs * (3 * inputs + 4 * outputs),
            max_memory,
            f"A full grid of {size}^{inputs} runs",
            "Use method='sparse' or 'regression' with a lower degree, or 'quasi_monte_carlo'.",
        )

    check_size(1)
    families = [polynomials(marginal, size) for marginal in run.inputs.random]
    points, weights = gauss_grid(families, size)[1:]
    values = run(points, check_size)
    # Without its offset, an output far from zero keeps its small variance, and a constant has none.
    offset = values[weights.argmax()].copy()
    values -= offset
    coefficients = _project([_projector(family, size) for family in families], values)
    values -= coefficients[0]
    values *= np.cbrt(weights)[:, None]
    third = np.einsum("ij,ij,ij->j", values, values, values)
    coefficients[0] += offset
    basis = Basis(families, product([np.arange(size)] * inputs))
    return PolynomialFit(
        basis, coefficients, variance_in_top(coefficients, basis.powers.max(axis=1)), third
    )


def sparse_grid(run: Runner[IndependentInputs], degree: int, max_memory: float) -> PolynomialFit:
    """Combine the projections on many small grids into one of total degree `degree`.

    Each grid gives only the coefficients that it resolves, so a polynomial model of that degree is
    recovered exactly. Applying one sparse quadrature rule to every coefficient would not do that.
    """
    inputs = len(run.inputs.random)
    most_runs = comb(2 * inputs + degree, degree) - comb(inputs + degree, 2 * inputs)

    def check_size(outputs: int) -> None:
        check_memory(
            most_runs * (4 * inputs + 3 * outputs),
            max_memory,
            f"A sparse grid of degree {degree} in {inputs} inputs",
            "Lower the degree, or use method='quasi_monte_carlo'.",
        )

    check_size(1)
    families = [polynomials(marginal, degree + 1) for marginal in run.inputs.random]
    sizes = range(1, degree + 2)
    nodes = [[family.from_germ(family.gauss(n)[0]) for n in sizes] for family in families]
    projectors = [[_projector(family, n) for n in sizes] for family in families]
    powers = total_degree(inputs, degree)
    levels = powers[powers.sum(axis=1) > degree - inputs]
    grids = [product([nodes[i][k] for i, k in enumerate(level)]) for level in levels]
    points, where = np.unique(np.concatenate(grids), axis=0, return_inverse=True)
    values = run(points, check_size)
    offset = np.median(values, axis=0)
    values -= offset

    row = {power.tobytes(): i for i, power in enumerate(powers)}
    coefficients = np.zeros((len(powers), values.shape[1]))
    members = np.split(where.ravel(), np.cumsum([len(grid) for grid in grids])[:-1])
    for level, member in zip(levels, members, strict=True):
        gap = degree - int(level.sum())
        rows = [row[power.tobytes()] for power in product([np.arange(k + 1) for k in level])]
        part = _project([projectors[i][k] for i, k in enumerate(level)], values[member])
        coefficients[rows] += (-1) ** gap * comb(inputs - 1, gap) * part
    coefficients[0] += offset
    missed = variance_in_top(coefficients, powers.sum(axis=1))
    return PolynomialFit(Basis(families, powers), coefficients, missed)


def _projector(family: Polynomials, size: int) -> np.ndarray:
    nodes, weights = family.gauss(size)
    return family.evaluate(nodes, size - 1) * weights


def _project(projectors: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Project one axis at a time, which costs nodes × degree and not nodes²."""
    result, before = values, 1
    for projector in projectors:
        result = projector @ result.reshape(before, len(projector), -1)
        before *= len(projector)
    return result.reshape(values.shape)
