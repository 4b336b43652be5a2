"""The built-in models, each a sum of parts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from forecastuq.models.model import StateSpace
from forecastuq.observations import Observation
from forecastuq.parts import AR1, Curve, Departures, Part, Regimes, Regression, Scatter, Walk, Year
from forecastuq.priors import Fixed, Prior
from forecastuq.priors.training import Training


@dataclass(frozen=True)
class Named(StateSpace):
    """A model whose parts follow from its options. A subclass may add to `summed`."""

    parts: Part = field(init=False, repr=False, compare=False)
    name: str = "Named"
    _: KW_ONLY
    observation: Observation | None = None
    drivers: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", self.summed())
        super().__post_init__()

    def summed(self) -> Part:
        """Return the sum of the model's parts."""
        raise NotImplementedError


@dataclass(frozen=True)
class LinearModel(Named):
    """`m[t] = intercept + autocorrelation·m[t-1] + Σ beta·x[t] + year + process error`.

    This is the family of Lofton et al. (2022): `Walk() + Regression(drivers)`.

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

    def summed(self) -> Part:
        walk = Walk(intercept=self.intercept, autocorrelation=self.autocorrelation)
        state = walk + Year(each_step=True) if self.year_effect else walk
        return state + Regression(self.drivers, squared=self.squared)


@dataclass(frozen=True)
class Climatology(Named):
    """The distribution for the time of year, whatever the latest sample was: `Curve() + Scatter()`.

    With no memory, process and observation error cannot be told apart, so all scatter about the
    curve counts as process error.
    """

    name: str = "Climatology"
    _: KW_ONLY
    harmonics: int = 8

    def usual_priors(self, data: Training) -> dict[str, Prior]:
        return {"sd_observation": Fixed(0)}

    def summed(self) -> Part:
        return Curve(self.harmonics) + Scatter() + Regression(self.drivers)


@dataclass(frozen=True)
class Seasonal(Named):
    """A seasonal curve, raised or lowered each year, and autocorrelated departures from it.

    This is `Curve() + Year() + AR1() + Regression(drivers)`. With `u[t] = curve[t] + year`,
    `m[t] = u[t] + autocorrelation·(m[t-1] - u[t-1]) + Σ beta·x[t]` plus process error.

    Attributes:
        harmonics: How many smooth terms the curve has.
        year_effect: Whether each season has its own random level.
    """

    name: str = "Seasonal"
    _: KW_ONLY
    harmonics: int = 8
    year_effect: bool = True

    def summed(self) -> Part:
        usual = Curve(self.harmonics) + Year() if self.year_effect else Curve(self.harmonics)
        return usual + AR1() + Regression(self.drivers)


@dataclass(frozen=True)
class MultiSite(Seasonal):
    """A lake-wide state that follows `Seasonal`, plus `Departures()` at each site.

    Drivers are averaged over the sites and act on the lake.
    """

    name: str = "MultiSite"

    def summed(self) -> Part:
        return super().summed() + Departures()


@dataclass(frozen=True)
class Switching(Named):
    """A state with calm and bloom regimes: `Regimes() + Regression(drivers)`.

    Attributes:
        own_error: Whether a bloom has its own process error, `sd_bloom`.
    """

    name: str = "Switching"
    _: KW_ONLY
    own_error: bool = False

    def summed(self) -> Part:
        return Regimes(own_error=self.own_error) + Regression(self.drivers)
