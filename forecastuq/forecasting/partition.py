"""Divide a forecast's variance among its sources, from the variance of each scenario."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import xarray as xr

from forecastuq.core.errors import InputError, unknown, warn_unused
from forecastuq.core.sources import BY_STATE, SOURCES

Method = Literal["sequential", "anova", "shapley", "taylor", "sobol"]
METHODS: tuple[Method, ...] = ("sequential", "anova", "shapley", "taylor")
"""The methods that every forecast allows, and that partition.csv lists."""

_VARIANCES = {
    "taylor": ("taylor_variance", "taylor_batch_variance"),
    "sobol": ("sobol_variance", "sobol_batch_variance"),
}
_NOT_STORED = "Results stored by an earlier release may lack them too: run those again."
_LACKING = {
    "level_variance": "These results are from a release without shares by state. Run them again.",
    "named_variance": "Shares by name come with a current forecast or a hindcast, and not with the "
    f"track record of an issued forecast. {_NOT_STORED}",
    "sobol_variance": "Sobol indices are computed only for a current forecast: from forecast, "
    f"simulate or issue_forecast. {_NOT_STORED}",
}


def partition(
    predictions: xr.Dataset,
    method: Method = "sequential",
    *,
    order: Sequence[str] = (),
    by_origin: bool = False,
    by_name: bool = False,
    by_state: bool = False,
) -> xr.Dataset:
    """Each term's `variance`, its `share` of the total and that share's Monte Carlo error.

    The error is the SD of the share between consecutive batches of draws, over the root of their
    number, so it includes the chains' autocorrelation. A forecast without variance has no shares.
    """
    _check(predictions, method, order, by_name)
    if by_state and "level_variance" not in predictions:
        raise InputError(_LACKING["level_variance"])
    if by_origin and "origin" not in predictions.dims:
        warn_unused("by_origin=", "this forecast has no origins to keep apart")
    sources = [str(source) for source in predictions["source"].values]
    whole, batches = _VARIANCES.get(method, ("scenario_variance", "batch_variance"))
    terms, variances = sources, _batched(predictions, whole, batches)
    if method != "taylor":
        terms, matrix = _grouping(method, sources, order)
        variances = anova_terms(variances) @ matrix
    if by_name:
        terms, variances = _split_names(predictions, terms, variances)
    if by_state:
        terms, variances = _split_states(predictions, terms, variances)
    total = variances.sum(axis=-1, keepdims=True)
    shares = variances / np.where(total > 0, total, np.nan)
    variances, dims = variances[..., 0, :], [*predictions.variables[whole].dims[:-1], "term"]
    if "origin" in dims and not by_origin:
        shares, variances = (_mean(values, dims.index("origin")) for values in (shares, variances))
        dims.remove("origin")
    error = shares[..., 1:, :].std(axis=-2, ddof=1) / np.sqrt(predictions.sizes["batch"])
    found = {"share": shares[..., 0, :], "share_se": error, "variance": variances}
    if method == "sobol":
        # The interactions of the initial conditions go to the hidden states, as all the rest does.
        sets = [set(term.replace(BY_STATE[1], SOURCES[0]).split(":")) for term in terms]
        found["total_share"] = found["share"] @ np.array([[a >= b for b in sets] for a in sets])
    return xr.Dataset(
        {name: (dims, values) for name, values in found.items()},
        {name: predictions[name].values for name in dims[:-1] if name in predictions.coords}
        | {"term": terms},
        {"method": method},
    )


def partition_columns(
    predictions: xr.Dataset, methods: Sequence[Method], order: Sequence[str] = (), **split: bool
) -> dict[str, np.ndarray]:
    """The columns of a table with a row for each method, horizon and term."""
    parts = []
    for method in methods:
        found = partition(
            predictions, method, order=order if method == "sequential" else (), **split
        )
        values = {str(name): found.variables[name].values for name in found.data_vars}
        horizon, term = np.nonzero(np.isfinite(values["share"]) | (values["variance"] == 0))
        labels = {
            "horizon": horizon + 1,
            "method": np.full(len(term), method),
            "term": found.variables["term"].values[term],
        }
        parts.append(labels | {name: each[horizon, term] for name, each in values.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def level_variances(predictions: xr.Dataset) -> np.ndarray:
    """The variance that today's level explains, on (…, batch): a lone state's Shapley term."""
    sources = predictions["source"].values.tolist()
    scenarios = _batched(predictions, "scenario_variance", "batch_variance")
    whole = anova_terms(scenarios) @ _grouping("shapley", sources, ())[1][:, 0]
    return _level(predictions, whole)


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


def _check(predictions: xr.Dataset, method: Method, order: Sequence[str], by_name: bool) -> None:
    if method not in get_args(Method):
        raise unknown("method", method, get_args(Method))
    if isinstance(order, str):
        raise InputError(f"Give order as a list of sources, such as [{order!r}].")
    for source in set(order) - set(SOURCES):
        raise unknown("source", source, SOURCES)
    if len(order) and method != "sequential":
        warn_unused("order=", "only the sequential method has one")
    if by_name and method in ("anova", "sobol"):
        raise InputError(
            f"{method} lists interactions, which cannot be split by name. "
            "Use shapley, sequential or taylor."
        )
    if method == "sobol" and "member" in predictions.dims:
        members = ", ".join(predictions["member"].values)
        raise InputError(f"Sobol indices are of one model. Name one with model=: {members}.")
    for wanted, name, what in (
        (by_name, "named_variance", "Shares by name are"),
        (method == "sobol", "sobol_variance", "Sobol indices are"),
    ):
        if wanted and name not in predictions:
            raise InputError(_LACKING[name])
        if wanted and (predictions[name].isnull() & predictions["mean"].notnull()).any():
            raise InputError(f"{what} undefined: the process equation fails when draws are mixed.")


def _batched(predictions: xr.Dataset, whole: str, batches: str) -> np.ndarray:
    """Values on (…, batch, term), with those of all the draws as the first batch."""
    parts = predictions.variables[whole].values[..., None], predictions.variables[batches].values
    return np.concatenate(parts, axis=-1).swapaxes(-1, -2)


def _level(predictions: xr.Dataset, whole: np.ndarray) -> np.ndarray:
    """The level's part of the initial conditions, on (…, batch). It is `whole` with one state."""
    level, batches = (predictions.variables[f"level_{k}variance"].values for k in ("", "batch_"))
    level = np.concatenate([level[..., None], batches], axis=-1)
    return np.where(np.isnan(level), whole, level)


