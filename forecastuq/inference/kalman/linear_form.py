"""Read a linear model's system matrices off its equations, and tabulate them for the filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from forecastuq import observations
from forecastuq.core.errors import NotLinearError
from forecastuq.core.quantities import Values, driver_sd, evaluate
from forecastuq.inference.kalman.affine import ONE, Affine, TermKey
from forecastuq.inference.kalman.compiled import innovations
from forecastuq.inference.kalman.compiled.program import Program
from forecastuq.inference.kalman.compiled.system import System, pack
from forecastuq.models.design import Cells, Design, Samples
from forecastuq.models.expression import Expression, is_all, key_of, value_of
from forecastuq.parts.part import LEVEL, REGIME

# The densities that the filter knows, and the argument that is each one's shape. A subclass that
# has a density of its own is not found here.
_FAMILIES: dict[Any, tuple[int, str]] = {
    observations.Normal.log_density: (innovations.NORMAL, ""),
    observations.StudentT.log_density: (innovations.STUDENT, "df"),
    observations.Poisson.log_density: (innovations.POISSON, ""),
    observations.NegativeBinomial.log_density: (innovations.NEGATIVE_BINOMIAL, "size"),
    observations.Binomial.log_density: (innovations.BINOMIAL, ""),
    observations.Beta.log_density: (innovations.BETA, "precision"),
}
_LINKS = (observations.Observation.mean, observations.Binomial.mean, observations.Beta.mean)


@dataclass(frozen=True)
class Channel:
    """One observation equation and its data: a site's samples, or a further measurement there."""

    family: int
    level: Affine
    variance: Any
    shape: Any
    samples: Samples


