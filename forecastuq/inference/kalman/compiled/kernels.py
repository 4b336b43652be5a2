"""Compiled entry points to the Kalman filter: for the sampler, for reweighting and for smoothing.

They are compiled once and cached on disk.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from forecastuq.compiling import cached
from forecastuq.inference.kalman.compiled.jit import helper, outer, pasted
from forecastuq.inference.kalman.compiled.merging import bloom_chance
from forecastuq.inference.kalman.compiled.program import run, run_back
from forecastuq.inference.kalman.compiled.recursion import backward, forward, innovation, predict
from forecastuq.inference.kalman.compiled.system import REGIMES, System, Tape, blank_tape, unpack

SOURCES = "315738b23ed2"
"""A hash of this folder's other files, which a test keeps current. Numba watches only this one."""

_compiled: Any = cached(njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True)


@helper
def _ready(system: System) -> tuple[np.ndarray, Tape]:
    memory = np.empty(system.memory.size)
    return memory, blank_tape(system, memory, len(system.firsts) - 1, len(system.samples))


@pasted
def _filter(system: System, memory: np.ndarray, tape: Tape, inputs: np.ndarray) -> float:
    for i in range(len(memory)):
        memory[i] = system.memory[0, i]
    for i in range(len(inputs)):
        memory[i] = inputs[i]
    run(system.code, memory)
    return memory[len(inputs)] + forward(system, tape)


@_compiled
def log_density(packed: np.ndarray, inputs: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density with the states integrated out, and its gradient."""
    system = unpack(packed)
    memory, tape = _ready(system)
    total, bar = _filter(system, memory, tape, inputs), np.zeros(len(memory))
    bar[len(inputs)] = 1.0
    backward(system, tape, blank_tape(system, bar, 0, 0))
    run_back(system.code, memory, bar)
    return total, bar[: len(inputs)].copy()


@_compiled
def absorb(
    packed: np.ndarray, theta: np.ndarray, mean: np.ndarray, cov: np.ndarray, bloom: np.ndarray
) -> np.ndarray:
    """Carry each draw's filtered state through the data, in place; return its log likelihood."""
    system = unpack(packed)
    memory, tape = _ready(system)
    means, covs, last = tape.mean.ravel(), tape.cov.ravel(), len(system.firsts) - 1
    flat_mean, flat_cov = mean.reshape((len(theta), -1)), cov.reshape((len(theta), -1))
    size, area = flat_mean.shape[1], flat_cov.shape[1]
    total = np.empty(len(theta))
    for d in range(len(theta)):
        for i in range(size):
            means[i] = flat_mean[d, i]
        for i in range(area):
            covs[i] = flat_cov[d, i]
        tape.bloom[0] = bloom[d]
        total[d] = _filter(system, memory, tape, theta[d])
        for i in range(size):
            flat_mean[d, i] = means[last * size + i]
        for i in range(area):
            flat_cov[d, i] = covs[last * area + i]
        bloom[d] = tape.bloom[last]
    return total


@_compiled
def left_out(packed: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """For each draw and sample, its log density given all other samples. There is one regime."""
    system = unpack(packed)
    memory, tape = _ready(system)
    count, slopes = len(system.samples), tape.slopes
    found = np.empty((len(theta), count))
    for d in range(len(theta)):
        _filter(system, memory, tape, theta[d])
        # With each sample taken for the normal one that it was matched to, the gradient smooths.
        for s in range(count):
            slopes[0, s, 2] = slopes[0, s, 3] = 0.0
        bar = blank_tape(system, np.zeros(len(memory)), 0, count)
        backward(system, tape, bar)
        for t in range(len(system.firsts) - 1):
            for s in range(system.firsts[t, 0], system.firsts[t + 1, 0]):
                g, h, later = slopes[0, s, 0], slopes[0, s, 1], bar.slopes[0, s, 0]
                told = later * later + 2 * bar.slopes[0, s, 1]
                mean = slopes[0, s, 10] + (g * told + later) / (1 + h * told)
                v = max(slopes[0, s, 11] - told / (1 + h * told), 0.0)
                found[d, s] = innovation(system, tape, t, 0, s, mean, v)[0]
    return found


@outer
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


@outer
def _draw(mean: Any, cov: Any, first: int, normals: Any, floor: float) -> None:
    """Replace the entries of `mean` from `first` on by a draw. The covariance may be singular."""
    for i in range(first, len(mean)):
        value = mean[i] + math.sqrt(max(cov[i, i], 0.0)) * normals[i - first]
        _condition(mean, cov, i, value, floor)
        mean[i] = value


@_compiled
def draw_states(mean: np.ndarray, cov: np.ndarray, normals: np.ndarray, floor: float) -> np.ndarray:
    """One draw from each of many normal distributions. Overwrites its first two arguments."""
    for d in range(len(mean)):
        _draw(mean[d], cov[d], 0, normals[d], floor)
    return mean


@outer
def _beside_next(
    system: System, tape: Tape, t: int, regimes: tuple, mean: np.ndarray, cov: np.ndarray
) -> None:
    """Fill in the following state's half of its joint distribution with this one."""
    (r, following), n, A = regimes, len(system.shifts), system.carries
    predict(system, tape, n, t, following, tape.mean[t, r], tape.cov[t, r])
    for i in range(n):
        mean[i] = tape.mean[t + 1, following, i]
        for j in range(n):
            cov[i, j], cov[i, n + j] = tape.cov[t + 1, following, i, j], 0.0
    for e in range(len(A)):
        for j in range(n):
            cov[A[e, 0], n + j] += tape.values[following, A[e, 2], t] * tape.cov[t, r, A[e, 1], j]


@_compiled
def smooth(
    packed: np.ndarray, theta: np.ndarray, floor: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw a whole path for each row of `theta`: (draw, time, the states and then the regime)."""
    system = unpack(packed)
    memory, tape = _ready(system)
    last, n, regimes = len(system.firsts) - 1, len(system.shifts), system.sizes[0, REGIMES]
    paths = np.zeros((len(theta), last, n + 1))
    # For each regime, the joint distribution of the following state and this one.
    mean, cov = np.zeros((regimes, 2 * n)), np.zeros((regimes, 2 * n, 2 * n))
    odds, normals = np.zeros(2), np.empty(n)
    for d in range(len(theta)):
        _filter(system, memory, tape, theta[d])
        for t in range(last, 0, -1):
            for r in range(regimes):
                for i in range(n):
                    mean[r, n + i] = tape.mean[t, r, i]
                    for j in range(n):
                        cov[r, n + i, n + j] = tape.cov[t, r, i, j]
                odds[r] = math.log(tape.bloom[t] if r else 1 - tape.bloom[t])
                if t == last:
                    continue
                following = int(paths[d, t, n])
                if regimes == 2:
                    chance = bloom_chance(tape, t, r)
                    odds[r] += math.log(chance if following else 1 - chance)
                _beside_next(system, tape, t, (r, following), mean[r], cov[r])
                for i in range(n):
                    odds[r] += _condition(mean[r], cov[r], i, paths[d, t, i], floor)
            r = int(regimes == 2 and rng.random() < 1 / (1 + math.exp(odds[0] - odds[1])))
            for i in range(n):
                normals[i] = rng.standard_normal()
            _draw(mean[r], cov[r], n, normals, floor)
            for i in range(n):
                paths[d, t - 1, i] = mean[r, n + i]
            paths[d, t - 1, n] = r
    return paths
