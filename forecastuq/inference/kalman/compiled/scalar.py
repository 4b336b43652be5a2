"""The Kalman filter for one state with normal error, kept in registers.

It repeats `filter` for the sake of `LinearModel`, which Lofton et al.'s suite fits many times. With
160 samples its density and gradient take 6.6 µs here, and 12.5 µs there with the size fixed at 1.
"""

import math

import numpy as np

from forecastuq.inference.kalman.compiled import innovations
from forecastuq.inference.kalman.compiled.innovations import LOG_2PI, NORMAL
from forecastuq.inference.kalman.compiled.jit import called, inlined
from forecastuq.inference.kalman.compiled.system import (
    FAMILY,
    FREE_DESIGN,
    LEVEL_MEAN,
    LEVEL_VARIANCE,
    OBS_INTERCEPT,
    OBS_VARIANCE,
    REGIMES,
    SIDE,
    System,
    Tape,
    Y,
)


@inlined
def applies(system: System) -> bool:
    """Whether a system has one state, one channel with normal error, and one regime."""
    one = len(system.state_intercept) == len(system.channels) == len(system.design) == 1
    plain = system.sizes[0, REGIMES] == 1 and not system.sizes[0, FREE_DESIGN]
    return one and plain and system.channels[0, FAMILY] == NORMAL


@inlined
def _rows(system: System) -> tuple:
    """The rows of c, T, Q, Z, d and H."""
    moves = system.state_intercept[0, 0], system.transition[0, 2], system.state_cov[0, 2]
    return (
        *moves,
        system.design[0, 1],
        system.channels[0, OBS_INTERCEPT],
        system.channels[0, OBS_VARIANCE],
    )


@called
def kalman_filter(system: System, tape: Tape) -> float:
    """Filter from the state at time 0 of the tape, and return the log likelihood."""
    (c, T, Q, Z, offset, error), values, terms = _rows(system), tape.values, tape.terms
    m, P, total, precision = tape.mean[0, 0, 0], tape.cov[0, 0, 0, 0], 0.0, 1.0
    for t in range(len(system.first_sample) - 1):
        a, z = values[0, T, t], values[0, Z, t]
        m, P = a * m + values[0, c, t], a * a * P + values[0, Q, t]
        for s in range(system.first_sample[t, 0], system.first_sample[t + 1, 0]):
            k, mean, side = z * P, z * m + values[0, offset, t], system.samples[s, SIDE]
            residual, variance = system.samples[s, Y] - mean, z * k + values[0, error, t]
            if side:
                log_likelihood, g, h, h1, h2 = innovations.normal(residual, variance, side)
            else:
                h, h1, h2 = 1 / variance, 0.0, 0.0
                g, precision = residual * h, precision * h  # one logarithm for many samples
                log_likelihood = -0.5 * (LOG_2PI + residual * g)
                if not 1e-100 < precision < 1e100:
                    total, precision = total + 0.5 * math.log(precision), 1.0
            total, m, P = total + log_likelihood, m + g * k, P - k * k * h
            terms[0, s, 0], terms[0, s, 1], terms[0, s, 2], terms[0, s, 3] = g, h, h1, h2
            terms[0, s, LEVEL_MEAN], terms[0, s, LEVEL_VARIANCE], tape.cross_cov[0, s, 0] = (
                mean,
                z * k,
                k,
            )
        tape.mean[t + 1, 0, 0], tape.cov[t + 1, 0, 0, 0] = m, P
    return total + 0.5 * math.log(precision)


@called
def filter_adjoint(system: System, tape: Tape, adjoint: Tape) -> None:
    """Add the log likelihood's gradient in each of `tape.values` to `adjoint.values`."""
    (c, T, Q, Z, offset, error), values, terms = _rows(system), tape.values, tape.terms
    m_adj = P_adj = 0.0
    for t in range(len(system.first_sample) - 2, -1, -1):
        a, z, now = values[0, T, t], values[0, Z, t], np.uint64(t)
        first, end = np.int64(system.first_sample[t, 0]), np.int64(system.first_sample[t + 1, 0])
        for signed in range(end - 1, first - 1, -1):
            s = np.uint64(signed)
            k, g, h = tape.cross_cov[0, s, 0], terms[0, s, 0], terms[0, s, 1]
            given = 1.0, m_adj * k, -P_adj * k * k
            if adjoint.terms.shape[1]:
                adjoint.terms[0, s, 0], adjoint.terms[0, s, 1] = given[1], given[2]
            found = g, h, terms[0, s, 2], terms[0, s, 3]
            mean_adj, v_adj = innovations.level_adjoint(found, given)
            P_adj += z * (g * m_adj - 2 * h * k * P_adj + z * v_adj)
            m_adj += z * mean_adj
            adjoint.values[0, offset, now] += mean_adj
            adjoint.values[0, error, now] += v_adj
        adjoint.values[0, c, now] += m_adj
        adjoint.values[0, Q, now] += P_adj
        adjoint.values[0, T, now] += (
            m_adj * tape.mean[now, 0, 0] + 2 * a * P_adj * tape.cov[now, 0, 0, 0]
        )
        m_adj, P_adj = a * m_adj, a * a * P_adj
