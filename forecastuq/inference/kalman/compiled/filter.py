"""The Kalman filter, and its gradient by the adjoint method. `system` has the notation.

    predict:  m = T·m + c        P = T·P·Tᵀ + Q
    update:   m += P·Zᵀ·g        P -= P·Zᵀ·h·Z·P

Samples are taken one at a time (the univariate filter), so no matrix is inverted. For normal
error `P·Zᵀ·h` is the Kalman gain; `innovations` gives g and h. A name that ends in `adj` is an
adjoint: the log likelihood's gradient in that quantity. `n` counts the states, `t` is the step, `r`
the regime, `s` the sample and `ch` its channel.
"""

import math
from typing import Any

import numpy as np

from forecastuq.inference.kalman.compiled import innovations, scalar
from forecastuq.inference.kalman.compiled.innovations import MIXTURE, NORMAL, STUDENT
from forecastuq.inference.kalman.compiled.jit import called, expanded, inlined
from forecastuq.inference.kalman.compiled.regimes import mix, mix_adjoint, mixing_probs
from forecastuq.inference.kalman.compiled.system import (
    DESIGN_END,
    DESIGN_START,
    EFFORT,
    FAMILY,
    FREE_DESIGN,
    LEVEL_MEAN,
    LEVEL_VARIANCE,
    OBS_INTERCEPT,
    OBS_VARIANCE,
    REGIMES,
    SHAPE,
    SIDE,
    System,
    Tape,
    Y,
)


@inlined
def _quad_form(
    system: System, tape: Tape, n: int, t: int, r: int, P: Any, out: Any, row: int
) -> None:
    """Set `out` to T·P·Tᵀ, or Tᵀ·P·T if `row` is 1. The first product stays in the scratch."""
    T, values, B = system.transition, tape.values, tape.scratch
    for j in range(n):
        B[n, j] = values[r, T[j, 2], t]
    for i in range(n):
        for j in range(n):
            B[i, j] = P[i, j] * B[n, j]
    for e in range(n, len(T)):
        i, k, a = T[e, row], T[e, 1 - row], values[r, T[e, 2], t]
        for j in range(n):
            B[j, i] += a * P[k, j]
    for i in range(n):
        a = B[n, i]
        for j in range(n):
            out[i, j] = a * B[i, j]
    for e in range(n, len(T)):
        i, k, a = T[e, row], T[e, 1 - row], values[r, T[e, 2], t]
        for j in range(n):
            out[i, j] += a * B[k, j]


@inlined
def predict(system: System, tape: Tape, n: int, t: int, r: int, m: Any, P: Any) -> None:
    """The prediction step: move a mean and a covariance through step `t`, under regime `r`."""
    values, T, c, Q = tape.values, system.transition, system.state_intercept, system.state_cov
    for i in range(n):
        tape.mean[t + 1, r, i] = values[r, c[i, 0], t] + values[r, T[i, 2], t] * m[i]
    for e in range(n, len(T)):
        tape.mean[t + 1, r, T[e, 0]] += values[r, T[e, 2], t] * m[T[e, 1]]
    _quad_form(system, tape, n, t, r, P, tape.cov[t + 1, r], 0)
    for e in range(len(Q)):
        tape.cov[t + 1, r, Q[e, 0], Q[e, 1]] += values[r, Q[e, 2], t]


@called
def _non_normal(system: System, tape: Tape, t: int, r: int, s: Any, mean: float, v: float) -> tuple:
    ch, sample, terms = system.channel_of[s, 0], system.samples, tape.terms
    family = np.int64(system.channels[ch, FAMILY])
    shape = tape.values[r, system.channels[ch, SHAPE], t]
    if family == STUDENT:
        if tape.mixture[MIXTURE, 0] != shape:
            innovations.set_mixture(tape.mixture, shape)
        error = tape.values[r, system.channels[ch, OBS_VARIANCE], t]
        found, by_variance, by_shape = innovations.student(
            sample[s, Y] - mean, v, error, sample[s, SIDE], tape.mixture
        )
    else:
        by_variance = 0.0, 0.0, 0.0
        found, by_shape = innovations.by_quadrature(
            family, mean, v, sample[s, Y], sample[s, EFFORT], shape
        )
    for k in range(3):
        terms[r, s, 4 + k], terms[r, s, 7 + k] = by_variance[k], by_shape[k]
    return found


@inlined
def innovation(system: System, tape: Tape, t: int, r: int, s: Any, mean: float, v: float) -> tuple:
    """The log likelihood, g, h, h' and h'' of sample `s`, given the level's mean and variance."""
    ch = system.channel_of[s, 0]
    if system.channels[ch, FAMILY] != NORMAL:
        return _non_normal(system, tape, t, r, s, mean, v)
    variance = v + tape.values[r, system.channels[ch, OBS_VARIANCE], t]
    return innovations.normal(system.samples[s, Y] - mean, variance, system.samples[s, SIDE])


