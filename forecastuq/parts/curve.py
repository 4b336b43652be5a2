"""The seasonal curve, and the random effect of the year."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import Values
from forecastuq.parts.part import Part, Terms
from forecastuq.priors import Normal, Prior
from forecastuq.priors.training import Training

_MOST_HARMONICS = 24


def waves(data: Training, step: Any, count: int) -> list[Any]:
    """Up to `count` smooth functions of the time of year, the slowest first.

    A year-round series gets sines and cosines. A season gets half-wave cosines, which need not end
    where they began, and stay level beyond its usual ends.
    """
    count = min(count, data.steps - 1)
    phase = (step - 0.5) / data.steps
    if data.continuous:
        return [np.cos(np.pi * (2 * (k // 2 + 1) * phase - k % 2 / 2)) for k in range(count)]
    phase = np.minimum(np.maximum(phase, 0.0), 1.0)
    return [np.cos((k + 1) * np.pi * phase) for k in range(count)]


def yearly_waves(data: Training, step: Any, count: int) -> list[Any]:
    """Up to `count` sines and cosines of the time of year, with a mean of 0 over the season."""

    def wave(k: int, step: Any) -> Any:
        return np.cos(np.pi * (2 * (k // 2 + 1) * step / data.steps_a_year - k % 2 / 2))

    season = np.arange(1, data.steps + 1)
    return [
        wave(k, step) - float(wave(k, season).mean()) for k in range(min(count, data.steps - 1))
    ]


@dataclass(frozen=True)
class Curve(Part):
    """A smooth curve through the season, the same every year.

    Attributes:
        harmonics: How many smooth terms it has. With none, it is a constant level.
        yearly: Whether they are sines and cosines of the whole year even for a shorter season,
            which is smoother. By default a season's curve is made to fit its own length.
    """

    harmonics: int = 8
    _: KW_ONLY
    yearly: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.harmonics <= _MOST_HARMONICS:
            raise InputError(f"A curve's harmonics must be from 0 to {_MOST_HARMONICS}.")

    def build(self, data: Training) -> Terms:
        if data.completed_seasons == 0:
            raise InputError("A curve needs an earlier season to learn the time of year from.")
        # Sines and cosines come in pairs.
        count = self.harmonics + self.harmonics % 2 * (data.continuous or self.yearly)
        basis = yearly_waves if self.yearly else waves
        priors: dict[str, Prior] = {"level": Normal(data.mean, data.sd)}
        for k in range(len(basis(data, 1, count))):
            frequency = k // 2 + 1 if data.continuous or self.yearly else max(k, 1)
            size = 0.5 / frequency if self.yearly else frequency**-1.5
            priors[f"curve_{k + 1}"] = Normal(0, data.sd * size)

        def usual(p: Values, step: Any) -> Any:
            numbered = enumerate(basis(data, step, count), start=1)
            return p["level"] + sum(p[f"curve_{k}"] * wave for k, wave in numbered)

        return Terms(priors=priors, usual=usual)


@dataclass(frozen=True, kw_only=True)
class Year(Part):
    """A random effect, drawn anew for each season, that raises or lowers its whole course.

    Attributes:
        each_step: Add it to every step instead, as a rate of growth.
    """

    each_step: bool = False

    def build(self, data: Training) -> Terms:
        effects = {"year": "sd_year"}
        if self.each_step:
            priors = {"sd_year": data.scatter(0.1, 0.7)}
            return Terms(priors=priors, effects=effects, push=lambda state, p, x: p["year"])
        if data.steps == 1:  # it would be process error by another name
            return Terms()
        priors = {"sd_year": data.scatter(0.2, 0.7)}
        return Terms(priors=priors, effects=effects, usual=lambda p, step: p["year"])
