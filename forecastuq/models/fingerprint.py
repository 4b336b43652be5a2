"""Tell whether two models are the same, across runs and processes."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import INPUTS, STEP, Values, or_usual
from forecastuq.core.seeds import digest, stream
from forecastuq.models.declarations import model_to_table
from forecastuq.models.expression import Expression, key_of
from forecastuq.models.model import StateSpace
from forecastuq.observations.observation import SIDE
from forecastuq.parts.addition import Equations
from forecastuq.parts.part import LEVEL, REGIME
from forecastuq.priors.training import Past, Training

_PROBES = 256
_STEPS = np.arange(_PROBES) % 60 + 1.0

Maker = Callable[[Iterable[str]], dict[str, Any]]
"""Gives a symbol or some numbers for each name."""


def fingerprint(model: StateSpace) -> str:
    """A hash that changes with a model's priors or equations.

    A user's functions are compared by the operations and constants that they apply to symbols. That
    sees through renamed variables, and catches a changed constant in any scope, however rarely it
    matters.
    """
    if (table := model_to_table(model)) is not None:
        return digest(model.name, json.dumps(table, sort_keys=True))
    equations = model.build(Training(sites=3 if model.joint else 1))
    outputs = _tried(model, equations)
    # Some equations look an input up in a table, and a few cannot take symbols at all.
    for inputs in (_numbers, _symbols):
        with suppress(TypeError, ValueError, AttributeError, IndexError):
            outputs = _outputs(model, equations, _symbols, inputs)
    declared = [
        (model.name, model.drivers, model.controls, equations.priors, equations.effects),
        (type(model.sampling).__name__, vars(model.sampling)),
        [(name, state.restarts, state.remembers) for name, state in equations.states.items()],
        [(name, each.sd, each.log) for name, each in equations.measurements.items()],
    ]
    return digest(declared, key_of(outputs))


def _symbols(names: Iterable[str]) -> dict[str, Any]:
    return {name: Expression.symbol(name) for name in names}


def _numbers(names: Iterable[str]) -> dict[str, Any]:
    def spread(rng: np.random.Generator) -> np.ndarray:
        return rng.normal(1, 1, _PROBES) * 10 ** rng.uniform(-2, 4, _PROBES)

    return {name: _STEPS if name == STEP else spread(stream(name)) for name in names}


def _tried(model: StateSpace, equations: Equations) -> list[Any]:
    """Call every equation with arrays, and name the mistake if that fails."""
    try:
        return _outputs(model, equations, _numbers, _numbers)
    except KeyError as error:
        raise InputError(
            f"{model.name} uses {error}, which is not among its priors, drivers or components."
        ) from error
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The equations of {model.name} must work on arrays, so use NumPy's functions, and "
            f"np.where in place of `if`. They failed with: {error}"
        ) from error


def _outputs(model: StateSpace, equations: Equations, unknowns: Maker, inputs: Maker) -> list[Any]:
    marked = unknowns(f"state {name}" for name in equations.states)
    state = dict(zip(equations.states, marked.values(), strict=True))
    p = unknowns([*equations.priors, *equations.effects, *[REGIME] * bool(equations.switch)])
    x = inputs([*model.drivers, *map(or_usual, model.drivers), *model.controls, *INPUTS])
    x |= equations.summaries(Past.made_up(equations.sites, _PROBES)) | {SIDE: np.zeros(_PROBES)}
    with np.errstate(all="ignore"):
        outputs = state_outputs(equations, state, p, x)
        state[LEVEL] = equations.levels(state, p, x)[0]
        outputs += [each.expected(state, p) for each in equations.measurements.values()]
        outputs += [equations.switch(p, x)] if equations.switch else []
        return [*outputs, model.sampling.log_density(unknowns(["y"])["y"], state[LEVEL], p, x)]


def state_outputs(equations: Equations, state: Values, p: Values, x: Values) -> list[Any]:
    """The value of every equation of the state: its step, its levels, its noise and its start."""
    outputs = [*equations.expected(state, p, x).values(), *equations.levels(state, p, x)]
    for method in (equations.sds, equations.start_means, equations.start_sds):
        outputs += method(p, x).values()
    return outputs
