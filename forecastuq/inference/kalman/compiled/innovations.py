"""What one sample says of a level that is predicted to be normal, with mean μ and variance v.

Each function returns the sample's log likelihood L, g = L', h = -g', h' and h'' in μ. The filter
keeps the exact mean and variance of the updated state, which g and h give: for normal error that
is the Kalman update, and otherwise it is assumed-density filtering. Those that have parameters of
their own also return the slopes of L, g and h in them.
"""

import math

import numpy as np

from forecastuq.inference.kalman.compiled.jit import inlined, outer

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
    """For normal error, which `variance` includes. A censored sample is on one `side`."""
    if side == 0:
        h = 1 / variance
        g = residual * h
        return -0.5 * (LOG_2PI + math.log(variance) + residual * g), g, h, 0.0, 0.0
    return _censored(residual, variance, side)


@inlined
def slopes_back(found: tuple, given: tuple) -> tuple:
    """From g, h, h' and h'', and a result's slopes in L, g and h, its slopes in μ and v."""
    (g, h, h1, h2), (weight, g_bar, h_bar) = found, given
    # The likelihood obeys the heat equation, which gives its slopes in the variance.
    through = h_bar * (g * h1 + 0.5 * h2 - h * h) - g_bar * (g * h + 0.5 * h1)
    return weight * g - g_bar * h + h_bar * h1, weight * 0.5 * (g * g - h) + through


@inlined
def _mass(a: float) -> float:
    return 0.5 * math.erfc(-a / math.sqrt(2))


@inlined
def _far_hazard(a: float) -> float:
    return -a - 1 / a + 2 / a**3


@outer
def _censored(residual: float, variance: float, side: float) -> tuple:
    sd = math.sqrt(variance)
    a = -side * residual / sd
    log_density = -0.5 * (LOG_2PI + a * a)
    if a > _FAR:
        log_mass = math.log(_mass(a))
        hazard = math.exp(log_density - log_mass)
    else:
        hazard = _far_hazard(a)
        log_mass = log_density - math.log(hazard)
    k = hazard * (hazard + a)
    k1 = hazard - k * (2 * hazard + a)
    k2 = -k1 * (2 * hazard + a) - 2 * k * (1 - k)
    return log_mass, side * hazard / sd, k / variance, side * k1 / sd**3, k2 / variance**2


@outer
def set_mixture(mixture: np.ndarray, df: float) -> None:
    """Student's t as a mixture of normals, by the trapezoid rule over their log precision.

    A row is a component's variance, its weight, and the slopes in `df` of the first and of the log
    of the second. Three more columns are room to work in. The last row remembers `df`.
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
def _parameter_slopes(s0: float, s1: float, s2: float, m1: float, m2: float) -> tuple:
    """The slopes of L, g and h, from those of the likelihood and its first two derivatives."""
    g = s1 - m1 * s0
    return s0, g, 2 * m1 * g - (s2 - m2 * s0)


@inlined
def _components(
    residual: float, v: float, r: float, side: float, unit: float, mixture: np.ndarray
) -> None:
    """Note each component's precision, and its weighted likelihood and slope over `exp(unit)`."""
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
                mixture[k, 5] = mixture[k, 1] * _mass(a) * scale
            else:
                mixture[k, 5] /= root * _far_hazard(a)


@outer
def student(residual: float, v: float, r: float, side: float, mixture: np.ndarray) -> tuple:
    """For Student's t error of squared scale `r`. Its parameters are `r` and `df`."""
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
        _parameter_slopes(r0 * s, r1 * s, r2 * s, m1, m2),
        _parameter_slopes(d0 * s, d1 * s, d2 * s, m1, m2),
    )


@outer
def _digamma(a: float) -> float:
    total = 0.0
    while a < 8:
        total, a = total - 1 / a, a + 1
    b = 1 / (a * a)
    return total + math.log(a) - 0.5 / a - b * (1 / 12 - b * (1 / 120 - b / 252))


@outer
def _density(kind: int, z: float, y: float, effort: float, shape: float) -> tuple:
    """The log density at level `z`, less `_constant`; its slope, curvature and slope in `shape`."""
    if kind == POISSON:
        mean = effort * math.exp(z)
        return y * z - mean, y - mean, mean, 0.0
    if kind == NEGATIVE_BINOMIAL:
        odds = effort * math.exp(z) / shape
        share, softplus, count = odds / (1 + odds), math.log(1 + odds), y + shape
        by_size = (count * share - y) / shape - softplus
        return y * z - count * softplus, y - count * share, count * share * (1 - share), by_size
    share, rest = 1 / (1 + math.exp(-z)), 1 / (1 + math.exp(z))
    if kind == BINOMIAL:
        return y * z + effort * math.log(rest), y - effort * share, effort * share * rest, 0.0
    a, b = shape * share, shape * rest
    pull_a, pull_b = math.log(y) - _digamma(a), math.log1p(-y) - _digamma(b)
    density = a * math.log(y) + b * math.log1p(-y) - math.lgamma(a) - math.lgamma(b)
    information = a * rest + share * share + rest * rest
    return density, a * rest * (pull_a - pull_b), information, share * pull_a + rest * pull_b


@outer
def _constant(kind: int, y: float, effort: float, shape: float) -> tuple:
    """What is free of the level in the log density, its slope in `shape`, and a likely level."""
    if kind == BETA:
        return math.lgamma(shape) - math.log(y * (1 - y)), _digamma(shape), math.log(y / (1 - y))
    if kind == BINOMIAL:
        ways = math.lgamma(effort + 1) - math.lgamma(y + 1) - math.lgamma(effort - y + 1)
        return ways, 0.0, math.log((y + 0.5) / (effort - y + 0.5))
    ways, level = y * math.log(effort) - math.lgamma(y + 1), math.log((y + 0.5) / effort)
    if kind == POISSON:
        return ways, 0.0, level
    ways += math.lgamma(y + shape) - math.lgamma(shape) - y * math.log(shape)
    return ways, _digamma(y + shape) - _digamma(shape), level


@outer
def by_quadrature(kind: int, mean: float, v: float, y: float, effort: float, shape: float) -> tuple:
    """For counts and shares, by Gauss–Hermite quadrature about the mode."""
    v += 1e-6  # a level that is known exactly has no width to integrate over
    constant, by_shape, mode = _constant(kind, y, effort, shape)
    curvature = _density(kind, mode, y, effort, shape)[2]
    mode, top = (mean / v + mode * curvature) / (1 / v + curvature), 0.0
    for _ in range(100):
        top, slope, curvature, _ = _density(kind, mode, y, effort, shape)
        move = (slope - (mode - mean) / v) / (curvature + 1 / v)
        if not move * move * (curvature + 1 / v) > 1e-6:
            break
        mode += min(max(move, -1.0), 1.0)
    width, top = 1 / math.sqrt(curvature + 1 / v), top - (mode - mean) ** 2 / (2 * v)
    total = m1 = m2 = m3 = m4 = s0 = s1 = s2 = 0.0
    for k in range(_FEW) if width < _NARROW else range(_FEW, _FEW + _MANY):
        d = width * _NODES[k]
        density, _, _, s = _density(kind, mode + d, y, effort, shape)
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
    slopes = _parameter_slopes(s0 / total, s1 / total, s2 / total, m1, m2)
    return (
        (log_likelihood, g, h, -third / v**3, -fourth / v**4),
        (slopes[0] + by_shape, slopes[1] / v, slopes[2] / v**2),
    )
