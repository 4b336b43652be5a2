"""Record what an equation computes, by calling it with symbols in place of numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from forecastuq.core.seeds import digest


class UntraceableError(TypeError):
    """An equation needs the value of a symbol, as `if` and indexing do."""


class Expression(np.lib.mixins.NDArrayOperatorsMixin):
    """A named symbol, or one of NumPy's functions of expressions, numbers and arrays.

    >>> a = Expression.symbol("a")
    >>> float((np.exp(0 * a) + a / 2).evaluate({"a": 3.0}))
    2.5
    """

    def __init__(self, function: Any, *arguments: Any) -> None:
        self.function, self.arguments = function, arguments
        self.key: str = digest(getattr(function, "__name__", function), *map(key_of, arguments))
        """Equal for equal expressions, in any process."""

    @classmethod
    def symbol(cls, name: str) -> "Expression":
        return cls(name)

    def evaluate(self, symbols: Mapping[str, Any], time: int | None = None) -> Any:
        """The value, given the symbols'. Arrays within it are over time, of which one is taken."""
        if not self.arguments:
            return symbols[self.function]
        return self.function(*(value_of(argument, symbols, time) for argument in self.arguments))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            raise UntraceableError(f"np.{ufunc.__name__}.{method} does not work element by element")
        if any(_is_another_symbol(value) for value in inputs):
            return NotImplemented
        if ufunc in (np.add, np.multiply):
            for this, other in (inputs, inputs[::-1]):
                if is_all(this, ufunc.identity):
                    return other
                if ufunc is np.multiply and is_all(this, 0):
                    return 0.0
        return Expression(ufunc, *inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if any(_is_another_symbol(value) for value in inputs):
            return NotImplemented
        return Expression(function, *inputs, *sorted(options.items()))

    def __bool__(self) -> bool:
        raise UntraceableError("a symbol is neither true nor false")

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        raise UntraceableError("a symbol is not an array")


def key_of(value: Any) -> str:
    """A hash of an expression, a number, an array or a list of those."""
    if isinstance(value, Expression):
        return value.key
    if isinstance(value, list | tuple):
        return digest(*map(key_of, value))
    if isinstance(value, np.ndarray) and value.ndim:
        return digest(value.astype(float))
    return repr(float(value) if isinstance(value, int | float | np.number | np.ndarray) else value)


def value_of(value: Any, symbols: Mapping[str, Any], time: Any = None) -> Any:
    """`Expression.evaluate`, for what may be a number or an array instead."""
    if isinstance(value, Expression):
        return value.evaluate(symbols, time)
    return value[time] if time is not None and np.ndim(value) else value


def is_all(value: Any, number: float) -> bool:
    """Whether something is known to be this number throughout."""
    if isinstance(value, int | float):
        return value == number
    return isinstance(value, np.ndarray | np.generic) and bool((value == number).all())


def _is_another_symbol(value: Any) -> bool:
    return hasattr(value, "__array_ufunc__") and not isinstance(value, Expression | np.ndarray)
