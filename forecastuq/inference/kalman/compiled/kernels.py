"""The compiled functions that Python calls: for NUTS, for reweighting and for smoothing."""

import math
from typing import Any

import numpy as np

from forecastuq.inference.kalman.compiled.filter import (
    filter_adjoint,
    innovation,
    kalman_filter,
    predict,
)
from forecastuq.inference.kalman.compiled.jit import allocating, called, entry_point, expanded
from forecastuq.inference.kalman.compiled.program import backpropagate, evaluate
from forecastuq.inference.kalman.compiled.regimes import transition_prob
from forecastuq.inference.kalman.compiled.system import (
    LEVEL_MEAN,
    LEVEL_VARIANCE,
    REGIMES,
    System,
    Tape,
    empty_tape,
    unpack,
)


@allocating
def allocate(system: System) -> tuple[np.ndarray, Tape]:
    """The program's memory and the filter's tape, for a whole record."""
    memory = np.empty(system.memory.size)
    return memory, empty_tape(system, memory, len(system.first_sample) - 1, len(system.samples))


@expanded
def set_parameters(system: System, memory: np.ndarray, inputs: np.ndarray) -> None:
    """Compute the system matrices for one vector of parameters."""
    for i in range(len(memory)):
        memory[i] = system.memory[0, i]
    for i in range(len(inputs)):
        memory[i] = inputs[i]
    evaluate(system.code, memory)


@expanded
def _run_filter(system: System, memory: np.ndarray, tape: Tape, inputs: np.ndarray) -> float:
    set_parameters(system, memory, inputs)
    return memory[len(inputs)] + kalman_filter(system, tape)


@entry_point
def log_density(packed: np.ndarray, inputs: np.ndarray) -> tuple[float, np.ndarray]:
    """The log posterior density with the states integrated out, and its gradient."""
    system = unpack(packed)
    memory, tape = allocate(system)
    total, adjoint = _run_filter(system, memory, tape, inputs), np.zeros(len(memory))
    adjoint[len(inputs)] = 1.0
    filter_adjoint(system, tape, empty_tape(system, adjoint, 0, 0))
    backpropagate(system.code, memory, adjoint)
    return total, adjoint[: len(inputs)].copy()


@entry_point
def filter_draws(
    packed: np.ndarray,
    theta: np.ndarray,
    mean: np.ndarray,
    cov: np.ndarray,
    regime_prob: np.ndarray,
) -> np.ndarray:
    """Filter each draw's state through the data, in place, and return its log likelihood."""
    system = unpack(packed)
    memory, tape = allocate(system)
    means, covs, last = tape.mean.ravel(), tape.cov.ravel(), len(system.first_sample) - 1
    flat_mean, flat_cov = mean.reshape((len(theta), -1)), cov.reshape((len(theta), -1))
    size, area = flat_mean.shape[1], flat_cov.shape[1]
    total = np.empty(len(theta))
    for d in range(len(theta)):
        for i in range(size):
            means[i] = flat_mean[d, i]
        for i in range(area):
            covs[i] = flat_cov[d, i]
        tape.regime_prob[0] = regime_prob[d]
        total[d] = _run_filter(system, memory, tape, theta[d])
        for i in range(size):
            flat_mean[d, i] = means[last * size + i]
        for i in range(area):
            flat_cov[d, i] = covs[last * area + i]
        regime_prob[d] = tape.regime_prob[last]
    return total


