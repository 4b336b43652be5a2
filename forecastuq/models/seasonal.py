"""Models built on a smooth curve through the season."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from forecastuq.errors import InputError
from forecastuq.models.family import Family, Training, Units
from forecastuq.models.model import Process, Values
from forecastuq.priors import Fixed, Normal, Prior, Uniform

_MOST_HARMONICS = 24


@dataclass(frozen=True)
class _Curved(Family):
    _: KW_ONLY
    harmonics: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.harmonics <= _MOST_HARMONICS:
            raise InputError(f"harmonics of {self.name} must be from 0 to {_MOST_HARMONICS}.")

    def _curve(
        self, training: Training, units: Units
    ) -> tuple[Callable[[Values, Any], Any], dict[str, Prior]]:
        """The seasonal curve as a function of parameters and step, and its priors."""
        if training.completed_seasons == 0:
            raise InputError(f"{self.name} needs an earlier season to learn the time of year from.")
        # Sines and cosines come in pairs.
        count = self.harmonics + self.harmonics % 2 * training.continuous
        priors: dict[str, Prior] = {"level": Normal(units.mean, units.sd)}
        for k in range(len(training.harmonics(1, count))):
            frequency = k // 2 + 1 if training.continuous else max(k, 1)
            priors[f"curve_{k + 1}"] = Normal(0, units.sd / frequency**1.5)

        def curve(p: Values, step: Any) -> Any:
            waves = enumerate(training.harmonics(step, count), start=1)
            return p["level"] + sum(p[f"curve_{k}"] * wave for k, wave in waves)

        return curve, priors


@dataclass(frozen=True)
class Climatology(_Curved):
    """The distribution for the time of year, whatever the latest sample was.

    With no memory, process and observation error cannot be told apart, so all scatter about the
    curve counts as process error.
    """

    name: str = "Climatology"

    def build(self, training: Training) -> Process:
        units = self._units(training)
        curve, priors = self._curve(training, units)
        priors |= {"sd_process": units.scatter(0.7, 0.6), "sd_observation": Fixed(0)}

        def mean(p: Values, x: Values) -> Any:
            return curve(p, x["step"]) + self._forcing(p, x)

        return self._process(
            units, priors, step=lambda _, p, x: mean(p, x), start_mean=mean, start_sd="sd_process"
        )


@dataclass(frozen=True)
class Seasonal(_Curved):
    """A seasonal curve, raised or lowered each year, and autocorrelated departures from it.

    With `u[t] = curve[t] + year`, `m[t] = u[t] + autocorrelation·(m[t-1] - u[t-1]) + Σ beta·x[t]`
    plus process error.

    Attributes:
        harmonics: How many smooth terms the curve has.
        year_effect: Whether each season has its own random level.
    """

    name: str = "Seasonal"
    _: KW_ONLY
    year_effect: bool = True

    def build(self, training: Training) -> Process:
        units = self._units(training)
        priors, parts = self._lake(training, units)
        return self._process(units, priors, **parts)

    def _lake(self, training: Training, units: Units) -> tuple[dict[str, Prior], dict[str, Any]]:
        curve, priors = self._curve(training, units)
        priors |= {"autocorrelation": Uniform(0, 1), "start_sd": units.scatter(0.6, 0.3)}
        # With one step a year, a year effect is process error by another name.
        year_effect = self.year_effect and training.steps > 1
        if year_effect:
            priors["sd_year"] = units.scatter(0.2, 0.7)

        def usual(p: Values, step: Any) -> Any:
            return curve(p, step) + p.get("year", 0)

        def step(m: Any, p: Values, x: Values) -> Any:
            departure = m - usual(p, x["step"] - 1)
            return usual(p, x["step"]) + self._forcing(p, x) + p["autocorrelation"] * departure

        return priors, {
            "step": step,
            "start_mean": lambda p, x: usual(p, x["step"]),
            "start_sd": "start_sd",
            "season_effects": {"year": "sd_year"} if year_effect else {},
        }
