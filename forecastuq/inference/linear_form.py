"""Read a linear model's transition off its process equation, and tabulate it for the filter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from forecastuq import observations, priors
from forecastuq.inference import kernels
from forecastuq.inference.design import Cells
from forecastuq.inference.kalman import System
from forecastuq.inference.polynomial import Monomial, NotLinearError, Polynomial
from forecastuq.models.model import REGIME, Process, driver_sd, evaluate

Row = dict[Monomial, Polynomial]
"""One state's next value: a coefficient for the constant `()`, each state and each noise."""


@dataclass(frozen=True)
class Variables:
    """The sampler's variables: standard normals, then gammas of rate 1. Links make them priors."""

    links: np.ndarray
    shapes: np.ndarray
    normals: int


@dataclass(frozen=True)
class LinearForm:
    """A model's transitions over some cells, for each regime."""

    process: Process
    cells: Cells
    rows: list[list[Row]]
    odds: list[Polynomial]
    loadings: np.ndarray

    def packed(self) -> np.ndarray:
        """The tables that the compiled filter reads."""
        process, cells = self.process, self.cells
        names, states = list(process.priors), [(("state", s),) for s in state_names(process)]
        every = list(product(range(len(states)), range(len(states))))
        carry = [{(i, j): rows[i].get(states[j]) for i, j in every} for rows in self.rows]
        noise = [{(i, j): _covariance(rows[i], rows[j]) for i, j in every} for rows in self.rows]
        carried = [
            pair for pair in every if pair == (0, 0) or any(t[pair] is not None for t in carry)
        ]
        shaken = [pair for pair in every if pair == (0, 0) or any(t[pair].terms for t in noise)]
        assert isinstance(process.observation, observations.Normal)
        error = Polynomial.of(evaluate(process.observation.sd, _symbols(process), {})) ** 2

        terms, weights = [], []
        for regime, rows in enumerate(self.rows):
            values = [row.get(()) for row in rows]
            values += [carry[regime][pair] for pair in carried]
            values += [noise[regime][pair] for pair in shaken]
            for row, value in enumerate([*values, error, self.odds[regime]]):
                for monomial, weight in () if value is None else value.terms.items():
                    terms.append([regime, row, *(names.index(name) for _, name in monomial)])
                    weights.append(weight + np.zeros(len(cells.y)))
        width = max(map(len, terms))
        evidence = [(names.index(name), *sums) for name, sums in cells.evidence.items()]
        system = System(
            sizes=np.array([[len(self.rows), len(carried)]], dtype=np.int64),
            pairs=np.array(carried + shaken, dtype=np.int64).reshape(-1, 2),
            terms=np.array([term + [-1] * (width - len(term)) for term in terms], dtype=np.int64),
            weights=np.array(weights),
            loadings=self.loadings,
            y=cells.y,
            side=cells.side,
            share=cells.share,
            links=variables(process.priors).links,
            evidence=np.array(evidence, dtype=float).reshape(-1, 3),
        )
        return kernels.pack(system)

    def imputed(
        self, parameters: Mapping[str, np.ndarray], paths: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the drivers, gaps included, given draws of the parameters and of the whole path."""
        cells, count, states = self.cells, len(paths), state_names(self.process)
        drivers = {name: np.tile(cells.x[name], (count, 1)) for name in cells.missing}
        noises = sorted({k for rows in self.rows for row in rows for k in row if _is_noise(k)})
        keys = [(), *((("state", name),) for name in states), *noises]
        for t in np.flatnonzero(np.any(list(cells.missing.values()), axis=0)).tolist():
            matrix = np.zeros((count, len(states), len(keys)))
            for regime, rows in enumerate(self.rows):
                for (i, row), (j, key) in product(enumerate(rows), enumerate(keys)):
                    if key in row:
                        matrix[:, i, j] += row[key].at(t, parameters) * (paths[:, t, -1] == regime)
            # Draw the noises from their prior, then move them the least that explains the step.
            shocks = rng.standard_normal((count, len(noises)))
            inputs = np.column_stack([np.ones(count), paths[:, t - 1, :-1], shocks])
            residual = paths[:, t, :-1, None] - matrix @ inputs[..., None]
            loading = matrix[:, :, 1 + len(states) :]
            covariance = loading @ loading.mT + 1e-10 * np.eye(len(states))
            shocks += (loading.mT @ np.linalg.solve(covariance, residual))[..., 0]
            found = dict(zip(noises, shocks.T, strict=True))
            for name in (name for name in drivers if cells.missing[name][t]):
                shock = found.get((("noise", f"driver {name}"),), rng.standard_normal(count))
                drivers[name][:, t] += parameters[driver_sd(name)] * shock
        return drivers


def state_names(process: Process) -> list[str]:
    """The filter's state: the model's components, then its season effects."""
    return [*process.components, *process.season_effects]


def linear_form(process: Process, cells: Cells) -> LinearForm:
    """Call the model's equations with symbols, and sort the result into coefficients."""
    p = _symbols(process)
    state = {name: Polynomial.symbol("state", name) for name in state_names(process)}
    start, new = cells.start.astype(float), cells.new_season.astype(float)

    def noise(name: str) -> Polynomial:
        return Polynomial.symbol("noise", name)

    x: dict[str, Any] = dict(cells.x)
    for name, missing in cells.missing.items():
        x[name] = x[name] + missing * noise(f"driver {name}") * p[driver_sd(name)]
    for name, sd in process.season_effects.items():
        p[name] = new * noise(f"effect {name}") * p[sd] + (1 - new) * state[name]

    rows, odds = [], []
    for regime in range(2 if process.switch else 1):
        if process.switch:
            p[REGIME] = regime
            odds.append(Polynomial.of(process.switch(p | {REGIME: regime * (1 - start)}, cells.x)))
        expected = process.expected(state, p, x)
        sds, first_means, first_sds = (
            process.by_component(given, p, x)
            for given in (process.process_sd, process.start_mean, process.start_sd)
        )
        following = [
            (1 - start) * (expected[name] + noise(name) * sds[name])
            + start * (first_means[name] + noise(name) * first_sds[name])
            for name in process.components
        ]
        rows.append([_row(value) for value in following + [p[e] for e in process.season_effects]])

    loadings = np.zeros((cells.y.shape[1], len(state)))
    for site, level in enumerate(process.levels(state)):
        for monomial, weight in Polynomial.of(level).terms.items():
            if len(monomial) != 1:
                raise NotLinearError
            loadings[site, list(state).index(monomial[0][1])] = weight
    return LinearForm(process, cells, rows, odds or [Polynomial()], loadings)


def is_linear(process: Process, sites: int) -> bool:
    """Whether the states can be integrated out, whatever the data may turn out to be."""
    if not isinstance(process.observation, observations.Normal):
        return False
    first, ones = np.array([True, False, False]), np.ones((3, sites))
    x = {name: np.arange(1.0, 4.0) for name in (*process.drivers, *process.controls, "step")}
    missing = dict.fromkeys(process.drivers, np.ones(3, dtype=bool))
    try:
        linear_form(process, Cells(np.arange(3), first, first, ones, ones, ones, x, missing, {}))
    except (NotLinearError, TypeError, AttributeError):
        return False
    return True


def variables(declared: Mapping[str, priors.Prior]) -> Variables:
    """Express each prior through one standard variable, so that one graph serves all models."""
    gammas = (priors.Gamma, priors.Precision, priors.HalfNormal)
    on_normals = sum(not isinstance(p, (*gammas, priors.Fixed)) for p in declared.values())
    normals = _padded(on_normals, 16)
    links: list[tuple[float, ...]] = []
    shapes: list[float] = []
    used = 0
    for prior in declared.values():
        if isinstance(prior, priors.Fixed):
            links.append((kernels.SHIFT, 0, prior.value, 0.0, 0.0, 0.0))
        elif isinstance(prior, gammas):
            shape, factor, power = _as_power_of_gamma(prior)
            links.append((kernels.POWER, normals + len(shapes), factor, power, 0.0, 0.0))
            shapes.append(shape)
        else:
            kind, *numbers = _as_function_of_normal(prior)
            links.append((kind, used, *numbers))
            used += 1
    # Spare variables are as near to normal as can be, and cost the sampler little.
    shapes += [100.0] * (_padded(len(shapes), 4) - len(shapes))
    return Variables(np.array(links, dtype=float), np.array(shapes, dtype=float), normals)


def _padded(count: int, least: int) -> int:
    """Few sizes mean few graphs to compile: the least serves most single-site models."""
    return least if count <= least else _padded(count, 2 * least)


def _as_power_of_gamma(
    prior: priors.Gamma | priors.Precision | priors.HalfNormal,
) -> tuple[float, float, float]:
    if isinstance(prior, priors.HalfNormal):
        return 0.5, prior.sd * math.sqrt(2), 0.5
    if isinstance(prior, priors.Precision):
        return prior.shape, math.sqrt(prior.rate), -0.5
    return prior.shape, 1 / prior.rate, 1.0


def _as_function_of_normal(prior: priors.Prior) -> tuple[int, float, float, float, float]:
    if isinstance(prior, priors.Uniform):
        return kernels.BOUNDED, prior.lower, prior.upper - prior.lower, 0, 0
    if isinstance(prior, priors.LogNormal):
        return kernels.EXPONENTIAL, prior.mean, prior.sd, 0, 0
    assert isinstance(prior, priors.Normal)
    if prior.lower is None and prior.upper is None:
        return kernels.SHIFT, prior.mean, prior.sd, 0, 0
    # An open side is closed where the density has fallen to nothing.
    bounds = [bound for bound in (prior.lower, prior.upper) if bound is not None]
    lower = min(prior.mean, *bounds) - 10 * prior.sd if prior.lower is None else prior.lower
    upper = max(prior.mean, *bounds) + 10 * prior.sd if prior.upper is None else prior.upper
    return kernels.BOUNDED, lower, upper - lower, prior.mean, prior.sd**-2


def _symbols(process: Process) -> dict[str, Any]:
    return {
        name: p.value if isinstance(p, priors.Fixed) else Polynomial.symbol("parameter", name)
        for name, p in process.priors.items()
    }


def _is_noise(key: Monomial) -> bool:
    return bool(key) and key[0][0] == "noise"


def _row(value: Polynomial) -> Row:
    row = value.by_symbol("state", "noise")
    for key in [key for key in row if len(key) > 1]:
        if len(key) > 2 or key[0] != key[1] or not _is_noise(key):
            raise NotLinearError
        # The square of an imputed driver's noise is replaced by a normal with its two moments.
        row[()] = row.get((), 0) + row[key]
        row[key] = row[key] * math.sqrt(2)
    return row


def _covariance(left: Row, right: Row) -> Polynomial:
    return sum(
        (left[key] * right[key] for key in left if _is_noise(key) and key in right), Polynomial()
    )
