"""A model's inputs, checked and split into the random and the fixed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from forecastuq.chaos.sequences import SAMPLES, quasi_random
from forecastuq.core.errors import InputError

# The smallest tail probability used. Beyond it some quantile functions return infinity.
_TAIL = 1e-15


@dataclass(frozen=True)
class Marginal:
    """One random input, with one interface to SciPy's frozen and newer distributions."""

    name: str
    family: str
    parameters: dict[str, float]
    support: tuple[float, float]
    cdf: Callable
    sf: Callable
    ppf: Callable
    isf: Callable

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.ppf(np.clip(probability, _TAIL, 1 - _TAIL))

    def from_score(self, score: np.ndarray) -> np.ndarray:
        """The values at the same quantiles as standard normal scores, accurate in both tails."""
        tail = np.maximum(special.ndtr(-np.abs(score)), _TAIL)
        values = np.empty_like(tail)
        values[score < 0] = self.ppf(tail[score < 0])
        values[score >= 0] = self.isf(tail[score >= 0])
        return values

    def to_score(self, values: np.ndarray) -> np.ndarray:
        below, above = self.cdf(values), self.sf(values)
        score = special.ndtri(np.maximum(np.minimum(below, above), _TAIL))
        return np.where(below < above, score, -score)


@dataclass(frozen=True)
class IndependentInputs:
    """Independent random inputs, in the order given, and the inputs held at one value."""

    random: tuple[Marginal, ...]
    fixed: dict[str, float]

    @classmethod
    def read(cls, inputs: Mapping[str, Any]) -> "IndependentInputs":
        if not isinstance(inputs, Mapping):
            raise InputError(
                "The inputs must map names to independent distributions, as a dict does."
            )
        random, fixed = [], {}
        for name, value in inputs.items():
            check_name(name)
            if not isinstance(value, Real):
                random.append(read_marginal(name, value))
            elif np.isfinite(float(value)):
                fixed[name] = float(value)
            else:
                raise InputError(f"The input {name!r} is {value}. Give a finite number.")
        if not random:
            raise InputError("No input is random. Give a distribution for at least one.")
        return cls(tuple(random), fixed)

    @property
    def names(self) -> list[str]:
        return [marginal.name for marginal in self.random]

    def from_unit_cube(self, probabilities: np.ndarray) -> np.ndarray:
        """Turn rows of probabilities into rows of values."""
        pairs = zip(self.random, probabilities.T, strict=True)
        return np.column_stack([marginal.quantile(column) for marginal, column in pairs])

    def draw(self, count: int | None, rng: np.random.Generator) -> np.ndarray:
        """Rows of quasi-random values."""
        return self.from_unit_cube(quasi_random(count or SAMPLES, len(self.random), rng))

    def keywords(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The arguments for rows of values. They are copies, so a model may overwrite them."""
        fixed = {name: np.full(len(points), value) for name, value in self.fixed.items()}
        return dict(zip(self.names, points.T.copy(), strict=True)) | fixed


def check_name(name: object) -> None:
    """Refuse a name that cannot be a keyword, or part of an interaction's name."""
    if not isinstance(name, str) or not name or ":" in name:
        raise InputError(f"An input's name must be text without ':', not {name!r}.")


def read_marginal(name: str, given: Any) -> Marginal:
    """Check one of SciPy's distributions."""
    if isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        kind = given.dist
        names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
        parameters = {"loc": 0.0, "scale": 1.0} | dict(zip(names, given.args, strict=False))
        parameters |= given.kwds
        # A user's own distribution may carry any name, so only SciPy's are taken at their word.
        scipys = getattr(stats, kind.name, None)
        family = kind.name if isinstance(scipys, type(kind)) else "other"
        discrete = isinstance(kind, stats.rv_discrete)
        functions = given.cdf, given.sf, given.ppf, given.isf
    elif hasattr(given, "iccdf"):
        family, parameters = "other", {}
        discrete = any(base.__name__ == "DiscreteDistribution" for base in type(given).__mro__)
        functions = given.cdf, given.ccdf, given.icdf, given.iccdf
    else:
        raise InputError(
            f"The input {name!r} must be a number or a frozen scipy.stats distribution of one "
            f"variable, such as scipy.stats.norm(0, 1), not {type(given).__name__}."
        )
    with np.errstate(all="ignore"):
        median = functions[2](0.5)
    if np.ndim(median):
        raise InputError(f"The input {name!r} has arrays as parameters. Name each one separately.")
    if not np.isfinite(median):
        raise InputError(
            f"The distribution of {name!r} has impossible parameters. Its spread must be "
            "positive and its bounds in order; to fix an input, give a plain number."
        )
    return Marginal(
        name, "discrete" if discrete else family, parameters, given.support(), *functions
    )
