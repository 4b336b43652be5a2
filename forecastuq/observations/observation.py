"""The base class of observation models: a link, a log density and draws."""

import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import EFFORT, Values
from forecastuq.core.scale import Scale
from forecastuq.priors import Prior
from forecastuq.priors.training import Training

SIDE = "beyond limit"
"""The input that is -1 for a sample below its limit, 1 for one above it, and otherwise 0."""


@dataclass(frozen=True)
class Observation:
    """An observation model: the distribution of a sample `y` given the model's `level`.

    A subclass gives `log_density` and `draw`, in NumPy's and `scipy.special`'s functions, and the
    `priors` of its parameters. Unless it says otherwise, `y` is in the data's units, a non-detect
    enters at half its limit, and the level is the log of the mean for each unit of effort. With
    `--scale identity` it is that mean itself.
    """

    scale: Scale = field(default=Scale(), init=False, repr=False, compare=False)
    _most_added: float = field(default=np.inf, init=False, repr=False, compare=False)

    discrete: ClassVar[bool] = False
    """Whether `y` is a whole number."""
    censors: ClassVar[bool] = False
    """Whether a sample beyond a detection limit is known only to lie beyond it."""
    takes_effort: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in {"sd", "df", "size", "precision"} & vars(self).keys():
            number = getattr(self, name)
            if not isinstance(number, str) and not (
                0 < number < np.inf or (name, number) == ("sd", 0)
            ):
                raise InputError(f"In {self}, {name} must be positive.")

    def priors(self, data: Training) -> dict[str, Prior]:
        """The default priors of its parameters."""
        return {}

    def log_density(self, y: Any, level: Any, p: Values, x: Values) -> Any:
        """The log density of samples, given the level, the parameters and the inputs."""
        raise NotImplementedError(f"{type(self).__name__} has no log_density.")

    def draw(self, level: Any, p: Values, x: Values, rng: np.random.Generator) -> np.ndarray:
        """A sample for each level."""
        raise NotImplementedError(f"{type(self).__name__} has no draw.")

    def mean(self, level: Any, x: Values) -> Any:
        """The inverse link: the sample that is expected at a level."""
        return x[EFFORT] * (np.exp(level) if self.scale.log else np.maximum(level, 1e-9))

    def link(self, y: np.ndarray, x: Values) -> np.ndarray:
        """The link: the approximate level for a sample, to scale priors and start the sampler."""
        if not self.scale.log:
            return y / x[EFFORT]
        added = min(self.scale.offset or 0.5 * self.discrete, self._most_added)
        return np.log((y + added) / x[EFFORT])

    def samples(self, value: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert values as read to `y` and its censoring side."""
        return np.where(side < 0, value / 2, value), np.zeros_like(side)

    def repeats(self, y: np.ndarray, side: np.ndarray, apart: np.ndarray) -> np.ndarray:
        """Choose which replicates, on the last axis, are fitted. The others become NaN.

        `apart` says where their differences are to be taken for the error of a sample.
        """
        return y

    def reported(self, y: Any) -> Any:
        """Transform `y` to the model's scale, on which results are given."""
        return self.scale.to_model(y)

    def zero(self) -> tuple[float, int] | None:
        """The `y` and side that stand for a zero, if that has a chance of its own."""
        return (0.0, 0) if self.discrete else None

    def error_sd(self) -> str | float | None:
        """The SD of additive error, as a name or a number. None if the error is not additive."""
        return None

    def in_pymc(self, pm: Any, level: Any, p: Values, x: Values) -> Any:
        """PyMC's own distribution for this, or None to build one from `log_density` and `draw`."""
        return None

    def parameters(self) -> set[str]:
        """The names of the parameters that its arguments refer to."""
        return {value for value in vars(self).values() if isinstance(value, str)}

    def fitted_to(self, training: np.ndarray, scale: Scale) -> Self:
        """A copy that knows the model's scale, and whatever it needs of the training values."""
        if not (self.discrete and training.any()):
            return self.altered(scale=scale)
        # Half a count, added to those of a rare species, would centre its priors far too high.
        return self.altered(scale=scale, _most_added=float(training.mean()) / 2)

    def altered(self, **changes: Any) -> Self:
        """A copy with other arguments, which keeps what it has learnt of the data."""
        fitted = copy.copy(self)
        vars(fitted).update(changes)
        return fitted
