"""Mix the forecasts of several models. Their disagreement is the source `model_structure`.

With that source on, each draw comes from one model. With it off, every model is shifted onto the
weighted mean. By the law of total variance, the scenarios follow from the members' own.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from forecastuq.core import schema
from forecastuq.forecasting.distribution import at_level, mixed
from forecastuq.forecasting.partition import level_variances
from forecastuq.forecasting.predictions import LEVELS, QUANTILES, Summary, to_dataset
from forecastuq.forecasting.quantiles import quantiles
from forecastuq.forecasting.tails import mixed_tails

_POOLED_DRAWS = 200
_WORST = {
    **dict.fromkeys(("rhat", "pareto_k", "divergences", "refit"), np.fmax),
    **dict.fromkeys(("converged", "ess_bulk", "ess_tail", "weights_ess", "sampled"), np.fmin),
    **dict.fromkeys(("origin_season", "origin_step"), np.fmin),
}


def aligned(members: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Put dated predictions on the same origins, with NaN where a member made no forecast."""
    origins = np.unique(np.concatenate([member["origin"].values for member in members.values()]))
    return {
        name: member if member.sizes["origin"] == len(origins) else member.reindex(origin=origins)
        for name, member in members.items()
    }


def combine(
    members: Mapping[str, xr.Dataset], weights: np.ndarray, *, pooled: bool = True
) -> xr.Dataset:
    """The mixture of aligned predictions, given weights on (member, origin, horizon).

    Unless the members' draws are to be `pooled`, its scenarios have only their moments.
    """
    datasets = list(members.values())
    sources = max((list(member["source"].values) for member in datasets), key=len)
    mixture = _Mixture(datasets, weights, len(sources))
    found = _moments(mixture) | _quantiles(mixture) | _samples(mixture) | _tails(mixture)
    found |= _pooled(mixture) if pooled else {}
    for values in found.values():
        values[~mixture.made] = np.nan
    found |= _by_state(mixture) | _by_name(mixture)
    if "what_if_quantile" in found:
        found["what_if"] = next(d["what_if"].values for d in datasets if "what_if" in d.dims)
    found |= {
        name: worst.reduce(each)
        for name, worst in _WORST.items()
        if (each := [member.variables[name].values for member in datasets if name in member])
    }
    combined = to_dataset(found, [*sources, "model_structure"], ("origin", "horizon"))
    counts = all(schema.Predicted(member).counts for member in datasets)
    combined.attrs = schema.Predicted.encode(counts=counts)
    weight = ("origin", "horizon", "member"), np.moveaxis(mixture.weights, 0, -1)
    return combined.assign(weight=weight, member=list(members))


class _Mixture:
    """The members' variables on (member, origin, horizon, …), and their weights."""

    def __init__(self, members: list[xr.Dataset], weights: np.ndarray, sources: int) -> None:
        self.members, self._sources = members, sources
        each = np.stack([np.isfinite(member.variables["mean"].values) for member in members])
        self.made = np.asarray(each.any(axis=0))
        self.weights = weights * each
        # If only members without weight made a forecast, they share it.
        self.weights = np.where(self.weights.sum(axis=0) > 0, self.weights, each)
        self.weights = self.weights / np.where(self.made, self.weights.sum(axis=0), 1)

    def __getitem__(self, name: str) -> np.ndarray:
        arrays = [
            _with_random_effects(m.variables[name].values, name, self._sources)
            for m in self.members
        ]
        stacked = np.stack(arrays)
        stacked[self.weights == 0] = 0
        return stacked

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("moh,moh...->oh...", self.weights, values)

    def between(self, values: np.ndarray) -> np.ndarray:
        return self.mean((values - self.mean(values)) ** 2)

    def quantiles(self, each: np.ndarray) -> np.ndarray:
        """The mixture's quantiles at `LEVELS`, which are on the last axis."""
        found = np.full(each.shape[1:], np.nan)
        for place in np.ndindex(found.shape[:-1]):
            if self.made[place[:2]]:
                found[place] = mixed(each[:, *place], self.weights[:, *place[:2]])
        return found


def _moments(mix: _Mixture) -> Summary:
    found = {name: mix.mean(mix[name]) for name in ("mean", "observation_variance")}
    found["sd"] = np.sqrt(mix.mean(mix["sd"] ** 2) + mix.between(mix["mean"]))
    for kind, taylor in (("scenario", "taylor_variance"), ("batch", "taylor_batch_variance")):
        means, within = mix[f"{kind}_mean"], mix.mean(mix[f"{kind}_variance"])
        found[f"{kind}_mean"] = _with_model_structure(mix.mean(means), mix.mean(means))
        found[f"{kind}_variance"] = _with_model_structure(within, within + mix.between(means))
        found[taylor] = _with_model_structure(
            mix.mean(mix[taylor]), mix.between(means[:, :, :, :1])
        )
    return found