@inlined
def update(system: System, tape: Tape, n: int, t: int, r: int) -> float:
    """The update step: condition on each sample of step `t`, and return their log likelihood."""
    m, P, PZ, Z, total = tape.mean, tape.cov, tape.cross_cov, system.design, 0.0
    for s in range(system.first_sample[t, 0], system.first_sample[t + 1, 0]):
        ch = system.channel_of[s, 0]
        first, end = system.channels[ch, DESIGN_START], system.channels[ch, DESIGN_END]
        mean, v = tape.values[r, system.channels[ch, OBS_INTERCEPT], t], 0.0
        for i in range(n):
            PZ[r, s, i] = 0.0
        for e in range(first, end):
            j, z = Z[e, 0], tape.values[r, Z[e, 1], t]
            mean += z * m[t + 1, r, j]
            for i in range(n):
                PZ[r, s, i] += z * P[t + 1, r, j, i]
        for e in range(first, end):
            v += tape.values[r, Z[e, 1], t] * PZ[r, s, Z[e, 0]]
        log_likelihood, g, h, h1, h2 = innovation(system, tape, t, r, s, mean, v)
        total += log_likelihood
        terms = tape.terms
        terms[r, s, 0], terms[r, s, 1], terms[r, s, 2], terms[r, s, 3] = g, h, h1, h2
        terms[r, s, LEVEL_MEAN], terms[r, s, LEVEL_VARIANCE] = mean, v
        _shift_state(tape, n, t, r, s, g, h)
    return total


@inlined
def _shift_state(tape: Tape, n: int, t: int, r: int, s: Any, g: float, h: float) -> None:
    PZ = tape.cross_cov
    for i in range(n):
        tape.mean[t + 1, r, i] += g * PZ[r, s, i]
    for i in range(n):
        shrink = h * PZ[r, s, i]
        for j in range(n):
            tape.cov[t + 1, r, i, j] -= shrink * PZ[r, s, j]


@inlined
def _filter(system: System, tape: Tape, n: int, regimes: int) -> float:
    total = 0.0
    for t in range(len(system.first_sample) - 1):
        calm = bloom = 0.0
        for r in range(regimes):
            joint = 0.0
            if regimes == 2:
                prior, u = mixing_probs(tape, t, r)
                mix(tape, n, t, r, u)
                joint = math.log(prior)
            predict(system, tape, n, t, r, tape.mixed_mean[t, r], tape.mixed_cov[t, r])
            joint += update(system, tape, n, t, r)
            calm, bloom = (joint, bloom) if r == 0 else (calm, joint)
        if regimes == 2:
            calm = np.logaddexp(calm, bloom)
            tape.regime_prob[t + 1] = math.exp(bloom - calm)
        total += calm
    return total


@inlined
def _innovation_adjoint(
    system: System, tape: Tape, adjoint: Tape, t: int, r: int, s: Any, given: tuple
) -> tuple:
    """The adjoints of the level's mean and variance, `given` those of L, g and h."""
    (weight, g_adj, h_adj), terms, ch = given, tape.terms, system.channel_of[s, 0]
    g, h, h1, h2 = terms[r, s, 0], terms[r, s, 1], terms[r, s, 2], terms[r, s, 3]
    mean_adj, v_adj = innovations.level_adjoint((g, h, h1, h2), given)
    error_adj = v_adj
    if system.channels[ch, FAMILY] != NORMAL:
        error_adj = weight * terms[r, s, 4] + g_adj * terms[r, s, 5] + h_adj * terms[r, s, 6]
        shape_adj = weight * terms[r, s, 7] + g_adj * terms[r, s, 8] + h_adj * terms[r, s, 9]
        adjoint.values[r, system.channels[ch, SHAPE], t] += shape_adj
    adjoint.values[r, system.channels[ch, OBS_VARIANCE], t] += error_adj
    adjoint.values[r, system.channels[ch, OBS_INTERCEPT], t] += mean_adj
    return mean_adj, v_adj


@inlined
def _update_adjoint(
    system: System, tape: Tape, adjoint: Tape, n: int, t: int, r: int, weight: float
) -> None:
    m, P, PZ, Z, k = adjoint.mean, adjoint.cov, tape.cross_cov, system.design, tape.scratch
    for signed in range(
        np.int64(system.first_sample[t + 1, 0]) - 1, np.int64(system.first_sample[t, 0]) - 1, -1
    ):
        s = np.uint64(signed)
        g, h, g_adj, h_adj = tape.terms[r, s, 0], tape.terms[r, s, 1], 0.0, 0.0
        for i in range(n):
            product = 0.0
            for j in range(n):
                product += P[0, r, i, j] * PZ[r, s, j]
            g_adj += m[0, r, i] * PZ[r, s, i]
            h_adj -= PZ[r, s, i] * product
            k[n, i] = g * m[0, r, i] - 2 * h * product
        if adjoint.terms.shape[1]:
            adjoint.terms[r, s, 0], adjoint.terms[r, s, 1] = g_adj, h_adj
        mean_adj, v_adj = _innovation_adjoint(
            system, tape, adjoint, t, r, s, (weight, g_adj, h_adj)
        )
        ch = system.channel_of[s, 0]
        first, end = system.channels[ch, DESIGN_START], system.channels[ch, DESIGN_END]
        if system.sizes[0, FREE_DESIGN]:
            _shift_state(tape, n, t, r, s, -g, -h)
            for e in range(first, end):
                j = Z[e, 0]
                z_adj = mean_adj * tape.mean[t + 1, r, j] + 2 * v_adj * PZ[r, s, j]
                for i in range(n):
                    z_adj += tape.cov[t + 1, r, j, i] * k[n, i]
                adjoint.values[r, Z[e, 1], t] += z_adj
        for i in range(n):
            k[n + 1, i] = 0.0
        for e in range(first, end):
            j, z = Z[e, 0], tape.values[r, Z[e, 1], t]
            m[0, r, j] += mean_adj * z
            k[n, j] += v_adj * z
            k[n + 1, j] = 0.5 * z
        for i in range(n):
            a, b = k[n + 1, i], k[n, i]
            for j in range(n):
                P[0, r, i, j] += a * k[n, j] + b * k[n + 1, j]


