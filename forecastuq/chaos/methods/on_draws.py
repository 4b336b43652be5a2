"""Expansions for dependent inputs: run the model at a few of the draws, and predict the rest.

Every statistic is taken over all the draws, so their dependence and skew are kept as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from math import comb

import numpy as np
import xarray as xr
from scipy.linalg import qr, solve_triangular

from forecastuq.chaos import layout, shapley
from forecastuq.chaos.basis import Basis, total_degree
from forecastuq.chaos.expansion import Expansion, PolynomialFit
from forecastuq.chaos.guards import check_count, check_memory
from forecastuq.chaos.joint import JointInputs
from forecastuq.chaos.methods.runner import Runner
from forecastuq.chaos.polynomials import standard_hermite
from forecastuq.core.errors import InputError

_RUNS_A_TERM, _FEWEST_RUNS, _MOST_RUNS, _MOST_DEGREE = 2, 16, 400, 12
_GOOD_ENOUGH = 1e-4  # of the variance, which is an error of 1% of the SD


@dataclass(frozen=True)
class Axes:
    """Coordinates in which draws are uncorrelated, after taking the logarithm of some inputs."""

    logged: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    rotation: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, logged: np.ndarray) -> "Axes":
        values = np.log(points, out=points.copy(), where=logged)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(values.T)))
        # The logarithms of an SD and its precision are collinear, and leave an axis empty.
        rotation = axes / np.sqrt(np.where(variances > 1e-13, variances, np.inf))
        return cls(logged, values.mean(axis=0), values.std(axis=0), rotation)

    def standardise(self, points: np.ndarray) -> np.ndarray:
        return (np.log(points, out=points.copy(), where=self.logged) - self.centre) / self.spread

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return self.standardise(points) @ self.rotation


@dataclass(frozen=True)
class RotatedBasis(Basis):
    """Hermite polynomials along `axes`. They are orthonormal only if the draws are normal."""

    axes: Axes

    def to_germs(self, points: np.ndarray) -> np.ndarray:
        return self.axes.whiten(points)


class DrawnExpansion(Expansion):
    """An expansion whose statistics come from its values at the draws."""

    @cached_property
    def _outputs(self) -> np.ndarray:
        return self._fit.at(self._inputs.points)

    @property
    def _axes(self) -> Axes:
        assert isinstance(self._fit.basis, RotatedBasis)
        return self._fit.basis.axes

    def _supports(self) -> list[tuple[float, float]]:
        return [(np.finfo(float).tiny if log else -np.inf, np.inf) for log in self._axes.logged]

    @cached_property
    def _mean_and_variance(self) -> tuple[np.ndarray, np.ndarray]:
        return self._outputs.mean(axis=0), self._outputs.var(axis=0)

    def _statistics(self) -> xr.Dataset:
        germs = self._axes.standardise(self._inputs.points)
        values = _statistics(germs, self._outputs, self._attrs["degree"])
        return layout.dataset(self._template, values, self._inputs.names)


def expand_on_draws(
    run: Runner[JointInputs],
    degree: int | None,
    samples: int | None,
    held_out: int,
    rng: np.random.Generator,
    max_memory: float,
) -> Expansion:
    """Add runs and raise the degree until the fit predicts the runs left out of it in turn."""
    points, distinct = run.inputs.points, run.inputs.distinct
    stages = _stages(points.shape[1], degree, samples, len(distinct) - held_out)
    check_size = partial(_check_size, len(points), stages[-1][1], max_memory)
    check_size(1)
    choices = _choices_of_axes(points)
    spare = rng.choice(distinct, held_out, replace=False)
    design = _spread_out(choices[-1].whiten(points), spare)
    rows: list[int] = []
    results = []
    for top, runs in stages:
        new, cells = zip(*islice(design, runs - len(rows)), strict=True)
        rows += new
        results.append(run(points[list(new)], check_size))
        outputs, weights = np.concatenate(results), np.bincount(cells[-1]) / len(points)
        fits = [_fit(axes, points[rows], outputs, weights, degree or 1, top) for axes in choices]
        variance = weights @ (outputs - weights @ outputs) ** 2 + (1e-12 * outputs[0]) ** 2
        errors = [np.nan_to_num(layout.ratio(fit.missed_variance, variance)) for fit in fits]
        best = np.argmin([error.mean() for error in errors])
        if errors[best].max() < _GOOD_ENOUGH:
            break
    fit = fits[best].checked_on(points[spare], run(points[spare])) if held_out else fits[best]
    assert run.template is not None
    attrs = {"method": "regression", "degree": top, "runs": run.runs, "draws": len(points)}
    return DrawnExpansion(fit, run.inputs, run.template, attrs)


def run_at_draws(
    run: Runner[JointInputs],
    samples: int | None,
    tails: layout.Tails,
    rng: np.random.Generator,
    max_memory: float,
) -> xr.Dataset:
    """Run the model itself at every draw, or at `samples` of them."""
    if samples is not None:
        samples = check_count("number of samples", samples, *run.inputs.sizes)
    points = run.inputs.draw(samples, rng)
    outputs = run(points, partial(_check_size, len(points), 0, max_memory))
    germs = _choices_of_axes(run.inputs.points)[-1].standardise(points)
    assert run.template is not None
    result = layout.dataset(
        run.template, _statistics(germs, outputs, _MOST_DEGREE), run.inputs.names
    )
    result.update(tails.of(layout.label(run.template, outputs, "sample")))
    return result.assign_attrs(samples=len(points), draws=len(run.inputs.points))


def _check_size(draws: int, runs: int, max_memory: float, outputs: int) -> None:
    check_memory(
        draws * (3 * outputs + max(runs, 400)) + 2 * runs**2,
        max_memory,
        f"Carrying {draws:,} draws through the model",
        "Thin the draws, or lower the degree or the number of outputs.",
    )


def _statistics(germs: np.ndarray, outputs: np.ndarray, degree: int) -> dict[str, np.ndarray]:
    # Without its offset, a constant output has exactly no variance.
    centred = outputs - outputs[0]
    shift = centred.mean(axis=0)
    centred -= shift
    effects = shapley.from_draws(germs, centred, degree)
    third = np.einsum("ij,ij,ij->j", centred, centred, centred) / len(centred)
    return layout.statistics(outputs[0] + shift, effects.sum(axis=0), third, shapley=effects)


def _stages(
    inputs: int, degree: int | None, samples: int | None, available: int
) -> list[tuple[int, int]]:
    """The highest degree and the number of runs so far, at each attempt."""

    def runs_for(top: int) -> int:
        return max(_RUNS_A_TERM * comb(inputs + top, top), _FEWEST_RUNS)

    lowest = degree or 1
    runs, terms = samples or runs_for(lowest), comb(inputs + lowest, lowest)
    if runs <= terms:
        raise InputError(
            f"Degree {lowest} in {inputs} inputs has {terms} coefficients, which {runs} samples do "
            f"not determine. Give at least {runs_for(lowest)}."
        )
    if runs > available:
        raise InputError(
            f"There are too few draws: {max(available, 0)} besides those held out, for {runs} "
            "runs. Give more draws, or lower the degree, the samples or held_out."
        )
    if degree:
        return [(degree, runs)]
    most = samples or max(min(_MOST_RUNS, available), runs)
    degrees = [k for k in range(1, _MOST_DEGREE + 1) if k == 1 or runs_for(k) <= most]
    if samples:
        return [(degrees[-1], samples)]
    highest = {runs_for(k): k for k in degrees}
    return [(top, count) for count, top in highest.items()]


def _choices_of_axes(points: np.ndarray) -> list[Axes]:
    """Candidate coordinates: the raw inputs, and logarithms of those that it makes less skewed."""

    def skew(values: np.ndarray) -> np.ndarray:
        centred = values - values.mean(axis=0)
        return np.abs((centred * centred * centred).mean(axis=0)) / centred.std(axis=0) ** 3

    logged = points.min(axis=0) > 0
    logged[logged] = skew(np.log(points[:, logged])) < skew(points[:, logged])
    plain = Axes.of(points, np.zeros_like(logged))
    return [plain, Axes.of(points, logged)] if logged.any() else [plain]


def _spread_out(germs: np.ndarray, spare: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Choose draws by farthest-point sampling, and find every draw's nearest chosen one.

    Draws picked at random would rarely reach the tails, where polynomials stray most.
    """
    columns = np.ascontiguousarray(germs.T)
    distance, nearest = np.full(len(germs), np.inf), np.zeros(len(germs), dtype=int)
    allowed = ~np.isin(np.arange(len(germs)), spare)
    row = int(np.where(allowed, (columns**2).sum(axis=0), np.inf).argmin())
    for pick in range(len(germs)):
        gaps = columns - columns[:, [row]]
        to_pick = np.einsum("ij,ij->j", gaps, gaps)
        nearest = np.where(to_pick < distance, pick, nearest)
        distance = np.minimum(to_pick, distance)
        yield row, nearest
        row = int((distance * allowed).argmax())