@dataclass(frozen=True)
class LinearForm:
    """A model's state and observation equations over some steps, as affine functions.

    Attributes:
        rows: For each regime, each state's next value in terms of the states and noises.
        log_odds: For each regime, those that regime 1 follows it.
        sd_log_likelihood: That of data which bear on an SD alone, such as a driver's residuals.
    """

    cells: Cells
    names: list[str]
    rows: list[list[Affine]]
    log_odds: list[Any]
    channels: list[Channel]
    sd_log_likelihood: Any

    @property
    def order(self) -> np.ndarray:
        """The indices that sort the samples of all channels by time, as the filter takes them."""
        return np.argsort(np.concatenate([c.samples.time for c in self.channels]), kind="stable")

    def padded(self) -> "LinearForm":
        """Add idle states up to a multiple of four, which halves the time of vectorised loops."""
        idle = padded_size(len(self.names)) - len(self.names)
        names = [*self.names, *(f"idle {k}" for k in range(idle))]
        return replace(self, names=names, rows=[[*row, *[Affine({})] * idle] for row in self.rows])

    def packed(self, inputs: Sequence[str], prior: Any = 0.0) -> np.ndarray:
        """The tables that the compiled filter reads, for a program that takes these symbols."""
        keys, regimes = [("state", name) for name in self.names], len(self.rows)
        values: dict[str, tuple[int, list[Any]]] = {"odds": (0, self.log_odds)}

        def row(*by_regime: Any) -> int:
            entry = len(values), list(by_regime) * (regimes // len(by_regime))
            return values.setdefault(key_of(entry[1]), entry)[0]

        def entries(entry: Any) -> list[tuple[int, int, int]]:
            every = sorted(product(range(len(keys)), repeat=2), key=lambda at: at[0] != at[1])
            found = {(i, j): [entry(rows, i, j) for rows in self.rows] for i, j in every}
            return [
                (i, j, row(*each))
                for (i, j), each in found.items()
                if i == j or not all(is_all(value, 0) for value in each)
            ]

        state_intercept = [
            [row(*(r[i].terms.get(ONE, 0.0) for r in self.rows))] for i in range(len(keys))
        ]
        transition = entries(lambda rows, i, j: rows[i].terms.get(keys[j], 0.0))
        state_cov = entries(lambda rows, i, j: _covariance(rows[min(i, j)], rows[max(i, j)]))
        channels, free_design = [], False
        design: list[tuple[int, int]] = []
        for channel in self.channels:
            terms, first = channel.level.terms, len(design)
            design += [(j, row(terms[key])) for j, key in enumerate(keys) if key in terms]
            free_design |= any(isinstance(terms.get(key), Expression) for key in keys)
            rows = map(row, (terms.get(ONE, 0.0), channel.variance, channel.shape))
            channels.append((channel.family, *rows, first, len(design)))

        times = len(self.cells)
        program = Program(inputs, 1 + regimes * len(values) * times)
        program.write(len(inputs), 1, self.sd_log_likelihood + prior)
        for k, by_regime in values.values():
            for regime, value in enumerate(by_regime):
                if not is_all(value, 0):
                    program.write(
                        len(inputs) + 1 + (regime * len(values) + k) * times, times, value
                    )
        sizes = regimes, len(values), len(inputs), free_design
        code, memory = program.tables()
        indices = [
            np.array(table, np.uint64)
            for table in (state_intercept, transition, state_cov, channels)
        ]
        tables = [np.array([sizes], np.int64), code, *indices]
        tables += [np.array(design, np.uint64).reshape(-1, 2), *self._samples(), memory]
        return pack(System(*tables))

    def imputed(
        self, parameters: Mapping[str, np.ndarray], paths: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the drivers, gaps included, given draws of the parameters and of the whole path."""
        cells, count, size = self.cells, len(paths), len(self.names)
        drivers = {name: np.tile(cells.x[name], (count, 1)) for name in cells.missing}
        noises = sorted(
            {k for rows in self.rows for row in rows for k in row.terms if _is_noise(k)}
        )
        keys = [ONE, *(("state", name) for name in self.names), *noises]
        for t in np.flatnonzero(np.any(list(cells.missing.values()), axis=0)).tolist():
            matrix = np.zeros((count, size, len(keys)))
            for regime, rows in enumerate(self.rows):
                for (i, row), (j, key) in product(enumerate(rows), enumerate(keys)):
                    if key in row.terms:
                        entry = value_of(row.terms[key], parameters, t)
                        matrix[:, i, j] += entry * (paths[:, t, -1] == regime)
            # Draw the noises from their prior, then move them the least that explains the step.
            shocks = rng.standard_normal((count, len(noises)))
            inputs = np.column_stack([np.ones(count), paths[:, t - 1, :-1], shocks])
            residual = paths[:, t, :-1, None] - matrix @ inputs[..., None]
            selection = matrix[:, :, 1 + size :]
            covariance = selection @ selection.mT
            covariance += (1e-10 * covariance.max() + 1e-300) * np.eye(size)
            shocks += (selection.mT @ np.linalg.solve(covariance, residual))[..., 0]
            found = dict(zip(noises, shocks.T, strict=True))
            for name in (name for name in drivers if cells.missing[name][t]):
                shock = found.get(("noise", f"driver {name}"), rng.standard_normal(count))
                drivers[name][:, t] += parameters[driver_sd(name)] * shock
        return drivers

    def _samples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        each, order = [channel.samples for channel in self.channels], self.order
        time = np.concatenate([samples.time for samples in each])[order]
        first_sample = np.searchsorted(time, np.arange(len(self.cells) + 1))
        channel_of = np.repeat(np.arange(len(each)), list(map(len, each)))[order]
        table = np.concatenate([np.column_stack([s.y, s.side, s.effort]) for s in each])[order]
        return first_sample[:, None].astype(np.uint64), channel_of[:, None].astype(np.uint64), table


def padded_size(states: int) -> int:
    """How many states a padded form has."""
    return states if states <= 2 else -(-states // 4) * 4


def variance_floor(plan: Design) -> float:
    """The variance under which a state counts as known."""
    return 1e-12 * min(plan.sd, 1) ** 2


def linear_form(plan: Design, cells: Cells, p: Values | None = None) -> LinearForm:
    """Extract a model's linear form by calling it with symbols, or raise NotLinearError."""
    equations = plan.equations
    if p is None:
        p = equations.fixed | {name: Expression.symbol(name) for name in equations.free}
    names = [*equations.states, *equations.effects]
    state = {name: Affine({("state", name): 1.0}) for name in names}
    x: dict[str, Any] = dict(cells.x)
    for name, missing in cells.missing.items():
        if missing.any():
            x[name] = x[name] + _noise(f"driver {name}", missing * p[driver_sd(name)])
    new = cells.new_season.astype(float)
    effects = {
        name: _noise(f"effect {name}", new * p[sd]) + (1 - new) * state[name]
        for name, sd in equations.effects.items()
    }
    rows, log_odds = [], []
    try:
        for regime in (0.0, 1.0)[: 1 + bool(equations.switch)]:
            given = {**p, **effects, REGIME: regime}
            rows.append([*_next_states(plan, cells, state, given, x), *effects.values()])
            before = given | {REGIME: regime * ~cells.starts[True]}
            log_odds.append(equations.switch(before, cells.x) if equations.switch else 0.0)
        channels = _channels(
            plan, cells, state, {**p, **{name: state[name] for name in effects}}, x
        )
    except (TypeError, AttributeError, KeyError, IndexError) as error:
        raise NotLinearError from error
    return LinearForm(
        cells,
        names,
        rows,
        list(map(_constant, log_odds)),
        channels,
        _sd_log_likelihood(plan, cells, p),
    )


def _next_states(plan: Design, cells: Cells, state: Values, p: Values, x: Values) -> list[Affine]:
    equations = plan.equations
    means, sds = equations.expected(state, p, x), equations.sds(p, x)
    if not (cells.starts[True].any() or cells.starts[False].any()):  # as in most weeks
        return [Affine.of(means[k]) + _noise(k, _constant(sds[k])) for k in equations.states]
    first_means, first_sds = equations.start_means(p, x), equations.start_sds(p, x)

    def next_state(name: str) -> Affine:
        start = cells.starts[equations.states[name].restarts].astype(float)
        start *= equations.states[name].remembers
        mean = Affine.of(means[name]) * (1 - start) + Affine.of(first_means[name]) * start
        return mean + _noise(
            name, _constant(sds[name]) * (1 - start) + _constant(first_sds[name]) * start
        )

    return [next_state(name) for name in equations.states]


def _channels(plan: Design, cells: Cells, state: Values, p: Values, x: Values) -> list[Channel]:
    observation, equations, channels = plan.observation, plan.equations, []
    if type(observation).log_density not in _FAMILIES:
        raise NotLinearError
    family, shape = _FAMILIES[type(observation).log_density]
    additive, samples = observation.error_sd() is not None, cells.samples
    link = type(observation).mean
    if not additive and (link not in _LINKS or (link is _LINKS[0] and not observation.scale.log)):
        raise NotLinearError
    if additive:
        # Rounding makes a change of units leave the data, and so every draw, as they were.
        y = samples.y - plan.centre
        y = y.round(7) + 0.0 if plan.sd > 0.01 else y
        samples = Samples(samples.time, samples.site, y, samples.side, samples.effort)
    levels = [Affine.of(level) for level in equations.levels(state, p, x)]
    for site, level in enumerate(levels):
        own = equations.varied(p, x, site)
        channels.append(
            Channel(
                family,
                level if additive else level + plan.centre,
                _constant(evaluate(observation.error_sd() or 0.0, own, x)) ** 2,
                _constant(evaluate(getattr(observation, shape, 0.0), own, x)),
                samples[samples.site == site],
            )
        )
    for (name, how), site in product(equations.measurements.items(), range(len(levels))):
        level = Affine.of(how.expected({**state, LEVEL: levels[site]}, p))
        readings = cells.measured[name][cells.measured[name].site == site]
        variance = _constant(evaluate(how.sd, p, x)) ** 2
        channels.append(Channel(innovations.NORMAL, level, variance, 0.0, readings))
    if any(_is_noise(key) for channel in channels for key in channel.level.terms):
        raise NotLinearError
    return channels


def _sd_log_likelihood(plan: Design, cells: Cells, p: Values) -> Any:
    sums = [(driver_sd(name), float(len(r)), float(r @ r)) for name, r in cells.residuals.items()]
    if cells.second_site:
        sums.append((str(plan.observation.error_sd()), *cells.second_site))
    return sum(-count * np.log(p[sd]) - squares / 2 / p[sd] ** 2 for sd, count, squares in sums)


def _noise(name: str, sd: Any) -> Affine:
    return Affine({("noise", name): sd})


def _is_noise(key: TermKey) -> bool:
    return key[0] == "noise"


def _constant(value: Any) -> Any:
    """The value of an affine function that has no state or noise. Else raises NotLinearError."""
    terms = Affine.of(value).terms
    if terms.keys() - {ONE}:
        raise NotLinearError
    return terms.get(ONE, 0.0)


def _covariance(left: Affine, right: Affine) -> Any:
    shared = [key for key in left.terms if _is_noise(key) and key in right.terms]
    return sum((left.terms[key] * right.terms[key] for key in shared), 0.0)
