"""Build distributions from the figures that people report, or from text."""

import math
import re
from collections.abc import Callable
from typing import Any

from scipy import stats

from forecastuq.core.errors import InputError, unknown


def lognormal(mean: float, cv: float) -> Any:
    """The lognormal distribution with this arithmetic mean and coefficient of variation.

    >>> nutrients = lognormal(0.22, 0.3)
    >>> print(f"{nutrients.mean():.3f} ± {nutrients.std():.3f}")
    0.220 ± 0.066
    """
    if not (0 < mean < math.inf and 0 < cv < 1e100):
        raise InputError(f"A lognormal needs a positive mean and CV, not {mean} and {cv}.")
    return stats.lognorm(math.sqrt(math.log1p(cv**2)), scale=mean / math.hypot(1, cv))


def _truncated_normal(mean: float, sd: float, low: float, high: float) -> Any:
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


_FORMS: dict[str, tuple[str, Callable[..., Any]]] = {
    "uniform": ("LOW,HIGH", lambda low, high: stats.uniform(low, high - low)),
    "normal": ("MEAN,SD", lambda mean, sd: stats.norm(mean, sd)),
    "lognormal": ("MEAN,CV", lognormal),
    "gamma": ("MEAN,CV", lambda mean, cv: stats.gamma(cv**-2, scale=mean * cv * abs(cv))),
    "beta": ("A,B,LOW,HIGH", lambda a, b, low, high: stats.beta(a, b, low, high - low)),
    "truncnormal": ("MEAN,SD,LOW,HIGH", _truncated_normal),
}


def parse(text: str) -> Any:
    """Read a number, or a distribution written as `uniform:0.6,1.4` or `uniform(0.6, 1.4)`.

    >>> parse("0.8"), float(parse("uniform:0.5,1.5").mean())
    (0.8, 1.0)
    """
    match = re.fullmatch(r"\s*([A-Za-z]+)\s*[:(]([^()]*)\)?\s*", text)
    if match is None:
        try:
            return float(text)
        except ValueError:
            forms = ", ".join(f"{name}:{form}" for name, (form, _) in _FORMS.items())
            raise InputError(f"Cannot read {text!r}. Give a number or one of {forms}.") from None
    name = match[1].lower()
    if name not in _FORMS:
        raise unknown("distribution", match[1], _FORMS)
    form, build = _FORMS[name]
    try:
        return build(*map(float, match[2].split(",")))
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(f"Cannot read {text!r}. Write it as {name}:{form}.") from None