def _fit(
    axes: Axes, points: np.ndarray, outputs: np.ndarray, weights: np.ndarray, lowest: int, top: int
) -> PolynomialFit:
    """Weighted least squares, giving each output the degree that best predicts a run left out."""
    inputs = points.shape[1]
    basis = RotatedBasis([standard_hermite(top)] * inputs, total_degree(inputs, top), axes)
    roots = np.sqrt(weights)[:, None]
    # The rows below are a faint ridge, for polynomials that the draws cannot tell apart.
    stacked = np.vstack(
        [roots * basis.design(axes.whiten(points)), 1e-8 * np.eye(len(basis.powers))]
    )
    q, r = qr(stacked, mode="economic", check_finite=False)
    q, values = q[: len(points)], roots * (outputs - outputs[0])
    projected = q.T @ values
    sizes = np.array([comb(inputs + k, k) for k in range(lowest, top + 1)])
    slack = np.maximum(1 - (q**2).cumsum(axis=1), np.finfo(float).eps)
    errors = np.array(
        [
            (((values - q[:, :n] @ projected[:n]) / slack[:, [n - 1]]) ** 2).sum(axis=0)
            for n in sizes
        ]
    )
    kept = np.arange(len(r))[:, None] < sizes[errors.argmin(axis=0)]
    coefficients = solve_triangular(r, projected * kept)
    coefficients[0] += outputs[0]
    return PolynomialFit(basis, coefficients, errors.min(axis=0))
