"""Run NUTS on the density that the filter gives."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from forecastuq.inference import nuts  # isort: split

from nutpie.compiled_pyfunc import from_pyfunc

from forecastuq.inference.kalman import thread_state
from forecastuq.inference.kalman.engine import MarginalPosterior
from forecastuq.inference.trace import Trace
from forecastuq.models.design import Problem

_WHITEN_FROM = 7  # parameters


def sample(posterior: MarginalPosterior, problem: Problem, rng: np.random.Generator) -> Trace:
    """Draw the free parameters."""
    size = len(posterior.centre)
    whitened = _whitened(posterior) if size >= _WHITEN_FROM else None
    target = whitened or posterior

    def start(seed: int) -> np.ndarray:
        return target.centre + target.width * np.random.default_rng(seed).uniform(-0.5, 0.5, size)

    def sampler(**options: Any) -> Any:
        with nuts.calling_nutpie():
            compiled = from_pyfunc(
                size,
                lambda: thread_state.holding(target.density),
                lambda *seeds: _recorder(options["tune"] + options["draws"]),
                [np.dtype("float64")],
                [(size,)],
                ["point"],
                make_initial_point_fn=start,
            )
        return nuts.by_nutpie(compiled)(**options)

    return nuts.sample(
        sampler,
        lambda trace: target.parameters(trace["point"].values),
        problem,
        rng,
        tune=150 if whitened else 300,
    )


def _recorder(draws: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """What nutpie calls with each of a chain's draws. The last releases the thread's state."""
    counter = itertools.count(1)

    def record(point: np.ndarray) -> dict[str, np.ndarray]:
        if next(counter) == draws:
            thread_state.release()
        return {"point": point}

    return record


def _whitened(posterior: MarginalPosterior) -> MarginalPosterior | None:
    """Reparametrise the posterior so that its Hessian at the mode is the identity, if it can be.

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
    return MarginalPosterior(density, parameters, np.zeros(len(mode)), np.full(len(mode), 4.0))
