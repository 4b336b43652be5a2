"""The likelihood of one sample, given a level that is predicted to be N(μ, v).

Each function returns the log likelihood L, its score g = L' and information h = -g' in μ, and h'
and h''. For normal error, with innovation e of variance F = v + H, g is e / F and h is 1 / F: the
Kalman update. For any other, g and h give the updated state's exact mean and variance, which is
assumed-density filtering. An error's own parameters get gradients of L, g and h too.
"""

import math

import numpy as np

from forecastuq.inference.kalman.compiled.jit import called, inlined

NORMAL, STUDENT, POISSON, NEGATIVE_BINOMIAL, BINOMIAL, BETA = range(6)
MIXTURE = 10
"""How many normals stand for Student's t."""

LOG_2PI = math.log(2 * math.pi)
_FAR = -30  # SDs, beyond which the normal's tail is near to underflowing
# Two rules, end to end. A level whose SD is under `_NARROW` is so nearly normal that few nodes do.
_FEW, _MANY, _NARROW = 7, 15, 0.2
_NODES, _WEIGHTS = np.hstack([np.polynomial.hermite_e.hermegauss(n) for n in (_FEW, _MANY)])
_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2


@inlined
def normal(residual: float, variance: float, side: float) -> tuple:
    """The terms for normal error, from the innovation and its variance. `side` marks censoring."""
    if side == 0:
        h = 1 / variance
        g = residual * h
        return -0.5 * (LOG_2PI + math.log(variance) + residual * g), g, h, 0.0, 0.0
    return _censored(residual, variance, side)


@inlined
def level_adjoint(found: tuple, given: tuple) -> tuple:
    """The adjoints of μ and v, from (g, h, h', h'') and the adjoints of (L, g, h)."""
    (g, h, h1, h2), (weight, g_adj, h_adj) = found, given
    # The likelihood obeys the heat equation, which gives its derivatives in the variance.
    through = h_adj * (g * h1 + 0.5 * h2 - h * h) - g_adj * (g * h + 0.5 * h1)
    return weight * g - g_adj * h + h_adj * h1, weight * 0.5 * (g * g - h) + through


@inlined
def _normal_cdf(a: float) -> float:
    return 0.5 * math.erfc(-a / math.sqrt(2))


@inlined
def _far_hazard(a: float) -> float:
    return -a - 1 / a + 2 / a**3


@called
def _censored(residual: float, variance: float, side: float) -> tuple:
    sd = math.sqrt(variance)
    a = -side * residual / sd
    log_density = -0.5 * (LOG_2PI + a * a)
    if a > _FAR:
        log_mass = math.log(_normal_cdf(a))
        hazard = math.exp(log_density - log_mass)
    else:
        hazard = _far_hazard(a)
        log_mass = log_density - math.log(hazard)
    k = hazard * (hazard + a)
    k1 = hazard - k * (2 * hazard + a)
    k2 = -k1 * (2 * hazard + a) - 2 * k * (1 - k)
    return log_mass, side * hazard / sd, k / variance, side * k1 / sd**3, k2 / variance**2


@called
def set_mixture(mixture: np.ndarray, df: float) -> None:
    """Student's t as a mixture of normals, by the trapezoid rule over their log precision.

    A row is a component's variance, its weight, and the derivatives in `df` of the first and of the
    log of the second. Three more columns are room to work in. The last row remembers `df`.
    """
    total = mean_slope = 0.0
    for k in range(MIXTURE):
        u = (1.2 * k - 8.4) * math.sqrt(2 / df)
        precision = math.exp(u)
        weight = math.exp(df / 2 * (1 + u - precision))
        slope = (1 + u - precision) / 2 - (1 - precision) * u / 4
        mixture[k, 0], mixture[k, 1] = 1 / precision, weight
        mixture[k, 2], mixture[k, 3] = u / (2 * df * precision), slope
        total, mean_slope = total + weight, mean_slope + weight * slope
    for k in range(MIXTURE):
        mixture[k, 1] /= total
        mixture[k, 3] -= mean_slope / total
    mixture[MIXTURE, 0] = df


