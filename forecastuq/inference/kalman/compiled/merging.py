"""Two regimes, merged at each step as in the interacting multiple model filter."""

import math

from forecastuq.inference.kalman.compiled.jit import inlined
from forecastuq.inference.kalman.compiled.system import Tape


@inlined
def bloom_chance(tape: Tape, t: int, regime: int) -> float:
    """The probability that regime 1 follows `regime` at time `t`."""
    return 1 / (1 + math.exp(-tape.values[regime, 0, t]))


@inlined
def arrivals(tape: Tape, t: int, regime: int) -> tuple:
    """The prior probability of a regime, and the share of it that comes from regime 1."""
    from_calm, from_bloom = bloom_chance(tape, t, 0), bloom_chance(tape, t, 1)
    if regime == 0:
        from_calm, from_bloom = 1 - from_calm, 1 - from_bloom
    total = (1 - tape.bloom[t]) * from_calm + tape.bloom[t] * from_bloom + 1e-300
    return total, tape.bloom[t] * from_bloom / total


@inlined
def mix(tape: Tape, n: int, t: int, r: int, u: float) -> None:
    m, P = tape.mean, tape.cov
    for i in range(n):
        gap = m[t, 1, i] - m[t, 0, i]
        tape.mixed_mean[t, r, i] = m[t, 0, i] + u * gap
        for j in range(n):
            between = u * (1 - u) * gap * (m[t, 1, j] - m[t, 0, j])
            tape.mixed_cov[t, r, i, j] = (1 - u) * P[t, 0, i, j] + u * P[t, 1, i, j] + between


@inlined
def unmix(tape: Tape, bar: Tape, n: int, t: int, calm_weight: float, bloom_weight: float) -> float:
    """Undo `mix` for both regimes. Returns the slope in the earlier probability of regime 1."""
    m, P = tape.mean, tape.cov
    for r in range(2):
        for i in range(n):
            bar.mixed_mean[0, r, i], bar.mean[0, r, i] = bar.mean[0, r, i], 0.0
            for j in range(n):
                bar.mixed_cov[0, r, i, j], bar.cov[0, r, i, j] = bar.cov[0, r, i, j], 0.0
    b0, b1, before = bloom_chance(tape, t, 0), bloom_chance(tape, t, 1), tape.bloom[t]
    slope = 0.0
    for r in range(2):
        prior, u = arrivals(tape, t, r)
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
        bar.values[0, 0, t] += sign * from_calm * (1 - before) * b0 * (1 - b0)
        bar.values[1, 0, t] += sign * from_bloom * before * b1 * (1 - b1)
    return slope
