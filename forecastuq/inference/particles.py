"""A bootstrap particle filter, which carries draws whose states NUTS sampled through new data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp

from forecastuq.core.quantities import Values, driver_sd, evaluate
from forecastuq.core.seeds import stream
from forecastuq.models.design import Cells, Design, Samples
from forecastuq.parts.part import LEVEL, REGIME

_PARTICLES = 32


@dataclass(frozen=True)
class Particles:
    """For each draw, the path that NUTS gave it, and the particles that continue that path.

    Attributes:
        later: The steps since then, each on (draw, particle), and the particle that each came from.
    """

    plan: Design
    parameters: Mapping[str, np.ndarray]
    sampled: Mapping[str, np.ndarray]
    later: tuple[tuple[dict[str, np.ndarray], np.ndarray], ...] = ()

    def filter_update(self, cells: Cells) -> tuple["Particles", np.ndarray]:
        """Filter further steps. Returns the particles, and each draw's log likelihood of them."""
        plan, count = self.plan.folded(), len(next(iter(self.sampled.values())))
        p = plan.equations.fixed | {name: v[:, None] for name, v in self.parameters.items()}
        particles, gained = self, np.zeros(count)
        for t, cell in enumerate(cells.index):
            rng = stream(*plan.problem.key(cell), "particles")
            with np.errstate(all="ignore"):
                moved = _moved(plan, cells, t, particles._last(), p, rng, (count, _PARTICLES))
                fit = np.nan_to_num(
                    _log_likelihood(plan, cells, t, moved, p), nan=-1e300, neginf=-1e300
                )
            fit = fit + np.zeros((count, _PARTICLES))
            gained += logsumexp(fit, axis=1) - np.log(_PARTICLES)
            parents = _resampled(fit, rng)
            kept = {name: np.take_along_axis(v, parents, axis=1) for name, v in moved.items()}
            particles = replace(particles, later=(*particles.later, (kept, parents)))
        for name, residuals in cells.residuals.items():
            sd = self.parameters[driver_sd(name)]
            gained -= len(residuals) * np.log(sd) + residuals @ residuals / (2 * sd**2)
        return particles, gained

    def states(self, chosen: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the current state, once for each `chosen` draw of the parameters."""
        last = {k: v for k, v in self._last().items() if not k.startswith("driver ")}
        particle = rng.integers(_PARTICLES if self.later else 1, size=len(chosen))
        return {name: values[chosen, particle] for name, values in last.items()}

    def paths(self, chosen: np.ndarray, cells: Cells, rng: np.random.Generator) -> dict[str, Any]:
        """Draw the paths of the states and drivers, on (draw, step), for the `chosen` draws."""
        particle = rng.integers(_PARTICLES, size=len(chosen))
        steps: list[dict[str, np.ndarray]] = []
        for values, parents in reversed(self.later):
            steps.insert(0, {name: v[chosen, particle] for name, v in values.items()})
            particle = parents[chosen, particle]
        return {
            name: np.column_stack([path[chosen], *(step[name] for step in steps)])
            for name, path in self.sampled.items()
        }

    def leave_one_out(self, chosen: np.ndarray, cells: Cells) -> None:
        """Return None: only the Kalman filter can integrate the states out of a density."""

    def _last(self) -> dict[str, np.ndarray]:
        return self.later[-1][0] if self.later else {k: v[:, -1:] for k, v in self.sampled.items()}


def sample_densities(
    plan: Design, samples: Samples, levels: list[Any], p: Values, x: Values
) -> list[Any]:
    """Each sample's log density, where the levels and inputs are those of its step."""
    return [
        plan.observation.log_density(
            samples.y[k],
            plan.centre + levels[site],
            plan.equations.varied(p, x, site),
            {**x, **{name: values[k] for name, values in samples.inputs.items()}},
        )
        for k, site in enumerate(samples.site)
    ]


def _moved(
    plan: Design,
    cells: Cells,
    t: int,
    last: Values,
    p: Values,
    rng: np.random.Generator,
    shape: tuple,
) -> dict[str, np.ndarray]:
    """Move each particle one step on: its drivers, random effects, regime and states."""
    equations, moved = plan.equations, {}
    for name, missing in cells.missing.items():
        gap = missing[t] * p[driver_sd(name)] * rng.standard_normal(shape)
        moved[f"driver {name}"] = cells.x[name][t] + gap
    for name, sd in equations.effects.items():
        moved[name] = p[sd] * rng.standard_normal(shape) if cells.new_season[t] else last[name]
    x, starts = _inputs(cells, t, moved), {kind: v[t] for kind, v in cells.starts.items()}
    if equations.switch:
        chance = expit(equations.switch({**p, REGIME: last[REGIME] * (not starts[True])}, x))
        moved[REGIME] = (rng.random(shape) < chance).astype(float)
    # Spread over every particle, so that an equation can work in place.
    whole = {name: np.broadcast_to(values, shape) for name, values in last.items()}
    spread = {name: np.broadcast_to(values, shape) for name, values in p.items()}
    for name, (mean, sd) in equations.moments(whole, spread | moved, x, starts).items():
        moved[name] = mean + sd * rng.standard_normal(shape)
    return {name: np.broadcast_to(values, shape) for name, values in moved.items()}


def _log_likelihood(plan: Design, cells: Cells, t: int, state: Values, p: Values) -> Any:
    equations, x = plan.equations, _inputs(cells, t, state)
    p = {**p, **{name: state[name] for name in equations.effects}}
    levels = equations.levels(state, p, x)
    total = sum(sample_densities(plan, cells.samples[cells.samples.time == t], levels, p, x))
    for name, how in equations.measurements.items():
        readings, sd = cells.measured[name][cells.measured[name].time == t], evaluate(how.sd, p, x)
        for site, y in zip(readings.site, readings.y, strict=True):
            miss = y - how.expected({**state, LEVEL: levels[site]}, p)
            total = total - 0.5 * (miss / sd) ** 2 - np.log(sd)
    return total


def _inputs(cells: Cells, t: int, moved: Values) -> dict[str, Any]:
    drivers = {name: moved[f"driver {name}"] for name in cells.missing}
    return {name: values[t] for name, values in cells.x.items()} | drivers


def _resampled(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling within each row."""
    count, size = log_weights.shape
    edges = np.cumsum(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), axis=1)
    rows = np.arange(count)[:, None]
    points = rows + (np.arange(size) + rng.random((count, 1))) / size
    found = np.searchsorted((rows + edges / edges[:, -1:]).ravel(), points, side="right")
    return np.clip(found - rows * size, 0, size - 1)
