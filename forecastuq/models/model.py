"""A model: a sum of parts, an observation, and priors."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.quantities import driver_sd
from forecastuq.observations import CensoredNormal, Observation
from forecastuq.parts.addition import Equations
from forecastuq.parts.by_site import MAX_SITES
from forecastuq.parts.part import Part, gather_inputs
from forecastuq.priors import LogNormal, Prior, as_prior
from forecastuq.priors.training import Training

_LOCATIONS = {"intercept", "start_mean", "level"}
_GROUPS = ("beta", "sd_driver", "curve", "site", "timing")
# Whether a curve has any terms, or a year its own effect, depends on the data.
_IF_THE_DATA_ALLOW = {"curve", "site", "timing", "sd_year"}
_UNSCALED = {
    "autocorrelation": "Persistence has no autocorrelation to act on. Add AR1(), or drop it.",
    "error": "Volatility has no SD to act on. Add AR1(), or drop it.",
}
_DRIVER_SCATTER = LogNormal(-0.5, 0.7)  # about its mean for the time of year, in z-scores


@dataclass(frozen=True)
class StateSpace:
    """A state-space model whose level is a sum of parts.

    Attributes:
        parts: Those of `forecastuq.parts`, or your own, added with `+`.
        observation: How samples scatter about the level. By default, with normal error that is
            censored at detection limits.
        name: What results call the model.
        priors: Priors that replace the parts' own, by name. `beta`, `curve`, `timing`, `site` and
            `sd_driver` stand for their whole group.

    Example:
        >>> from forecastuq.parts import AR1, Curve, Regression
        >>> model = StateSpace(Curve(2) + AR1() + Regression(["temp"]), name="Mine")
        >>> model.drivers, "beta_temp" in model.prior_names()
        (('temp',), True)
    """

    parts: Part
    observation: Observation | None = None
    _: KW_ONLY
    name: str = "StateSpace"
    priors: Mapping[str, Any] = field(default_factory=dict)
    drivers: Sequence[str] = field(init=False, repr=False)
    controls: Sequence[str] = field(init=False, repr=False)

    usual_observation: ClassVar[Observation] = CensoredNormal()
    takes_parts: ClassVar[bool] = True
    """Whether a part that the series calls for, a `Sensor`, can be added to it."""

    def __post_init__(self) -> None:
        if not isinstance(self.parts, Part):
            raise InputError("A model is a sum of forecastuq.parts, such as Curve() + AR1().")
        if not isinstance(self.observation, Observation | None):
            raise InputError(
                f"The observation of {self.name} must be one of forecastuq.observations, such as "
                "StudentT()."
            )
        object.__setattr__(self, "priors", {k: as_prior(v) for k, v in self.priors.items()})
        gather_inputs(self, [self.parts])

    @property
    def joint(self) -> bool:
        """Whether all sites are fitted together."""
        return any(part.joint for part in self.parts.summands)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The drivers and controls that it reads."""
        return (*self.drivers, *self.controls)

    @property
    def centred(self) -> bool:
        """Whether it is fitted to centred data. A user's equation or location prior prevents it."""
        written = not all(part.centred for part in self.parts.summands)
        return not (written or _LOCATIONS & set(self.priors))

    @property
    def sampling(self) -> Observation:
        """The observation model: the one given, or else the default."""
        return self.observation or self.usual_observation

    @property
    def alone(self) -> "StateSpace | None":
        """The single-site version of a model of several sites, or None."""
        return None

    def usual_priors(self, data: Training) -> dict[str, Prior]:
        """Default priors with which a subclass replaces those of its parts."""
        return {}

    def build(self, data: Training, extra: Sequence[Part] = ()) -> Equations:
        """The equations and every prior, for these training data."""
        equations = self._equations(data, extra)
        self._require_known(self.priors.keys() - _IF_THE_DATA_ALLOW, equations)
        return equations

    def check(self) -> None:
        """Refuse a prior or a part that would do nothing, whatever the data.

        It is for new fits, so that one that was stored with such a part can still be used.
        """
        equations = self._equations(self._example)
        self._require_known(self.priors.keys() & _IF_THE_DATA_ALLOW, equations)
        scaled = {role for terms in equations.pieces for role in terms.factors}
        for role in scaled - set(equations.roles.values()):
            raise InputError(f"In {self.name}, {_UNSCALED[role]}")

    def prior_names(self) -> set[str]:
        """Every name under which a prior can be set. Building the model checks those that are."""
        self.check()
        return {key for name in self.build(self._example).priors for key in _keys(name)}

    @property
    def _example(self) -> Training:
        return Training(sites=MAX_SITES if self.joint else 1)

    def _require_known(self, names: Set[str], equations: Equations) -> None:
        known = {key for name in equations.priors for key in _keys(name)}
        for name in sorted(names - known):
            raise unknown(f"parameter in {self.name} named", name, sorted(known))

    def _equations(self, data: Training, extra: Sequence[Part] = ()) -> Equations:
        pieces = [terms for part in (self.parts, *extra) for terms in part.pieces(data)]
        equations = Equations(pieces, data.sites)
        if isinstance(error := self.sampling.error_sd(), str):
            equations.roles[error] = "error"
        defaults: dict[str, Prior] = {driver_sd(name): _DRIVER_SCATTER for name in self.drivers}
        defaults |= self.sampling.priors(data) | equations.priors
        defaults |= {k: prior for k, prior in self.usual_priors(data).items() if k in defaults}
        order = dict.fromkeys([*equations.priors, *defaults])
        equations.priors = {name: self._prior(name, as_prior(defaults[name])) for name in order}
        for name in self.sampling.parameters() - order.keys():
            raise unknown(f"prior in {self.name} for", name, order)
        return equations

    def _prior(self, name: str, default: Prior) -> Prior:
        prior = next((self.priors[key] for key in _keys(name) if key in self.priors), default)
        spread = name.startswith("sd_") or name.endswith(("_sd", "_years"))
        positive = (spread and not name.startswith("beta")) or name in self.sampling.parameters()
        if positive and prior.can_be_negative and not default.can_be_negative:
            raise InputError(f"{name} is positive, and its prior {prior} allows negative values.")
        return prior


def _keys(parameter: str) -> list[str]:
    """The names under which a parameter's prior can be set, the most specific first."""
    return [parameter, *(group for group in _GROUPS if parameter.startswith(f"{group}_"))]
