"""The main state: autoregressive, a random walk, or independent from step to step."""

from dataclasses import dataclass

from forecastuq.core.quantities import Values
from forecastuq.parts.part import Part, Role, State, Terms
from forecastuq.priors import Fixed, Normal, Prior, Uniform
from forecastuq.priors.training import Training

MAIN = "state"
MAIN_ROLES: dict[str, Role] = {
    "autocorrelation": "autocorrelation",
    "sd_process": "error",
    "start_sd": "error",
}


def main_level(state: Values, p: Values, x: Values) -> object:
    """The `level` function of a part whose level is the main state."""
    return state[MAIN]


def start_priors(data: Training) -> dict[str, Prior]:
    """Priors of the season's first state. A year-round series has one start, too few to learn."""
    if data.continuous:
        return {"start_mean": Fixed(data.mean), "start_sd": Fixed(2 * data.sd)}
    return {"start_mean": Normal(data.mean, 2 * data.sd), "start_sd": data.scatter(0.6, 0.3)}


@dataclass(frozen=True)
class AR1(Part):
    """A departure from the usual level that fades: `autocorrelation·d[t-1] + process error`."""

    def build(self, data: Training) -> Terms:
        return Terms(
            priors={
                "autocorrelation": Uniform(0, 1),
                "start_sd": data.scatter(0.6, 0.3),
                "sd_process": data.scatter(0.5),
            },
            roles=MAIN_ROLES,
            states={MAIN: State(sd="sd_process", start_sd="start_sd")},
            step=lambda state, p, x: {MAIN: p["autocorrelation"] * state[MAIN]},
            level=main_level,
            carrier=MAIN,
        )


@dataclass(frozen=True, kw_only=True)
class Walk(Part):
    """The state of Lofton et al.: `intercept + autocorrelation·m[t-1] + process error`.

    Unlike `AR1`, it learns where each season starts, and need not return to any level.

    Attributes:
        intercept: If false, the intercept is 0.
        autocorrelation: If false, the autocorrelation is 1: a random walk.
    """

    intercept: bool = True
    autocorrelation: bool = True

    def build(self, data: Training) -> Terms:
        priors = start_priors(data)
        if self.intercept:
            priors["intercept"] = Normal(0, data.sd + abs(data.mean))
        if self.autocorrelation:
            priors["autocorrelation"] = Normal(0.5, 0.5)

        def step(state: Values, p: Values, x: Values) -> Values:
            carried = p["autocorrelation"] * state[MAIN] if self.autocorrelation else state[MAIN]
            return {MAIN: p["intercept"] + carried if self.intercept else carried}

        return Terms(
            priors=priors | {"sd_process": data.scatter(0.5)},
            roles=MAIN_ROLES,
            states={MAIN: State(sd="sd_process", start_mean="start_mean", start_sd="start_sd")},
            step=step,
            level=main_level,
            carrier=MAIN,
        )


@dataclass(frozen=True)
class Scatter(Part):
    """White noise: process error that is independent from step to step."""

    def build(self, data: Training) -> Terms:
        return Terms(
            priors={"sd_process": data.scatter(0.7)},
            roles={"sd_process": "error"},
            states={MAIN: State(sd="sd_process", remembers=False)},
            step=lambda state, p, x: {MAIN: 0.0},
            level=main_level,
            carrier=MAIN,
        )
