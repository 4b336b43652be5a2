"""Prior distributions. In a study file, `Normal(0, 2)` is `{ normal = { mean = 0, sd = 2 } }`."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from forecastuq.errors import InputError, unknown

__all__ = ["Fixed", "Gamma", "HalfNormal", "LogNormal", "Normal", "Precision", "Uniform"]


@dataclass(frozen=True)
class Prior:
    """What all priors share: their numbers are checked when they are made."""

    def __post_init__(self) -> None:
        numbers = asdict(self)
        for name, number in numbers.items():
            if name in ("lower", "upper") and number is None:
                continue
            if not isinstance(number, int | float) or not math.isfinite(number):
                raise InputError(f"In {self}, {name} must be a finite number.")
            if name in ("sd", "shape", "rate") and number <= 0:
                raise InputError(f"In {self}, {name} must be positive.")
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


def from_table(table: Any) -> Prior:
    """Read a prior as a study file writes it. A bare number fixes the parameter.

    >>> from_table({"gamma": {"shape": 2, "rate": 4}})
    Gamma(shape=2, rate=4)
    """
    if isinstance(table, Prior):
        return table
    if isinstance(table, int | float):
        return Fixed(table)
    if not isinstance(table, Mapping) or len(table) != 1:
        raise InputError(f"{table!r} is not a prior such as {{ normal = {{ mean = 0, sd = 1 }} }}.")
    ((kind, numbers),) = table.items()
    if kind not in _KINDS:
        raise unknown("distribution", kind, _KINDS)
    try:
        return _KINDS[kind](**numbers)
    except TypeError:
        fields = ", ".join(_KINDS[kind].__dataclass_fields__)
        raise InputError(f"A {kind} prior takes {fields}, not {numbers!r}.") from None


def to_table(prior: Prior) -> dict[str, dict[str, float]]:
    """The inverse of `from_table`."""
    numbers = {name: number for name, number in asdict(prior).items() if number is not None}
    return {type(prior).__name__.lower(): numbers}
