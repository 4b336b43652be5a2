"""The Kalman filter, and its exact gradient. A name that ends in `bar` is a slope of the result."""

import math
from typing import Any

import numpy as np

from forecastuq.inference.kalman.compiled import innovations, scalar
from forecastuq.inference.kalman.compiled.innovations import MIXTURE, NORMAL, STUDENT
from forecastuq.inference.kalman.compiled.jit import inlined, outer, pasted
from forecastuq.inference.kalman.compiled.merging import arrivals, mix, unmix
from forecastuq.inference.kalman.compiled.system import (
    EFFORT,
    END_LOADING,
    FIRST_LOADING,
    KIND,
    LEARNT_LOADINGS,
    OFFSET,
    REGIMES,
    SHAPE,
    SIDE,
    VARIANCE,
    System,
    Tape,
    Y,
)


@inlined
def _sandwich(
    system: System, tape: Tape, n: int, t: int, r: int, P: Any, out: Any, row: int
) -> None:
    """`out = A·P·Aᵀ`, by way of `P·Aᵀ` in the scratch. If `row` is 1, A is transposed."""
    A, values, B = system.carries, tape.values, tape.scratch
    for j in range(n):
        B[n, j] = values[r, A[j, 2], t]
    for i in range(n):
        for j in range(n):
            B[i, j] = P[i, j] * B[n, j]
    for e in range(n, len(A)):
        i, k, a = A[e, row], A[e, 1 - row], values[r, A[e, 2], t]
        for j in range(n):
            B[j, i] += a * P[k, j]
    for i in range(n):
        a = B[n, i]
        for j in range(n):
            out[i, j] = a * B[i, j]
    for e in range(n, len(A)):
        i, k, a = A[e, row], A[e, 1 - row], values[r, A[e, 2], t]
        for j in range(n):
            out[i, j] += a * B[k, j]


@inlined
def predict(system: System, tape: Tape, n: int, t: int, r: int, m: Any, P: Any) -> None:
    """Carry a mean and a covariance through step `t`, under regime `r`."""
    values, A, Q = tape.values, system.carries, system.noises
    for i in range(n):
        tape.mean[t + 1, r, i] = values[r, system.shifts[i, 0], t] + values[r, A[i, 2], t] * m[i]
    for e in range(n, len(A)):
        tape.mean[t + 1, r, A[e, 0]] += values[r, A[e, 2], t] * m[A[e, 1]]
    _sandwich(system, tape, n, t, r, P, tape.cov[t + 1, r], 0)
    for e in range(len(Q)):
        tape.cov[t + 1, r, Q[e, 0], Q[e, 1]] += values[r, Q[e, 2], t]


@outer
def _unusual(system: System, tape: Tape, t: int, r: int, s: Any, mean: float, v: float) -> tuple:
    c, sample, slopes = system.sources[s, 0], system.samples, tape.slopes
    kind, shape = np.int64(system.channels[c, KIND]), tape.values[r, system.channels[c, SHAPE], t]
    if kind == STUDENT:
        if tape.mixture[MIXTURE, 0] != shape:
            innovations.set_mixture(tape.mixture, shape)
        error = tape.values[r, system.channels[c, VARIANCE], t]
        found, by_variance, by_shape = innovations.student(
            sample[s, Y] - mean, v, error, sample[s, SIDE], tape.mixture
        )
    else:
        by_variance = 0.0, 0.0, 0.0
        found, by_shape = innovations.by_quadrature(
            kind, mean, v, sample[s, Y], sample[s, EFFORT], shape
        )
    for k in range(3):
        slopes[r, s, 4 + k], slopes[r, s, 7 + k] = by_variance[k], by_shape[k]
    return found


@inlined
def innovation(system: System, tape: Tape, t: int, r: int, s: Any, mean: float, v: float) -> tuple:
    """What sample `s` says of a level with this mean and variance."""
    c = system.sources[s, 0]
    if system.channels[c, KIND] != NORMAL:
        return _unusual(system, tape, t, r, s, mean, v)
    variance = v + tape.values[r, system.channels[c, VARIANCE], t]
    return innovations.normal(system.samples[s, Y] - mean, variance, system.samples[s, SIDE])


