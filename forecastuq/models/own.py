"""A model that is one equation of the user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from forecastuq.core.errors import unknown
from forecastuq.core.quantities import Values
from forecastuq.models.named import Named
from forecastuq.observations import Measured, Observation
from forecastuq.parts.equation import ByComponent, Equation
from forecastuq.priors.training import Training


@dataclass(frozen=True)
class Model(Named):
    """A state-space model of your own: a `StateSpace` whose one part is an `Equation`.

    Write `step` with NumPy operations that work element by element. It is called with arrays to
    forecast and with symbols to fit. For a state of several components, give `start_mean`,
    `start_sd` and `process_sd` as dictionaries; `step` then takes and returns a dictionary.

    Attributes:
        name: What results call the model.
        step: `step(state, p, x)` returns the expected next state, on the model's scale. `p` holds
            the parameters. `x` holds the next step's drivers and controls, and its place in the
            season, from 1, as `x["step"]`.
        priors: A prior for each parameter, from `forecastuq.priors` or from PyMC.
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
        measurements: For each further sampled column, read as a driver, how it is `Measured`.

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

    name: str = field()
    _: KW_ONLY
    step: Callable[[Any, Values, Values], Any]
    priors: Mapping[str, Any] = field()
    process_sd: ByComponent
    start_mean: ByComponent
    start_sd: ByComponent
    observation: Observation = field()
    controls: Sequence[str] = ()
    latent: Callable[[Any], Any] | None = None
    season_effects: Mapping[str, str] = field(default_factory=dict)
    measurements: Mapping[str, Measured] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        named = self.sampling.parameters() - self.sampling.priors(Training()).keys()
        for name in named - self.priors.keys():
            raise unknown(f"prior in {self.name} for", name, self.priors)

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the state's components."""
        return self.summed().components

    def summed(self) -> Equation:
        return Equation(**{each.name: getattr(self, each.name) for each in fields(Equation)})
