"""Two regimes, calm and bloom, mixed at each step as in the interacting multiple model filter."""

import math

from forecastuq.inference.kalman.compiled.jit import inlined
from forecastuq.inference.kalman.compiled.system import Tape


@inlined
def transition_prob(tape: Tape, t: int, regime: int) -> float:
    """The probability that regime 1 follows `regime` at time `t`."""
    return 1 / (1 + math.exp(-tape.values[regime, 0, t]))


@inlined
def mixing_probs(tape: Tape, t: int, regime: int) -> tuple:
    """The predicted probability of a regime, and the share of it that comes from regime 1."""
    from_calm, from_bloom = transition_prob(tape, t, 0), transition_prob(tape, t, 1)
    if regime == 0:
        from_calm, from_bloom = 1 - from_calm, 1 - from_bloom
    total = (1 - tape.regime_prob[t]) * from_calm + tape.regime_prob[t] * from_bloom + 1e-300
    return total, tape.regime_prob[t] * from_bloom / total


@inlined
def mix(tape: Tape, n: int, t: int, r: int, u: float) -> None:
    """Match a normal to the mixture of the filtered states, in which regime 1 has share `u`."""
    m, P = tape.mean, tape.cov
    for i in range(n):
        gap = m[t, 1, i] - m[t, 0, i]
        tape.mixed_mean[t, r, i] = m[t, 0, i] + u * gap
        for j in range(n):
            between = u * (1 - u) * gap * (m[t, 1, j] - m[t, 0, j])
            tape.mixed_cov[t, r, i, j] = (1 - u) * P[t, 0, i, j] + u * P[t, 1, i, j] + between


@inlined
def mix_adjoint(
    tape: Tape, adjoint: Tape, n: int, t: int, calm_weight: float, bloom_weight: float
) -> float:
    """The adjoint of `mix` for both regimes. Returns that of regime 1's earlier probability."""
    m, P = tape.mean, tape.cov
    for r in range(2):
        for i in range(n):
            adjoint.mixed_mean[0, r, i], adjoint.mean[0, r, i] = adjoint.mean[0, r, i], 0.0
            for j in range(n):
                adjoint.mixed_cov[0, r, i, j], adjoint.cov[0, r, i, j] = (
                    adjoint.cov[0, r, i, j],
                    0.0,
                )
    b0, b1, before = transition_prob(tape, t, 0), transition_prob(tape, t, 1), tape.regime_prob[t]
    prob_adj = 0.0
    for r in range(2):
        prior, u = mixing_probs(tape, t, r)
        u_adj = 0.0
        for i in range(n):
            gap = m[t, 1, i] - m[t, 0, i]
            gap_adj = u * adjoint.mixed_mean[0, r, i]
            u_adj += adjoint.mixed_mean[0, r, i] * gap
            for j in range(n):
                P_adj, other = adjoint.mixed_cov[0, r, i, j], m[t, 1, j] - m[t, 0, j]
                u_adj += P_adj * (P[t, 1, i, j] - P[t, 0, i, j] + (1 - 2 * u) * gap * other)
                gap_adj += 2 * u * (1 - u) * P_adj * other
                adjoint.cov[0, 0, i, j] += (1 - u) * P_adj
                adjoint.cov[0, 1, i, j] += u * P_adj
            adjoint.mean[0, 0, i] += adjoint.mixed_mean[0, r, i] - gap_adj
            adjoint.mean[0, 1, i] += gap_adj
        weight, sign = (calm_weight, -1.0) if r == 0 else (bloom_weight, 1.0)
        from_calm, from_bloom = (weight - u_adj * u) / prior, (weight + u_adj * (1 - u)) / prior
        prob_adj += from_bloom * (1 - r + sign * b1) - from_calm * (1 - r + sign * b0)
        adjoint.values[0, 0, t] += sign * from_calm * (1 - before) * b0 * (1 - b0)
        adjoint.values[1, 0, t] += sign * from_bloom * before * b1 * (1 - b1)
    return prob_adj
