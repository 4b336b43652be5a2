"""A fit at an origin: calibrated by NUTS, then carried forward by reweighting while that holds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forecastuq.inference import kernels, weights
from forecastuq.inference.design import Cells, Design, Problem, design
from forecastuq.inference.linear_form import is_linear, linear_form, state_names
from forecastuq.models.fingerprint import fingerprint
from forecastuq.models.model import REGIME
from forecastuq.seeds import stream

MIN_EFFECTIVE = 1000
MIN_EFFECTIVE_IF_ROUGH = 100
MAX_PARETO_K = 0.7


@dataclass(frozen=True)
class Calibration:
    """What NUTS left: all that is needed to take a fit up again without it."""

    place: tuple[int, int]
    parameters: dict[str, np.ndarray]
    """On (chain, draw)."""
    paths: dict[str, np.ndarray]
    """On (chain, draw, cell), where NUTS drew the states too."""
    diverging: np.ndarray
    checks: dict[str, tuple[float, float, float]]
    converged: bool
    second_site: tuple[float, float] | None

    @cached_property
    def theta(self) -> np.ndarray:
        """The parameters on (draw, parameter)."""
        return np.stack([values.ravel() for values in self.parameters.values()], axis=1)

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
    filtered: tuple[np.ndarray, np.ndarray, np.ndarray] | None
    """For each draw of a linear model, the state's mean and covariance, and P(regime 1)."""
    reason: str = ""
    """Why NUTS was run at this origin, if it was."""

    @cached_property
    def weights(self) -> np.ndarray:
        return weights.normalised(self.log_weights)

    @cached_property
    def health(self) -> tuple[float, float]:
        """The weights' effective sample size and Pareto k."""
        return weights.effective_size(self.weights), weights.pareto_k(self.weights)

    def draws(
        self, count: int, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Equally weighted draws of the parameters, and of the state at the origin."""
        chosen = weights.resample(self.weights, count, rng.random())
        calibration, names = self.calibration, state_names(self.design.process)
        parameters = {name: v.ravel()[chosen] for name, v in calibration.parameters.items()}
        if self.filtered is None:
            return parameters, {n: calibration.paths[n][..., -1].ravel()[chosen] for n in names}
        mean, cov, bloom = self.filtered
        regime = (rng.random(count) < bloom[chosen]).astype(int)
        normals = rng.standard_normal((count, len(names)))
        state = kernels.draw_states(mean[chosen, regime], cov[chosen, regime], normals)
        regimes = {REGIME: regime.astype(float)} if self.design.process.switch else {}
        return parameters, dict(zip(names, state.T.copy(), strict=True)) | regimes


def calibrate(problem: Problem, origin: int, reason: str = "it is the first fit") -> Fit:
    """Fit the data before an origin by NUTS."""
    key = fingerprint(problem.model)  # which also tries the equations out
    plan = design(problem, origin)
    cells, process = plan.history(origin), plan.process
    rng = stream(*problem.key(origin), "nuts")
    # PyMC takes seconds to import, and a run that only reweights never needs it.
    if is_linear(process, len(problem.line.sites)):
        from forecastuq.inference import marginal

        chains = marginal.sample(linear_form(process, cells), problem, rng)
    else:
        from forecastuq.inference import latent

        chains = latent.sample(plan, cells, key, rng)
    calibration = Calibration(
        problem.line.place(origin),
        {name: chains.draws[name] for name in process.priors},
        {k.removeprefix("path "): v for k, v in chains.draws.items() if k.startswith("path ")},
        chains.diverging,
        chains.checks,
        chains.converged,
        problem.second_site,
    )
    return replace(_filtered(plan, calibration), reason=reason)


def restore(problem: Problem, calibration: Calibration, origin: int) -> Fit:
    """Take a stored fit up again at the origin that it had reached."""
    problem = replace(problem, second_site=calibration.second_site)
    plan = design(problem, problem.line.find(*calibration.place))
    return _reweighted(_filtered(plan, calibration), origin)


def advance(fit: Fit, origin: int) -> Fit:
    """Absorb the samples up to a later origin, by reweighting unless NUTS is needed."""
    problem = fit.design.problem
    if origin == fit.origin:
        return fit
    if problem.settings.refit:
        return calibrate(problem, origin, "every origin is refitted")
    if fit.filtered is None:
        return calibrate(problem, origin, "this model cannot be reweighted")
    if problem.line.season[origin] != problem.line.season[fit.origin]:
        return calibrate(problem, origin, "a new season has begun")
    fit = _reweighted(fit, origin)
    effective, k = fit.health
    needed = MIN_EFFECTIVE_IF_ROUGH if problem.rough else MIN_EFFECTIVE
    if not effective >= min(needed, len(fit.log_weights) / 4):
        return calibrate(problem, origin, f"the weights' ESS fell to {effective:.0f}")
    if k > MAX_PARETO_K:
        return calibrate(problem, origin, f"the weights' Pareto k rose to {k:.2f}")
    return fit


def _filtered(plan: Design, calibration: Calibration) -> Fit:
    count = len(calibration.theta)
    fit = Fit(plan, calibration, plan.origin, np.zeros(count), None)
    if calibration.paths:
        return fit
    shape = count, 2 if plan.process.switch else 1, len(state_names(plan.process))
    blank = np.zeros(shape), np.zeros((*shape, shape[-1])), np.zeros(count)
    _absorb(fit, plan.history(plan.origin), blank)
    return replace(fit, filtered=blank)


def _reweighted(fit: Fit, origin: int) -> Fit:
    if origin == fit.origin:
        return fit
    assert fit.filtered is not None
    mean, cov, bloom = (array.copy() for array in fit.filtered)
    gained = _absorb(fit, fit.design.between(fit.origin, origin), (mean, cov, bloom))
    return Fit(fit.design, fit.calibration, origin, fit.log_weights + gained, (mean, cov, bloom))


def _absorb(fit: Fit, cells: Cells, filtered: tuple[np.ndarray, ...]) -> np.ndarray:
    packed = linear_form(fit.design.process, cells).packed()
    return kernels.absorb(packed, fit.calibration.theta, *filtered)
