"""The posterior at an origin: drawn by NUTS, and reweighted as samples arrive."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import NotLinearError, NutpieError
from forecastuq.core.quantities import PATH
from forecastuq.core.seeds import stream
from forecastuq.inference import weights
from forecastuq.inference.particles import Particles
from forecastuq.inference.trace import Trace
from forecastuq.models.design import Design, Problem, design
from forecastuq.models.fingerprint import fingerprint
from forecastuq.models.hand_written import HandWritten

if TYPE_CHECKING:
    from forecastuq.inference.kalman import Filtered


@dataclass(frozen=True)
class Fit:
    """The posterior at an origin, as weighted draws."""

    design: Design
    trace: Trace
    origin: int
    log_weights: np.ndarray
    states: "Filtered | Particles"
    """The distribution of the state at the origin, given each draw."""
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
        """The diagnostics that are stored with each forecast from this fit."""
        effective, k = self.health
        fresh = int(self.design.origin == self.origin)
        return self.trace.summary | {"refit": fresh, "weights_ess": effective, "pareto_k": k}

    def parameters(self, chosen: np.ndarray) -> dict[str, Any]:
        """Some of the draws of every parameter. A fixed one is a number."""
        equations = self.design.equations
        return equations.fixed | {k: self.trace.flat[k][chosen] for k in equations.free}

    def draws(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Equally weighted draws of the parameters, and of the state at the origin."""
        problem = self.design.problem
        rng = stream(*problem.key(self.origin), "state")
        chosen = weights.resample(self.weights, problem.settings.draws, rng.random())
        return self.parameters(chosen), self.states.states(chosen, rng)

    def to_dataset(self, *, statistics: bool = False) -> xr.Dataset:
        """The group `calibration`: the trace, and all else that `restore` needs."""
        problem, stored = self.design.problem, self.trace.to_dataset(statistics=statistics)
        if problem.second_site:
            stored["second_site"] = ("evidence",), list(problem.second_site)
        season, past = problem.line.place(self.design.origin)
        stored.attrs = schema.Calibrated.encode(season=season, past=past) | self.trace.summary
        return stored


def sample_posterior(problem: Problem, origin: int, reason: str = "it is the first fit") -> Fit:
    """Fit the data before an origin by NUTS."""
    fingerprint(problem.model)  # which tries a user's equations out, and names a mistake in them
    plan = design(problem, origin)
    trace = _run_nuts(plan)
    wanted = [*plan.equations.free, *(PATH + name for name in trace.paths)]
    trace = replace(trace, draws={name: trace.draws[name] for name in wanted})
    return replace(_from_trace(plan, trace), reason=reason)


def restore(problem: Problem, stored: xr.Dataset, origin: int) -> Fit:
    """Rebuild a fit from `Fit.to_dataset`, at the origin that it had reached."""
    about = schema.Calibrated(stored)
    second_site = tuple(stored["second_site"].values) if "second_site" in stored else None
    problem = replace(problem, second_site=second_site)
    plan = design(problem, problem.line.find(about.season, about.past))
    return reweighted(_from_trace(plan, Trace.from_dataset(stored)), origin)


def reweighted(fit: Fit, origin: int) -> Fit:
    """Filter the samples up to a later origin, and weight each draw by their likelihood."""
    if origin == fit.origin:
        return fit
    states, gained = fit.states.filter_update(fit.design.between(fit.origin, origin))
    return Fit(fit.design, fit.trace, origin, fit.log_weights + gained, states)


def _run_nuts(plan: Design) -> Trace:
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


def _from_trace(plan: Design, trace: Trace) -> Fit:
    count = trace.diverging.size
    states: Filtered | Particles
    if trace.paths:
        paths = {name: path.reshape(count, -1) for name, path in trace.paths.items()}
        states = Particles(plan, {k: trace.flat[k] for k in plan.equations.free}, paths)
    else:
        from forecastuq.inference import kalman

        states = kalman.Filtered.at_origin(plan, trace.flat, count)
    return Fit(plan, trace, plan.origin, np.zeros(count), states)
