"""Coefficients by weighted least squares.

Points drawn from the inputs themselves rarely reach the tails, where polynomials are largest, and a
fit of high degree then swings wildly. These are drawn in proportion to the sum of the squared
polynomials and weighted by its inverse, which keeps the problem well conditioned.
"""

from math import comb

import numpy as np
from scipy.linalg import qr, solve_triangular

from forecastuq.chaos.basis import Basis, total_degree
from forecastuq.chaos.expansion import PolynomialFit
from forecastuq.chaos.guards import check_memory
from forecastuq.chaos.inputs import IndependentInputs
from forecastuq.chaos.methods.runner import Runner
from forecastuq.chaos.polynomials import MOST_NODES, polynomials
from forecastuq.chaos.sequences import power_of_two, quasi_random
from forecastuq.core.errors import InputError


def regression(
    run: Runner[IndependentInputs],
    degree: int,
    samples: int | None,
    rng: np.random.Generator,
    max_memory: float,
) -> PolynomialFit:
    """Fit the polynomials of total degree `degree`, and judge the fit by leaving one run out."""
    inputs = len(run.inputs.random)
    terms = comb(inputs + degree, degree)
    runs = samples or power_of_two(max(4 * terms, 64))

    def check_size(outputs: int) -> None:
        check_memory(
            runs * (4 * terms + 4 * outputs),
            max_memory,
            f"Regression of degree {degree} in {inputs} inputs",
            "Lower the degree or the samples, or use method='quasi_monte_carlo'.",
        )

    check_size(1)
    families = [polynomials(marginal, MOST_NODES) for marginal in run.inputs.random]
    basis = Basis(families, total_degree(inputs, degree))
    germs, repeats = np.unique(_draw(basis, runs, rng), axis=0, return_counts=True)
    design = basis.design(germs)
    weights = repeats * terms / (runs * (design**2).sum(axis=1))
    roots = np.sqrt(weights)[:, None]
    q, r = qr(roots * design, mode="economic")
    if len(germs) <= terms or np.abs(np.diag(r)).min() < 1e-8:
        raise InputError(
            f"Regression of degree {degree} in {inputs} inputs has {terms} coefficients, which "
            f"{runs} samples do not determine. Give at least {max(4 * terms, 2 * runs)}, or lower "
            "the degree."
        )

    points = np.column_stack([f.from_germ(z) for f, z in zip(families, germs.T, strict=True)])
    values = run(points, check_size)
    offset = values[weights.argmax()].copy()
    values = roots * (values - offset)
    projected = q.T @ values
    coefficients = solve_triangular(r, projected)
    coefficients[0] += offset
    slack = np.maximum(1 - (q**2).sum(axis=1), np.finfo(float).eps)
    left_out = (values - q @ projected) / slack[:, None]
    return PolynomialFit(basis, coefficients, (left_out**2).sum(axis=0))


def _draw(basis: Basis, count: int, rng: np.random.Generator) -> np.ndarray:
    """Pick a polynomial for each point, then fine Gauss nodes in proportion to its square."""
    cube = quasi_random(count, len(basis.families) + 1, rng)
    chosen = basis.powers[(cube[:, -1] * len(basis.powers)).astype(int)]
    germs = np.empty(chosen.shape)
    for axis, family in enumerate(basis.families):
        nodes, weights = family.gauss(MOST_NODES)
        cumulative = (weights * family.evaluate(nodes, basis.powers.max()) ** 2).cumsum(axis=1)
        picked = (cumulative[chosen[:, axis], :-1] <= cube[:, [axis]]).sum(axis=1)
        germs[:, axis] = nodes[picked]
    return germs
