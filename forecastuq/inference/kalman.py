"""The Kalman filter and its exact gradient, compiled by Numba.

The recursion is `x[t] = A[t]·x[t-1] + c[t] + N(0, Q[t])` and `y[t, i] = Z[i]·x[t] + N(0, r)`.
Two extensions keep it closed-form by matching the first two moments at each step: a censored
sample is absorbed as by assumed-density filtering, and two regimes are merged as in the
interacting multiple model filter.

`values[regime, row, t]` holds, row by row: c, the entries of A and then of Q at the positions in
`system.pairs`, r, and the log odds of regime 1 following this regime.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

# These functions allocate nothing, and counting references to their arrays would triple their time.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
inlined: Any = njit(forceinline=True, **_OPTIONS)
_outer: Any = njit(**_OPTIONS)

_LOG_2PI = math.log(2 * math.pi)


class System(NamedTuple):
    """A linear model and its data, as tables that compiled code can read."""

    sizes: np.ndarray  # one row: regimes, entries of A
    pairs: np.ndarray  # row and column of each entry of A, then of Q; both include (0, 0)
    terms: np.ndarray  # for each product of parameters: its regime, row, then parameters (or -1)
    weights: np.ndarray  # (term, time): what each product is multiplied by
    loadings: np.ndarray  # Z: (site, state)
    y: np.ndarray  # (time, site)
    side: np.ndarray  # -1 below a limit, 0 measured, 1 above
    share: np.ndarray  # the share of r that a mean of replicates keeps
    links: np.ndarray  # for each parameter: kind, variable, a, b, tilt's mean and precision
    evidence: np.ndarray  # for each SD with direct evidence: parameter, count, sum of squares


class Tape(NamedTuple):
    """What the filter leaves behind. Index 0 of `mean`, `cov` and `bloom` is before any data."""

    values: np.ndarray
    mean: np.ndarray  # (time + 1, regime, state)
    cov: np.ndarray
    bloom: np.ndarray  # (time + 1,): the probability of regime 1
    mixed_mean: np.ndarray  # where each regime's prediction starts from
    mixed_cov: np.ndarray
    gain: np.ndarray  # (time, regime, site, state): P·Z
    slopes: np.ndarray  # (time, regime, site, 4): see `_innovation`
    scratch: np.ndarray  # (state + 2, state)


@inlined
def _innovation(residual: float, variance: float, side: float) -> tuple:
    """A sample's log likelihood, its slope g in the predicted mean, h = -g', h' and h''."""
    if side == 0:
        h = 1 / variance
        g = residual * h
        return -0.5 * (_LOG_2PI + math.log(variance) + residual * g), g, h, 0.0, 0.0
    sd = math.sqrt(variance)
    a = -side * residual / sd
    log_density = -0.5 * (_LOG_2PI + a * a)
    if a > -30:
        log_mass = math.log(0.5 * math.erfc(-a / math.sqrt(2)))
        hazard = math.exp(log_density - log_mass)
    else:
        hazard = -a - 1 / a + 2 / a**3
        log_mass = log_density - math.log(hazard)
    k = hazard * (hazard + a)
    k1 = hazard - k * (2 * hazard + a)
    k2 = -k1 * (2 * hazard + a) - 2 * k * (1 - k)
    return log_mass, side * hazard / sd, k / variance, side * k1 / sd**3, k2 / variance**2


@inlined
def _innovation_slopes(
    tape: Tape, t: int, r: int, s: int, weight: float, g_bar: float, h_bar: float
) -> tuple:
    """Pass slopes back through `_innovation`, to the predicted mean and variance."""
    g, h = tape.slopes[t, r, s, 0], tape.slopes[t, r, s, 1]
    h1, h2 = tape.slopes[t, r, s, 2], tape.slopes[t, r, s, 3]
    # The likelihood obeys the heat equation, which gives its slopes in the variance.
    through = h_bar * (g * h1 + 0.5 * h2 - h * h) - g_bar * (g * h + 0.5 * h1)
    return weight * g - g_bar * h + h_bar * h1, weight * 0.5 * (g * g - h) + through


@inlined
def bloom_chance(tape: Tape, t: int, regime: int) -> float:
    """The probability that regime 1 follows `regime` at time `t`."""
    return 1 / (1 + math.exp(-tape.values[regime, tape.values.shape[1] - 1, t]))


