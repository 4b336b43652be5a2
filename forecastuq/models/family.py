"""What the built-in models share: they become a `Process` once the training data are known."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from forecastuq.errors import InputError, unknown
from forecastuq.models.model import DRIVER_SCATTER, Process, Values, driver_sd
from forecastuq.observations import CensoredNormal
from forecastuq.priors import Fixed, LogNormal, Normal, Prior, from_table

_LOCATIONS = {"intercept", "start_mean", "level"}


@dataclass(frozen=True)
class Training:
    """All that a model may know of the data when it sets its priors."""

    mean: float
    sd: float
    log: bool
    sites: tuple[str, ...]
    steps: int
    continuous: bool
    completed_seasons: int

    def harmonics(self, step: Any, count: int) -> list[Any]:
        """Up to `count` smooth functions of the time of year, the slowest first.

        A year-round series gets sines and cosines. A season gets half-wave cosines, which need not
        end where they began and stay level past the usual end of the season.
        """
        count = min(count, self.steps - 1)
        phase = (step - 0.5) / self.steps
        if self.continuous:
            return [np.cos(np.pi * (2 * (k // 2 + 1) * phase - k % 2 / 2)) for k in range(count)]
        return [np.cos((k + 1) * np.pi * np.minimum(phase, 1.0)) for k in range(count)]


@dataclass(frozen=True)
class Units:
    """The training mean and SD in the units in which a built-in model works."""

    mean: float
    sd: float
    centre: float
    spread: float

    def scatter(self, share: float, doubt: float) -> LogNormal:
        """The prior of an SD that is about `share` of the data's, within a factor of e^doubt.

        Unlike a gamma or half-normal prior, it holds an SD away from zero when samples are tied, as
        zeros at the start of a season are.
        """
        return LogNormal(math.log(share * self.sd), doubt)


@dataclass(frozen=True)
class Family:
    """A built-in model. `priors` replaces defaults by name; `beta` stands for every coefficient."""

    name: str
    _: KW_ONLY
    drivers: Sequence[str] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)

    joint: ClassVar[bool] = False
    """Whether all sites are fitted together."""

    def __post_init__(self) -> None:
        if isinstance(self.drivers, str):
            raise InputError(f"drivers must be a list of names, such as [{self.drivers!r}].")
        object.__setattr__(self, "drivers", tuple(self.drivers))
        object.__setattr__(self, "priors", {k: from_table(v) for k, v in self.priors.items()})

    def build(self, training: Training) -> Process:
        """The equation and priors for these data."""
        raise NotImplementedError

    def _units(self, training: Training) -> Units:
        # A user's priors are on the model's scale, so they rule out the matching standardisation.
        centre = 0.0 if _LOCATIONS & set(self.priors) else training.mean
        spread = 1.0 if training.log or self.priors else training.sd
        # Rounding makes the priors identical, to the last bit, in any units.
        mean, sd = round((training.mean - centre) / spread, 6), float(f"{training.sd / spread:.6g}")
        return Units(mean, sd, centre, spread)

    def _forcing(self, p: Values, x: Values) -> Any:
        return sum(p[f"beta_{driver}"] * x[driver] for driver in self.drivers)

    def _process(self, units: Units, defaults: Mapping[str, Prior], **parts: Any) -> Process:
        """Add the priors that all families have, and put the user's over the defaults."""
        priors = dict(defaults)
        priors |= {f"beta_{driver}": Normal(0, units.sd / 2) for driver in self.drivers}
        priors.setdefault("sd_process", units.scatter(0.5, 0.6))
        priors.setdefault("sd_observation", units.scatter(0.35, 0.5))
        priors |= {driver_sd(driver): DRIVER_SCATTER for driver in self.drivers}
        for name in priors:
            for key in prior_keys(name):
                priors[name] = self.priors.get(key, priors[name])
        for name, prior in priors.items():
            if (
                "sd" in (name[:2], name[-2:])
                and not name.startswith("beta")
                and prior.can_be_negative
            ):
                raise InputError(f"{name} is an SD, and its prior {prior} allows negative values.")
        known = {key for name in priors for key in prior_keys(name)}
        for name in self.priors.keys() - known:
            # How many terms a curve has, or how many sites there are, depends on the data.
            if not name.startswith(("curve", "site_", "timing", "sd_year")):
                raise unknown(f"parameter in {self.name} named", name, sorted(known))
        parts.setdefault("process_sd", "sd_process")
        return Process(
            self.name,
            priors=priors,
            observation=CensoredNormal("sd_observation"),
            drivers=self.drivers,
            centre=units.centre,
            spread=units.spread,
            **parts,
        )


def prior_keys(parameter: str) -> list[str]:
    """The names under which a parameter's prior can be set, the most specific last."""
    groups = ("beta", "sd_driver", "curve", "site", "timing")
    return [group for group in groups if parameter.startswith(f"{group}_")] + [parameter]


def start_priors(training: Training, units: Units) -> dict[str, Prior]:
    """Priors of the season's first state. A year-round series has one start, too few to learn."""
    if training.continuous:
        return {"start_mean": Fixed(units.mean), "start_sd": Fixed(2 * units.sd)}
    return {"start_mean": Normal(units.mean, 2 * units.sd), "start_sd": units.scatter(0.6, 0.3)}
