"""The linear family of Lofton et al. (2022)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from forecastuq.errors import unknown
from forecastuq.models.family import Family, Training, start_priors
from forecastuq.models.model import Process, Values
from forecastuq.priors import Normal


@dataclass(frozen=True)
class LinearModel(Family):
    """`m[t] = intercept + autocorrelation·m[t-1] + Σ beta·x[t] + year + process error`.

    Attributes:
        intercept: If false, the intercept is 0.
        autocorrelation: If false, the autocorrelation is 1: a random walk.
        squared: The drivers whose square is a term too.
        year_effect: Whether each season adds its own random amount to every step.
    """

    name: str = "Linear"
    _: KW_ONLY
    intercept: bool = True
    autocorrelation: bool = True
    squared: Sequence[str] = ()
    year_effect: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "squared", tuple(self.squared))
        for driver in set(self.squared) - set(self.drivers):
            raise unknown(f"driver in {self.name} to square named", driver, self.drivers)

    def build(self, training: Training) -> Process:
        units = self._units(training)
        priors = start_priors(training, units)
        if self.intercept:
            priors["intercept"] = Normal(0, units.sd + abs(units.mean))
        if self.autocorrelation:
            priors["autocorrelation"] = Normal(0.5, 0.5)
        if self.year_effect:
            priors["sd_year"] = units.scatter(0.1, 0.7)
        priors |= {f"beta_{driver}_squared": Normal(0, units.sd / 2) for driver in self.squared}

        def step(m: Any, p: Values, x: Values) -> Any:
            curvature = sum(p[f"beta_{name}_squared"] * x[name] ** 2 for name in self.squared)
            carried = p["autocorrelation"] * m if self.autocorrelation else m
            return (
                p.get("intercept", 0) + p.get("year", 0) + curvature + self._forcing(p, x) + carried
            )

        return self._process(
            units,
            priors,
            step=step,
            start_mean="start_mean",
            start_sd="start_sd",
            season_effects={"year": "sd_year"} if self.year_effect else {},
        )