@inlined
def _arrivals(tape: Tape, t: int, regime: int) -> tuple:
    """The prior probability of a regime, and the share of it that comes from regime 1."""
    from_calm, from_bloom = bloom_chance(tape, t, 0), bloom_chance(tape, t, 1)
    if regime == 0:
        from_calm, from_bloom = 1 - from_calm, 1 - from_bloom
    total = (1 - tape.bloom[t]) * from_calm + tape.bloom[t] * from_bloom + 1e-300
    return total, tape.bloom[t] * from_bloom / total


@inlined
def _mix(tape: Tape, n: int, t: int, r: int, u: float) -> None:
    m, P = tape.mean, tape.cov
    for i in range(n):
        gap = m[t, 1, i] - m[t, 0, i]
        tape.mixed_mean[t, r, i] = m[t, 0, i] + u * gap
        for j in range(n):
            between = u * (1 - u) * gap * (m[t, 1, j] - m[t, 0, j])
            tape.mixed_cov[t, r, i, j] = (1 - u) * P[t, 0, i, j] + u * P[t, 1, i, j] + between


@inlined
def predict(
    system: System, tape: Tape, n: int, t: int, r: int, m: Any, P: Any, source: int
) -> None:
    """Carry `m[t, source]` and `P[t, source]` one step under regime `r`. Leaves A·P in scratch."""
    values, pairs, AP, carries = tape.values, system.pairs, tape.scratch, system.sizes[0, 1]
    for i in range(n):
        tape.mean[t + 1, r, i] = values[r, i, t]
        for j in range(n):
            AP[i, j] = 0.0
            tape.cov[t + 1, r, i, j] = 0.0
    for e in range(carries):
        i, k, a = pairs[e, 0], pairs[e, 1], values[r, n + e, t]
        tape.mean[t + 1, r, i] += a * m[t, source, k]
        for j in range(n):
            AP[i, j] += a * P[t, source, k, j]
    for e in range(carries):
        i, k, a = pairs[e, 0], pairs[e, 1], values[r, n + e, t]
        for j in range(n):
            tape.cov[t + 1, r, i, j] += a * AP[j, k]
    for e in range(carries, len(pairs)):
        tape.cov[t + 1, r, pairs[e, 0], pairs[e, 1]] += values[r, n + e, t]


@inlined
def _observe(system: System, tape: Tape, n: int, t: int, r: int) -> float:
    m, P, Z, K = tape.mean, tape.cov, system.loadings, tape.gain
    total = 0.0
    for s in range(len(Z)):
        residual = system.y[t, s]
        if math.isnan(residual):
            continue
        variance = tape.values[r, n + len(system.pairs), t] * system.share[t, s]
        for i in range(n):
            K[t, r, s, i] = 0.0
        for j in range(n):
            if Z[s, j] != 0:
                residual -= Z[s, j] * m[t + 1, r, j]
                for i in range(n):
                    K[t, r, s, i] += Z[s, j] * P[t + 1, r, j, i]
        for i in range(n):
            variance += Z[s, i] * K[t, r, s, i]
        log_likelihood, g, h, h1, h2 = _innovation(residual, variance, system.side[t, s])
        total += log_likelihood
        tape.slopes[t, r, s, 0], tape.slopes[t, r, s, 1] = g, h
        tape.slopes[t, r, s, 2], tape.slopes[t, r, s, 3] = h1, h2
        for i in range(n):
            m[t + 1, r, i] += g * K[t, r, s, i]
            for j in range(n):
                P[t + 1, r, i, j] -= h * (K[t, r, s, i] * K[t, r, s, j])
    return total


@inlined
def _forward(system: System, tape: Tape, n: int, regimes: int) -> float:
    total = 0.0
    for t in range(len(system.y)):
        calm = bloom = 0.0
        for r in range(regimes):
            joint = 0.0
            if regimes == 2:
                prior, u = _arrivals(tape, t, r)
                _mix(tape, n, t, r, u)
                joint = math.log(prior)
            predict(system, tape, n, t, r, tape.mixed_mean, tape.mixed_cov, r)
            joint += _observe(system, tape, n, t, r)
            calm, bloom = (joint, bloom) if r == 0 else (calm, joint)
        if regimes == 2:
            calm = np.logaddexp(calm, bloom)
            tape.bloom[t + 1] = math.exp(bloom - calm)
        total += calm
    return total


