"""Error with heavy tails, so that one wild sample does not drag the state with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, stdtr

from forecastuq.core.quantities import Values, evaluate
from forecastuq.observations.normal import CensoredNormal
from forecastuq.observations.observation import SIDE
from forecastuq.priors import Normal, Prior
from forecastuq.priors.training import Training


@dataclass(frozen=True)
class StudentT(CensoredNormal):
    """Student's t error on the model's scale, censored at detection limits.

    Attributes:
        sd: The scale of the error. Its SD is larger, by √(df / (df - 2)).
        df: The degrees of freedom: the fewer, the heavier the tails.
    """

    df: str | float = "df"

    def priors(self, data: Training) -> dict[str, Prior]:
        # Under about 3 a forecast's variance is infinite or too noisy to partition.
        tails = {"df": Normal(4, 6, lower=3, upper=30)} if self.df == "df" else {}
        return super().priors(data) | tails

    def log_density(self, y: Any, level: Any, p: Values, x: Values) -> Any:
        sd, df = evaluate(self.sd, p, x), evaluate(self.df, p, x)
        z = (y - level) / sd
        height = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(np.pi * df) / 2 - np.log(sd)
        density = height - (df + 1) / 2 * np.log1p(z**2 / df)
        if not np.any(x[SIDE]):
            return density
        return np.where(x[SIDE], np.log(stdtr(df, -x[SIDE] * z)), density)

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        error = rng.standard_t(evaluate(self.df, p, x), np.shape(level))
        return self._with_zeros(level + evaluate(self.sd, p, x) * error)

    def in_pymc(self, pm: Any, level: Any, p: Values, x: Values) -> Any:
        return pm.StudentT.dist(evaluate(self.df, p, x), mu=level, sigma=evaluate(self.sd, p, x))
