"""PyMC's graphs: building them from NumPy equations, and telling them apart.

PyMC takes seconds to import, so this module is imported only where a graph is needed.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from forecastuq.core.compiling import importing
from forecastuq.core.errors import InputError
from forecastuq.core.seeds import digest

with importing():
    import pymc as pm
    import pytensor as pytensor
    import pytensor.tensor as pt
    from pymc.distributions.shape_utils import change_dist_size
    from pytensor.graph import ancestors
    from pytensor.graph import graph_replace as graph_replace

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


def symbolic(variables: Mapping[Any, Any]) -> dict[Any, Any]:
    """Wrap variables, to pass them to an equation."""
    return {name: Symbolic(variable) for name, variable in variables.items()}


def tensor(value: Any) -> Any:
    """The PyTensor variable behind whatever an equation returned."""
    if isinstance(value, Symbolic):
        return value.variable
    return value if isinstance(value, pt.TensorVariable) else pt.as_tensor(np.asarray(value, float))


def graph_key(outputs: Sequence[Any]) -> str:
    """A hash of the operations and the numbers in a graph, the same in every process."""
    parts: list[object] = []
    for variable in ancestors(outputs):
        if variable.owner is not None:
            op = variable.owner.op
            inner = graph_key(op.inner_outputs) if hasattr(op, "inner_outputs") else ""
            parts += [type(op).__name__, getattr(op, "scalar_op", ""), variable.name, inner]
        elif isinstance(variable, pt.TensorVariable):
            value = getattr(variable, "get_value", None)
            parts.append(np.asarray(value() if value else getattr(variable, "data", 0)))
    return digest(*parts)


def describe_distribution(distribution: Any) -> tuple[str, bool]:
    """Check a prior from PyMC. Returns its hash, and whether it can be negative."""
    try:
        density = pm.logp(distribution, np.array([-1e-6, -1.0]))
    except (NotImplementedError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{distribution} is not a PyMC distribution: {error}") from error
    if distribution.ndim or distribution.dtype != "float64" or distribution.name:
        raise InputError(
            "A prior from PyMC must be one continuous number, made with .dist(), such as "
            "pm.Beta.dist(2, 2)."
        )
    return graph_key([distribution]), bool(np.isfinite(density.eval(mode="FAST_COMPILE")).any())


def add_prior(name: str, distribution: Any) -> Any:
    """Add to the open model a variable that has a distribution, and a random stream of its own."""
    return pm.modelcontext(None).register_rv(change_dist_size(distribution, ()), name)


def unbounded(distribution: Any) -> tuple[Callable[[float], tuple[float, ...]], float]:
    """A distribution on PyMC's own unbounded variable, and a value of that to start from.

    The function gives the distribution's value and the variable's log density, each with its slope.
    """
    with pm.Model() as model:
        add_prior("x", distribution)
    (v,), (value,) = model.value_vars, model.replace_rvs_by_values(model.free_RVs)
    outputs: Any = [each for y in (value, model.logp()) for each in (y, pt.grad(y, v))]
    compiled, lock = pm.compile([v], pt.stack(outputs)), threading.Lock()

    def transform(point: float) -> tuple[float, ...]:
        with lock:  # chains on several cores share the function's storage
            return tuple(compiled(point))

    return transform, float(model.initial_point()[v.name])


def _apply(name: str, inputs: Any) -> Symbolic:
    function = getattr(pt, _RENAMED.get(name, name), None)
    if function is None or inputs is None:
        raise InputError(f"This use of np.{name} in a process equation cannot be differentiated.")
    # Python numbers stay as they are, so that a whole power remains one.
    return Symbolic(function(*(x if isinstance(x, int) else tensor(x) for x in inputs)))
