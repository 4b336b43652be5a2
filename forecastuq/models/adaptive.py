"""The default model."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Literal

from forecastuq.models.named import Named
from forecastuq.observations import Observation, StudentT
from forecastuq.parts import (
    AR1,
    BySite,
    Curve,
    Drift,
    Jumps,
    Part,
    Persistence,
    Regression,
    Shifts,
    Volatility,
)
from forecastuq.parts.rough import rough
from forecastuq.priors import LogNormal, Normal, Prior
from forecastuq.priors.training import Training


@dataclass(frozen=True)
class Adaptive(Named):
    """A seasonal curve that can change, a slow level, and a departure that fades within weeks.

    The level can jump, as at the start of a bloom. Its errors have heavy tails, and follow the time
    of year, the level and recent errors. Zero is a real outcome if the training data have any. The
    priors were learnt on the training years of ten monitoring records.

    Attributes:
        together: Whether sites are fitted together. They then share all of that, and each has its
            own level, yearly wave, slow level, departure and jumps too.
        revision: Which form of the model it is, which a stored fit keeps. The first has no jumps.
    """

    name: str = "Adaptive"
    _: KW_ONLY
    together: bool = True
    revision: Literal[1, 2] = 2

    usual_observation: ClassVar[Observation] = StudentT(df=4.0, zeros=True)

    def summed(self) -> Part:
        first = self.revision == 1
        moving = Drift(years=1.5) + AR1() if first else Drift(years=1.5) + AR1() + Jumps()
        parts = Curve(yearly=True) + Shifts() + moving + Regression(self.drivers)
        if self.together:
            parts += BySite(Curve(2, yearly=True) + moving)
        return parts + Volatility(robust=not first) + Persistence(symmetric=first)

    @property
    def alone(self) -> "Adaptive":
        return replace(self, together=False)

    def usual_priors(self, data: Training) -> dict[str, Prior]:
        """SDs are in units of a rough forecast's error, which varies less between lakes."""
        error = rough(data, data.past).typical
        # Where sites are fitted together, this much of each SD is shared and this much their own.
        fast, slow = ((0.62, 0.79), (0.76, 0.65)) if self.together else ((1, 1), (1, 1))
        priors: dict[str, Prior] = {"sd_observation": data.scatter(0.45 * error, 0.45)}
        for k, end in enumerate(("", "_site")):
            priors |= {
                f"autocorrelation{end}": Normal(0.55, 0.25, lower=0.01, upper=0.99),
                f"sd_process{end}": data.scatter(0.78 * fast[k] * error, 0.4),
                f"start_sd{end}": data.scatter(0.95 * fast[k] * error, 0.4),
                f"sd_drift{end}": data.scatter(0.45 * slow[k] * error, 0.55),
                f"drift_years{end}": LogNormal(math.log(1.5 if data.steps > 1 else 10), 0.5),
            }
        for site in range(1, data.sites + 1):
            priors[f"level_site_{site}"] = Normal(0, 0.4 * data.sd)
            priors |= {f"curve_{k}_site_{site}": Normal(0, 0.12 * data.sd) for k in (1, 2)}
        return priors
