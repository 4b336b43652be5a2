"""Normal error on the model's scale."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import log_ndtr

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import Values, evaluate
from forecastuq.core.scale import Scale
from forecastuq.observations.observation import SIDE, Observation
from forecastuq.priors import Prior
from forecastuq.priors.training import Training


@dataclass(frozen=True)
class Normal(Observation):
    """Normal error on the model's scale. A non-detect enters at half its limit."""

    sd: str | float = "sd_observation"

    takes_effort: ClassVar[bool] = False

    def priors(self, data: Training) -> dict[str, Prior]:
        return {"sd_observation": data.scatter(0.35, 0.5)} if self.sd == "sd_observation" else {}

    def log_density(self, y: Any, level: Any, p: Values, x: Values) -> Any:
        sd = evaluate(self.sd, p, x)
        z = (y - level) / sd
        density = -0.5 * (z**2 + np.log(2 * np.pi)) - np.log(sd)
        return np.where(x[SIDE], log_ndtr(-x[SIDE] * z), density) if np.any(x[SIDE]) else density

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        return level + evaluate(self.sd, p, x) * rng.standard_normal(np.shape(level))

    def in_pymc(self, pm: Any, level: Any, p: Values, x: Values) -> Any:
        return pm.Normal.dist(level, evaluate(self.sd, p, x))

    def mean(self, level: Any, x: Values) -> Any:
        return level

    def link(self, y: np.ndarray, x: Values) -> np.ndarray:
        return y

    def samples(self, value: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.censors:
            value, side = super().samples(value, side)
        y = self.scale.to_model(value)
        if np.isinf(y).any():
            raise InputError("A zero has no logarithm. Give a positive --offset.")
        return y, side

    def repeats(self, y: np.ndarray, side: np.ndarray, apart: np.ndarray) -> np.ndarray:
        """Average the replicates that are not to inform the observation error into one sample.

        So do identical ones, which are copies of a row or ties at zero, and show no error at all.
        """
        seen = np.isfinite(y)
        alike = ((side == side[..., :1]) | ~seen).all(axis=-1)
        identical = np.fmax.reduce(y, axis=-1) == np.fmin.reduce(y, axis=-1)
        pooled = np.full_like(y, np.nan)
        pooled[..., 0] = np.nansum(y, axis=-1) / np.where(seen.any(-1), seen.sum(-1), np.nan)
        return np.where((alike & (identical | ~apart))[..., None], pooled, y)

    def reported(self, y: Any) -> Any:
        return y

    def zero(self) -> tuple[float, int] | None:
        return (self.scale.to_model(0.0), -1) if self.scale.log and self.scale.offset else None

    def error_sd(self) -> str | float:
        return self.sd


@dataclass(frozen=True)
class CensoredNormal(Normal):
    """Normal error, with a value beyond a detection limit known only to lie beyond it.

    Attributes:
        zeros: Whether zero is a real outcome, if the training data have any. Whatever falls under
            their smallest positive value is then a zero, in the fit and in the forecast.
    """

    zeros: bool = field(default=False, kw_only=True, repr=False)
    zero_under: float = field(default=-np.inf, init=False, repr=False, compare=False)

    censors: ClassVar[bool] = True

    def fitted_to(self, training: np.ndarray, scale: Scale) -> Self:
        # A quantity that goes negative, such as a temperature, only passes through zero.
        floored = (training <= 0).any() and (scale.log or (training >= 0).all())
        if not (self.zeros and floored and (training > 0).any()):
            return self.altered(scale=scale)
        return self.altered(scale=scale, zero_under=float(training[training > 0].min()) * 0.999)

    def samples(self, value: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        zero = value < self.zero_under
        return super().samples(np.where(zero, self.zero_under, value), np.where(zero, -1, side))

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        return self._with_zeros(super().draw(level, p, x, rng))

    def zero(self) -> tuple[float, int] | None:
        limited = np.isfinite(self.zero_under)
        return (self.scale.to_model(self.zero_under), -1) if limited else super().zero()

    def _with_zeros(self, y: np.ndarray) -> np.ndarray:
        if np.isinf(self.zero_under):
            return y
        if np.isinf(zero := self.scale.to_model(0.0)):
            raise InputError("A zero has no logarithm. Give a positive --offset.")
        return np.where(y < self.scale.to_model(self.zero_under), zero, y)