@inlined
def _unobserve(
    system: System, tape: Tape, bar: Tape, n: int, t: int, r: int, weight: float
) -> None:
    m, P, Z, K, k = bar.mean, bar.cov, system.loadings, tape.gain, tape.scratch
    for s in range(len(Z) - 1, -1, -1):
        if math.isnan(system.y[t, s]):
            continue
        g, h = tape.slopes[t, r, s, 0], tape.slopes[t, r, s, 1]
        g_bar = h_bar = 0.0
        for i in range(n):
            PK = 0.0
            for j in range(n):
                PK += P[0, r, i, j] * K[t, r, s, j]
            g_bar += m[0, r, i] * K[t, r, s, i]
            h_bar -= K[t, r, s, i] * PK
            k[n, i] = g * m[0, r, i] - 2 * h * PK
        mean_bar, variance_bar = _innovation_slopes(tape, t, r, s, weight, g_bar, h_bar)
        bar.values[r, n + len(system.pairs), t] += variance_bar * system.share[t, s]
        for j in range(n):
            if Z[s, j] != 0:
                m[0, r, j] += mean_bar * Z[s, j]
                for i in range(n):
                    half = 0.5 * (k[n, i] + variance_bar * Z[s, i]) * Z[s, j]
                    P[0, r, i, j] += half
                    P[0, r, j, i] += half


@inlined
def _unpredict(system: System, tape: Tape, bar: Tape, n: int, t: int, r: int) -> None:
    m, P, pairs, B, carries = bar.mean, bar.cov, system.pairs, tape.scratch, system.sizes[0, 1]
    for e in range(carries, len(pairs)):
        bar.values[r, n + e, t] = P[0, r, pairs[e, 0], pairs[e, 1]]
    for i in range(n):
        bar.values[r, i, t] = B[n, i] = m[0, r, i]
        m[0, r, i] = 0.0
        for j in range(n):
            B[i, j] = 0.0
    for e in range(carries):  # B is the transpose of P̄·A
        i, k, a = pairs[e, 0], pairs[e, 1], tape.values[r, n + e, t]
        for j in range(n):
            B[k, j] += a * P[0, r, i, j]
    for i in range(n):
        for j in range(n):
            P[0, r, i, j] = 0.0
    for e in range(carries):
        i, k, a = pairs[e, 0], pairs[e, 1], tape.values[r, n + e, t]
        m[0, r, k] += a * B[n, i]
        slope = B[n, i] * tape.mixed_mean[t, r, k]
        for j in range(n):
            slope += 2 * B[j, i] * tape.mixed_cov[t, r, k, j]
            P[0, r, k, j] += a * B[j, i]
        bar.values[r, n + e, t] = slope


@inlined
def _unmix(tape: Tape, bar: Tape, n: int, t: int, calm_weight: float, bloom_weight: float) -> float:
    """Undo `_mix` for both regimes. Returns the slope in the earlier probability of regime 1."""
    m, P = tape.mean, tape.cov
    for r in range(2):
        for i in range(n):
            bar.mixed_mean[0, r, i], bar.mean[0, r, i] = bar.mean[0, r, i], 0.0
            for j in range(n):
                bar.mixed_cov[0, r, i, j], bar.cov[0, r, i, j] = bar.cov[0, r, i, j], 0.0
    b0, b1, before = bloom_chance(tape, t, 0), bloom_chance(tape, t, 1), tape.bloom[t]
    odds, slope = tape.values.shape[1] - 1, 0.0
    for r in range(2):
        prior, u = _arrivals(tape, t, r)
        u_bar = 0.0
        for i in range(n):
            gap = m[t, 1, i] - m[t, 0, i]
            gap_bar = u * bar.mixed_mean[0, r, i]
            u_bar += bar.mixed_mean[0, r, i] * gap
            for j in range(n):
                P_bar, other = bar.mixed_cov[0, r, i, j], m[t, 1, j] - m[t, 0, j]
                u_bar += P_bar * (P[t, 1, i, j] - P[t, 0, i, j] + (1 - 2 * u) * gap * other)
                gap_bar += 2 * u * (1 - u) * P_bar * other
                bar.cov[0, 0, i, j] += (1 - u) * P_bar
                bar.cov[0, 1, i, j] += u * P_bar
            bar.mean[0, 0, i] += bar.mixed_mean[0, r, i] - gap_bar
            bar.mean[0, 1, i] += gap_bar
        weight, sign = (calm_weight, -1.0) if r == 0 else (bloom_weight, 1.0)
        from_calm, from_bloom = (weight - u_bar * u) / prior, (weight + u_bar * (1 - u)) / prior
        slope += from_bloom * (1 - r + sign * b1) - from_calm * (1 - r + sign * b0)
        bar.values[0, odds, t] += sign * from_calm * (1 - before) * b0 * (1 - b0)
        bar.values[1, odds, t] += sign * from_bloom * before * b1 * (1 - b1)
    return slope


