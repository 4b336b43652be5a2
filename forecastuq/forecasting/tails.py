"""The log scores of samples too far out for a forecast's quantiles, which end at 1 in 200.

A forecast stores the scores that a few values would get, so that it can be scored when the model
is no longer at hand. Each is the observation model's own density, integrated over the level.
A table is on (2, point): the values on the model's scale, and minus the log of their densities on
that scale. Its first point is a zero, scored by its chance. What cannot be found is NaN.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

from forecastuq.core.quantities import Values
from forecastuq.observations import Observation
from forecastuq.observations.observation import SIDE

_OUT = np.array([1.3, 2.1, 3, 4.2, 6, 8.5, 12, 18, 32, 100, 1e4])
_DISTANCES = np.r_[-_OUT[::-1], 0, _OUT]  # of the tabulated values from the middle, in SDs
POINTS = len(_DISTANCES) + 1

_KNOTS = np.array([-2.8, -2.4, -1.9, -1.2, 0, 1.2, 1.9, 2.4, 2.8])  # normal scores of the level
_FAR = 1e9
_USUAL = np.r_[-12, -7, -5, np.linspace(-3.6, 3.6, 9), 5, 7, 12]
_AROUND = np.array([0.003, 0.01, 0.025, 0.055, 0.11, 0.19, 0.3])
_AROUND = np.r_[-0.72, -0.57, -0.43, -_AROUND[::-1], 0, _AROUND, 0.5]
_RANKS, _WEIGHTS = ndtr([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6  # Gauss and Hermite's
_TRIED = 200


def tabulated(
    observation: Observation,
    level: np.ndarray,
    y: np.ndarray,
    p: Sequence[Values],
    x: Sequence[Values],
) -> np.ndarray:
    """Tabulate each forecast's log scores, from its levels and samples on (forecast, draw)."""
    count, draws = level.shape
    tried = np.tile(np.arange(0, draws, max(draws // _TRIED, 1))[:, None], count)
    first, knots = _SelectedDraws(x, tried[0], 0), _knots(level)
    tables = np.full((count, 2, POINTS), np.nan)
    with np.errstate(all="ignore"):
        linked = observation.link(y[..., None], first)
        moments = {"axis": 1, "keepdims": True, "where": np.isfinite(linked)}
        spread = np.maximum(linked.std(**moments), level.std(axis=1)[:, None, None])
        levels = linked.mean(**moments) + spread * _DISTANCES[:, None]
        values = observation.mean(levels, first)
        # Three draws of the parameters stand for all: of a light, a usual and a heavy tail.
        middle, given = (
            levels[:, [len(_OUT)]],
            (_SelectedDraws(p, tried), _SelectedDraws(x, tried, 0)),
        )
        far = observation.log_density(values[:, [-6]], middle, *given)
        order = np.broadcast_to(far[..., 0, 0], tried.shape).argsort(axis=0)
        chosen = tried[order[(_RANKS * len(tried)).astype(int)], 0]

        def score(values: np.ndarray, near: np.ndarray, side: int) -> np.ndarray:
            given = _SelectedDraws(p, chosen), _SelectedDraws(x, chosen, side)
            return -_integrated(lambda at: observation.log_density(values, at, *given), knots, near)

        step = 1e-6 * (np.abs(values) + observation.scale.offset) + 1e-300
        reported = observation.reported(values)
        slope = (reported - observation.reported(values - step)) / step
        tables[:, 0, 1:] = reported[..., 0]
        tables[:, 1, 1:] = score(values, levels, 0) + np.log(slope[..., 0])
        if zero := observation.zero():
            value = np.full((count, 1, 1), zero[0])
            near = np.fmax(observation.link(value, first), levels[:, :1])
            tables[:, 0, 0], tables[:, 1, :1] = 0, score(value, near, zero[1])
    return _blank_overflow(tables)


def far_scores(tables: np.ndarray, y: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Minus the log of the density at each `y`, or of the chance of lying on one `side` of it."""
    found = _interpolated(tables, y[:, None])[:, 0]
    reach = np.fmax.reduce(side[:, None] * (tables[:, 0, 1:] - y[:, None]), axis=1)
    if (cut := reach > 0).any():
        away = reach[cut, None] * np.geomspace(1e-10, 1, 400)
        scores = _interpolated(tables[cut], y[cut, None] + side[cut, None] * away)
        found[cut] = -logsumexp(np.log(np.gradient(away, axis=1)) - scores, axis=1)
    return found


def mixed_tails(tables: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The tables of mixtures, from their members' on (member, forecast, 2, point)."""
    tables = np.where((weights > 0)[..., None, None], tables, np.nan)
    # Each side takes the values of the member that reaches furthest there.
    own, way = tables[..., 0, 1:], np.where(_DISTANCES < 0, -1, 1)
    reach = np.nan_to_num(way * own[..., len(_OUT) + 3 * way], nan=-np.inf)
    values = np.sort(np.take_along_axis(own, reach.argmax(axis=0)[None], axis=0)[0])
    values = np.pad(values, [(0, 0), (1, 0)])
    scores = np.array([_interpolated(each, values) for each in tables])
    scores[..., 0] = np.where(np.isnan(tables[..., 1, 0]), np.inf, tables[..., 1, 0])
    scores[weights == 0] = np.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        total = -np.logaddexp.reduce(np.log(weights)[..., None] - scores)
    return _blank_overflow(np.stack([values, total], axis=1))


def _blank_overflow(tables: np.ndarray) -> np.ndarray:
    """Blank the points that single precision cannot hold."""
    return np.where((np.abs(tables) < 1e30).all(axis=1, keepdims=True), tables, np.nan)


class _SelectedDraws(Mapping[str, Any]):
    """A lazy mapping from a parameter or input to its draws at `index`, on (…, forecast, 1, 1)."""

    def __init__(self, each: Sequence[Values], index: np.ndarray, side: int = 0) -> None:
        self._each, self._index, self._side = each, index, side

    def __getitem__(self, name: str) -> Any:
        if name == SIDE:
            return np.array(self._side)
        picked = [
            np.atleast_1d(values[name]).take(self._index[..., k], axis=-1, mode="clip")
            for k, values in enumerate(self._each)
        ]
        return np.stack(picked, axis=-1)[..., None, None]

    def __iter__(self) -> Iterator[str]:
        return iter(self._each[0])

    def __len__(self) -> int:
        return len(self._each[0])


def _knots(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores, and each forecast's level at them.

    Beyond the draws its tails are normal. They keep its SD, unless the outer draws clearly differ.
    """
    sd = level.std(axis=1, keepdims=True)
    ranked = np.sort(level)[:, (ndtr(_KNOTS) * level.shape[1]).astype(int)]
    outer = (ranked[:, [2, -1]] - ranked[:, [0, -3]]) / (_KNOTS[2] - _KNOTS[0])
    ends = ranked[:, [0, -1]] + [-_FAR, _FAR] * np.clip(sd, outer / 1.3, outer * 1.3)
    return np.r_[-_FAR, _KNOTS, _FAR], np.hstack([ends[:, :1], ranked, ends[:, 1:]])


def _integrated(
    log_density: Callable[[np.ndarray], Any], knots: tuple[np.ndarray, np.ndarray], near: np.ndarray
) -> np.ndarray:
    """The log of a density's mean over the level, by the trapezoid rule on its normal score.

    A far sample is a wild error about a usual level, or a usual error about a level `near` it, or
    between the two. So the nodes crowd about both.
    """
    scores, levels = knots
    there = np.array([np.interp(at, own, scores) for at, own in zip(near, levels, strict=True)])
    around = there + np.copysign(np.maximum(np.abs(there), 3), there) * _AROUND
    z = np.sort(np.concatenate([_USUAL + 0 * there, around], axis=-1))
    nodes = np.array([np.interp(at, scores, own) for at, own in zip(z, levels, strict=True)])
    weight = np.log((z[..., 2:] - z[..., :-2]) / 2) - (z[..., 1:-1] ** 2 + np.log(2 * np.pi)) / 2
    terms = log_density(nodes[..., 1:-1]) + weight
    terms = np.fmax(terms, -np.inf).reshape(-1, *weight.shape)
    largest = terms.max(axis=(0, -1))
    total = np.exp(np.maximum(terms - largest[..., None], -40)).sum(axis=-1)
    return largest + np.log((_WEIGHTS[:, None, None] * total).sum(axis=0))


def _interpolated(tables: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Scores at `y` on (forecast, value), by a monotone cubic through the tabulated ones.

    Its axes are about the logs of the distance and of the score, where tails are nearly straight.
    """
    values, scores = tables[:, 0, 1:].astype(float), tables[:, 1, 1:].astype(float)
    rows = np.arange(len(tables))[:, None]
    with np.errstate(all="ignore"):
        # Values run together at a bound. Those that are left are moved to the front.
        usable = np.isfinite(values)
        usable[:, 1:] &= values[:, 1:] != values[:, :-1]
        order = np.argsort(~usable, axis=1, kind="stable")
        values, scores = (np.where(usable, each, np.nan)[rows, order] for each in (values, scores))
        best = np.nan_to_num(scores, nan=np.inf).argmin(axis=1)[:, None]
        middle, floor = values[rows, best], scores[rows, best] - 1
        beside = values[rows, np.hstack([best - 1, best + 1]).clip(0, POINTS - 2)]
        unit = np.fmax.reduce(np.abs(beside - middle), axis=1, keepdims=True) / 2
        at, wanted = np.arcsinh((values - middle) / unit), np.arcsinh((y - middle) / unit)
        height, width = np.log(scores - floor), np.diff(at)
        chord = np.diff(height) / width
        before, after = (np.pad(chord, [(0, 0), end], "edge") for end in ((1, 0), (0, 1)))
        after = np.where(np.isnan(after), before, after)
        slope = np.where(before * after > 0, 2 * before * after / (before + after), 0)
        last = usable.sum(axis=1, keepdims=True) - 2
        left = np.minimum((at[:, None, 1:] <= wanted[..., None]).sum(axis=-1), last)
        t = ((wanted - at[rows, left]) / width[rows, left]).clip(0, 1)
        start, end = (slope[rows, left + k] - chord[rows, left] for k in (0, 1))
        rise = t * (chord[rows, left] + (1 - t) * ((1 - t) * start - t * end))
        return floor + np.exp(height[rows, left] + width[rows, left] * rise)
