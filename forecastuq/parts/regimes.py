"""A main state with calm and bloom regimes."""

from dataclasses import dataclass
from typing import Any

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import STEP, Values
from forecastuq.parts.curve import waves
from forecastuq.parts.memory import MAIN, MAIN_ROLES, main_level, start_priors
from forecastuq.parts.part import REGIME, Part, State, Terms
from forecastuq.priors import Normal, Uniform
from forecastuq.priors.training import Training


@dataclass(frozen=True, kw_only=True)
class Regimes(Part):
    """The state moves towards `level` when calm and towards `level + bloom_height` in a bloom.

    The log odds of a bloom at the next step are `onset`, plus `persistence` if there is one now,
    plus a smooth function of the time of year. Each season begins from the calm regime.

    Attributes:
        own_error: Whether a bloom has its own process error, `sd_bloom`.
    """

    own_error: bool = False

    def build(self, data: Training) -> Terms:
        if data.completed_seasons == 0:
            raise InputError("Regimes need an earlier season to learn when blooms come.")
        priors = start_priors(data) | {
            "level": Normal(data.mean - data.sd / 2, data.sd / 2),
            # Kept away from zero, where the regimes would be one and could not be told apart.
            "bloom_height": data.scatter(1.8, 0.35),
            "autocorrelation": Uniform(0, 1),
            "onset": Normal(-1.5, 1),
            "persistence": Normal(2.5, 1),
        }
        priors |= {f"timing_{k + 1}": Normal(0, 1.5) for k in range(len(waves(data, 1, 2)))}
        priors |= dict.fromkeys(["sd_process", "sd_bloom"][: 1 + self.own_error], data.scatter(0.5))

        def step(state: Values, p: Values, x: Values) -> Values:
            target = p["level"] + p["bloom_height"] * p[REGIME]
            return {MAIN: target + p["autocorrelation"] * (state[MAIN] - target)}

        def sd(p: Values, x: Values) -> Any:
            return (1 - p[REGIME]) * p["sd_process"] + p[REGIME] * p["sd_bloom"]

        def switch(p: Values, x: Values) -> Any:
            numbered = enumerate(waves(data, x[STEP], 2), start=1)
            timing = sum(p[f"timing_{k}"] * wave for k, wave in numbered)
            return p["onset"] + timing + p["persistence"] * p[REGIME]

        state = State(
            sd=sd if self.own_error else "sd_process", start_mean="start_mean", start_sd="start_sd"
        )
        return Terms(
            priors=priors,
            roles=MAIN_ROLES | {"sd_bloom": "error"},
            states={MAIN: state},
            step=step,
            level=main_level,
            carrier=MAIN,
            switch=switch,
        )
