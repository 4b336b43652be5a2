"""The stochastic Galerkin method, for differential equations with polynomial right-hand sides."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from math import comb
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from forecastuq.chaos.basis import Basis, gauss_grid, total_degree
from forecastuq.chaos.expansion import (
    TOLERANCE,
    Expansion,
    PolynomialFit,
    variance_in_top,
    warn_if_truncated,
)
from forecastuq.chaos.guards import MAX_MEMORY, MOST_DEGREE, check_count, check_memory
from forecastuq.chaos.inputs import IndependentInputs
from forecastuq.chaos.layout import output_template
from forecastuq.chaos.methods.runner import check_arguments, check_finite
from forecastuq.chaos.polynomials import MOST_NODES, polynomials
from forecastuq.core.errors import InputError, unknown

# Quadrature allows for this degree in each input, on top of what the states contribute.
_INPUT_DEGREE = 7
_USE_COLLOCATION = "Solve the equations inside a model, and use method='collocation'."


def galerkin(
    rates: Callable[..., Sequence[Any]],
    initial: Mapping[str, float | str],
    inputs: Mapping[str, Any],
    times: ArrayLike,
    degree: int = 5,
    *,
    solver: str = "DOP853",
    tolerance: float = TOLERANCE,
    max_memory: float = MAX_MEMORY,
) -> Expansion:
    """Expand the solution of dx/dt = rates(t, x, **inputs) by solving once for its coefficients.

    With x = Σ c[j]·φ[j], the coefficients obey dc[j]/dt = E[φ[j]·rates]. The expectation is taken
    with a Gauss rule large enough to be exact for the degree that `rates` has in the states, which
    gives the same system as tensors of triple and higher products without storing them.

    Far in the tails, polynomials dip below zero where the states cannot, and negative algae or
    infections can run away. If the system diverges and its equations keep every state positive,
    it is solved again with negative states counted as zero in the rates. That changes nothing for
    the true solution, and the result's attribute `clipped` is then 1.

    Args:
        rates: Returns one rate for each state, polynomial in the states. It takes the inputs by
            keyword, but may leave out those that are only starting values.
        initial: Each state's name and its value at `times[0]`: a number, or the name of an input.
        inputs, tolerance, max_memory: As for `propagate`, but the inputs must be independent
            distributions or numbers.
        times: Increasing times. The outputs have the dimensions `t` and `state`.
        degree: The highest total degree.
        solver: A method of `scipy.integrate.solve_ivp`. Use "LSODA" or "BDF" for stiff equations.

    >>> from scipy import stats
    >>> decay = galerkin(lambda t, x, k: [-k * x[0]], {"x": 1}, {"k": stats.uniform(0, 1)}, [0, 1])
    >>> print(f"{decay.summary()['mean'].sel(t=1, state='x'):.6f} {1 - np.exp(-1):.6f}")
    0.632121 0.632121
    """
    given = IndependentInputs.read(inputs)
    degree = check_count("degree", degree, 1, MOST_DEGREE)
    times = np.asarray(times, dtype=float)
    if (
        times.ndim != 1
        or len(times) < 2
        or not np.isfinite(times).all()
        or (np.diff(times) <= 0).any()
    ):
        raise InputError("Give at least two times, in increasing order.")
    wanted = _inputs_of(rates, initial, list(inputs))
    dimensions, states = len(given.random), len(initial)
    median = given.keywords(given.from_unit_cube(np.full((1, dimensions), 0.5)))
    power = _degree_in_states(rates, times, states, {name: median[name][0] for name in wanted})

    size = ((power + 1) * degree + _INPUT_DEGREE) // 2 + 1
    terms = comb(dimensions + degree, degree)
    what = f"The Galerkin system of degree {degree} in {dimensions} inputs"
    floats = size**dimensions * (3 * terms + 4 * states) + 3 * terms * states * len(times)
    check_memory(
        floats, max_memory, what, "Lower the degree, or use propagate with method='sparse'."
    )
    if size > MOST_NODES:
        raise InputError(f"{what} needs more than {MOST_NODES} nodes an input. Lower the degree.")
    system = _System(rates, initial, given, wanted, degree, size)
    positive = system.stays_positive(times)
    coefficients = system.solve(times, solver, watch=positive)
    if clipped := coefficients is None and positive:
        # No rule is exact for the rates once they have a kink, so a small one does as well.
        system = _System(rates, initial, given, wanted, degree, degree + 2)
        coefficients = system.solve(times, solver, clip=True)
    if coefficients is None:
        raise InputError(
            f"{what} diverged. It does so where the equations, or the polynomials in the far tails "
            f"of an unbounded input, leave the range in which they are stable. {_USE_COLLOCATION}"
        )
    missed = variance_in_top(coefficients, system.basis.powers.sum(axis=1))
    template = output_template((len(times), states), {"t": times, "state": list(initial)})
    attrs = {"method": "galerkin", "degree": degree, "runs": 1, "clipped": int(clipped)}
    expansion = Expansion(PolynomialFit(system.basis, coefficients, missed), given, template, attrs)
    warn_if_truncated(expansion.truncation_error, tolerance)
    return expansion


class _System:
    """The equations for the coefficients, with expectations from `size` nodes on each axis."""

    def __init__(
        self,
        rates: Callable[..., Sequence[Any]],
        initial: Mapping[str, float | str],
        inputs: IndependentInputs,
        wanted: list[str],
        degree: int,
        size: int,
    ) -> None:
        families = [polynomials(marginal, size) for marginal in inputs.random]
        self.basis = Basis(families, total_degree(len(families), degree))
        germs, points, self._weights = gauss_grid(families, size)
        self._design = self.basis.design(germs)
        self._keywords = keywords = inputs.keywords(points)
        self._rates = partial(rates, **{name: keywords[name] for name in wanted})
        self._start = self._stack(
            keywords[x] if isinstance(x, str) else x for x in initial.values()
        )

    def solve(
        self, times: np.ndarray, solver: str, *, watch: bool = False, clip: bool = False
    ) -> np.ndarray | None:
        """The coefficients, or None if they diverge.

        `watch` gives up once a state is mostly negative. `clip` counts a negative state as zero.
        """
        start = self._project(self._start)

        def coefficient_rates(t: float, flat: np.ndarray) -> np.ndarray:
            states = flat.reshape(start.shape) @ self._design.T
            return self._project(self._at(t, np.maximum(states, 0) if clip else states)).ravel()

        accuracy = 1e-6 if clip else 1e-9
        negligible = accuracy / 100 * _scales(start)

        def positive_excess(t: float, flat: np.ndarray) -> float:
            states = flat.reshape(start.shape) @ self._design.T
            return ((states * np.abs(states)) @ self._weights + (100 * negligible) ** 2).min()

        positive_excess.terminal = True  # type: ignore[attr-defined]
        with np.errstate(all="ignore"):
            check_finite(self._at(times[0], start @ self._design.T).T, self._keywords)
            solution = solve_ivp(
                coefficient_rates,
                times[[0, -1]],
                start.ravel(),
                method=solver,
                t_eval=times,
                rtol=accuracy,
                atol=np.repeat(negligible, start.shape[1]),
                events=positive_excess if watch else None,
            )
        if solution.status or not np.isfinite(solution.y).all():
            return None
        return solution.y.reshape(*start.shape, -1).transpose(1, 2, 0).reshape(start.shape[1], -1)

    def stays_positive(self, times: np.ndarray) -> bool:
        """Whether no state starts below zero, or falls when at zero, at many trial states."""
        rng = np.random.default_rng(0)
        for t in rng.uniform(times[0], times[-1], 16):
            for state in range(len(self._start)):
                trial = _scales(self._start)[:, None] * rng.lognormal(-3, 5, self._start.shape)
                trial[state] = 0
                with np.errstate(all="ignore"):
                    if (self._at(t, trial)[state] < 0).any():
                        return False
        return bool((self._start >= 0).all())

    def _at(self, t: float, states: np.ndarray) -> np.ndarray:
        return self._stack(self._rates(t, states))

    def _stack(self, rows: Iterable[Any]) -> np.ndarray:
        return np.array([np.broadcast_to(row, self._weights.shape) for row in rows], dtype=float)

    def _project(self, values: np.ndarray) -> np.ndarray:
        # Without its offset, a state that is not random stays exactly so.
        offset = values[:, self._weights.argmax()]
        coefficients = ((values - offset[:, None]) * self._weights) @ self._design
        coefficients[:, 0] += offset
        return coefficients


def _inputs_of(rates: Callable, initial: Mapping[str, float | str], names: list[str]) -> list[str]:
    """Check the starting values, and name the inputs that `rates` is to be given."""
    if not isinstance(initial, Mapping) or not initial:
        raise InputError("Give the starting values as a dict with an entry for each state.")
    for state, value in initial.items():
        if isinstance(value, str):
            if value not in names:
                raise unknown("input", value, names)
        elif not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"The state {state!r} must start at a number or an input's name.")
    taken = list(inspect.signature(rates).parameters)[2:] if callable(rates) else []
    wanted = [name for name in names if name in taken or name not in initial.values()]
    check_arguments(rates, 0, 0, **dict.fromkeys(wanted))
    return wanted


def _degree_in_states(rates: Callable, times: np.ndarray, states: int, inputs: dict) -> int:
    """Find the degree by passing polynomials for the states, which only arithmetic survives."""
    rng = np.random.default_rng(0)  # Arbitrary lines, so that no leading terms cancel.
    lines = np.empty(states, dtype=object)
    for state in range(states):
        lines[state] = Polynomial(rng.uniform(1, 2, 2))
    # An input whose median is zero would hide the terms that it multiplies.
    inputs = {name: value or np.float64(0.5) for name, value in inputs.items()}
    degree = 1
    for t in np.r_[times[0], rng.uniform(times[0], times[-1], 16), times[-1]]:
        try:
            with np.errstate(all="ignore"):
                result = rates(t, lines, **inputs)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                "The Galerkin method needs rates built from the states by +, -, * and whole "
                f"powers alone, and these failed on polynomials ({error}). {_USE_COLLOCATION}"
            ) from error
        if not isinstance(result, list | tuple | np.ndarray) or len(result) != states:
            raise InputError(f"The rates must be a list with an entry for each of {states} states.")
        degree = max([degree, *(rate.degree() for rate in result if isinstance(rate, Polynomial))])
    return degree


def _scales(start: np.ndarray) -> np.ndarray:
    """The size of each state, for the solver. One that starts at zero takes the smallest."""
    sizes = np.linalg.norm(start, axis=1)
    return np.where(sizes > 0, sizes, min(sizes[sizes > 0], default=1.0))
