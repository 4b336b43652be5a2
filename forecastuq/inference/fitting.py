"""A fit at an origin: calibrated by NUTS, then carried forward by reweighting while that holds."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from forecastuq.design import Design, Problem, design
from forecastuq.errors import NotLinearError, NutpieError
from forecastuq.inference import weights
from forecastuq.inference.particles import Particles
from forecastuq.models.fingerprint import fingerprint
from forecastuq.models.hand_written import HandWritten
from forecastuq.quantities import PATH
from forecastuq.seeds import stream

if TYPE_CHECKING:
    from forecastuq.inference.kalman import Filtered
    from forecastuq.inference.nuts import Chains


@dataclass(frozen=True)
class Calibration:
    """What NUTS left: all that is needed to take a fit up again without it."""

    place: tuple[int, int]
    parameters: dict[str, np.ndarray]
    """On (chain, draw)."""
    paths: dict[str, np.ndarray]
    """On (chain, draw, cell), where NUTS drew the states too."""
    statistics: dict[str, np.ndarray]
    """The sampler's own, on (chain, draw). A stored calibration may have only `diverging`."""
    checks: dict[str, tuple[float, float, float]]
    converged: bool
    second_site: tuple[float, float] | None

    @property
    def diverging(self) -> np.ndarray:
        return self.statistics["diverging"]

    @cached_property
    def flat(self) -> dict[str, np.ndarray]:
        """The parameters, with their chains joined."""
        return {name: values.ravel().astype(float) for name, values in self.parameters.items()}

    @property
    def summary(self) -> dict[str, float]:
        """The worst of each diagnostic."""
        rhat, bulk, tail = np.array(list(self.checks.values()) or [(1, np.inf, np.inf)]).T
        return {
            "rhat": float(rhat.max()),
            "ess_bulk": float(bulk.min()),
            "ess_tail": float(tail.min()),
            "divergences": int(self.diverging.sum()),
            "converged": int(self.converged),
        }


@dataclass(frozen=True)
class Fit:
    """The posterior at an origin, as weighted draws."""

    design: Design
    calibration: Calibration
    origin: int
    log_weights: np.ndarray
    states: "Filtered | Particles"
    """What each draw knows of the state."""
    reason: str = ""
    """Why NUTS was run at this origin, if it was."""

    @cached_property
    def weights(self) -> np.ndarray:
        return weights.normalised(self.log_weights)

    @cached_property
    def health(self) -> tuple[float, float]:
        """The weights' effective sample size and Pareto k."""
        return weights.effective_size(self.weights), weights.pareto_k(self.weights)

    @property
    def record(self) -> dict[str, float]:
        """What a forecast from it is to say of it."""
        effective, k = self.health
        fresh = int(self.design.origin == self.origin)
        return self.calibration.summary | {"refit": fresh, "weights_ess": effective, "pareto_k": k}

    def parameters(self, chosen: np.ndarray) -> dict[str, Any]:
        """Some of the draws of every parameter. A fixed one is a number."""
        equations = self.design.equations
        return equations.fixed | {k: self.calibration.flat[k][chosen] for k in equations.free}

    def draws(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Equally weighted draws of the parameters, and of the state at the origin."""
        problem = self.design.problem
        rng = stream(*problem.key(self.origin), "state")
        chosen = weights.resample(self.weights, problem.settings.draws, rng.random())
        return self.parameters(chosen), self.states.states(chosen, rng)


def calibrate(problem: Problem, origin: int, reason: str = "it is the first fit") -> Fit:
    """Fit the data before an origin by NUTS."""
    fingerprint(problem.model)  # which tries a user's equations out, and names a mistake in them
    plan = design(problem, origin)
    chains = _sampled(plan)
    calibration = Calibration(
        problem.line.place(origin),
        {name: chains.draws[name] for name in plan.equations.free},
        {k.removeprefix(PATH): v for k, v in chains.draws.items() if k.startswith(PATH)},
        chains.statistics,
        chains.checks,
        chains.converged,
        problem.second_site,
    )
    return replace(_taken_up(plan, calibration), reason=reason)


def restore(problem: Problem, calibration: Calibration, origin: int) -> Fit:
    """Take a stored fit up again at the origin that it had reached."""
    problem = replace(problem, second_site=calibration.second_site)
    plan = design(problem, problem.line.find(*calibration.place))
    return reweighted(_taken_up(plan, calibration), origin)


def reweighted(fit: Fit, origin: int) -> Fit:
    """Filter the samples up to a later origin, and weight each draw by their likelihood."""
    if origin == fit.origin:
        return fit
    states, gained = fit.states.absorbed(fit.design.between(fit.origin, origin))
    return Fit(fit.design, fit.calibration, origin, fit.log_weights + gained, states)


def _sampled(plan: Design) -> "Chains":
    """Sample by the fastest way that serves. PyMC is slow to import, and the first way lacks it."""
    problem = plan.problem
    rng = stream(*problem.key(plan.origin), "nuts")
    try:
        if problem.settings.sampler == "auto" and not isinstance(problem.model, HandWritten):
            from forecastuq.inference.kalman import marginal, sampling

            with suppress(NotLinearError):
                return sampling.sample(marginal(plan), problem, rng)
        from forecastuq.inference import sampled

        return sampled.sample(plan, rng)
    except (NutpieError, ImportError) as error:
        if isinstance(error, ImportError) and (error.name or "").startswith("forecastuq"):
            raise
        from forecastuq.inference import sampled

        message = (
            f"The fast sampler failed ({error!s:.200}), so pm.sample is used, which is slower."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return sampled.sample(plan, rng, nutpie=False)


def _taken_up(plan: Design, calibration: Calibration) -> Fit:
    count = calibration.diverging.size
    states: Filtered | Particles
    if calibration.paths:
        paths = {name: path.reshape(count, -1) for name, path in calibration.paths.items()}
        states = Particles(plan, {k: calibration.flat[k] for k in plan.equations.free}, paths)
    else:
        from forecastuq.inference import kalman

        states = kalman.Filtered.at_origin(plan, calibration.flat, count)
    return Fit(plan, calibration, plan.origin, np.zeros(count), states)