@entry_point
def leave_one_out(packed: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """For each draw and sample, its log density given all other samples. For one regime only."""
    system = unpack(packed)
    memory, tape = allocate(system)
    count, terms = len(system.samples), tape.terms
    found = np.empty((len(theta), count))
    for d in range(len(theta)):
        _run_filter(system, memory, tape, theta[d])
        # With each sample replaced by its matched normal, the adjoint pass is the smoother.
        for s in range(count):
            terms[0, s, 2] = terms[0, s, 3] = 0.0
        adjoint = empty_tape(system, np.zeros(len(memory)), 0, count)
        filter_adjoint(system, tape, adjoint)
        for t in range(len(system.first_sample) - 1):
            for s in range(system.first_sample[t, 0], system.first_sample[t + 1, 0]):
                g, h, later = terms[0, s, 0], terms[0, s, 1], adjoint.terms[0, s, 0]
                information = later * later + 2 * adjoint.terms[0, s, 1]
                mean = terms[0, s, LEVEL_MEAN] + (g * information + later) / (1 + h * information)
                v = max(terms[0, s, LEVEL_VARIANCE] - information / (1 + h * information), 0.0)
                found[d, s] = innovation(system, tape, t, 0, s, mean, v)[0]
    return found


@called
def _condition(mean: Any, cov: Any, i: int, value: float, floor: float) -> float:
    """Condition the entries after `i` of a normal vector on entry `i`; return its log density."""
    variance = cov[i, i]
    if variance <= floor:
        return 0.0
    residual = value - mean[i]
    for j in range(i + 1, len(mean)):
        gain = cov[i, j] / variance
        mean[j] += gain * residual
        for k in range(np.uint64(j), np.uint64(len(mean))):
            cov[j, k] -= gain * cov[i, k]
    return -0.5 * (math.log(variance) + residual * residual / variance)


@called
def _draw(mean: Any, cov: Any, first: int, normals: Any, floor: float) -> None:
    """Replace the entries of `mean` from `first` on by a draw. The covariance may be singular."""
    for i in range(first, len(mean)):
        value = mean[i] + math.sqrt(max(cov[i, i], 0.0)) * normals[i - first]
        _condition(mean, cov, i, value, floor)
        mean[i] = value


@entry_point
def draw_states(mean: np.ndarray, cov: np.ndarray, normals: np.ndarray, floor: float) -> np.ndarray:
    """One draw from each of many normal distributions. Overwrites its first two arguments."""
    for d in range(len(mean)):
        _draw(mean[d], cov[d], 0, normals[d], floor)
    return mean


@called
def _joint_with_next(
    system: System, tape: Tape, t: int, regimes: tuple, mean: np.ndarray, cov: np.ndarray
) -> None:
    """Fill in the next state's half of its joint distribution with this one."""
    (r, following), n, T = regimes, len(system.state_intercept), system.transition
    predict(system, tape, n, t, following, tape.mean[t, r], tape.cov[t, r])
    for i in range(n):
        mean[i] = tape.mean[t + 1, following, i]
        for j in range(n):
            cov[i, j], cov[i, n + j] = tape.cov[t + 1, following, i, j], 0.0
    for e in range(len(T)):
        for j in range(n):
            cov[T[e, 0], n + j] += tape.values[following, T[e, 2], t] * tape.cov[t, r, T[e, 1], j]


@entry_point
def simulation_smoother(
    packed: np.ndarray, theta: np.ndarray, floor: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw a path of the states for each row of `theta`, by forward filtering, backward sampling.

    The result is on (draw, time, the states and then the regime).
    """
    system = unpack(packed)
    memory, tape = allocate(system)
    last, n, regimes = (
        len(system.first_sample) - 1,
        len(system.state_intercept),
        system.sizes[0, REGIMES],
    )
    paths = np.zeros((len(theta), last, n + 1))
    # For each regime, the joint distribution of the following state and this one.
    mean, cov = np.zeros((regimes, 2 * n)), np.zeros((regimes, 2 * n, 2 * n))
    log_odds, normals = np.zeros(2), np.empty(n)
    for d in range(len(theta)):
        _run_filter(system, memory, tape, theta[d])
        for t in range(last, 0, -1):
            for r in range(regimes):
                for i in range(n):
                    mean[r, n + i] = tape.mean[t, r, i]
                    for j in range(n):
                        cov[r, n + i, n + j] = tape.cov[t, r, i, j]
                log_odds[r] = math.log(tape.regime_prob[t] if r else 1 - tape.regime_prob[t])
                if t == last:
                    continue
                following = int(paths[d, t, n])
                if regimes == 2:
                    chance = transition_prob(tape, t, r)
                    log_odds[r] += math.log(chance if following else 1 - chance)
                _joint_with_next(system, tape, t, (r, following), mean[r], cov[r])
                for i in range(n):
                    log_odds[r] += _condition(mean[r], cov[r], i, paths[d, t, i], floor)
            r = int(regimes == 2 and rng.random() < 1 / (1 + math.exp(log_odds[0] - log_odds[1])))
            for i in range(n):
                normals[i] = rng.standard_normal()
            _draw(mean[r], cov[r], n, normals, floor)
            for i in range(n):
                paths[d, t - 1, i] = mean[r, n + i]
            paths[d, t - 1, n] = r
    return paths