@inlined
def _parameter_gradients(s0: float, s1: float, s2: float, m1: float, m2: float) -> tuple:
    """The gradients of L, g and h, from those of the likelihood and its first two derivatives."""
    g = s1 - m1 * s0
    return s0, g, 2 * m1 * g - (s2 - m2 * s0)


@inlined
def _components(
    residual: float, v: float, r: float, side: float, unit: float, mixture: np.ndarray
) -> None:
    """Store each component's precision, and weighted likelihood and derivative over `exp(unit)`."""
    for k in range(MIXTURE):
        mixture[k, 4] = h = 1 / (v + r * mixture[k, 0])
        mixture[k, 5] = mixture[k, 1] * math.sqrt(h / (2 * math.pi))
    for k in range(MIXTURE):
        mixture[k, 5] *= math.exp(-0.5 * residual**2 * mixture[k, 4] - unit)
        mixture[k, 6] = mixture[k, 5] * (side or residual * mixture[k, 4])
    if side:
        scale = math.exp(-unit)
        for k in range(MIXTURE):
            root = math.sqrt(mixture[k, 4])
            a = -side * residual * root
            if a > _FAR:
                mixture[k, 5] = mixture[k, 1] * _normal_cdf(a) * scale
            else:
                mixture[k, 5] /= root * _far_hazard(a)


@called
def student(residual: float, v: float, r: float, side: float, mixture: np.ndarray) -> tuple:
    """The terms for Student's t error of squared scale `r`, and their gradients in `r` and `df`."""
    # Dividing by the widest component's density keeps an outlier's from underflowing.
    unit = -0.5 * residual**2 / (v + r * mixture[0, 0]) if side * residual >= 0 else 0.0
    _components(residual, v, r, side, unit, mixture)
    total = m1 = m2 = m3 = m4 = r0 = r1 = r2 = d0 = d1 = d2 = 0.0
    for k in range(MIXTURE):
        h, f0, f1 = mixture[k, 4], mixture[k, 5], mixture[k, 6]
        # The component's derivatives in μ. By the heat equation they give those in its variance.
        g, order = residual * h, 0 if side else 1
        f2 = g * f1 - order * h * f0
        f3 = g * f2 - (order + 1) * h * f1
        f4 = g * f3 - (order + 2) * h * f2
        total, m1, m2, m3, m4 = total + f0, m1 + f1, m2 + f2, m3 + f3, m4 + f4
        by_r, by_df, heavier = mixture[k, 0] / 2, r * mixture[k, 2] / 2, mixture[k, 3]
        r0, r1, r2 = r0 + by_r * f2, r1 + by_r * f3, r2 + by_r * f4
        d0, d1 = d0 + by_df * f2 + heavier * f0, d1 + by_df * f3 + heavier * f1
        d2 += by_df * f4 + heavier * f2
    s = 1 / total
    m1, m2, m3, m4 = m1 * s, m2 * s, m3 * s, m4 * s
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 - 3 * m2 * m2 + 12 * m1 * m1 * m2 - 6 * m1**4
    log_likelihood = math.log(total) + unit
    return (
        (log_likelihood, m1, m1 * m1 - m2, -third, -fourth),
        _parameter_gradients(r0 * s, r1 * s, r2 * s, m1, m2),
        _parameter_gradients(d0 * s, d1 * s, d2 * s, m1, m2),
    )


@called
def _digamma(a: float) -> float:
    total = 0.0
    while a < 8:
        total, a = total - 1 / a, a + 1
    b = 1 / (a * a)
    return total + math.log(a) - 0.5 / a - b * (1 / 12 - b * (1 / 120 - b / 252))