@inlined
def _predict_adjoint(system: System, tape: Tape, adjoint: Tape, n: int, t: int, r: int) -> None:
    m, P, T, Q, B = adjoint.mean, adjoint.cov, system.transition, system.state_cov, tape.scratch
    for e in range(len(Q)):
        adjoint.values[r, Q[e, 2], t] += P[0, r, Q[e, 0], Q[e, 1]]
    for i in range(n):
        adjoint.values[r, system.state_intercept[i, 0], t] += m[0, r, i]
    _quad_form(system, tape, n, t, r, P[0, r], P[0, r], 1)
    for i in range(n):
        B[n + 1, i], m[0, r, i] = m[0, r, i], 0.0
    for e in range(len(T)):
        i, k, gradient = T[e, 0], T[e, 1], 0.0
        for j in range(n):
            gradient += B[i, j] * tape.mixed_cov[t, r, k, j]
        adjoint.values[r, T[e, 2], t] += 2 * gradient + B[n + 1, i] * tape.mixed_mean[t, r, k]
        m[0, r, k] += tape.values[r, T[e, 2], t] * B[n + 1, i]


@inlined
def _filter_adjoint(system: System, tape: Tape, adjoint: Tape, n: int, regimes: int) -> None:
    bloom_adj = 0.0
    for t in range(len(system.first_sample) - 2, -1, -1):
        after = tape.regime_prob[t + 1]
        bloom_weight = after + bloom_adj * after * (1 - after) if regimes == 2 else 0.0
        for r in range(regimes):
            _update_adjoint(system, tape, adjoint, n, t, r, bloom_weight if r else 1 - bloom_weight)
            _predict_adjoint(system, tape, adjoint, n, t, r)
        if regimes == 2:
            bloom_adj = mix_adjoint(tape, adjoint, n, t, 1 - bloom_weight, bloom_weight)


@expanded
def kalman_filter(system: System, tape: Tape) -> float:
    """Filter from the state at time 0 of the tape, and return the log likelihood."""
    n, regimes = len(system.state_intercept), system.sizes[0, REGIMES]
    if scalar.applies(system):
        return scalar.kalman_filter(system, tape)
    # A constant size halves the time of the loops. These are the built-in models' usual sizes.
    if regimes == 1 and n == 2:
        return _filter(system, tape, np.int64(2), np.int64(1))
    if regimes == 1 and n == 8:
        return _filter(system, tape, np.int64(8), np.int64(1))
    if regimes == 1 and n == 16:
        return _filter(system, tape, np.int64(16), np.int64(1))
    if regimes == 1 and n == 20:
        return _filter(system, tape, np.int64(20), np.int64(1))
    if regimes == 2 and n == 1:
        return _filter(system, tape, np.int64(1), np.int64(2))
    return _filter(system, tape, n, regimes)


@expanded
def filter_adjoint(system: System, tape: Tape, adjoint: Tape) -> None:
    """Add the log likelihood's gradient in each of `tape.values` to `adjoint.values`.

    If `adjoint` has room for samples, each one's adjoints of g and h are left in `adjoint.terms`.
    """
    n, regimes = len(system.state_intercept), system.sizes[0, REGIMES]
    if scalar.applies(system):
        scalar.filter_adjoint(system, tape, adjoint)
    elif regimes == 1 and n == 2:
        _filter_adjoint(system, tape, adjoint, np.int64(2), np.int64(1))
    elif regimes == 1 and n == 8:
        _filter_adjoint(system, tape, adjoint, np.int64(8), np.int64(1))
    elif regimes == 1 and n == 16:
        _filter_adjoint(system, tape, adjoint, np.int64(16), np.int64(1))
    elif regimes == 1 and n == 20:
        _filter_adjoint(system, tape, adjoint, np.int64(20), np.int64(1))
    elif regimes == 2 and n == 1:
        _filter_adjoint(system, tape, adjoint, np.int64(1), np.int64(2))
    else:
        _filter_adjoint(system, tape, adjoint, n, regimes)
