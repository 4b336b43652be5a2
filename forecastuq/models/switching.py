"""A model with calm and bloom regimes."""

from dataclasses import dataclass
from typing import Any

from forecastuq.errors import InputError
from forecastuq.models.family import Family, Training, start_priors
from forecastuq.models.model import REGIME, Process, Values
from forecastuq.priors import Normal, Uniform


@dataclass(frozen=True)
class Switching(Family):
    """The state moves towards `level` when calm and towards `level + bloom_height` in a bloom.

    The log odds of a bloom at the next step are `onset`, plus `persistence` if there is one now,
    plus a smooth function of the time of year. Each season begins from the calm regime.
    """

    name: str = "Switching"

    def build(self, training: Training) -> Process:
        if training.completed_seasons == 0:
            raise InputError(f"{self.name} needs an earlier season to learn when blooms come.")
        units = self._units(training)
        priors = start_priors(training, units) | {
            "level": Normal(units.mean - units.sd / 2, units.sd / 2),
            # Kept away from zero, where the regimes would be one and could not be told apart.
            "bloom_height": units.scatter(1.8, 0.35),
            "autocorrelation": Uniform(0, 1),
            "onset": Normal(-1.5, 1),
            "persistence": Normal(2.5, 1),
        }
        priors |= {f"timing_{k + 1}": Normal(0, 1.5) for k in range(len(training.harmonics(1, 2)))}

        def step(m: Any, p: Values, x: Values) -> Any:
            target = p["level"] + p["bloom_height"] * p[REGIME]
            return target + p["autocorrelation"] * (m - target) + self._forcing(p, x)

        def switch(p: Values, x: Values) -> Any:
            waves = enumerate(training.harmonics(x["step"], 2), start=1)
            timing = sum(p[f"timing_{k}"] * wave for k, wave in waves)
            return p["onset"] + timing + p["persistence"] * p[REGIME]

        return self._process(
            units, priors, step=step, switch=switch, start_mean="start_mean", start_sd="start_sd"
        )
