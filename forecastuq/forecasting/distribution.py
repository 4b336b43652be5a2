"""Read probabilities and scores off predictive quantiles: one row of `LEVELS` for each forecast.

Quantiles are what a result stores, so a forecast is scored the same today and a year later. They
are on the model's scale. Equal quantiles are an atom: a value, such as zero, with a chance of its
own. `counts` says, for all rows or for each, whether samples are whole numbers.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, log_ndtr, ndtr, ndtri, ndtri_exp, wrightomega

from forecastuq.core.scale import Scale
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.tails import far_scores

_Z = ndtri(LEVELS)
_LAST = len(LEVELS) - 1
_STEP = LEVELS[0]
_MASS = _STEP * np.r_[1.5, np.ones(_LAST - 1), 1.5]  # the chance that each quantile stands for
_WINDOW = 12  # levels on either side over which a slope is measured
_LEAST_SPAN = 4  # levels that a slope needs
_TAIL = ndtri(0.99)  # the normal score beyond which too few quantiles are left to give a density
_WIDE_COUNTS = 50  # the interquartile range above which counts are as good as continuous


def at_level(quantiles: np.ndarray, level: float) -> np.ndarray:
    """The quantile at one of `LEVELS`."""
    return quantiles[..., round(level / _STEP) - 1]


def median_and_interval(quantiles: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """The `median`, and the `lower` and `upper` ends of a central interval."""
    levels = {"median": 0.5, "lower": (1 - interval) / 2, "upper": (1 + interval) / 2}
    return {name: at_level(quantiles, level) for name, level in levels.items()}


def in_data_units(quantiles: np.ndarray, scale: Scale, counts: ArrayLike = False) -> np.ndarray:
    """Convert quantiles to the data's units, where a zero is exactly zero and a count is whole."""
    values = scale.to_data(quantiles.astype(float))
    if scale.log and scale.offset:
        values = np.where(_matches(quantiles, scale.to_model(0.0)), 0.0, values)
    # Without an offset, half a count stands for none.
    return np.where(counts, np.floor(values + 0.25), values)


def exceedance(
    quantiles: np.ndarray, threshold: float, scale: Scale, counts: ArrayLike = False
) -> np.ndarray:
    """The chance that a sample is strictly above a threshold, which is in the data's units.

    >>> none_or_one = np.where(LEVELS < 0.7, 0.0, 1.0)[None]
    >>> exceedance(none_or_one, 0, Scale(log=False), counts=True).round(2)
    array([0.3])
    """
    rows = quantiles.reshape(-1, len(LEVELS)).astype(float)
    whole = np.broadcast_to(counts, quantiles.shape[:-1]).ravel().astype(bool)
    z, _ = _normal_score(rows, np.full(len(rows), float(threshold)), scale, whole)
    return np.where(np.isnan(rows[:, 0]), np.nan, ndtr(-z)).reshape(quantiles.shape[:-1])


