"""A process equation of the user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.quantities import Quantity, Values
from forecastuq.observations import Measured
from forecastuq.parts.memory import MAIN
from forecastuq.parts.part import Part, State, Terms
from forecastuq.priors import Prior, as_prior
from forecastuq.priors.training import Training

ByComponent = Quantity | Mapping[str, Quantity]


@dataclass(frozen=True)
class Equation(Part):
    """Your own process equation, as a part. Its arguments are those of `forecastuq.Model`.

    Beside a `Curve`, its state is the departure from that curve.
    """

    step: Callable[[Any, Values, Values], Any]
    _: KW_ONLY
    priors: Mapping[str, Prior]
    process_sd: ByComponent
    start_mean: ByComponent
    start_sd: ByComponent
    drivers: Sequence[str] = ()
    controls: Sequence[str] = ()
    latent: Callable[[Any], Any] | None = None
    season_effects: Mapping[str, str] = field(default_factory=dict)
    measurements: Mapping[str, Measured] = field(default_factory=dict)

    centred: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", {k: as_prior(v) for k, v in self.priors.items()})
        for names in (self.drivers, self.controls):
            if isinstance(names, str):
                raise InputError(f"Give drivers and controls as lists, such as [{names!r}].")
        named: list[Any] = [*self.season_effects.values()]
        named += [measured.sd for measured in self.measurements.values()]
        for given in (self.process_sd, self.start_mean, self.start_sd):
            if isinstance(given, Mapping):
                for component in given.keys() - set(self.components):
                    raise unknown("component", component, self.components)
            named += given.values() if isinstance(given, Mapping) else [given]
        for quantity in named:
            if isinstance(quantity, str) and quantity not in self.priors:
                raise unknown("prior for", quantity, self.priors)

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the state's components."""
        return tuple(self.start_mean) if isinstance(self.start_mean, Mapping) else (MAIN,)

    def build(self, data: Training) -> Terms:
        def step(state: Values, p: Values, x: Values) -> Any:
            following = self.step(self._user_state(state), _copies(p), _copies(x))
            return following if isinstance(self.start_mean, Mapping) else {MAIN: following}

        def level(state: Values, p: Values, x: Values) -> Any:
            return (
                self.latent(self._user_state(state)) if self.latent else state[self.components[0]]
            )

        def measuring(measured: Measured) -> Measured:
            return replace(
                measured, expected=lambda state, p: measured.expected(self._user_state(state), p)
            )

        states = {
            name: State(
                sd=_of(self.process_sd, name),
                start_mean=_of(self.start_mean, name),
                start_sd=_of(self.start_sd, name),
            )
            for name in self.components
        }
        return Terms(
            priors=self.priors,
            states=states,
            step=step,
            level=level,
            carrier=None if self.latent else self.components[0],
            effects=self.season_effects,
            measurements={name: measuring(m) for name, m in self.measurements.items()},
        )

    def _user_state(self, state: Values) -> Any:
        own = _copies({name: state[name] for name in self.components})
        return own if isinstance(self.start_mean, Mapping) else own[MAIN]


def _of(given: ByComponent, component: str) -> Quantity:
    quantity = given.get(component, 0.0) if isinstance(given, Mapping) else given
    return (lambda p, x: quantity(_copies(p), _copies(x))) if callable(quantity) else quantity


def _copies(values: Values) -> dict[str, Any]:
    """Copy the arrays, since a user's equation may change them in place."""
    return {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in values.items()}
