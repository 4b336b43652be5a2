"""Differential equations as the step of a model."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forecastuq.core.errors import InputError

_MOST_CHANGE = 5  # of a logarithm, in one substep
_MOST_LOG = 150
_TOLERANCE = 0.01


@dataclass(frozen=True)
class ODE:
    """Differential equations for positive quantities, to pass to `Model` as its `step`.

    The model's state holds their logarithms, so they stay positive, and process error multiplies
    them. A step is `substeps` steps of the classical Runge–Kutta method. In none of those can a
    quantity change by more than a factor of e⁵, so absurd parameters give a poor fit, not NaN.

    Attributes:
        rates: `rates(t, state, **values)` returns the rate of change of each quantity, in its own
            units, as for `chaos.galerkin`. `t` is the time since the season's first step. Its other
            arguments are the model's parameters and drivers of the same names, or their defaults.
        states: The names of the quantities, in the order in which `rates` takes them.
        duration: The length of a step of the series in the time unit of `rates`, such as 7 days.
        substeps: More are more accurate, and slower to compile and fit. `solve` checks them.

    Example:
        >>> logistic = ODE(lambda t, x, r: [r * x[0] * (1 - x[0])], ["cover"], duration=7)
        >>> logistic.solve({"cover": 0.1}, [0, 7, 14], r=0.3)[:, 0].round(2)
        array([0.1 , 0.48, 0.88])
    """

    rates: Callable[..., Sequence[Any]]
    states: Sequence[str]
    duration: float = 1.0
    substeps: int = 2

    def __post_init__(self) -> None:
        if isinstance(self.states, str) or not 0 < len(set(self.states)) == len(self.states):
            raise InputError(f"The states must be a list of different names, not {self.states!r}.")
        if not 0 < self.duration < math.inf:
            raise InputError(f"The duration must be positive, not {self.duration}.")
        if not isinstance(self.substeps, Integral) or self.substeps < 1:
            raise InputError(f"The substeps must be a whole number from 1, not {self.substeps}.")

    def __call__(self, state: Any, p: Mapping[str, Any], x: Mapping[str, Any]) -> Any:
        """Integrate over one step, from and to the logarithms of the quantities."""
        named = state if isinstance(state, Mapping) else {self.states[0]: state}
        self._check_states(named)
        values = {name: (p if name in p else x)[name] for name in self._taken([*p, *x])}
        logs, start = [named[name] for name in self.states], (x["step"] - 2) * self.duration
        logs = self._advance(logs, values, start, self.duration, self.substeps)
        return dict(zip(self.states, logs, strict=True)) if named is state else logs[0]

    def solve(
        self, start: Mapping[str, ArrayLike], times: ArrayLike, /, **values: ArrayLike
    ) -> np.ndarray:
        """The quantities, in their own units and without process error, from `start` at `times[0]`.

        The result has the shape of the arguments, then an axis for time and one for the states, so
        it suits `chaos.propagate`. It is solved again with steps half as long, and refused if that
        changes it by 1%. With times one `duration` apart, this checks the model's own step.
        """
        self._check_states(start)
        if unused := values.keys() - set(self._taken(list(values))):
            raise InputError(f"The rates take no {', '.join(sorted(unused))}.")
        times = np.asarray(times, dtype=float)
        if times.ndim != 1 or not times.size or not (np.diff(times) > 0).all():
            raise InputError("The times must be a list of numbers in increasing order.")
        given = [*(start[name] for name in self.states), *values.values()]
        arrays = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in given))
        first, others = np.array(arrays[: len(start)]), arrays[len(start) :]
        if not (first > 0).all():
            raise InputError("Every state must start above zero.")
        keywords = dict(zip(values, others, strict=True))
        with np.errstate(all="ignore"):
            path, finer = (self._path(np.log(first), keywords, times, k) for k in (1, 2))
        failed = ~(np.abs(path - finer) < _TOLERANCE).all(axis=(0, 1))
        if failed.any():
            where = ", ".join(
                f"{name}={array[failed][0]:g}"
                for name, array in zip([*self.states, *values], arrays, strict=True)
            )
            raise InputError(
                f"The equations could not be solved to {_TOLERANCE:.0%} at {where}. Raise substeps "
                f"from {self.substeps}, unless a state truly reaches zero or infinity there."
            )
        return np.exp(np.moveaxis(path, (0, 1), (-2, -1)))

    def _check_states(self, given: Mapping[str, Any]) -> None:
        if set(given) != set(self.states):
            raise InputError(f"Give a start for each of {', '.join(self.states)}, and no other.")

    def _taken(self, offered: list[str]) -> list[str]:
        """The available names that `rates` accepts as arguments."""
        arguments = list(inspect.signature(self.rates).parameters.values())[2:]
        for argument in arguments:
            if argument.kind is argument.VAR_KEYWORD:
                return offered
            if argument.default is argument.empty and argument.name not in offered:
                raise InputError(f"The rates take {argument.name!r}, which has no prior or value.")
        return [argument.name for argument in arguments if argument.name in offered]

    def _path(
        self, logs: np.ndarray, values: Mapping[str, Any], times: np.ndarray, finer: int
    ) -> np.ndarray:
        path = [list(logs)]
        for start, end in pairwise(times):
            count = math.ceil(self.substeps * (end - start) / self.duration * (1 - 1e-9))
            path.append(self._advance(path[-1], values, start, end - start, finer * count))
        return np.array(path)

    def _advance(
        self, logs: list[Any], values: Mapping[str, Any], start: Any, length: float, count: int
    ) -> list[Any]:
        h = length / count

        def change(t: Any, logs: list[Any]) -> list[Any]:
            amounts = [np.exp(log) for log in logs]
            rates = self.rates(t, amounts, **values)
            if not isinstance(rates, list | tuple | np.ndarray) or len(rates) != len(logs):
                raise InputError(
                    f"The rates must be a list with an entry for each of {self.states}."
                )
            changes = (h * rate / amount for rate, amount in zip(rates, amounts, strict=True))
            return [np.clip(each, -_MOST_CHANGE, _MOST_CHANGE) for each in changes]

        def moved(by: list[Any], share: float) -> list[Any]:
            return [log + share * step for log, step in zip(logs, by, strict=True)]

        logs = [np.clip(log, -_MOST_LOG, _MOST_LOG) for log in logs]
        for k in range(count):
            t = start + k * h
            first = change(t, logs)
            second = change(t + h / 2, moved(first, 0.5))
            third = change(t + h / 2, moved(second, 0.5))
            fourth = change(t + h, moved(third, 1.0))
            slopes = zip(first, second, third, fourth, strict=True)
            logs = moved([a + 2 * (b + c) + d for a, b, c, d in slopes], 1 / 6)
        return logs
