"""Moments and Sobol indices by random or quasi-random sampling, with standard errors."""

from itertools import combinations
from math import comb

import numpy as np
import xarray as xr

from forecastuq.chaos import layout, shapley
from forecastuq.chaos.guards import check_count, check_memory
from forecastuq.chaos.inputs import IndependentInputs
from forecastuq.chaos.methods.runner import Runner
from forecastuq.chaos.sequences import power_of_two, quasi_random

_BATCHES = 32

Term = tuple[int, ...]


def monte_carlo(
    run: Runner[IndependentInputs],
    *,
    quasi: bool,
    samples: int,
    order: int | None,
    tails: layout.Tails,
    rng: np.random.Generator,
    max_memory: float,
) -> xr.Dataset:
    """Sample in independent batches, and take standard errors from leaving each batch out.

    Quasi-random points are not independent of each other, but separately scrambled batches are.
    """
    samples = check_count("number of samples", samples, 2 * _BATCHES)
    inputs = len(run.inputs.random)
    if order is None:
        order = inputs if inputs <= 3 else 1
    order = min(check_count("order", order, 0), inputs)
    sizes = [len(range(batch, samples, _BATCHES)) for batch in range(_BATCHES)]
    if quasi:
        sizes = [power_of_two(sizes[0])] * _BATCHES

    def check_size(outputs: int) -> None:
        matrices = 2 + sum(comb(inputs, k) for k in range(1, order + 1))
        check_memory(
            matrices * (sizes[0] * (2 * inputs + 3 * outputs) + 6 * _BATCHES * outputs)
            + 3 * sum(sizes) * outputs * bool(tails),
            max_memory,
            f"Monte Carlo with {samples:,} samples and Sobol terms to order {order}",
            "Lower the samples or the order.",
        )

    check_size(1)
    terms = [term for k in range(1, order + 1) for term in combinations(range(inputs), k)]
    # The term with every input is what the others leave, so it needs no runs.
    swapped = [term for term in terms if len(term) < inputs]
    offset, sums, kept = None, [], []
    for size in sizes:
        cube = quasi_random(size, 2 * inputs, rng) if quasi else rng.random((size, 2 * inputs))
        points = [run.inputs.from_unit_cube(cube[:, :inputs])]
        if swapped:
            a, b = points[0], run.inputs.from_unit_cube(cube[:, inputs:])
            points += [b, *(np.where(np.isin(range(inputs), term), b, a) for term in swapped)]
        values = run(np.concatenate(points), check_size).reshape(len(points), size, -1)
        if offset is None:
            offset = np.median(values[0], axis=0)
        sums.append(_sums(values - offset, inputs))
        if tails:
            kept.append(values[0].copy())

    assert offset is not None and run.template is not None
    total = np.sum(sums, axis=0)
    result = _estimate(total, offset, terms, inputs)
    left_out = [_estimate(total - batch, offset, terms, inputs) for batch in sums]
    for name in list(result):
        spread = np.std([estimate[name] - result[name] for estimate in left_out], axis=0)
        result[f"{name}_se"] = np.sqrt(_BATCHES - 1) * spread
    summary = layout.dataset(run.template, result, run.inputs.names, terms)
    if tails:
        summary.update(tails.of(layout.label(run.template, np.concatenate(kept), "sample")))
    return summary.assign_attrs(samples=sum(sizes))


def _sums(values: np.ndarray, inputs: int) -> np.ndarray:
    """Sum one batch: four powers of f(A), then the pick-and-freeze products.

    `values` holds f(A), f(B), and for each term f(A with that term's inputs taken from B). The
    variance explained by a term's inputs is E[f(B)·change], and an input's total is E[change²]/2.
    """
    a = values[0]
    rows = [np.ones_like(a), a, a * a, a * a * a]
    if len(values) > 1:
        change = values[2:] - a
        rows += [values[1], *(change[:inputs] ** 2 / 2), *change, *(values[1] * change)]
    return np.array([row.sum(axis=0) for row in rows])


def _estimate(
    sums: np.ndarray, offset: np.ndarray, terms: list[Term], inputs: int
) -> dict[str, np.ndarray]:
    count, means = sums[0], sums / sums[0]
    first, second, third = means[1:4]
    variance = np.maximum(second - first**2, 0) * count / (count - 1)
    skew = third - 3 * first * second + 2 * first**3
    if not terms:
        return layout.statistics(offset + first, variance, skew)
    explained, totals = [variance], variance[None]
    if len(means) > 4:
        totals = means[5 : 5 + inputs]
        changes, products = np.split(means[5 + inputs :], 2)
        explained = [*(products - means[4] * changes), variance]
    parts: dict[Term, np.ndarray] = {}
    for term, closed in zip(terms, explained, strict=False):
        within = (sub for k in range(1, len(term)) for sub in combinations(term, k))
        parts[term] = closed - sum(parts[sub] for sub in within)
    stacked = np.array(list(parts.values()))
    members = np.array([np.isin(range(inputs), term) for term in terms])
    effects = shapley.from_some_terms(members, stacked, totals, variance)
    return layout.statistics(
        offset + first, variance, skew, sobol=stacked, sobol_total=totals, shapley=effects
    )
