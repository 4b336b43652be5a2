"""Counts, in proportion to the effort behind them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, ndtr, pdtr

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import Values, evaluate
from forecastuq.observations.observation import Observation
from forecastuq.priors import LogNormal, Prior
from forecastuq.priors.training import Training

_LARGEST_COUNT = 1e15
_LARGEST_EXACT = 1e7  # beyond which a count is as good as normal


@dataclass(frozen=True)
class Count(Observation):
    """The base class of count observations. A fractional value is rounded."""

    discrete: ClassVar[bool] = True

    def samples(self, value: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (value < 0).any():
            raise InputError(f"{type(self).__name__} is for counts, and a value is negative.")
        y, side = super().samples(value, side)
        return np.round(y), side

    def reported(self, y: Any) -> Any:
        # Without an offset, half a count stands for none, which has no logarithm.
        bare = self.scale.log and not self.scale.offset
        return self.scale.to_model(np.where(y > 0, y, 0.5) if bare else y)


@dataclass(frozen=True)
class Poisson(Count):
    """Counts whose variance equals their mean."""

    def log_density(self, y: Any, level: Any, p: Values, x: Values) -> Any:
        mean = self.mean(level, x)
        return y * np.log(mean) - mean - gammaln(y + 1)

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        return _poisson(self.mean(level, x), rng)

    def in_pymc(self, pm: Any, level: Any, p: Values, x: Values) -> Any:
        return pm.Poisson.dist(self.mean(level, x))


@dataclass(frozen=True)
class NegativeBinomial(Count):
    """Counts with variance `mean + mean² / size`."""

    size: str | float = "size"

    def priors(self, data: Training) -> dict[str, Prior]:
        # 1 / √size is about the SD of a large count's logarithm.
        return {"size": LogNormal(np.log(10), 1)} if self.size == "size" else {}

    def log_density(self, y: Any, level: Any, p: Values, x: Values) -> Any:
        mean, size = self.mean(level, x), evaluate(self.size, p, x)
        ways = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return ways + y * np.log(mean / size) - (y + size) * np.log1p(mean / size)

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        size = evaluate(self.size, p, x)
        return _poisson(self.mean(level, x) * rng.gamma(size, 1 / size, np.shape(level)), rng)

    def in_pymc(self, pm: Any, level: Any, p: Values, x: Values) -> Any:
        return pm.NegativeBinomial.dist(mu=self.mean(level, x), alpha=evaluate(self.size, p, x))


def by_inversion(
    cdf: Callable[..., np.ndarray],
    arguments: list[Any],
    mean: Any,
    sd: Any,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw counts from `cdf(count, *arguments)`, searching from the normal approximation.

    Each takes one random number, so two forecasts that share a seed differ only by their means.
    """
    score = rng.standard_normal(np.shape(mean))
    count, chance = np.maximum(np.round(mean + sd * score), 0), ndtr(score)
    arguments = [np.broadcast_to(argument, count.shape) for argument in arguments]
    for move in (1, -1):
        unsettled = np.asarray(mean < _LARGEST_EXACT)
        while unsettled.any():
            k = count[unsettled] - (move < 0)
            enough = cdf(k, *(argument[unsettled] for argument in arguments)) >= chance[unsettled]
            unsettled[unsettled] = ~enough if move > 0 else enough & (k >= 0)
            count[unsettled] += move
    return count


def _poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mean = np.fmin(mean, _LARGEST_COUNT)
    return by_inversion(pdtr, [mean], mean, np.sqrt(mean), rng)
