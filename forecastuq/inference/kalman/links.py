"""Each prior as a function of one unbounded variable, on which the sampler moves."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit, ndtr

from forecastuq import priors

_VAGUE = 0.7


class Link(NamedTuple):
    """`value(v)` is the parameter and `log_density(v)` that of `v`, for numbers or for symbols.

    The sampler starts within about `width` of `centre`, so near the prior's centre however vague
    that is.
    """

    value: Callable[[Any], Any]
    log_density: Callable[[Any], Any] = lambda v: -0.5 * (v * v)
    centre: float = 0.0
    width: float = 1.0


def link(prior: priors.Prior) -> Link:
    """The link of a prior that is not fixed. That of one in PyMC is applied outside the filter."""
    match prior:
        case priors.Normal(mean, sd, None, None):
            return Link(lambda v: mean + sd * v, width=min(1, 1 / sd))
        case priors.LogNormal(mean, sd):
            return Link(lambda v: np.exp(mean + sd * v), width=min(1, 1 / sd))
        case priors.Uniform(lower, upper):
            return Link(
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
    return Link(lambda v: v, lambda v: 0.0)


def variance_link(prior: priors.Prior) -> Link:
    """The link of an SD that competes with others to explain the same scatter.

    The data fix a sum of such variances. That ridge is bent on a log scale, and NUTS stalls on it.
    Here `v` is about the variance itself, and its logarithm only near zero. A vague prior keeps its
    usual link, since it would have too long a tail.
    """
    if not isinstance(prior, priors.LogNormal) or prior.sd > _VAGUE:
        return link(prior)

    def log_ratio(v: Any) -> Any:
        return np.log(-log_expit(-v))

    return Link(
        lambda v: np.exp(prior.mean + log_ratio(v) / 2),
        lambda v: log_expit(v) - log_ratio(v) - (log_ratio(v) / prior.sd) ** 2 / 8,
        math.log(math.e - 1),
        3 * prior.sd,
    )


def _power_of_gamma(shape: float, factor: float, power: float) -> Link:
    """`v` is the log of a gamma variable of rate 1."""
    return Link(
        lambda v: factor * np.exp(power * v), lambda v: shape * v - np.exp(v), math.log(shape)
    )


def _truncated(prior: priors.Normal) -> Link:
    """A uniform prior, tilted. An open side is closed where the density has fallen to nothing."""
    bounds = [bound for bound in (prior.lower, prior.upper) if bound is not None]
    lower = min(prior.mean, *bounds) - 10 * prior.sd if prior.lower is None else prior.lower
    upper = max(prior.mean, *bounds) + 10 * prior.sd if prior.upper is None else prior.upper
    uniform = link(priors.Uniform(lower, upper))

    def log_density(v: Any) -> Any:
        return -0.5 * (v * v + ((uniform.value(v) - prior.mean) / prior.sd) ** 2)

    return uniform._replace(log_density=log_density)
