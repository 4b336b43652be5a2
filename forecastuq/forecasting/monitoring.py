"""Monitoring experiments: how much narrower a forecast would be with other data.

`inference/experiments` finds by what ratio another sampling design changes the variance of the true
level, given the drivers. Here that ratio is applied to the forecasts that were made.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core.sources import DRIVERS, PROCESS_ERROR

REPLICATES = 3
BY_THE_FILTER = ("replicates", "twice_as_often", "half_as_often", "twice_the_seasons")
"""The experiments that every model lists, with a number or with the reason that it has none."""

_ORDER = (
    *("current", "replicates", "twice_as_often", "half_as_often", "not_visited"),
    *("without_sensor", "sensor_alone", "perfect_drivers", "twice_the_seasons", "floor"),
)
_ALL_BUT_DRIVERS, _ONLY_PROCESS_ERROR = -1 - 2**DRIVERS, 2**PROCESS_ERROR  # scenarios' indices
CANNOT_BE_RUN = "cannot be run"
_NO_ORIGIN = "no recent visit to this site is followed by so many steps of its season"


def experiments_dataset(
    ratios: Mapping[str, np.ndarray], notes: Mapping[str, str], horizon: int
) -> xr.Dataset:
    """Build the stored group `experiments`. One that cannot be run has a note and no ratios."""
    names = [name for name in _ORDER if name in ratios or name in notes]
    blank = np.full(horizon, np.nan)
    found = [blank if name in notes else ratios[name] for name in names]
    return xr.Dataset(
        {
            "variance_ratio": (("experiment", "horizon"), np.array(found)),
            "note": ("experiment", np.array([notes.get(name, "") for name in names], dtype=str)),
        },
        {"experiment": np.array(names, dtype=str), "horizon": np.arange(1, horizon + 1)},
    )


def monitoring(predictions: xr.Dataset, experiments: xr.Dataset) -> pd.DataFrame:
    """For each experiment and horizon, the forecast's SD and how much narrower it is than now.

    `latent_sd` is of the true level and `sd` of a single sample of it, both on the model's scale.
    A negative `narrowing` is a wider forecast. A row without numbers has a `note` of why.
    """
    chosen, count = _typical_origins(predictions)
    variance = predictions["scenario_variance"].values[chosen, :count].mean(axis=0).T
    error = predictions["observation_variance"].values[chosen, :count].mean(axis=0)
    total, given_drivers = variance[-1], variance[_ALL_BUT_DRIVERS]
    ratios, notes = _unpacked(experiments)
    found = {name: total + given_drivers * (ratio[:count] - 1) for name, ratio in ratios.items()}
    found |= {
        "current": total,
        "perfect_drivers": np.minimum(given_drivers, total),
        "floor": np.minimum(variance[_ONLY_PROCESS_ERROR], total),
    }
    names = [name for name in _ORDER if name in found]
    latent = np.maximum([found[name] for name in names], 0)
    latent_sd, sd = np.sqrt(latent), np.sqrt(latent + error)
    why = [[f"{CANNOT_BE_RUN}: {notes.get(name) or _NO_ORIGIN}"] for name in names]
    with np.errstate(invalid="ignore"):
        columns = {
            "latent_sd": latent_sd,
            "latent_narrowing": 1 - latent_sd / latent_sd[0],
            "sd": sd,
            "narrowing": 1 - sd / sd[0],
            "note": np.where(np.isnan(latent), why, ""),
        }
    index = {
        "experiment": np.repeat(names, count),
        "horizon": np.tile(np.arange(1, count + 1), len(names)),
    }
    return pd.DataFrame(index | {name: values.ravel() for name, values in columns.items()})


def mixed_experiments(
    mixture: xr.Dataset, members: Mapping[str, xr.Dataset], experiments: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """A mixture's experiments, if its weights and its members' disagreement stay as they are."""
    chosen, count = _typical_origins(mixture)
    horizon = mixture.sizes["horizon"]

    def given_drivers(predictions: xr.Dataset, weight: np.ndarray | float) -> np.ndarray:
        variance = weight * predictions["scenario_variance"].values[..., _ALL_BUT_DRIVERS]
        return np.nan_to_num(variance[chosen]).mean(axis=0)

    whole = given_drivers(mixture, 1.0)
    names = {name for each in experiments.values() for name in each["experiment"].values.tolist()}
    ratios, notes = {name: np.ones(horizon) for name in names}, {}
    for model, predictions in members.items():
        part = given_drivers(predictions, mixture["weight"].sel(member=model).values)
        share = part / np.where(whole > 0, whole, np.inf)
        own, lacking = _unpacked(experiments[model])
        own.setdefault("without_sensor", np.ones(horizon))
        for name in names if share[:count].any() else ():
            if name not in own:
                notes[name] = f"its member {model} has only this site's samples to go on"
            elif lacking.get(name):
                notes[name] = f"for its member {model}, {lacking[name]}"
            else:
                ratios[name] += np.where(share > 0, share * (own[name] - 1), 0)
    return experiments_dataset(ratios, notes, horizon)


def _unpacked(experiments: xr.Dataset) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    names = experiments["experiment"].values.tolist()
    ratios, notes = experiments["variance_ratio"].values, experiments["note"].values.tolist()
    return dict(zip(names, ratios, strict=True)), dict(zip(names, notes, strict=True))


def _typical_origins(predictions: xr.Dataset) -> tuple[np.ndarray, int]:
    """The origins with every horizon and samples at the last two steps, and their horizons."""
    horizons = np.isfinite(predictions["mean"].values).sum(axis=1)
    usable = horizons == horizons.max()
    under_way = usable & (predictions["sampled"].values > 0)
    return under_way if under_way.any() else usable, horizons.max()
