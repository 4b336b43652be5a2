"""Convert models to and from the plain tables of study files and stored results."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pydantic import TypeAdapter, ValidationError

from forecastuq import observations, parts
from forecastuq.core.errors import InputError, unknown
from forecastuq.models import named
from forecastuq.models.adaptive import Adaptive
from forecastuq.models.model import StateSpace
from forecastuq.parts.part import Sum
from forecastuq.priors import InPyMC, to_table

_MODELS: dict[str, type] = {
    "linear": named.LinearModel,
    "climatology": named.Climatology,
    "seasonal": named.Seasonal,
    "multisite": named.MultiSite,
    "switching": named.Switching,
    "adaptive": Adaptive,
    "sum": StateSpace,
}
_PARTS: dict[str, type] = {
    "curve": parts.Curve,
    "shifts": parts.Shifts,
    "year": parts.Year,
    "ar1": parts.AR1,
    "walk": parts.Walk,
    "scatter": parts.Scatter,
    "regimes": parts.Regimes,
    "drift": parts.Drift,
    "trend": parts.Trend,
    "regression": parts.Regression,
    "jumps": parts.Jumps,
    "volatility": parts.Volatility,
    "persistence": parts.Persistence,
    "by_site": parts.BySite,
    "departures": parts.Departures,
    "sensor": parts.Sensor,
}
_OBSERVATIONS: dict[str, type] = {
    "normal": observations.CensoredNormal,
    "uncensored": observations.Normal,
    "student_t": observations.StudentT,
    "poisson": observations.Poisson,
    "negative_binomial": observations.NegativeBinomial,
    "binomial": observations.Binomial,
    "beta": observations.Beta,
}


class _HoldsCodeError(Exception):
    """Part of a model is a user's code, which no table can hold."""


def model_from_table(name: str, table: Mapping[str, Any]) -> StateSpace:
    """Make a model from its table in a study file.

    >>> model_from_table("Mine", {"parts": ["curve", {"drift": {"years": 2}}]}).parts
    Curve(harmonics=8, yearly=False) + Drift(years=2, name='drift')
    """
    options = dict(table)
    kind = str(options.pop("type", "sum" if "parts" in options else "linear"))
    if "name" in options:
        raise InputError(f"Model {name} is named by its heading, and takes no `name`.")
    try:
        return _made({kind: options | {"name": name}}, _MODELS, "model type")
    except InputError as error:
        raise InputError(f"In model {name}: {error.message}") from None


def model_to_table(model: StateSpace) -> dict[str, Any] | None:
    """The inverse of `model_from_table`. It is None for a model that holds a user's code."""
    try:
        ((kind, options),) = _declared(model, _MODELS).items()
    except _HoldsCodeError:
        return None
    del options["name"]
    return options | {"type": kind}


def observation_named(declared: Any) -> observations.Observation:
    """An observation from its name or its table. `zeros` is normal error with real zeros."""
    declared = {"normal": {"zeros": True}} if declared == "zeros" else declared
    return _made(declared, _OBSERVATIONS, "observation")


def _made(declared: Any, kinds: Mapping[str, type], noun: str) -> Any:
    """Make something from its kind's name, or from `{kind = {options}}`."""
    declared = {declared: {}} if isinstance(declared, str) else declared
    pairs = list(declared.items()) if isinstance(declared, Mapping) else []
    if len(pairs) != 1 or not isinstance(pairs[0][1], Mapping):
        raise InputError(f"Write a {noun} as a name or as {{ name = {{ … }} }}, not {declared!r}.")
    kind, options = pairs[0]
    if kind not in kinds:
        raise unknown(noun, kind, kinds)
    types = {field.name: field.type for field in fields(kinds[kind]) if field.init}
    for key in options.keys() - types.keys():
        raise unknown(f"option of {kind} named", key, types)
    if "parts" in types and not options.get("parts"):
        raise InputError(f"{kind} needs a list of parts.")
    return kinds[kind](**{key: _option(key, given, types[key]) for key, given in options.items()})


def _option(key: str, given: Any, kind: Any) -> Any:
    if key == "observation":
        return observation_named(given)
    try:
        TypeAdapter({"parts": list, "priors": dict}.get(key, kind)).validate_python(
            given, strict=True
        )
    except ValidationError as error:
        raise InputError(f"{key}: {error.errors()[0]['msg']}.") from None
    return Sum(tuple(_made(part, _PARTS, "part") for part in given)) if key == "parts" else given


def _declared(thing: Any, kinds: Mapping[str, type]) -> dict[str, dict[str, Any]]:
    kind = next((name for name, each in kinds.items() if type(thing) is each), None)
    if kind is None:
        raise _HoldsCodeError
    given = ((field.name, getattr(thing, field.name)) for field in fields(thing) if field.init)
    options = {key: value for key, value in given if value is not None}
    if "parts" in options:
        options["parts"] = [_declared(part, _PARTS) for part in thing.parts.summands]
    if "observation" in options:
        options["observation"] = _declared(thing.observation, _OBSERVATIONS)
    if "priors" in options:
        if any(isinstance(prior, InPyMC) for prior in thing.priors.values()):
            raise _HoldsCodeError
        options["priors"] = {name: to_table(prior) for name, prior in thing.priors.items()}
    return {kind: options}
