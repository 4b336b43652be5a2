"""Run NUTS on the density that the filter gives."""

import ctypes
import threading

import numpy as np
from scipy.optimize import minimize

from forecastuq.design import Problem
from forecastuq.inference import nuts  # isort: split

from nutpie.compiled_pyfunc import from_pyfunc

from forecastuq.inference.kalman.engine import Density, Marginal

_WHITEN_FROM = 7  # parameters
_thread = threading.local()


def sample(posterior: Marginal, problem: Problem, rng: np.random.Generator) -> nuts.Chains:
    """Draw the free parameters."""
    size = len(posterior.centre)
    whitened = _whitened(posterior) if size >= _WHITEN_FROM else None
    target = whitened or posterior

    def start(seed: int) -> np.ndarray:
        return target.centre + target.width * np.random.default_rng(seed).uniform(-0.5, 0.5, size)

    with nuts.calling_nutpie():
        compiled = from_pyfunc(
            size,
            lambda: _on_this_thread(target.density),
            lambda *seeds: lambda point: {"point": point},
            [np.dtype("float64")],
            [(size,)],
            ["point"],
            make_initial_point_fn=start,
        )
    return nuts.sample(
        nuts.by_nutpie(compiled),
        lambda trace: target.parameters(trace["point"].values),
        problem,
        rng,
        tune=150 if whitened else 300,
    )


def _on_this_thread(density: Density) -> Density:
    """Have Python keep its state for the sampler's thread, which is about to call `density`.

    Otherwise it is built and torn down around every call, which takes twice as long as the filter.
    """
    if not hasattr(_thread, "is_kept"):
        ctypes.pythonapi.PyGILState_Ensure()
        _thread.is_kept = True
        np.seterr(all="ignore")  # an infinite gradient is for the sampler to deal with
    return density


def _whitened(posterior: Marginal) -> Marginal | None:
    """The same posterior on variables that are uncorrelated at its mode, if one is found.

    That changes nothing but the length of the sampler's paths, which it about halves.
    """

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posterior.density(point)
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e30, 0 * point)

    mode = minimize(loss, posterior.centre, jac=True, method="L-BFGS-B").x
    steps = 1e-3 * np.diag(posterior.width)
    curvature = np.array([loss(mode + step)[1] - loss(mode - step)[1] for step in steps])
    curvature /= 2 * np.diag(steps)[:, None]
    values, vectors = np.linalg.eigh(curvature + curvature.T)
    if not values.min() > 0.1:
        return None
    root = vectors / np.sqrt(values / 2) @ vectors.T

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posterior.density(mode + root.dot(point))  # twice as quick as @
        return value, root.dot(gradient)

    def parameters(points: np.ndarray) -> dict[str, np.ndarray]:
        return posterior.parameters(mode + points @ root)

    # The chains start a posterior SD or two apart, so that R-hat can see if they fail to meet.
    return Marginal(density, parameters, np.zeros(len(mode)), np.full(len(mode), 4.0))
