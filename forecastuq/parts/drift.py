"""Slow mean-reverting states, which continue between seasons."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import DAYS, Values
from forecastuq.parts.part import Part, State, Terms
from forecastuq.priors import LogNormal
from forecastuq.priors.training import Training

YEAR = 365.25


def decay(years: str, p: Values, x: Values) -> Any:
    """The autocorrelation over one step, exp(-elapsed / time scale), given that scale's name."""
    return np.exp(x[DAYS] / -YEAR * (1 / p[years]))


def ou_state(sd: str, years: str) -> State:
    """An Ornstein–Uhlenbeck state of stationary SD `sd`. Its step must multiply it by `decay`."""
    return State(
        sd=lambda p, x: p[sd] * np.sqrt(1 - decay(years, p, x) ** 2),
        start_sd=sd,
        restarts=False,
    )


@dataclass(frozen=True)
class Drift(Part):
    """A slow level that carries across seasons, and in the long run returns to zero.

    `sd_drift` is how far it strays, and `drift_years` how long it takes to lose 63% of that.

    Attributes:
        years: About how long that is expected to be.
        name: What stands for `drift` in those names, so that a model can have two.
    """

    years: float = 1.0
    name: str = "drift"

    def __post_init__(self) -> None:
        if not 0 < self.years < math.inf:
            raise InputError("The years of a Drift must be a positive number.")

    def build(self, data: Training) -> Terms:
        name, sd, years = self.name, f"sd_{self.name}", f"{self.name}_years"
        return Terms(
            priors={sd: data.scatter(0.3, 0.5), years: LogNormal(math.log(self.years), 0.7)},
            states={name: ou_state(sd, years)},
            step=lambda state, p, x: {name: decay(years, p, x) * state[name]},
            level=lambda state, p, x: state[name],
        )


@dataclass(frozen=True)
class Trend(Part):
    """A damped trend: the level moves at a slope that itself wanders and fades.

    `sd_slope` is the slope's typical size, for each year, and `slope_years` how long it lasts.
    """

    def build(self, data: Training) -> Terms:
        def step(state: Values, p: Values, x: Values) -> Values:
            left = decay("slope_years", p, x)
            gained = p["slope_years"] * (1 - left) * state["slope"]
            return {"trend": state["trend"] + gained, "slope": left * state["slope"]}

        return Terms(
            priors={"sd_slope": data.scatter(0.2, 0.8), "slope_years": LogNormal(math.log(2), 0.7)},
            states={"trend": State(restarts=False), "slope": ou_state("sd_slope", "slope_years")},
            step=step,
            level=lambda state, p, x: state["trend"],
        )
