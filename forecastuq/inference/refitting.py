"""Decide whether a fit is reweighted for new samples, or NUTS is run again."""

from collections.abc import Mapping
from typing import Any

from forecastuq import __version__
from forecastuq.core import schema
from forecastuq.core.errors import NotLinearError
from forecastuq.core.seeds import digest
from forecastuq.data.timeline import Timeline
from forecastuq.inference.fitting import Fit, reweighted, sample_posterior
from forecastuq.inference.second_site import second_site
from forecastuq.models.design import Problem

MIN_EFFECTIVE = 1000
MIN_EFFECTIVE_IF_ROUGH = 100
MAX_PARETO_K = 0.7

UPGRADED = "forecastuq has been upgraded"
SHORTER = "the data now end sooner"
NEW_SEASON = "a new season has begun"


def fit_keys(
    problem: Problem, shared: Timeline, origin: int, *, model_key: str, start: int | None = None
) -> dict[str, Any]:
    """Hashes of all that a fit at an origin depends on. `shared` includes any second site."""
    line, settings = problem.line, problem.settings
    other = second_site(shared, line.sites, settings)
    return schema.Keyed.encode(
        data_key=digest(line.fingerprint(origin), other and other.fingerprint(origin)),
        model_key=model_key,
        settings_key=digest(settings.of_forecasts(), problem.scale),
        start="" if start is None else start,
        release=__version__,
    )


def why_refit(
    before: Mapping[Any, Any],
    now: Mapping[Any, Any],
    line: Timeline,
    reached: tuple[int, int],
    origin: int,
) -> str:
    """Why a stored fit cannot be carried on to an origin, or "" if it can.

    `before` has its stored keys, and `now` has today's for the place that it had `reached`.
    """
    old, new = schema.Member(before), schema.Member(now)
    reasons = {
        # A release may hash the rest in its own way.
        UPGRADED: old.release != new.release,
        "the training seasons have changed": old.start != new.start,
        "the model has changed": old.model_key != new.model_key,
        "a past value has changed": old.data_key != new.data_key,
        "the settings have changed": old.settings_key != new.settings_key,
        "Stacked, which learns from earlier forecasts, has come or gone": old.began != new.began,
        SHORTER: line.find(*reached) > origin,
        NEW_SEASON: reached[0] != line.season[origin],
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def assimilate(fit: Fit, origin: int) -> Fit:
    """Bring a fit to a later origin of its season: by reweighting, or by NUTS if that fails."""
    problem = fit.design.problem
    if origin == fit.origin:
        return fit
    if problem.settings.refit:
        return sample_posterior(problem, origin, "every origin is refitted")
    try:
        fit = reweighted(fit, origin)
    except NotLinearError:
        return sample_posterior(problem, origin, "a driver's gap is beyond the filter")
    effective, k = fit.health
    needed = MIN_EFFECTIVE_IF_ROUGH if problem.rough else MIN_EFFECTIVE
    if not effective >= min(needed, len(fit.log_weights) / 4):
        return sample_posterior(problem, origin, f"the weights' ESS fell to {effective:.0f}")
    if k > MAX_PARETO_K:
        return sample_posterior(problem, origin, f"the weights' Pareto k rose to {k:.2f}")
    return fit
