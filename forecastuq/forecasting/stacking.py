"""The weights of `Stacked`: those under which the mixture would have had the lowest CRPS so far.

A mixture's CRPS is quadratic in its weights, `w'Gw`, where
`G[i, j] = (E|Xi - y| + E|Xj - y| - E|Xi - Xj|) / 2`. Every horizon counts towards one set of
weights, so that a member's paths stay whole.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import xarray as xr
from scipy.special import log_softmax

from forecastuq.core import schema
from forecastuq.core.scale import Scale
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.scores import BASELINES
from forecastuq.forecasting.verification import samples_of

# Both were chosen on the training years of eight lakes: see docs/scores.md.
_SHRINKAGE = 0.5
_BASELINE_PRIOR = 0.02
_COARSE = slice(1, None, 4)  # the middles of 50 equal shares of probability
_NEWTON_STEPS = 20
_STEP_SIZES = np.append(2.0 ** np.arange(3, -9, -1), 0)


def evidence(predictions: xr.Dataset) -> xr.Dataset:
    """The coarse predictive quantiles of a member, from which its weight is learnt."""
    found = predictions[["predictive_quantile"]].isel(level=_COARSE)
    return found.drop_vars(["season", "step"]).assign_attrs(predictions.attrs)


def stacked_weights(members: Mapping[str, xr.Dataset], line: Timeline, scale: Scale) -> np.ndarray:
    """Stacking weights on (member, origin, horizon), each from forecasts scored by its origin."""
    quantiles = np.stack([m["predictive_quantile"].values for m in members.values()])
    targets = np.fmax.reduce([member["target"].values for member in members.values()])
    prior = np.array([_BASELINE_PRIOR if name in BASELINES.values() else 1 for name in members])
    origin, horizon = np.nonzero(~np.isnat(targets))
    order = np.argsort(targets[origin, horizon], kind="stable")
    origin, horizon = origin[order], horizon[order]

    samples, _ = samples_of(line, targets[origin, horizon], hindsight=False)
    cases = origin[samples.row], horizon[samples.row]
    forecasts = samples.clipped(quantiles[:, *cases].astype(float), scale)
    counts = any(schema.Predicted(member).counts for member in members.values())
    losses = mixture_losses(forecasts, samples.on_scale(scale, np.array(counts)), prior)

    # An origin's forecasts count as one between them, and so do a visit's replicates.
    share = 1 / (targets.shape[1] * np.bincount(samples.row)[samples.row])
    past = np.searchsorted(targets[cases], targets[:, 0])
    total, count = (_running(each)[past] for each in (share[:, None, None] * losses, share))
    best = np.einsum("omm->om", total).min(axis=1) / np.where(count > 0, count, 1)
    weights = shrunk_optimum(total / np.where(best > 0, _SHRINKAGE * best, 1)[:, None, None], prior)
    return np.repeat(weights.T[:, :, None], targets.shape[1], axis=2)


def mixture_losses(quantiles: np.ndarray, y: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """`G` on (case, member, member), from evenly spaced quantiles on (member, case, level).

    A member that made no forecast is taken to have made the others' prior mixture.
    """
    made = np.isfinite(quantiles).all(axis=-1) & np.isfinite(y)
    gaps = np.where(made[..., None], quantiles - np.nan_to_num(y)[:, None], 0)
    miss, own = np.abs(gaps).mean(axis=-1).T, _mean_distance(gaps).T
    apart = own[:, :, None] * np.eye(len(gaps))
    for i, j in combinations(range(len(gaps)), 2):
        pooled = _mean_distance(np.concatenate([gaps[i], gaps[j]], axis=-1))
        apart[:, i, j] = apart[:, j, i] = 2 * pooled - (own[:, i] + own[:, j]) / 2
    losses = (miss[:, :, None] + miss[:, None, :] - apart) / 2
    others = made.T * prior / (made.T @ prior).clip(1e-300)[:, None]
    stand_in = np.where(made.T[:, :, None], np.eye(len(gaps)), others[:, None, :])
    return stand_in @ losses @ stand_in.swapaxes(1, 2)


def shrunk_optimum(losses: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """For each matrix `G`, the weights that minimise `w'Gw + Σ w ln(w / prior)`.

    Newton's method on the logarithms keeps them positive. Its steps are fixed in number, so that
    no origin's weights depend on how the others converge.
    """
    start, identity = np.log(prior / prior.sum()), np.eye(len(prior))
    logs = np.tile(start, (len(losses), 1))
    for _ in range(_NEWTON_STEPS):
        w = np.exp(logs)[..., None]
        curvature = identity + 2 * losses @ (w * (identity - w.swapaxes(1, 2)))
        step = np.linalg.solve(curvature, (start - logs)[..., None] - 2 * losses @ w)
        tried = log_softmax(logs[:, None] + _STEP_SIZES[:, None] * step.swapaxes(1, 2), axis=-1)
        w = np.exp(tried)
        best = (w * (w @ losses + tried - start)).sum(axis=-1).argmin(axis=1)
        logs = tried[np.arange(len(losses)), best]
    return np.exp(logs)


def _mean_distance(values: np.ndarray) -> np.ndarray:
    """E|X - X'| for two independent draws from the last axis."""
    count = values.shape[-1]
    return (np.sort(values) * (2 * np.arange(count) + 1 - count)).sum(axis=-1) * (2 / count**2)


def _running(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, 2, … values."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), values.cumsum(axis=0)])