@inlined
def _observe(system: System, tape: Tape, n: int, t: int, r: int) -> float:
    m, P, K, Z, total = tape.mean, tape.cov, tape.gain, system.loadings, 0.0
    for s in range(system.firsts[t, 0], system.firsts[t + 1, 0]):
        c = system.sources[s, 0]
        first, end = system.channels[c, FIRST_LOADING], system.channels[c, END_LOADING]
        mean, v = tape.values[r, system.channels[c, OFFSET], t], 0.0
        for i in range(n):
            K[r, s, i] = 0.0
        for e in range(first, end):
            j, z = Z[e, 0], tape.values[r, Z[e, 1], t]
            mean += z * m[t + 1, r, j]
            for i in range(n):
                K[r, s, i] += z * P[t + 1, r, j, i]
        for e in range(first, end):
            v += tape.values[r, Z[e, 1], t] * K[r, s, Z[e, 0]]
        log_likelihood, g, h, h1, h2 = innovation(system, tape, t, r, s, mean, v)
        total += log_likelihood
        slopes = tape.slopes
        slopes[r, s, 0], slopes[r, s, 1], slopes[r, s, 2], slopes[r, s, 3] = g, h, h1, h2
        slopes[r, s, 10], slopes[r, s, 11] = mean, v
        _update(tape, n, t, r, s, g, h)
    return total


@inlined
def _update(tape: Tape, n: int, t: int, r: int, s: Any, g: float, h: float) -> None:
    K = tape.gain
    for i in range(n):
        tape.mean[t + 1, r, i] += g * K[r, s, i]
    for i in range(n):
        shrink = h * K[r, s, i]
        for j in range(n):
            tape.cov[t + 1, r, i, j] -= shrink * K[r, s, j]


@inlined
def _forward(system: System, tape: Tape, n: int, regimes: int) -> float:
    total = 0.0
    for t in range(len(system.firsts) - 1):
        calm = bloom = 0.0
        for r in range(regimes):
            joint = 0.0
            if regimes == 2:
                prior, u = arrivals(tape, t, r)
                mix(tape, n, t, r, u)
                joint = math.log(prior)
            predict(system, tape, n, t, r, tape.mixed_mean[t, r], tape.mixed_cov[t, r])
            joint += _observe(system, tape, n, t, r)
            calm, bloom = (joint, bloom) if r == 0 else (calm, joint)
        if regimes == 2:
            calm = np.logaddexp(calm, bloom)
            tape.bloom[t + 1] = math.exp(bloom - calm)
        total += calm
    return total


@inlined
def _uninnovate(
    system: System, tape: Tape, bar: Tape, t: int, r: int, s: Any, given: tuple
) -> tuple:
    """From the slopes `given` in L, g and h, those in the level's mean and variance."""
    (weight, g_bar, h_bar), slopes, c = given, tape.slopes, system.sources[s, 0]
    g, h, h1, h2 = slopes[r, s, 0], slopes[r, s, 1], slopes[r, s, 2], slopes[r, s, 3]
    mean_bar, v_bar = innovations.slopes_back((g, h, h1, h2), given)
    error_bar = v_bar
    if system.channels[c, KIND] != NORMAL:
        error_bar = weight * slopes[r, s, 4] + g_bar * slopes[r, s, 5] + h_bar * slopes[r, s, 6]
        shape_bar = weight * slopes[r, s, 7] + g_bar * slopes[r, s, 8] + h_bar * slopes[r, s, 9]
        bar.values[r, system.channels[c, SHAPE], t] += shape_bar
    bar.values[r, system.channels[c, VARIANCE], t] += error_bar
    bar.values[r, system.channels[c, OFFSET], t] += mean_bar
    return mean_bar, v_bar


@inlined
def _unobserve(
    system: System, tape: Tape, bar: Tape, n: int, t: int, r: int, weight: float
) -> None:
    m, P, K, Z, k = bar.mean, bar.cov, tape.gain, system.loadings, tape.scratch
    for signed in range(
        np.int64(system.firsts[t + 1, 0]) - 1, np.int64(system.firsts[t, 0]) - 1, -1
    ):
        s = np.uint64(signed)
        g, h, g_bar, h_bar = tape.slopes[r, s, 0], tape.slopes[r, s, 1], 0.0, 0.0
        for i in range(n):
            PK = 0.0
            for j in range(n):
                PK += P[0, r, i, j] * K[r, s, j]
            g_bar += m[0, r, i] * K[r, s, i]
            h_bar -= K[r, s, i] * PK
            k[n, i] = g * m[0, r, i] - 2 * h * PK
        if bar.slopes.shape[1]:
            bar.slopes[r, s, 0], bar.slopes[r, s, 1] = g_bar, h_bar
        mean_bar, v_bar = _uninnovate(system, tape, bar, t, r, s, (weight, g_bar, h_bar))
        c = system.sources[s, 0]
        first, end = system.channels[c, FIRST_LOADING], system.channels[c, END_LOADING]
        if system.sizes[0, LEARNT_LOADINGS]:
            _update(tape, n, t, r, s, -g, -h)
            for e in range(first, end):
                j = Z[e, 0]
                z_bar = mean_bar * tape.mean[t + 1, r, j] + 2 * v_bar * K[r, s, j]
                for i in range(n):
                    z_bar += tape.cov[t + 1, r, j, i] * k[n, i]
                bar.values[r, Z[e, 1], t] += z_bar
        for i in range(n):
            k[n + 1, i] = 0.0
        for e in range(first, end):
            j, z = Z[e, 0], tape.values[r, Z[e, 1], t]
            m[0, r, j] += mean_bar * z
            k[n, j] += v_bar * z
            k[n + 1, j] = 0.5 * z
        for i in range(n):
            a, b = k[n + 1, i], k[n, i]
            for j in range(n):
                P[0, r, i, j] += a * k[n, j] + b * k[n + 1, j]


