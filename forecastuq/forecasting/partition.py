"""Divide a forecast's variance among its sources, from the variance of each scenario."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import xarray as xr

from forecastuq.errors import unknown

Method = Literal["sequential", "anova", "shapley", "taylor"]
METHODS: tuple[Method, ...] = get_args(Method)


def partition(
    predictions: xr.Dataset,
    method: Method = "sequential",
    *,
    order: Sequence[str] = (),
    by_origin: bool = False,
) -> xr.Dataset:
    """Each term's `variance`, its `share` of the total and that share's Monte Carlo error.

    The error is the SD of the share between consecutive batches of draws, over the root of their
    number, so it includes the chains' autocorrelation. A forecast without variance has no shares.
    """
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    sources = [str(source) for source in predictions["source"].values]
    if method == "taylor":
        whole, batches = predictions["taylor_variance"], predictions["taylor_batch_variance"]
    else:
        whole, batches = predictions["scenario_variance"], predictions["batch_variance"]
    # The whole sample rides along as one more batch, in front.
    variances = np.concatenate([whole.values[..., None], batches.values], axis=-1).swapaxes(-1, -2)
    terms = sources
    if method != "taylor":
        terms, matrix = _grouping(method, sources, order)
        variances = anova_terms(variances) @ matrix
    total = variances.sum(axis=-1, keepdims=True)
    shares = variances / np.where(total > 0, total, np.nan)
    variances, dims = variances[..., 0, :], [*whole.dims[:-1], "term"]
    if "origin" in dims and not by_origin:
        shares, variances = (_mean(values, dims.index("origin")) for values in (shares, variances))
        dims.remove("origin")
    error = shares[..., 1:, :].std(axis=-2, ddof=1) / np.sqrt(batches.sizes["batch"])
    return xr.Dataset(
        {
            "share": (dims, shares[..., 0, :]),
            "share_se": (dims, error),
            "variance": (dims, variances),
        },
        {name: predictions[name].values for name in dims[:-1] if name in predictions.coords}
        | {"term": terms},
        {"method": method},
    )


def anova_terms(variances: np.ndarray) -> np.ndarray:
    """`ε(S) = Σ over T ⊆ S of (-1)^(|S|-|T|) V(T)`, for scenarios along the last axis.

    Differencing one source at a time makes every term of an absent source exactly zero.

    >>> anova_terms(np.array([0.0, 1.0, 2.0, 4.0]))
    array([0., 1., 2., 1.])
    """
    count = variances.shape[-1].bit_length() - 1
    terms = variances.reshape(*variances.shape[:-1], *[2] * count)
    for axis in range(-count, 0):
        terms = np.diff(terms, axis=axis, prepend=0)
    return terms.reshape(variances.shape)


def _grouping(
    method: Method, sources: list[str], order: Sequence[str]
) -> tuple[list[str], np.ndarray]:
    """A method's terms, and how much of each ANOVA term goes to each."""
    member = np.arange(2 ** len(sources))[:, None] >> np.arange(len(sources)) & 1
    if method == "shapley":
        return sources, member / np.maximum(member.sum(axis=1, keepdims=True), 1)
    if method == "anova":
        subsets = sorted(range(1, len(member)), key=lambda s: (member[s].sum(), *-member[s]))
        names = [":".join(np.compress(member[subset], sources)) for subset in subsets]
        return names, np.eye(len(member))[:, subsets]
    # An interaction first appears when the last of its sources is switched on.
    ordered = [source for source in dict.fromkeys([*order, *sources]) if source in sources]
    rank = member[:, [sources.index(source) for source in ordered]] * np.arange(1, len(sources) + 1)
    return ordered, ((rank > 0) & (rank == rank.max(axis=1, keepdims=True))).astype(float)


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    counts = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts, counts, np.nan)