@inlined
def _backward(system: System, tape: Tape, bar: Tape, n: int, regimes: int) -> None:
    bloom_bar = 0.0
    for t in range(len(system.y) - 1, -1, -1):
        after = tape.bloom[t + 1]
        bloom_weight = after + bloom_bar * after * (1 - after) if regimes == 2 else 0.0
        for r in range(regimes):
            _unobserve(system, tape, bar, n, t, r, bloom_weight if r else 1 - bloom_weight)
            _unpredict(system, tape, bar, n, t, r)
        if regimes == 2:
            bloom_bar = _unmix(tape, bar, n, t, 1 - bloom_weight, bloom_weight)


@inlined
def _forward_scalar(system: System, tape: Tape) -> float:
    """`_forward` for one state at one site, kept in registers. Most models are this case."""
    values, z = tape.values, system.loadings[0, 0]
    m, P, total, precision = tape.mean[0, 0, 0], tape.cov[0, 0, 0, 0], 0.0, 1.0
    for t in range(len(system.y)):
        a = values[0, 1, t]
        m, P = a * m + values[0, 0, t], a * a * P + values[0, 2, t]
        k, residual = z * P, system.y[t, 0] - z * m
        variance = z * k + values[0, 3, t] * system.share[t, 0]
        g = h = h1 = h2 = 0.0
        if system.side[t, 0] != 0:
            log_likelihood, g, h, h1, h2 = _innovation(residual, variance, system.side[t, 0])
            total += log_likelihood
        elif not math.isnan(residual):
            h = 1 / variance
            g = residual * h
            total -= 0.5 * (_LOG_2PI + residual * g)
            precision *= h  # one logarithm for many steps
            if not 1e-100 < precision < 1e100:
                total, precision = total + 0.5 * math.log(precision), 1.0
        m, P = m + g * k, P - k * k * h
        tape.mean[t + 1, 0, 0], tape.cov[t + 1, 0, 0, 0], tape.gain[t, 0, 0, 0] = m, P, k
        tape.slopes[t, 0, 0, 0], tape.slopes[t, 0, 0, 1] = g, h
        tape.slopes[t, 0, 0, 2], tape.slopes[t, 0, 0, 3] = h1, h2
    return total + 0.5 * math.log(precision)


@inlined
def _backward_scalar(system: System, tape: Tape, bar: Tape) -> None:
    z, m_bar, P_bar = system.loadings[0, 0], 0.0, 0.0
    for t in range(len(system.y) - 1, -1, -1):
        a, k, g, h = (
            tape.values[0, 1, t],
            tape.gain[t, 0, 0, 0],
            tape.slopes[t, 0, 0, 0],
            tape.slopes[t, 0, 0, 1],
        )
        mean_bar, variance_bar = _innovation_slopes(tape, t, 0, 0, 1.0, m_bar * k, -P_bar * k * k)
        P_bar += z * (g * m_bar - 2 * h * k * P_bar + z * variance_bar)
        m_bar += z * mean_bar
        bar.values[0, 0, t], bar.values[0, 2, t] = m_bar, P_bar
        bar.values[0, 1, t] = m_bar * tape.mean[t, 0, 0] + 2 * a * P_bar * tape.cov[t, 0, 0, 0]
        bar.values[0, 3, t] = variance_bar * system.share[t, 0]
        m_bar, P_bar = a * m_bar, a * a * P_bar


@_outer
def forward(system: System, tape: Tape) -> float:
    """Filter from index 0 of the tape, and return the log likelihood."""
    n, regimes = system.loadings.shape[1], system.sizes[0, 0]
    if regimes == 1 and system.loadings.size == 1:
        return _forward_scalar(system, tape)
    # A constant size lets the compiler unroll the loops, for a state and its year effect.
    if regimes == 1 and n == 2:
        return _forward(system, tape, np.int64(2), np.int64(1))
    return _forward(system, tape, n, regimes)


@_outer
def backward(system: System, tape: Tape, bar: Tape) -> None:
    """Put the slope of the log likelihood in each of `tape.values` into `bar.values`."""
    n, regimes = system.loadings.shape[1], system.sizes[0, 0]
    if regimes == 1 and system.loadings.size == 1:
        _backward_scalar(system, tape, bar)
    elif regimes == 1 and n == 2:
        _backward(system, tape, bar, np.int64(2), np.int64(1))
    else:
        _backward(system, tape, bar, n, regimes)
