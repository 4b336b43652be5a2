"""A state-space model: one process equation that serves both fitting and forecasting."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from forecastuq.errors import InputError, unknown
from forecastuq.observations import Observation
from forecastuq.priors import LogNormal, Prior

Values = Mapping[str, Any]
Quantity = float | str | Callable[[Values, Values], Any]
"""A number, the name of a parameter, or a function of the parameters and the drivers."""

SOLE = "state"
"""The name of a state that has one component."""

DRIVER_SCATTER = LogNormal(-0.5, 0.7)
"""The default prior of a driver's scatter about its mean for the time of year, in z-scores."""

REGIME = "bloom"
"""The name under which a switching model finds its regime, 0 or 1, among the parameters."""


@dataclass(frozen=True)
class Model:
    """A state-space model of your own.

    Write `step` with NumPy operations that work element by element. It is called with arrays to
    forecast and with symbols to fit. For a state of several components, give `start_mean`,
    `start_sd` and `process_sd` as dictionaries; `step` then takes and returns a dictionary.

    Attributes:
        name: What results call the model.
        step: `step(state, p, x)` returns the expected next state, on the model's scale. `p` holds
            the parameters. `x` holds the next step's drivers and controls, and its place in the
            season, from 1, as `x["step"]`.
        priors: A prior for each parameter.
        process_sd: The SD of the normal noise added to each step. A component left out has none.
        start_mean, start_sd: The normal distribution of the state at the first step of each
            season, or only of the very first step if the series is year-round.
        observation: How samples scatter about the latent state.
        drivers: Drivers that are passed as z-scores, imputed where missing, and uncertain ahead.
        controls: Drivers that are known ahead, such as a harvest. They keep their units, and a
            blank is zero.
        latent: `latent(state)` is the quantity that is sampled. By default, the first component.
        season_effects: For each random effect, the parameter that is its SD. It is drawn once a
            season and found in `p`.

    Example:
        >>> from forecastuq import observations, priors
        >>> gompertz = Model(
        ...     "Gompertz",
        ...     step=lambda z, p, x: p["a"] + p["b"] * z,
        ...     priors={"a": priors.Normal(0, 2), "b": priors.Uniform(0, 1),
        ...             "sigma": priors.HalfNormal(1)},
        ...     process_sd="sigma", start_mean=3.0, start_sd=1.0,
        ...     observation=observations.Poisson(),
        ... )
    """

    name: str
    _: KW_ONLY
    step: Callable[[Any, Values, Values], Any]
    priors: Mapping[str, Prior]
    process_sd: Quantity | Mapping[str, Quantity]
    start_mean: Quantity | Mapping[str, Quantity]
    start_sd: Quantity | Mapping[str, Quantity]
    observation: Observation
    drivers: Sequence[str] = ()
    controls: Sequence[str] = ()
    latent: Callable[[Any], Any] | None = None
    season_effects: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, prior in self.priors.items():
            if not isinstance(prior, Prior):
                raise InputError(f"The prior of {name!r} is not one of forecastuq.priors.")
        named = [*self.season_effects.values(), *vars(self.observation).values()]
        for given in (self.process_sd, self.start_mean, self.start_sd):
            if isinstance(given, Mapping):
                for component in given.keys() - set(self.components):
                    raise unknown("component", component, self.components)
            named += given.values() if isinstance(given, Mapping) else [given]
        for quantity in named:
            if isinstance(quantity, str) and quantity not in self.priors:
                raise unknown(f"prior in {self.name} for", quantity, self.priors)

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the parts of the state."""
        return tuple(self.start_mean) if isinstance(self.start_mean, Mapping) else (SOLE,)


@dataclass(frozen=True, kw_only=True)
class Process(Model):
    """A model as the engines see it: the state is always a dictionary.

    Attributes:
        centre, spread: The model's scale is `centre + spread * latent`. Built-in models work about
            the training mean, which frees their priors of units.
        switch: `switch(p, x)` is the log odds of regime 1, given the last regime in `p`.
    """

    centre: float = 0.0
    spread: float = 1.0
    switch: Callable[[Values, Values], Any] | None = None

    def expected(self, state: Values, p: Values, x: Values) -> dict[str, Any]:
        """The next state before process error."""
        following = self.step(self._for_user(state), p, x)
        if not isinstance(self.start_mean, Mapping):
            return {SOLE: following}
        if not isinstance(following, Mapping) or set(following) != set(self.components):
            raise InputError(f"The step of {self.name} must return a dict of {self.components}.")
        return {name: following[name] for name in self.components}

    def levels(self, state: Values) -> list[Any]:
        """The sampled quantity at each site."""
        if self.latent is None:
            return [state[self.components[0]]]
        levels = self.latent(self._for_user(state))
        return levels if isinstance(levels, list) else [levels]

    def by_component(
        self, given: Quantity | Mapping[str, Quantity], p: Values, x: Values
    ) -> dict[str, Any]:
        """Evaluate `process_sd`, `start_mean` or `start_sd`."""
        each = given if isinstance(given, Mapping) else dict.fromkeys(self.components, given)
        return {name: evaluate(each.get(name, 0.0), p, x) for name in self.components}

    def _for_user(self, state: Values) -> Any:
        if isinstance(self.start_mean, Mapping):
            return {name: state[name] for name in self.components}
        return state[SOLE]


def evaluate(quantity: Quantity, p: Values, x: Values) -> Any:
    """The value of a number, a named parameter or a function."""
    if isinstance(quantity, str):
        return p[quantity]
    return quantity(p, x) if callable(quantity) else quantity


def driver_sd(driver: str) -> str:
    """The name of the parameter for a driver's scatter about its mean for the time of year."""
    return f"sd_driver_{driver}"
