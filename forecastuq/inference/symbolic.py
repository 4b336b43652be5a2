"""Let an equation written for NumPy build a PyTensor graph."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from forecastuq.errors import InputError

_RENAMED = {
    "subtract": "sub",
    "multiply": "mul",
    "divide": "true_div",
    "negative": "neg",
    "power": "pow",
    "remainder": "mod",
    "floor_divide": "int_div",
    "absolute": "abs",
    "greater": "gt",
    "greater_equal": "ge",
    "less": "lt",
    "less_equal": "le",
    "equal": "eq",
    "not_equal": "neq",
    "logical_and": "and_",
    "logical_or": "or_",
    "expit": "sigmoid",
}


class Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    """A PyTensor variable that answers NumPy's functions with PyTensor's of the same name."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Symbolic":
        return _apply(ufunc.__name__, inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        return _apply(function.__name__, inputs if not options else None)

    def __bool__(self) -> bool:
        raise InputError("A process equation cannot branch with `if`. Use np.where.")


def tensor(value: Any) -> Any:
    """The PyTensor variable behind whatever an equation returned."""
    return value.variable if isinstance(value, Symbolic) else pt.as_tensor(np.asarray(value, float))


def _apply(name: str, inputs: Any) -> Symbolic:
    function = getattr(pt, _RENAMED.get(name, name), None)
    if function is None or inputs is None:
        raise InputError(f"This use of np.{name} in a process equation cannot be differentiated.")
    # Python numbers stay as they are, so that a whole power remains one.
    return Symbolic(function(*(x if isinstance(x, int) else tensor(x) for x in inputs)))
