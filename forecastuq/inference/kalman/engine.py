"""The marginal posterior of a linear model's parameters, and each draw's filtered state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from forecastuq.inference.kalman.compiled import kernels
from forecastuq.inference.kalman.linear_form import (
    LinearForm,
    linear_form,
    padded_size,
    variance_floor,
)
from forecastuq.inference.kalman.transforms import PriorTransform, transform, variance_transform
from forecastuq.models.design import Cells, Design
from forecastuq.models.expression import Expression
from forecastuq.parts.part import REGIME
from forecastuq.priors import InPyMC, LogNormal, Normal, Score

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
Draws = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class MarginalPosterior:
    """The posterior of a model's free parameters, on unconstrained variables.

    Attributes:
        density: The log density at a point, and its gradient.
        parameters: Turns points, on the last axis, into parameters.
        centre, width: About where the sampler is to start.
    """

    density: Density
    parameters: Callable[[np.ndarray], dict[str, np.ndarray]]
    centre: np.ndarray
    width: np.ndarray


def marginal(plan: Design) -> MarginalPosterior:
    """The posterior with the states integrated out. Raises NotLinearError if they cannot be."""
    # A transform standardises its prior, so the variables mean the same in any units.
    in_units, plan = _transforms(plan), plan.unitless()
    transforms = _transforms(plan)
    symbols, prior = _non_centred(plan, {name: Expression.symbol(name) for name in transforms})
    values = plan.equations.fixed | {
        k: each.constrain(symbols[k]) for k, each in transforms.items()
    }
    prior += sum(each.log_density(symbols[name]) for name, each in transforms.items())
    packed = (
        linear_form(plan, plan.history(plan.origin), values)
        .padded()
        .packed(list(transforms), prior)
    )

    def parameters(points: np.ndarray) -> dict[str, np.ndarray]:
        v, _ = _non_centred(plan, {name: points[..., k] for k, name in enumerate(transforms)})
        return {name: each.constrain(v[name]) for name, each in in_units.items() if name}

    centre, width = np.array([(each.centre, each.width) for each in transforms.values()]).T
    found = MarginalPosterior(partial(kernels.log_density, packed), parameters, centre, width)
    for k, name in enumerate(transforms):
        if isinstance(given := plan.equations.priors.get(name), InPyMC):
            found = _with_pymc_prior(found, k, given)
    return found


def _transforms(plan: Design) -> dict[str, PriorTransform]:
    """Each free parameter's transform. With none, NUTS gets a dummy variable to move."""
    equations, error = plan.equations, plan.observation.error_sd()
    sds = [error, *(state.sd for state in equations.states.values())]
    competing = [name for name in equations.free if name in sds]
    transforms = {
        name: variance_transform(prior)
        if name in competing and len(competing) > 1
        else transform(prior)
        for name, prior in equations.priors.items()
        if name in equations.free
    }
    return transforms or {"": transform(Normal(0, 1))}


def _non_centred(plan: Design, v: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The variables with each z-score divided by its SD, and the log Jacobian of that."""
    priors, v, jacobian = plan.equations.priors, dict(v), 0.0
    for name, prior in priors.items():
        if isinstance(prior, Score) and isinstance(sd := priors[prior.of], LogNormal):
            shrink = -sd.sd * v[prior.of]
            v[name], jacobian = v[name] * np.exp(shrink), jacobian + shrink
    return v, jacobian


def _with_pymc_prior(inner: MarginalPosterior, k: int, prior: InPyMC) -> MarginalPosterior:
    """Give variable `k` a prior from PyMC, with PyMC's own transform."""
    from forecastuq.core.graphs import unbounded

    constrain, start = unbounded(prior.distribution)

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        point = point.copy()
        point[k], derivative, log_prior, prior_gradient = constrain(point[k])
        total, gradient = inner.density(point)
        gradient[k] = gradient[k] * derivative + prior_gradient
        return total + log_prior, gradient

    def parameters(points: np.ndarray) -> dict[str, np.ndarray]:
        points = points.copy()
        points[..., k] = np.vectorize(lambda v: constrain(v)[0])(points[..., k])
        return inner.parameters(points)

    centre = np.where(np.arange(len(inner.centre)) == k, start, inner.centre)
    return MarginalPosterior(density, parameters, centre, inner.width)


@dataclass(frozen=True)
class Filtered:
    """For each draw of the parameters, the state's mean and covariance, and P(regime 1)."""

    plan: Design
    theta: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    regime_prob: np.ndarray

    @classmethod
    def at_origin(cls, plan: Design, parameters: Draws, count: int) -> "Filtered":
        """Filter the data that the draws were fitted to."""
        theta = (
            np.array([parameters[name] for name in plan.equations.free], float).reshape(-1, count).T
        )
        size = padded_size(len(plan.equations.states) + len(plan.equations.effects))
        shape = count, 2 if plan.equations.switch else 1, size
        blank = np.zeros(shape), np.zeros((*shape, size)), np.zeros(count)
        return cls(plan, theta.copy(), *blank).filter_update(plan.history(plan.origin))[0]

    def filter_update(self, cells: Cells) -> tuple["Filtered", np.ndarray]:
        """Filter further steps. Returns the new state, and each draw's log likelihood of them."""
        mean, cov, regime_prob = self.mean.copy(), self.cov.copy(), self.regime_prob.copy()
        packed = self._packed(linear_form(self.plan, cells).padded())
        log_likelihood = kernels.filter_draws(packed, self.theta, mean, cov, regime_prob)
        return replace(self, mean=mean, cov=cov, regime_prob=regime_prob), log_likelihood

    def states(self, chosen: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the current state, once for each `chosen` draw of the parameters."""
        regime = (rng.random(len(chosen)) < self.regime_prob[chosen]).astype(int)
        normals = rng.standard_normal((len(chosen), self.mean.shape[-1]))
        mean, cov = self.mean[chosen, regime], self.cov[chosen, regime]
        state = kernels.draw_states(mean, cov, normals, variance_floor(self.plan))
        return self._named(state.T.copy(), regime.astype(float))

    def paths(self, chosen: np.ndarray, cells: Cells, rng: np.random.Generator) -> dict[str, Any]:
        """Draw the paths of the states and drivers, on (draw, step), for the `chosen` draws."""
        form, theta = linear_form(self.plan, cells), self.theta[chosen]
        states = kernels.simulation_smoother(
            self._packed(form), theta, variance_floor(self.plan), rng
        )
        parameters = self.plan.equations.fixed | dict(
            zip(self.plan.equations.free, theta.T, strict=True)
        )
        drivers = form.imputed(parameters, states, rng)
        return self._named(np.moveaxis(states, 2, 0), states[..., -1]) | {
            f"driver {k}": v for k, v in drivers.items()
        }

    def leave_one_out(self, chosen: np.ndarray, cells: Cells) -> np.ndarray | None:
        """On (draw, sample), each sample's log density given all the others. None with regimes."""
        if self.plan.equations.switch:
            return None
        form = linear_form(self.plan, cells)
        found = np.empty((len(chosen), len(form.order)))
        found[:, form.order] = kernels.leave_one_out(self._packed(form), self.theta[chosen])
        by_site = np.argsort(cells.samples.site, kind="stable")
        return found[:, np.argsort(by_site)]

    def _packed(self, form: LinearForm) -> np.ndarray:
        return form.packed(self.plan.equations.free)

    def _named(self, states: np.ndarray, regime: np.ndarray) -> dict[str, np.ndarray]:
        equations = self.plan.equations
        named = dict(zip([*equations.states, *equations.effects], states, strict=False))
        return named | ({REGIME: regime} if equations.switch else {})