def _split_states(
    predictions: xr.Dataset, terms: list[str], variances: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """Divide the initial conditions into what knowing the level would remove, and the rest."""
    k = terms.index(SOURCES[0])
    level = _level(predictions, variances[..., k])
    variances = np.insert(variances, k, level, axis=-1)
    variances[..., k + 1] -= level
    return [*terms[:k], *BY_STATE, *terms[k + 1 :]], variances


def _split_names(
    predictions: xr.Dataset, terms: list[str], variances: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """Divide each source's term among its names, in proportion to their Shapley effects."""
    labels = [str(label) for label in predictions["input"].values]
    effects = _batched(predictions, "named_variance", "named_batch_variance")
    felt = [i for i in range(len(labels)) if (effects[..., i] > 0).any()]
    names, parts = [], []
    for k, term in enumerate(terms):
        own = [i for i in felt if labels[i].startswith(f"{term}[")]
        sizes = effects[..., own] + 1e-300 if own else np.ones(1)
        names += [labels[i] for i in own] or [term]
        parts.append(variances[..., [k]] * (sizes / sizes.sum(axis=-1, keepdims=True)))
    return names, np.concatenate(parts, axis=-1)


def _grouping(
    method: Method, sources: list[str], order: Sequence[str]
) -> tuple[list[str], np.ndarray]:
    """A method's terms, and how much of each ANOVA term goes to each."""
    member = np.arange(2 ** len(sources))[:, None] >> np.arange(len(sources)) & 1
    if method == "shapley":
        return sources, member / np.maximum(member.sum(axis=1, keepdims=True), 1)
    if method in ("anova", "sobol"):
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
