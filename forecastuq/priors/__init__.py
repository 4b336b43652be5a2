"""Prior distributions. In a study file, `Normal(0, 2)` is `{ normal = { mean = 0, sd = 2 } }`.

Wherever one of these is taken, so is a PyMC distribution, such as `pm.Beta.dist(2, 2)`.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

from forecastuq.core.errors import InputError, unknown

__all__ = ["Fixed", "Gamma", "HalfNormal", "LogNormal", "Normal", "Precision", "Uniform"]


@dataclass(frozen=True)
class Prior:
    """What all priors share: their numbers are checked when they are made."""

    def __post_init__(self) -> None:
        numbers = asdict(self)
        for name, number in numbers.items():
            if name == "of" or (name in ("lower", "upper") and number is None):
                continue
            number = number.item() if getattr(number, "shape", None) == () else number
            if not isinstance(number, Real) or not math.isfinite(number):
                raise InputError(f"In {self}, {name} must be a finite number.")
            if name in ("sd", "shape", "rate") and number <= 0:
                raise InputError(f"In {self}, {name} must be positive.")
            # A float64 is kept: its repr is part of the key that 0.1 stored with a fit.
            if not isinstance(numbers[name], float):
                object.__setattr__(self, name, number)
        lower, upper = numbers.get("lower"), numbers.get("upper")
        if lower is not None and upper is not None and lower >= upper:
            raise InputError(f"In {self}, lower must be below upper.")

    @property
    def can_be_negative(self) -> bool:
        if isinstance(self, Normal | Uniform):
            return self.lower is None or self.lower < 0
        return isinstance(self, Fixed) and self.value < 0


@dataclass(frozen=True)
class Normal(Prior):
    """A normal distribution, truncated if `lower` or `upper` is given."""

    mean: float
    sd: float
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Score(Normal):
    """The standard normal prior of a z-score, which the parameter `of` scales to a real size.

    The data tell of that product, so the fast sampler moves on it.
    """

    mean: float = 0.0
    sd: float = 1.0
    of: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class LogNormal(Prior):
    """A positive quantity whose logarithm has this mean and SD."""

    mean: float
    sd: float


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The positive half of a normal distribution about zero."""

    sd: float


@dataclass(frozen=True)
class Uniform(Prior):
    """Equal density between two bounds."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Gamma(Prior):
    """A gamma distribution with mean `shape / rate`."""

    shape: float
    rate: float


@dataclass(frozen=True)
class Precision(Prior):
    """The prior of an SD whose precision, 1 / SD², is Gamma(shape, rate), as in JAGS."""

    shape: float
    rate: float


@dataclass(frozen=True)
class Fixed(Prior):
    """A parameter that is known, not estimated."""

    value: float


_KINDS = {kind.__name__.lower(): kind for kind in Prior.__subclasses__()}


@dataclass(frozen=True)
class InPyMC(Prior):
    """A prior that is written in PyMC: a distribution, or part of a hand-written model."""

    key: str
    """A hash of its graph."""
    distribution: Any = field(default=None, repr=False, compare=False)
    negative: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        pass

    @property
    def can_be_negative(self) -> bool:
        return self.negative


def as_prior(given: Any) -> Prior:
    """Take a prior, a PyMC distribution, a study file's table, or a number, which fixes it.

    >>> as_prior({"gamma": {"shape": 2, "rate": 4}})
    Gamma(shape=2, rate=4)
    """
    if isinstance(given, Prior):
        return given
    if isinstance(given, Real):
        return Fixed(given)  # type: ignore[arg-type]
    if hasattr(given, "owner"):
        from forecastuq.core.graphs import describe_distribution

        key, negative = describe_distribution(given)
        return InPyMC(key, given, negative)
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(f"{given!r} is not a prior such as {{ normal = {{ mean = 0, sd = 1 }} }}.")
    ((kind, numbers),) = given.items()
    if kind not in _KINDS:
        raise unknown("distribution", kind, _KINDS)
    try:
        return _KINDS[kind](**numbers)
    except TypeError:
        fields = ", ".join(_KINDS[kind].__dataclass_fields__)
        raise InputError(f"A {kind} prior takes {fields}, not {numbers!r}.") from None


def to_table(prior: Prior) -> dict[str, dict[str, Any]]:
    """A prior as a study file writes it."""
    numbers = {name: number for name, number in vars(prior).items() if number is not None}
    return {type(prior).__name__.lower(): numbers}
