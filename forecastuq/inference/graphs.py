"""Compile a PyMC model for nutpie, once, with its data left open.

`nutpie.compile_pymc_model` does the same job, but its wrappers take eight seconds to compile in
every process and are never cached. These take one. They fill in nutpie's own model class, which is
why pyproject.toml holds nutpie to one minor version.
"""

import math
import threading
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from typing import Any

import numba
import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # ArviZ 0.23 announces its successor
    import pymc as pm
    import pytensor.tensor as pt
    from nutpie.compile_pymc import CompiledPyMCModel
    from pytensor.graph import clone_replace, rewrite_graph

_MOST_GRAPHS = 16
_RECOVERABLE = 1  # tells the sampler to count a divergence and go on

_graphs: dict[Hashable, "Graph"] = {}
_compiling = threading.Lock()


@dataclass(frozen=True, eq=False)
class Graph:
    """A model's log density with its gradient, and its deterministics, as C functions."""

    density: Any
    record: Any
    size: int
    data: tuple[str, ...]
    recorded: dict[str, tuple[int, ...]]
    model: pm.Model

    def for_nutpie(self, data: dict[str, np.ndarray], start: Callable[[int], np.ndarray]) -> Any:
        """The model to sample. Each draw is the deterministics, end to end."""
        flat = np.concatenate([[0.0], *(np.ravel(data[name]) for name in self.data)])
        flat[0] = len(flat)
        length = sum(math.prod(shape) for shape in self.recorded.values())
        parts = {
            "compiled_logp_func": self.density,
            "compiled_expand_func": self.record,
            "initial_point_func": start,
            "user_data": flat,
            "n_expanded": length,
            "shape_info": (["draw"], [slice(length)], [(length,)]),
            "_n_dim": self.size,
        }
        return CompiledPyMCModel(**{f.name: parts.get(f.name) for f in fields(CompiledPyMCModel)})

    def split(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Take draws on (chain, draw, all deterministics) apart again."""
        ends = np.cumsum([math.prod(shape) for shape in self.recorded.values()])
        parts = zip(self.recorded.items(), np.split(draws, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape(*draws.shape[:2], *shape) for (name, shape), part in parts}


def compiled(key: Hashable, build: Callable[[], pm.Model]) -> Graph:
    """The graph of a model. All its shapes must be static, but for that of its last `pm.Data`."""
    with _compiling, warnings.catch_warnings():
        if key not in _graphs:
            warnings.simplefilter("ignore")  # PyTensor's and Numba's remarks on their internals
            if len(_graphs) >= _MOST_GRAPHS:
                del _graphs[next(iter(_graphs))]
            _graphs[key] = _compile(build())
        return _graphs[key]


def _compile(model: pm.Model) -> Graph:
    size = sum(math.prod(variable.type.shape) for variable in model.value_vars)
    point, data = pt.dvector(shape=(size,)), pt.dvector()
    inputs = _slices(model.value_vars, point) | _slices(model.data_vars, data)
    rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
    density: Any = rewrite_graph(model.logp(), include=rewrites)
    slopes: Any = pt.grad(density, model.value_vars)
    gradient = pt.concatenate([part.ravel() for part in slopes])
    recorded = model.replace_rvs_by_values(model.deterministics)

    def jitted(*outputs: Any) -> Any:
        graph = clone_replace(list(outputs), inputs)
        return pm.compile([point, data], graph, mode="NUMBA", on_unused_input="ignore").vm.jit_fn

    return Graph(
        _density_function(jitted(density, gradient)),
        _record_function(jitted(pt.concatenate([part.ravel() for part in recorded]))),
        size,
        tuple(variable.name for variable in model.data_vars),
        {variable.name: variable.type.shape for variable in model.deterministics},
        model,
    )


def _slices(variables: list[Any], vector: Any) -> dict[Any, Any]:
    found, start = {}, 0
    for variable in variables:
        shape = variable.type.shape
        if None in shape:
            found[variable] = vector[start:]
            break
        part = vector[start : start + math.prod(shape)] if shape else vector[start]
        found[variable] = pt.specify_shape(part.reshape(shape) if len(shape) > 1 else part, shape)
        start += math.prod(shape)
    return found


def _density_function(jitted: Any) -> Any:
    @numba.cfunc("int64(uint64, CPointer(f8), CPointer(f8), CPointer(f8), CPointer(f8))")
    def density(size: int, point: Any, gradient: Any, total: Any, data: Any) -> int:
        try:
            value, slopes = jitted(numba.carray(point, size), numba.carray(data, int(data[0]))[1:])
        except Exception:
            return _RECOVERABLE
        total[0] = everything = value.item()
        for i in range(size):
            gradient[i] = slopes[i]
            everything += slopes[i]
        return 0 if math.isfinite(everything) else _RECOVERABLE

    return density


def _record_function(jitted: Any) -> Any:
    @numba.cfunc("int64(uint64, uint64, CPointer(f8), CPointer(f8), CPointer(f8))")
    def record(size: int, length: int, point: Any, draw: Any, data: Any) -> int:
        (values,) = jitted(numba.carray(point, size), numba.carray(data, int(data[0]))[1:])
        for i in range(length):
            draw[i] = values[i]
        return 0

    return record
