"""The PyMC model of every linear model: its priors, and one likelihood with the states left out."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from forecastuq.inference import graphs, kernels, nuts  # isort: split

import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import basic

from forecastuq.inference.design import Problem
from forecastuq.inference.linear_form import LinearForm, Variables, variables


class KalmanLikelihood(Op):
    """The log likelihood and its gradient. `data` is the kernel's address, then a packed system."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        gradient = np.empty_like(inputs[0])
        total = kernels.likelihood(np.array(inputs[0]), gradient, np.array(inputs[1][1:]))
        output_storage[0][0], output_storage[1][0] = np.asarray(total), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1], grad_undefined(self, 1, inputs[1])]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op: Any = pullback


@intrinsic
def _call(_: Any, point: Any, gradient: Any, data: Any) -> Any:
    """Call the kernel through the address in `data[0]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        point, gradient, data = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        whole, one = ir.IntType(64), ir.IntType(64)(1)
        kinds = [context.get_value_type(kind) for kind in kernels.LIKELIHOOD.args]
        pointer = ir.FunctionType(ir.DoubleType(), kinds).as_pointer()
        function = builder.inttoptr(builder.fptoui(builder.load(data.data), whole), pointer)
        system, length = builder.gep(data.data, [one]), builder.sub(data.nitems, one)
        return builder.call(function, [point.data, gradient.data, point.nitems, system, length])

    return types.float64(point, gradient, data), generate


@basic.register_funcify_default_op_cache_key(KalmanLikelihood)
def _for_numba(op: KalmanLikelihood, **_: Any) -> tuple[Any, int]:
    call: Any = _call

    @basic.numba_njit
    def likelihood(point: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient = np.empty(point.size)
        return np.asarray(call(point, gradient, data)), gradient

    return likelihood, 2  # the version under which PyTensor caches it: raise it after an edit


def pymc_model(normals: int, gammas: int) -> pm.Model:
    """The graph. The gammas' shapes, the priors' links and the series all arrive as data."""
    with pm.Model(check_bounds=False) as model:
        shapes = pm.Data("shapes", np.ones(gammas), shape=(gammas,))
        data = pm.Data("data", np.zeros(1))
        normal, gamma = (
            pm.Normal("normal", shape=normals),
            pm.Gamma("gamma", shapes, 1, shape=gammas),
        )
        point = pm.Deterministic("point", pt.concatenate([normal, gamma]))
        pm.Potential("likelihood", KalmanLikelihood()(point, data)[0])  # type: ignore[index]
    return model


def sample(form: LinearForm, problem: Problem, rng: np.random.Generator) -> nuts.Chains:
    """Draw the parameters of a linear model by NUTS."""
    layout = variables(form.process.priors)
    sizes = layout.normals, len(layout.shapes)
    data = np.concatenate([[kernels.likelihood_address()], form.packed()])
    graph = graphs.compiled(sizes, lambda: pymc_model(*sizes))
    names = list(form.process.priors)

    def read(raw: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[str]]:
        theta = kernels.parameters(
            layout.links, np.ascontiguousarray(raw["point"]).reshape(-1, graph.size)
        )
        values = dict(zip(names, theta.T.reshape(len(names), nuts.CHAINS, -1), strict=True))
        return values, [name for name, link in zip(names, layout.links, strict=True) if link[3]]

    return nuts.sample(
        graph,
        {"shapes": layout.shapes, "data": data},
        start=lambda rng: _starting_point(layout, rng),
        read=read,
        problem=problem,
        rng=rng,
    )


def _starting_point(layout: Variables, rng: np.random.Generator) -> np.ndarray:
    """Near each prior's centre, and within about 1 of it however vague the prior is."""
    width = np.ones(layout.normals + len(layout.shapes))
    for kind, position, _, b, *_ in layout.links:
        if kind != kernels.POWER and b:
            width[int(position)] = min(1, 1 / b)
    centre = np.concatenate([np.zeros(layout.normals), np.log(layout.shapes)])
    return centre + width * rng.uniform(-0.5, 0.5, len(width))
