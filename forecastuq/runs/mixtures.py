"""The combinations of a site's models, and the early forecasts that their weights learn from."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from forecastuq.core.scale import Scale
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.combination import aligned, combine
from forecastuq.forecasting.monitoring import mixed_experiments
from forecastuq.forecasting.stacking import evidence, stacked_weights
from forecastuq.forecasting.verification import dated

Groups = dict[str, xr.Dataset]


def warm_up_aside(groups: Groups, first: np.datetime64) -> Groups:
    """A model's groups, with its forecasts from before a date moved to the group `warm_up`.

    Their fits are rough, so only `Stacked` sees them. A weekly run must carry that group forward
    with the predictions.
    """
    if "predictions" not in groups:
        return groups
    predictions = groups["predictions"]
    if not (early := predictions["origin"].values < first).any():
        return groups
    return groups | {
        "predictions": predictions.isel(origin=~early),
        "warm_up": evidence(predictions.isel(origin=early)),
    }


def mixture(
    name: str, members: Mapping[str, Groups], line: Timeline, scale: Scale, *, thin: bool = False
) -> Groups:
    """`Ensemble` or `Stacked` at one site. With `thin`, its scenarios' draws are left for later."""
    past = aligned({model: groups["predictions"] for model, groups in members.items()})
    origins, horizons = next(iter(past.values()))["mean"].shape
    weights = np.ones((len(past), origins, horizons))
    if name == "Stacked":
        known = aligned({model: _evidence(groups) for model, groups in members.items()})
        weights = stacked_weights(known, line, scale)[:, -origins:]
    combined = {"predictions": combine(past, weights, pooled=not thin)}
    if all("forecast" in groups for groups in members.values()):
        now = {model: groups["forecast"] for model, groups in members.items()}
        combined["forecast"] = combine(now, weights[:, -1:], pooled=not thin)
    experiments = {model: groups["experiments"] for model, groups in members.items()}
    return {kind: dated(dataset, line) for kind, dataset in combined.items()} | {
        "experiments": mixed_experiments(combined["predictions"], past, experiments)
    }


def _evidence(groups: Groups) -> xr.Dataset:
    reported = evidence(groups["predictions"])
    return xr.concat([groups["warm_up"], reported], "origin") if "warm_up" in groups else reported
