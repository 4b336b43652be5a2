"""The groups with which ArviZ checks a fit: its prior, its predictions and its likelihood."""

from typing import Any

import numpy as np
import xarray as xr

from forecastuq.core.quantities import Values
from forecastuq.core.schema import Group
from forecastuq.core.seeds import stream
from forecastuq.inference.fitting import Fit
from forecastuq.inference.posterior import (
    Draws,
    described,
    evenly_weighted,
    in_batches,
    in_chains,
    on_paths,
)
from forecastuq.models.design import Cells, Design

OBSERVED, EACH = "observed", "observed_id"
_PRIOR_DRAWS = 500


def observed_data(plan: Design, cells: Cells) -> xr.Dataset:
    """The samples as they were fitted. A censored one is at its limit."""
    samples, line = cells.samples, plan.problem.line
    labels = {
        EACH: np.arange(len(samples)),
        "date": (EACH, line.nominal[cells.index[samples.time]].astype("M8[ns]")),
        "censored": (EACH, samples.side.astype(int)),
        "at_site": (EACH, np.array(line.sites)[samples.site]),
    }
    return xr.Dataset({OBSERVED: (EACH, _as_counted(plan, samples.y))}, labels)


def posterior_checks(fit: Fit, count: int) -> dict[str, xr.Dataset]:
    """`posterior_predictive` and `log_likelihood`, for the draws that `posterior` gives."""
    plan, cells = fit.design, fit.design.history(fit.origin)
    rng, predicted = stream(*plan.problem.key(fit.origin), "checks"), []
    for batch in in_batches(fit, cells, evenly_weighted(fit, count)):
        sampled, *given = _at_samples(plan, cells, *batch)
        predicted.append(_as_counted(plan, sampled.observation.draw(*given, rng)))
    return {
        "posterior_predictive": _by_sample(predicted, len(fit.trace.diverging)),
        Group.LOG_LIKELIHOOD: log_likelihood(fit, count),
    }


def log_likelihood(fit: Fit, count: int) -> xr.Dataset:
    """Each sample's log density, for the draws that `posterior` gives."""
    plan, cells = fit.design, fit.design.history(fit.origin)
    chosen, chains = evenly_weighted(fit, count), len(fit.trace.diverging)
    if (left_out := fit.states.leave_one_out(chosen, cells)) is not None:
        return _by_sample([left_out], chains).assign_attrs(given="all other samples")
    batches = (_at_samples(plan, cells, *batch) for batch in in_batches(fit, cells, chosen))
    densities = [each.observation.log_density(cells.samples.y, *given) for each, *given in batches]
    return _by_sample(densities, chains).assign_attrs(given="the sampled states")


def log_likelihood_by_site(fit: Fit, count: int) -> list[xr.Dataset]:
    """The same for a run to store: each site's own samples, in single precision."""
    whole = log_likelihood(fit, count).astype(np.float32)
    site = fit.design.history(fit.origin).samples.site
    own = (whole.isel({EACH: site == k}) for k in range(len(fit.design.problem.line.sites)))
    return [each.assign_coords({EACH: np.arange(each.sizes[EACH])}) for each in own]


def prior_checks(plan: Design, cells: Cells) -> dict[str, xr.Dataset]:
    """`prior` and `prior_predictive`, drawn from the model's definition."""
    from forecastuq.inference.sampled import prior_draws

    plan, rng = plan.nearly_exact(), stream(*plan.problem.key(plan.origin), "prior")
    parameters, paths = prior_draws(plan, cells, _PRIOR_DRAWS, rng)
    with np.errstate(all="ignore"):  # a vague prior can explode
        sampled, *given = _at_samples(plan, cells, parameters, paths)
        return {
            "prior": in_chains([described(plan, cells, parameters, paths)], 1),
            "prior_predictive": _by_sample([sampled.observation.draw(*given, rng)], 1),
        }


def _at_samples(plan: Design, cells: Cells, parameters: Values, paths: Draws) -> list[Any]:
    """The design that gives samples a density, and the level, parameters and inputs at each."""
    samples, shape = cells.samples, next(iter(paths.values())).shape
    p, x = on_paths(plan, cells, parameters, paths)
    carrier = plan.equations.carrier
    if plan.exact and carrier and not plan.equations.states[carrier].remembers:
        plan = plan.folded()
        before = {name: np.roll(paths[name], 1, axis=1) for name in plan.equations.states}
        paths = paths | {carrier: plan.equations.expected(before, p, x)[carrier]}

    def picked(by_site: list[Any]) -> np.ndarray:
        found = np.empty((shape[0], len(samples)))
        for site, values in enumerate(by_site):
            here = samples.site == site
            found[:, here] = np.broadcast_to(values, shape)[:, samples.time[here]]
        return found

    varied = [plan.equations.varied(p, x, site) for site in range(plan.equations.sites)]
    own = p | {k: picked([each[k] for each in varied]) for k in p if np.shape(varied[0][k])[-1] > 1}
    inputs = {name: values[..., samples.time] for name, values in x.items()} | samples.inputs
    return [plan, plan.centre + picked(plan.equations.levels(paths, p, x)), own, inputs]


def _by_sample(batches: list[Any], chains: int) -> xr.Dataset:
    labels = {EACH: np.arange(batches[0].shape[1])}
    return in_chains([xr.Dataset({OBSERVED: (("draw", EACH), v)}, labels) for v in batches], chains)


def _as_counted(plan: Design, y: np.ndarray) -> np.ndarray:
    """ArviZ draws whole numbers as bars."""
    return y.astype(np.int64) if plan.observation.discrete else y