def log_score_and_pit(
    quantiles: np.ndarray,
    value: np.ndarray,
    side: np.ndarray,
    scale: Scale,
    counts: np.ndarray,
    tails: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log score of each sample, with P(forecast < sample) and P(forecast ≤ sample).

    The score is of the density, except that a count, a censored sample, a zero on the log scale
    and a sample on an atom are scored by their probability. A far sample's comes from the
    forecast's `tails`. Where it has none, they are extrapolated from the quantiles.
    """
    value = np.maximum(value, 0) if scale.log else value
    whole = np.where(side < 0, np.maximum(np.ceil(value) - 1, 0), np.rint(value) + (side > 0))
    value, y = np.where(counts, whole, value), scale.to_model(value)
    atom = ~counts & (_matches(quantiles, y[:, None]).sum(axis=1) > 1)
    high, slope = _normal_score(quantiles, value, scale, counts)
    low, jump = high.copy(), counts | atom
    low[jump] = _normal_score(quantiles[jump], value[jump], scale, counts[jump], strict=True)[0]
    lowest = (side < 0) | ((value == 0) & (scale.log | counts))
    low, high = np.where(lowest, -np.inf, low), np.where(side > 0, np.inf, high)

    with np.errstate(divide="ignore", invalid="ignore"):
        # Reflected into the lower tail, where the difference of probabilities keeps its digits.
        near, far = np.where(low > 0, (-low, -high), (high, low))
        mass = log_ndtr(near) + np.log1p(-np.exp(log_ndtr(far) - log_ndtr(near)))
        # One count is narrow beside a wide forecast, so its chance is the density times its width.
        width = np.where(counts, scale.to_model(value + 0.5) - scale.to_model(value - 0.5), 1)
        density = np.log(slope * width) - (high**2 + np.log(2 * np.pi)) / 2
    likelihood = np.where(lowest | (side > 0) | atom, mass, density)
    few = _narrow_counts(quantiles, scale, counts) & (side == 0)
    likelihood[few] = _log_count_chance(in_data_units(quantiles[few], scale, True), value[few])
    score, out = -likelihood, (high < -_TAIL) | (low > _TAIL)
    if tails is not None and out.any():
        way = np.where(lowest, -1, side)
        own = _tail_score(tails[out], value[out], way[out], scale, counts[out])
        score[out] = np.where(np.isnan(own), score[out], own)
    return score, ndtr(low), ndtr(high)


def crps(quantiles: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score: twice the pinball loss, integrated over levels."""
    gap = y[..., None] - quantiles
    total = gap @ LEVELS - np.minimum(gap, 0).sum(axis=-1)
    # The trapezoid rule, with the loss at level 0 and 1 extrapolated from its neighbours.
    outer = gap[..., [0, -1, 1, -2]]
    loss = outer * (LEVELS[[0, -1, 1, -2]] - (outer < 0))
    ends = np.maximum(2 * loss[..., :2] - loss[..., 2:], 0).sum(axis=-1)
    return 2 * _STEP * (total + ends / 2)


def mixed(quantiles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The quantiles of a mixture, from its members' on (member, level)."""
    used = weights > 0
    points = quantiles[used].ravel()
    order = points.argsort(kind="stable")
    mass = weights[used][order // len(LEVELS)]
    return np.interp(LEVELS, (mass.cumsum() + (1 - mass) / 2) * _STEP, points[order])


def _tail_score(
    tails: np.ndarray, value: np.ndarray, side: np.ndarray, scale: Scale, counts: np.ndarray
) -> np.ndarray:
    """The log score of a value, or of lying at or beyond it on one side."""
    found = far_scores(tails, scale.to_model(value - counts * side / 2), side)
    if scale.log:  # from a count's density on the model's scale to its chance
        found += np.where(counts & (side == 0), scale.to_model(value), 0)
    zero = tails[:, 1, 0]
    found = np.where(side < 0, np.fmin(found, zero), found)
    return np.where((value == 0) & (side <= 0) & np.isfinite(zero), zero, found)


def _matches(quantiles: np.ndarray, y: ArrayLike) -> np.ndarray:
    """Which quantiles equal `y`, to single precision."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.abs(quantiles - y) <= np.spacing(np.abs(y).astype(np.float32)) + 1e-15


def _normal_score(
    quantiles: np.ndarray, value: np.ndarray, scale: Scale, counts: np.ndarray, strict: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """`z` such that P(sample ≤ value) = Φ(z), or P(sample < value) if `strict`, and its slope."""
    count = np.floor(value) - strict
    y = scale.to_model(np.where(counts, count + 0.5, value))
    if scale.log:  # a mixture's atom at zero takes in what other members put below it
        zero = scale.to_model(0.0)
        atom = _matches(quantiles, zero).sum(axis=1) > 1
        quantiles = np.maximum(quantiles, np.where(atom, np.float32(zero), -np.inf)[:, None])
    snapped = np.where(_matches(quantiles, y[:, None]), y[:, None], quantiles)
    z, slope = _interpolated(snapped, np.nextafter(y, -np.inf) if strict else y)
    few = _narrow_counts(quantiles, scale, counts) & (count >= 0)
    z[few] = _count_score(in_data_units(quantiles[few], scale, True), count[few])
    impossible = np.where(counts, count < 0, scale.log & (value < 0))
    return np.where(impossible, -np.inf, z), slope


def _interpolated(quantiles: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal score of `y`, linear between quantiles and beyond them, and its smooth slope."""
    rows, above = np.arange(len(quantiles)), (quantiles <= y[:, None]).sum(axis=1)
    left, right = np.maximum(above - 1, 0), np.minimum(above, _LAST)
    low, high = quantiles[rows, left], quantiles[rows, right]
    # An atom's chance ends half way to the next level.
    ends_atom = (left > 0) & (quantiles[rows, left - 1] == low)
    starts_atom = (right < _LAST) & (quantiles[rows, np.minimum(right + 1, _LAST)] == high)
    from_left = ndtri(LEVELS[left] + ends_atom * _STEP / 2)
    to_right = ndtri(LEVELS[right] - starts_atom * _STEP / 2)
    slope = _slope(quantiles, y, above)
    with np.errstate(divide="ignore", invalid="ignore"):
        local = np.where(left < right, (to_right - from_left) / (high - low), slope)
        return np.where(above > 0, from_left, to_right) + (y - low) * local, slope


def _slope(quantiles: np.ndarray, y: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The slope dz/dy of the normal score near a quantile, avoiding an atom at either end."""
    rows = np.arange(len(quantiles))
    bottom, top = ((quantiles == quantiles[:, [end]]).sum(axis=1) for end in (0, -1))
    first, last = np.where(bottom > 1, bottom, 0), _LAST - np.where(top > 1, top, 0)
    low = np.clip(place - _WINDOW, first, last - _LEAST_SPAN).clip(0, _LAST)
    high = np.clip(place + _WINDOW - 1, first + _LEAST_SPAN, last).clip(0, _LAST)
    cramped = (last - first < _LEAST_SPAN) | (quantiles[rows, high] == quantiles[rows, low])
    low, high = np.where(cramped, bottom - 1, low), np.where(cramped, _LAST + 1 - top, high)
    spread = quantiles[rows, high] - quantiles[rows, low]
    # A forecast that is all one atom has no scale, so anything else lies one SD beyond its end.
    distance = np.abs(y - quantiles[:, 0]).clip(1e-300, 1e300)
    return np.where(spread > 0, _Z[high] - _Z[low], 1) / np.where(spread > 0, spread, distance)


def _narrow_counts(quantiles: np.ndarray, scale: Scale, counts: np.ndarray) -> np.ndarray:
    """Which forecasts are of counts narrow enough to be treated as discrete."""
    lower, upper = (scale.to_data(at_level(quantiles, level)) for level in (0.25, 0.75))
    return counts & (upper - lower <= _WIDE_COUNTS)


def _count_score(counts: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The normal score of P(count ≤ k). Beyond the quantiles, the fitted tail falls by a ratio."""
    reached = (counts <= k[:, None]).sum(axis=1)
    way = np.where(reached > 0, 1, -1)
    edge = k + (reached > 0)
    nearest, following = (_log_fitted(counts, np.maximum(at, 0)) for at in (edge, edge + way))
    ratio = np.where(edge + way < 0, 0, np.exp(following - nearest).clip(max=0.99))
    tail = -way * ndtri_exp(np.minimum(nearest - np.log1p(-ratio), np.log(_STEP)))
    return np.where((reached > 0) & (reached <= _LAST), ndtri((reached + 0.5) * _STEP), tail)


def _log_count_chance(counts: np.ndarray, k: np.ndarray) -> np.ndarray:
    """ln P(count = k) from a fitted distribution, kept within what the quantiles allow."""
    held = (counts == k[:, None]).sum(axis=1)
    with np.errstate(divide="ignore"):
        least, most = np.log(np.maximum(held - 1, 0) * _STEP), np.log((held + 1) * _STEP)
    return np.clip(_log_fitted(counts, k), least, most)


def _log_fitted(counts: np.ndarray, k: np.ndarray) -> np.ndarray:
    """ln P(k) under the Poisson–lognormal with the quantiles' moments, by Laplace's method."""
    mean = np.maximum(counts @ _MASS, _STEP / 2)
    excess = (counts - mean[:, None]) ** 2 @ _MASS - mean
    variance = np.log1p(np.maximum(excess / mean**2, 1e-6))
    centre = np.log(mean) - variance / 2
    mode = centre + k * variance - wrightomega(np.log(variance) + centre + k * variance)
    poisson = k * mode - np.exp(mode) - gammaln(k + 1)
    return poisson - (mode - centre) ** 2 / (2 * variance) - np.log1p(variance * np.exp(mode)) / 2