@inlined
def _unpredict(system: System, tape: Tape, bar: Tape, n: int, t: int, r: int) -> None:
    m, P, A, Q, B = bar.mean, bar.cov, system.carries, system.noises, tape.scratch
    for e in range(len(Q)):
        bar.values[r, Q[e, 2], t] += P[0, r, Q[e, 0], Q[e, 1]]
    for i in range(n):
        bar.values[r, system.shifts[i, 0], t] += m[0, r, i]
    _sandwich(system, tape, n, t, r, P[0, r], P[0, r], 1)
    for i in range(n):
        B[n + 1, i], m[0, r, i] = m[0, r, i], 0.0
    for e in range(len(A)):
        i, k, slope = A[e, 0], A[e, 1], 0.0
        for j in range(n):
            slope += B[i, j] * tape.mixed_cov[t, r, k, j]
        bar.values[r, A[e, 2], t] += 2 * slope + B[n + 1, i] * tape.mixed_mean[t, r, k]
        m[0, r, k] += tape.values[r, A[e, 2], t] * B[n + 1, i]


@inlined
def _backward(system: System, tape: Tape, bar: Tape, n: int, regimes: int) -> None:
    bloom_bar = 0.0
    for t in range(len(system.firsts) - 2, -1, -1):
        after = tape.bloom[t + 1]
        bloom_weight = after + bloom_bar * after * (1 - after) if regimes == 2 else 0.0
        for r in range(regimes):
            _unobserve(system, tape, bar, n, t, r, bloom_weight if r else 1 - bloom_weight)
            _unpredict(system, tape, bar, n, t, r)
        if regimes == 2:
            bloom_bar = unmix(tape, bar, n, t, 1 - bloom_weight, bloom_weight)


@pasted
def forward(system: System, tape: Tape) -> float:
    """Filter from index 0 of the tape, and return the log likelihood."""
    n, regimes = len(system.shifts), system.sizes[0, REGIMES]
    if scalar.serves(system):
        return scalar.forward(system, tape)
    # A constant size halves the time of the loops. These are the built-in models' usual sizes.
    if regimes == 1 and n == 2:
        return _forward(system, tape, np.int64(2), np.int64(1))
    if regimes == 1 and n == 8:
        return _forward(system, tape, np.int64(8), np.int64(1))
    if regimes == 1 and n == 16:
        return _forward(system, tape, np.int64(16), np.int64(1))
    if regimes == 1 and n == 20:
        return _forward(system, tape, np.int64(20), np.int64(1))
    if regimes == 2 and n == 1:
        return _forward(system, tape, np.int64(1), np.int64(2))
    return _forward(system, tape, n, regimes)


@pasted
def backward(system: System, tape: Tape, bar: Tape) -> None:
    """Add the slope of the log likelihood in each of `tape.values` to `bar.values`.

    If `bar` has room for samples, each one's slopes in g and h are left in `bar.slopes`.
    """
    n, regimes = len(system.shifts), system.sizes[0, REGIMES]
    if scalar.serves(system):
        scalar.backward(system, tape, bar)
    elif regimes == 1 and n == 2:
        _backward(system, tape, bar, np.int64(2), np.int64(1))
    elif regimes == 1 and n == 8:
        _backward(system, tape, bar, np.int64(8), np.int64(1))
    elif regimes == 1 and n == 16:
        _backward(system, tape, bar, np.int64(16), np.int64(1))
    elif regimes == 1 and n == 20:
        _backward(system, tape, bar, np.int64(20), np.int64(1))
    elif regimes == 2 and n == 1:
        _backward(system, tape, bar, np.int64(1), np.int64(2))
    else:
        _backward(system, tape, bar, n, regimes)
