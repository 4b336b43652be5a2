"""Transforms from the unconstrained variables on which NUTS moves to the parameters."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit, ndtr

from forecastuq import priors

_VAGUE = 0.7


class PriorTransform(NamedTuple):
    """A parameter as a function of an unconstrained variable `v`, for numbers or for symbols.

    Attributes:
        log_density: The log prior density of `v`, with the Jacobian.
        centre, width: Where NUTS starts, which is near the prior's centre however vague that is.
    """

    constrain: Callable[[Any], Any]
    log_density: Callable[[Any], Any] = lambda v: -0.5 * (v * v)
    centre: float = 0.0
    width: float = 1.0


def transform(prior: priors.Prior) -> PriorTransform:
    """The transform for a prior. A prior from PyMC gets the identity, and PyMC's own later."""
    match prior:
        case priors.Normal(mean, sd, None, None):
            return PriorTransform(lambda v: mean + sd * v, width=min(1, 1 / sd))
        case priors.LogNormal(mean, sd):
            return PriorTransform(lambda v: np.exp(mean + sd * v), width=min(1, 1 / sd))
        case priors.Uniform(lower, upper):
            return PriorTransform(
                lambda v: lower + (upper - lower) * ndtr(v), width=min(1, 1 / (upper - lower))
            )
        case priors.Normal():
            return _truncated(prior)
        case priors.HalfNormal(sd):
            return _power_of_gamma(0.5, sd * math.sqrt(2), 0.5)
        case priors.Precision(shape, rate):
            return _power_of_gamma(shape, math.sqrt(rate), -0.5)
        case priors.Gamma(shape, rate):
            return _power_of_gamma(shape, 1 / rate, 1.0)
    return PriorTransform(lambda v: v, lambda v: 0.0)


def variance_transform(prior: priors.Prior) -> PriorTransform:
    """The transform for an SD that competes with others to explain the same scatter.

    The data fix a sum of such variances. That ridge is bent on a log scale, and NUTS stalls on it.
    Here `v` is about the variance itself, and its logarithm only near zero. A vague prior keeps its
    usual transform, since it would have too long a tail.
    """
    if not isinstance(prior, priors.LogNormal) or prior.sd > _VAGUE:
        return transform(prior)

    def log_ratio(v: Any) -> Any:
        return np.log(-log_expit(-v))

    return PriorTransform(
        lambda v: np.exp(prior.mean + log_ratio(v) / 2),
        lambda v: log_expit(v) - log_ratio(v) - (log_ratio(v) / prior.sd) ** 2 / 8,
        math.log(math.e - 1),
        3 * prior.sd,
    )


def _power_of_gamma(shape: float, factor: float, power: float) -> PriorTransform:
    """The transform to `factor * G ** power`, where G is gamma of rate 1 and `v` is log G."""
    return PriorTransform(
        lambda v: factor * np.exp(power * v), lambda v: shape * v - np.exp(v), math.log(shape)
    )


def _truncated(prior: priors.Normal) -> PriorTransform:
    """A truncated normal, as a reweighted uniform. An open side is closed 10 SDs out."""
    bounds = [bound for bound in (prior.lower, prior.upper) if bound is not None]
    lower = min(prior.mean, *bounds) - 10 * prior.sd if prior.lower is None else prior.lower
    upper = max(prior.mean, *bounds) + 10 * prior.sd if prior.upper is None else prior.upper
    uniform = transform(priors.Uniform(lower, upper))

    def log_density(v: Any) -> Any:
        return -0.5 * (v * v + ((uniform.constrain(v) - prior.mean) / prior.sd) ** 2)

    return uniform._replace(log_density=log_density)
