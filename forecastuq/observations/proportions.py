"""Shares of a whole. The level is their log odds, so a forecast cannot leave their bounds."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import betainc, expit, gammaln, logit

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import EFFORT, Values, evaluate
from forecastuq.core.scale import Scale
from forecastuq.observations.counts import Count, by_inversion
from forecastuq.observations.observation import Observation
from forecastuq.priors import LogNormal, Prior
from forecastuq.priors.training import Training


@dataclass(frozen=True)
class Binomial(Count):
    """The number of successes in `effort` trials. Without an effort column, presence or absence."""

    def samples(self, value: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if np.any(value % 1 > 0):
            raise InputError(
                "A binomial value is a whole number of successes, with the trials in --effort. "
                "For shares, use --observation beta."
            )
        return super().samples(value, side)

    def link(self, y: np.ndarray, x: Values) -> np.ndarray:
        if np.any((y > x[EFFORT]) | (x[EFFORT] % 1 > 0)):
            raise InputError("--effort must give a whole number of trials, no less than the value.")
        return logit((y + 0.5) / (x[EFFORT] + 1))

    def mean(self, level: Any, x: Values) -> Any:
        return x[EFFORT] * expit(level)

    def log_density(self, y: Any, level: Any, p: Values, x: Values) -> Any:
        trials = x[EFFORT]
        ways = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
        return ways + y * level - trials * np.logaddexp(0, level)

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        def cdf(count: np.ndarray, trials: np.ndarray, failure: np.ndarray) -> np.ndarray:
            return np.where(count < trials, betainc(trials - count, count + 1, failure), 1)

        mean, failure = self.mean(level, x), expit(-level)
        drawn = by_inversion(cdf, [x[EFFORT], failure], mean, np.sqrt(mean * failure), rng)
        return np.minimum(drawn, x[EFFORT])

    def in_pymc(self, pm: Any, level: Any, p: Values, x: Values) -> Any:
        return pm.Binomial.dist(x[EFFORT], logit_p=level)


@dataclass(frozen=True)
class Beta(Observation):
    """A share from 0 to 1, or a percentage if any training value is over 1.

    Its variance is `mean·(1 - mean) / (1 + precision)`. A value on a bound is moved inside it, by
    half the distance of the nearest training value that is not.
    """

    precision: str | float = "precision"
    whole: float = field(default=1.0, init=False, repr=False, compare=False)
    margin: float = field(default=1e-6, init=False, repr=False, compare=False)

    takes_effort: ClassVar[bool] = False

    def fitted_to(self, training: np.ndarray, scale: Scale) -> Self:
        whole = 100.0 if (training > 1).any() else 1.0
        distance = np.minimum(training, whole - training) / whole
        return self.altered(
            scale=scale, whole=whole, margin=distance[distance > 0].min(initial=0.1) / 2
        )

    def priors(self, data: Training) -> dict[str, Prior]:
        return {"precision": LogNormal(np.log(30), 1)} if self.precision == "precision" else {}

    def samples(self, value: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(outside := value[(value < 0) | (value > self.whole)]):
            raise InputError(f"A share lies from 0 to {self.whole:g}, and one is {outside[0]:g}.")
        y, side = super().samples(value / self.whole, side)
        return np.where((y == 0) | (y == 1), np.abs(y - self.margin), y), side

    def link(self, y: np.ndarray, x: Values) -> np.ndarray:
        return logit(y)

    def mean(self, level: Any, x: Values) -> Any:
        return expit(level)

    def reported(self, y: Any) -> Any:
        return self.scale.to_model(np.maximum(y, 1e-12) * self.whole)

    def log_density(self, y: Any, level: Any, p: Values, x: Values) -> Any:
        a, b = self._shapes(level, p, x)
        ways = gammaln(a + b) - gammaln(a) - gammaln(b)
        return ways + (a - 1) * np.log(y) + (b - 1) * np.log1p(-y)

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        return rng.beta(*(np.maximum(shape, 1e-9) for shape in self._shapes(level, p, x)))

    def in_pymc(self, pm: Any, level: Any, p: Values, x: Values) -> Any:
        precision, mean = evaluate(self.precision, p, x), pm.math.sigmoid(level)
        return pm.Beta.dist(precision * mean, precision * (1 - mean))

    def _shapes(self, level: Any, p: Values, x: Values) -> tuple[Any, Any]:
        precision = evaluate(self.precision, p, x)
        return precision * expit(level), precision * expit(-level)