@called
def _density(family: int, z: float, y: float, effort: float, shape: float) -> tuple:
    """The log density at level `z` less `_constant`; its score, curvature and `shape` gradient."""
    if family == POISSON:
        mean = effort * math.exp(z)
        return y * z - mean, y - mean, mean, 0.0
    if family == NEGATIVE_BINOMIAL:
        odds = effort * math.exp(z) / shape
        share, softplus, count = odds / (1 + odds), math.log(1 + odds), y + shape
        by_size = (count * share - y) / shape - softplus
        return y * z - count * softplus, y - count * share, count * share * (1 - share), by_size
    share, rest = 1 / (1 + math.exp(-z)), 1 / (1 + math.exp(z))
    if family == BINOMIAL:
        return y * z + effort * math.log(rest), y - effort * share, effort * share * rest, 0.0
    a, b = shape * share, shape * rest
    score_a, score_b = math.log(y) - _digamma(a), math.log1p(-y) - _digamma(b)
    density = a * math.log(y) + b * math.log1p(-y) - math.lgamma(a) - math.lgamma(b)
    information = a * rest + share * share + rest * rest
    return density, a * rest * (score_a - score_b), information, share * score_a + rest * score_b


@called
def _constant(family: int, y: float, effort: float, shape: float) -> tuple:
    """The part of the log density that is free of the level, its `shape` gradient, and a mode."""
    if family == BETA:
        return math.lgamma(shape) - math.log(y * (1 - y)), _digamma(shape), math.log(y / (1 - y))
    if family == BINOMIAL:
        log_ways = math.lgamma(effort + 1) - math.lgamma(y + 1) - math.lgamma(effort - y + 1)
        return log_ways, 0.0, math.log((y + 0.5) / (effort - y + 0.5))
    log_ways, level = y * math.log(effort) - math.lgamma(y + 1), math.log((y + 0.5) / effort)
    if family == POISSON:
        return log_ways, 0.0, level
    log_ways += math.lgamma(y + shape) - math.lgamma(shape) - y * math.log(shape)
    return log_ways, _digamma(y + shape) - _digamma(shape), level


@called
def by_quadrature(
    family: int, mean: float, v: float, y: float, effort: float, shape: float
) -> tuple:
    """The terms for counts and proportions, by Gauss–Hermite quadrature about the mode."""
    v += 1e-6  # a level that is known exactly has no width to integrate over
    constant, by_shape, mode = _constant(family, y, effort, shape)
    curvature = _density(family, mode, y, effort, shape)[2]
    mode, top = (mean / v + mode * curvature) / (1 / v + curvature), 0.0
    for _ in range(100):
        top, slope, curvature, _ = _density(family, mode, y, effort, shape)
        move = (slope - (mode - mean) / v) / (curvature + 1 / v)
        if not move * move * (curvature + 1 / v) > 1e-6:
            break
        mode += min(max(move, -1.0), 1.0)
    width, top = 1 / math.sqrt(curvature + 1 / v), top - (mode - mean) ** 2 / (2 * v)
    total = m1 = m2 = m3 = m4 = s0 = s1 = s2 = 0.0
    for k in range(_FEW) if width < _NARROW else range(_FEW, _FEW + _MANY):
        d = width * _NODES[k]
        density, _, _, s = _density(family, mode + d, y, effort, shape)
        w = math.exp(_WEIGHTS[k] + density - (mode + d - mean) ** 2 / (2 * v) - top)
        if w > 0:
            total, m1, m2 = total + w, m1 + w * d, m2 + w * d * d
            m3, m4 = m3 + w * d**3, m4 + w * d**4
            s0, s1, s2 = s0 + w * s, s1 + w * s * d, s2 + w * s * d * d
    m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 - 3 * m2 * m2 + 12 * m1 * m1 * m2 - 6 * m1**4
    log_likelihood = constant + top + math.log(total * width / math.sqrt(v)) - LOG_2PI / 2
    g, h = (mode + m1 - mean) / v, (v - m2 + m1 * m1) / v**2
    gradients = _parameter_gradients(s0 / total, s1 / total, s2 / total, m1, m2)
    return (
        (log_likelihood, g, h, -third / v**3, -fourth / v**4),
        (gradients[0] + by_shape, gradients[1] / v, gradients[2] / v**2),
    )
