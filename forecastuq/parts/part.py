"""The base class of a model's components, and the terms and states that one declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from forecastuq.core.quantities import Quantity, Values
from forecastuq.observations import Measured
from forecastuq.priors import Prior
from forecastuq.priors.training import Past, Training

REGIME = "bloom"
"""The name under which a switching model finds its regime, 0 or 1, among the parameters."""

LEVEL = "the level"
"""The name under which a `Measured` column finds the whole model's level among the states."""

Role = Literal["error", "autocorrelation"]
"""What a parameter is to other parts: the SD of a passing error, or the share kept at each step."""


@dataclass(frozen=True, kw_only=True)
class State:
    """A latent state: its process error and its initial distribution.

    Attributes:
        sd: The SD of the normal process error of each step.
        start_mean, start_sd: Its normal distribution at its first step.
        restarts: Whether it starts anew with each season. If not, it runs through the winter, and
            `x["days elapsed"]` tells its step how long that was.
        remembers: If false, its step does not read it, and it needs no start.
    """

    sd: Quantity = 0.0
    start_mean: Quantity = 0.0
    start_sd: Quantity = 0.0
    restarts: bool = True
    remembers: bool = True


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The priors, states and equations that a part adds to a model, as NumPy functions.

    They work element by element, and are given the states, parameters `p` and inputs `x` by name.

    Attributes:
        step: `step(state, p, x)` returns the expected next value of each of its states.
        level: `level(state, p, x)` is what it adds to the level.
        carrier: The state, if any, that is the model's main one. It moves with the other parts'
            `usual`, and takes their `push`.
        usual: `usual(p, step)` adds to the level by the time of year alone.
        push: `push(state, p, x)` is added to the main state at each step, and so is carried on.
        effects: For each random effect, drawn once a season and found in `p`, the name of its SD.
        vary: `vary(p, x)` returns parameters of any part, as they are at this step.
        roles: The role of each of its parameters that other parts' `factors` are to act on. By
            default the main state's SDs are errors, and those that are named as in the built-in
            parts have the same roles.
        factors: For a role, `factor(p, x)` multiplies the SDs, or the rate at which memory fades.
        summarise: `summarise(past)` returns inputs on (step, site), each from earlier samples only.
        feedback: `feedback(x, z, following)` returns those inputs at the next step of a simulated
            path, from this step's inputs and its sample's z-score, which is NaN if there is none.
            `following` has them as they would be with no more samples, and is the default.
        switch: `switch(p, x)` is the log odds of regime 1, given the last regime in `p`.
        measurements: Further columns of the series that measure the state.
        site: The one site that it belongs to, counted from 0. By default it is shared by all.
    """

    priors: Mapping[str, Prior] = field(default_factory=dict)
    states: Mapping[str, State] = field(default_factory=dict)
    step: Callable[[Values, Values, Values], Values] | None = None
    level: Callable[[Values, Values, Values], Any] | None = None
    carrier: str | None = None
    usual: Callable[[Values, Any], Any] | None = None
    push: Callable[[Values, Values, Values], Any] | None = None
    effects: Mapping[str, str] = field(default_factory=dict)
    vary: Callable[[Values, Values], Values] | None = None
    roles: Mapping[str, Role] | None = None
    factors: Mapping[Role, Callable[[Values, Values], Any]] = field(default_factory=dict)
    summarise: Callable[[Past], Mapping[str, np.ndarray]] | None = None
    feedback: Callable[[Values, Any, Values], Values] | None = None
    switch: Callable[[Values, Values], Any] | None = None
    measurements: Mapping[str, Measured] = field(default_factory=dict)
    site: int | None = None


class Part:
    """A part of a model. A subclass is a frozen dataclass of its options, with a method `build`.

    Attributes:
        drivers: The drivers that it reads: z-scores, imputed where missing and uncertain ahead.
        controls: The drivers that it reads in their own units, and that are known ahead.
    """

    drivers: Sequence[str] = ()
    controls: Sequence[str] = ()

    joint: ClassVar[bool] = False
    """Whether it tells sites apart, so that they are fitted together."""
    centred: ClassVar[bool] = True
    """Whether it can work about the training mean, which frees its priors of the data's units."""

    def build(self, data: Training) -> Terms:
        """Return the part's priors, states and equations, for these training data."""
        raise NotImplementedError(f"{type(self).__name__} has no build method.")

    def pieces(self, data: Training) -> list[Terms]:
        """The part's `Terms` as a list. A part that tells sites apart has one for each site."""
        return [self.build(data)]

    @property
    def summands(self) -> tuple["Part", ...]:
        return (self,)

    def __add__(self, other: "Part") -> "Sum":
        if not isinstance(other, Part):
            return NotImplemented
        return Sum(self.summands + other.summands)


@dataclass(frozen=True)
class Sum(Part):
    """The sum of several parts, which `+` makes."""

    parts: tuple[Part, ...]

    def __post_init__(self) -> None:
        gather_inputs(self, self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def pieces(self, data: Training) -> list[Terms]:
        return [terms for part in self.parts for terms in part.pieces(data)]

    @property
    def summands(self) -> tuple[Part, ...]:
        return self.parts


def gather_inputs(whole: object, parts: Sequence[Part]) -> None:
    """Set a frozen dataclass's `drivers` and `controls` to the union of its parts'."""
    for kind in ("drivers", "controls"):
        names = dict.fromkeys(name for part in parts for name in getattr(part, kind))
        object.__setattr__(whole, kind, tuple(names))