def _quantiles(mix: _Mixture) -> Summary:
    """The mixture's quantiles: predictive, latent, running maximum and what-if."""
    # A path, or a what-if and its ordinary twin, come from one member, so these all mix alike.
    own = mix["predictive_quantile"]
    found = {"predictive_quantile": mix.quantiles(own)}
    credible = mix.quantiles(_interpolated_quantiles(mix["latent_quantile"]))
    found["latent_quantile"] = np.stack([at_level(credible, level) for level in QUANTILES], -1)
    if all("running_max_quantile" in member for member in mix.members):
        each = mix["running_max_quantile"]
        largest = np.maximum(mix.quantiles(each), found["predictive_quantile"])
        largest[np.isnan(each).any(axis=(0, -1))] = np.nan
        found["running_max_quantile"] = np.maximum.accumulate(largest, axis=1)
    if count := max(member.sizes.get("what_if", 0) for member in mix.members):
        # A member that was given no what-ifs has no drivers for them to change.
        for name, same in (("what_if_quantile", own), ("what_if_difference_quantile", 0 * own)):
            each = np.repeat(same[:, :, :, None], count, axis=3)
            for values, member in zip(each, mix.members, strict=True):
                values[:] = member[name].values if name in member else values
            found[name] = mix.quantiles(each)
    return found


def _tails(mix: _Mixture) -> Summary:
    if not all("tail_scores" in member for member in mix.members):
        return {}
    each = mix["tail_scores"]
    found = np.full(each.shape[1:], np.nan)
    found[mix.made] = mixed_tails(each[:, mix.made], mix.weights[:, mix.made])
    return {"tail_scores": found}


def _samples(mix: _Mixture) -> Summary:
    kept = mix.members[0].sizes["draw"]
    return {"predictive_draws": mix["predictive_draws"][_picked(mix.weights, kept, kept)]}


def _pooled(mix: _Mixture) -> Summary:
    kept, means = mix.members[0].sizes["draw"], mix["scenario_mean"]
    member, o, h, k = _picked(mix.weights, max(kept, _POOLED_DRAWS), kept)
    draws = mix["scenario_draws"][member, o, h, :, k]
    shifts = (means - mix.mean(means)).astype(np.float32)[member, o, h]
    pooled = _with_model_structure((draws - shifts).swapaxes(-1, -2), draws.swapaxes(-1, -2))
    return {
        "scenario_draws": pooled[..., :kept].copy(),
        "scenario_quantile": quantiles(pooled, QUANTILES),
    }


def _by_state(mix: _Mixture) -> Summary:
    """The variance that today's level explains within members. NaN if none has a hidden state."""
    if not all("level_variance" in member for member in mix.members):
        return {}
    level = mix.mean(np.nan_to_num([level_variances(member) for member in mix.members]))
    level[np.isnan([member["level_variance"].values for member in mix.members]).all(axis=0)] = (
        np.nan
    )
    return {"level_variance": level[..., 0], "level_batch_variance": level[..., 1:]}


def _by_name(mix: _Mixture) -> Summary:
    """The variance due to each parameter and driver, taken as 0 in a member that lacks it."""
    if not all("input" in member for member in mix.members):
        return {}
    names = dict.fromkeys(name for m in mix.members for name in m.variables["input"].values)
    found = {"input": np.array(list(names), dtype=str)}
    for variable in ("named_variance", "named_batch_variance"):
        if all(variable in member for member in mix.members):
            each = [m[variable].reindex(input=found["input"]).fillna(0).values for m in mix.members]
            found[variable] = mix.mean(np.stack(each))
    return found


def _with_model_structure(off: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Join the scenarios with the source `model_structure` off and on."""
    return np.concatenate([off, on], axis=2)


def _with_random_effects(values: np.ndarray, name: str, sources: int) -> np.ndarray:
    """Pad a member that has no random effects with that source, at zero variance."""
    axis = schema.FORECAST_VARIABLES[name][:1]
    if axis == ("scenario",) and values.shape[2] < 2**sources:
        return np.concatenate([values, values], axis=2)
    if axis == ("source",) and values.shape[2] < sources:
        return np.concatenate([values, np.zeros_like(values[:, :, :1])], axis=2)
    return values


def _picked(weights: np.ndarray, count: int, kept: int) -> tuple[np.ndarray, ...]:
    """The member, origin, horizon and draw of each pooled draw, on (origin, horizon, draw)."""
    members, origins, horizons = weights.shape
    # The golden ratio spreads the members evenly, so any run of the draws is a fair sample.
    position = (np.arange(count) * (np.sqrt(5) - 1) / 2 + 0.5) % 1
    member = np.minimum((np.cumsum(weights, axis=0)[..., None] < position).sum(axis=0), members - 1)
    return member, *np.ix_(np.arange(origins), np.arange(horizons), np.arange(count) % kept)


def _interpolated_quantiles(given: np.ndarray) -> np.ndarray:
    """Interpolate quantiles from `QUANTILES` to `LEVELS`, linearly on the normal-score scale."""
    knots, z = ndtri(QUANTILES), ndtri(LEVELS)
    left = np.clip(np.searchsorted(knots, z) - 1, 0, len(knots) - 2)
    along = (z - knots[left]) / (knots[left + 1] - knots[left])
    return given[..., left] + along * (given[..., left + 1] - given[..., left])
