"""Sample a linear model's parameters, and carry each draw's filtered state through new data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from forecastuq.design import Cells, Design
from forecastuq.inference.kalman.compiled import kernels
from forecastuq.inference.kalman.linear_form import LinearForm, linear_form, padded_size
from forecastuq.inference.kalman.links import Link, link, variance_link
from forecastuq.models.expression import Expression
from forecastuq.parts.part import REGIME
from forecastuq.priors import InPyMC, LogNormal, Normal, Score

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
Draws = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Marginal:
    """The posterior density of a model's free parameters, on unbounded variables.

    Attributes:
        parameters: Turns points, on the last axis, into parameters.
        centre, width: About where the sampler is to start.
    """

    density: Density
    parameters: Callable[[np.ndarray], dict[str, np.ndarray]]
    centre: np.ndarray
    width: np.ndarray


def marginal(plan: Design) -> Marginal:
    """The density with the states integrated out. Raises NotLinearError if they cannot be."""
    # A link standardises its prior, so the variables mean the same in any units.
    in_units, plan = _links(plan), plan.unitless()
    links = _links(plan)
    symbols, prior = _uncentred(plan, {name: Expression.symbol(name) for name in links})
    values = plan.equations.fixed | {k: each.value(symbols[k]) for k, each in links.items()}
    prior += sum(each.log_density(symbols[name]) for name, each in links.items())
    packed = (
        linear_form(plan, plan.history(plan.origin), values).padded().packed(list(links), prior)
    )

    def parameters(points: np.ndarray) -> dict[str, np.ndarray]:
        v, _ = _uncentred(plan, {name: points[..., k] for k, name in enumerate(links)})
        return {name: each.value(v[name]) for name, each in in_units.items() if name}

    centre, width = np.array([(each.centre, each.width) for each in links.values()]).T
    found = Marginal(partial(kernels.log_density, packed), parameters, centre, width)
    for k, name in enumerate(links):
        if isinstance(given := plan.equations.priors.get(name), InPyMC):
            found = _with_pymc_prior(found, k, given)
    return found


def _links(plan: Design) -> dict[str, Link]:
    """With nothing to estimate, a spare variable gives the sampler something to move."""
    equations, error = plan.equations, plan.observation.error_sd()
    sds = [error, *(state.sd for state in equations.states.values())]
    competing = [name for name in equations.free if name in sds]
    links = {
        name: variance_link(prior) if name in competing and len(competing) > 1 else link(prior)
        for name, prior in equations.priors.items()
        if name in equations.free
    }
    return links or {"": link(Normal(0, 1))}


def _uncentred(plan: Design, v: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The variables with each z-score divided by its SD, and the log Jacobian of that."""
    priors, v, jacobian = plan.equations.priors, dict(v), 0.0
    for name, prior in priors.items():
        if isinstance(prior, Score) and isinstance(sd := priors[prior.of], LogNormal):
            shrink = -sd.sd * v[prior.of]
            v[name], jacobian = v[name] * np.exp(shrink), jacobian + shrink
    return v, jacobian


def _with_pymc_prior(inner: Marginal, k: int, prior: InPyMC) -> Marginal:
    """Put PyMC's own transform and density in front of variable `k`, which is the parameter."""
    from forecastuq.graphs import unbounded

    transform, start = unbounded(prior.distribution)

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        point = point.copy()
        point[k], slope, log_prior, prior_slope = transform(point[k])
        total, gradient = inner.density(point)
        gradient[k] = gradient[k] * slope + prior_slope
        return total + log_prior, gradient

    def parameters(points: np.ndarray) -> dict[str, np.ndarray]:
        points = points.copy()
        points[..., k] = np.vectorize(lambda v: transform(v)[0])(points[..., k])
        return inner.parameters(points)

    centre = np.where(np.arange(len(inner.centre)) == k, start, inner.centre)
    return Marginal(density, parameters, centre, inner.width)


@dataclass(frozen=True)
class Filtered:
    """For each draw of the parameters, the state's mean and covariance, and P(regime 1)."""

    plan: Design
    theta: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    bloom: np.ndarray

    @classmethod
    def at_origin(cls, plan: Design, parameters: Draws, count: int) -> "Filtered":
        """Filter the data that the draws were fitted to."""
        theta = (
            np.array([parameters[name] for name in plan.equations.free], float).reshape(-1, count).T
        )
        size = padded_size(len(plan.equations.states) + len(plan.equations.effects))
        shape = count, 2 if plan.equations.switch else 1, size
        blank = np.zeros(shape), np.zeros((*shape, size)), np.zeros(count)
        return cls(plan, theta.copy(), *blank).absorbed(plan.history(plan.origin))[0]

    def absorbed(self, cells: Cells) -> tuple["Filtered", np.ndarray]:
        """The state after more steps, and each draw's log likelihood of them."""
        mean, cov, bloom = self.mean.copy(), self.cov.copy(), self.bloom.copy()
        gained = kernels.absorb(
            self._packed(self._form(cells).padded()), self.theta, mean, cov, bloom
        )
        return replace(self, mean=mean, cov=cov, bloom=bloom), gained

    def states(self, chosen: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """For each of some draws, one of the present state."""
        regime = (rng.random(len(chosen)) < self.bloom[chosen]).astype(int)
        normals = rng.standard_normal((len(chosen), self.mean.shape[-1]))
        mean, cov = self.mean[chosen, regime], self.cov[chosen, regime]
        state = kernels.draw_states(mean, cov, normals, self._floor)
        return self._named(state.T.copy(), regime.astype(float))

    def paths(self, chosen: np.ndarray, cells: Cells, rng: np.random.Generator) -> dict[str, Any]:
        """For each of some draws, one of the whole path on (draw, step), and of the drivers."""
        form, theta = self._form(cells), self.theta[chosen]
        states = kernels.smooth(self._packed(form), theta, self._floor, rng)
        parameters = self.plan.equations.fixed | dict(
            zip(self.plan.equations.free, theta.T, strict=True)
        )
        drivers = form.imputed(parameters, states, rng)
        return self._named(np.moveaxis(states, 2, 0), states[..., -1]) | {
            f"driver {k}": v for k, v in drivers.items()
        }

    def left_out(self, chosen: np.ndarray, cells: Cells) -> np.ndarray | None:
        """On (draw, sample), each sample's log density given all the others. None with regimes."""
        if self.plan.equations.switch:
            return None
        form = self._form(cells)
        found = np.empty((len(chosen), len(form.order)))
        found[:, form.order] = kernels.left_out(self._packed(form), self.theta[chosen])
        by_site = np.argsort(cells.samples.site, kind="stable")
        return found[:, np.argsort(by_site)]

    @property
    def _floor(self) -> float:
        """The variance under which a state counts as known."""
        return 1e-12 * min(self.plan.sd, 1) ** 2

    def _form(self, cells: Cells) -> LinearForm:
        symbols = {name: Expression.symbol(name) for name in self.plan.equations.free}
        return linear_form(self.plan, cells, self.plan.equations.fixed | symbols)

    def _packed(self, form: LinearForm) -> np.ndarray:
        return form.packed(self.plan.equations.free)

    def _named(self, states: np.ndarray, regime: np.ndarray) -> dict[str, np.ndarray]:
        equations = self.plan.equations
        named = dict(zip([*equations.states, *equations.effects], states, strict=False))
        return named | ({REGIME: regime} if equations.switch else {})
