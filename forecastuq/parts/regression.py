"""The effect of drivers."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.quantities import Values, or_usual
from forecastuq.parts.drift import decay, ou_state
from forecastuq.parts.part import Part, Terms
from forecastuq.priors import LogNormal, Normal, Prior
from forecastuq.priors.training import Training


@dataclass(frozen=True)
class Regression(Part):
    """Adds `Σ beta·x[t]` to the main state at each step. The drivers are z-scores.

    Attributes:
        squared: The drivers whose square is a term too.
        varying: Whether each coefficient drifts about its `beta`, by `sd_swing` over `swing_years`.
    """

    drivers: Sequence[str] = ()
    _: KW_ONLY
    squared: Sequence[str] = ()
    varying: bool = False

    def __post_init__(self) -> None:
        for option in ("drivers", "squared"):
            if isinstance(names := getattr(self, option), str):
                raise InputError(f"{option} must be a list of names, such as [{names!r}].")
            object.__setattr__(self, option, tuple(names))
        for driver in set(self.squared) - set(self.drivers):
            raise unknown("driver to square named", driver, self.drivers)

    def build(self, data: Training) -> Terms:
        if not self.drivers:
            return Terms()
        names = [*(f"{driver}_squared" for driver in self.squared), *self.drivers]
        priors: dict[str, Prior] = {f"beta_{name}": Normal(0, data.sd / 2) for name in names}
        swings = {f"swing_{driver}": driver for driver in self.drivers if self.varying}
        if swings:
            priors |= {"sd_swing": data.scatter(0.15), "swing_years": LogNormal(math.log(2), 0.7)}

        def push(state: Values, p: Values, x: Values) -> Any:
            return (
                sum(p[f"beta_{driver}"] * x[driver] for driver in self.drivers)
                + sum(p[f"beta_{driver}_squared"] * x[driver] ** 2 for driver in self.squared)
                + sum(state[swing] * x[or_usual(driver)] for swing, driver in swings.items())
            )

        return Terms(
            priors=priors,
            states=dict.fromkeys(swings, ou_state("sd_swing", "swing_years")),
            step=lambda state, p, x: {k: decay("swing_years", p, x) * state[k] for k in swings},
            push=push,
        )
