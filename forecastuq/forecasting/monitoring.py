"""Monitoring experiments: how much narrower a forecast would be with other data.

Sampling changes a forecast through its initial conditions. The scenarios give the model's memory,
process error and observation error; a filter with those is run under each sampling design until it
settles, and the initial conditions' variance is scaled by what it finds.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.timeline import Timeline

REPLICATES = 3
_RECENT_VISITS = 11
_SETTLING_CYCLES = 200


def monitoring(predictions: xr.Dataset, line: Timeline) -> pd.DataFrame:
    """For each experiment and horizon, the forecast's SD and how much narrower it is than now.

    `latent_sd` is of the true level and `sd` of a single sample of it, both on the model's scale.
    A negative `narrowing` is a wider forecast.
    """
    # The programme is judged where it ran as planned, with samples at the last two steps.
    horizons = np.isfinite(predictions["mean"].values).sum(axis=1)
    usable = horizons == horizons.max()
    under_way = usable & (predictions["sampled"].values > 0)
    chosen, count = under_way if under_way.any() else usable, horizons.max()
    variance = predictions["scenario_variance"].values[chosen, :count].mean(axis=0).T
    error = predictions["observation_variance"].values[chosen, :count].mean(axis=0)
    sensor = np.inf
    if "sensor_variance" in predictions:
        sensor = predictions["sensor_variance"].values[chosen].mean()
        sensor = np.inf if np.isnan(sensor) else sensor

    everything = len(variance) - 1
    total, initial, process = variance[everything], variance[0b0001], variance[0b1000]
    states = _state_variances(initial, process[0], error[0], _usual_replicates(line), sensor)
    now = states["current"]
    experiments = {
        name: total + initial * (state / now - 1) if now > 0 else total
        for name, state in states.items()
    } | {
        "perfect_drivers": np.minimum(variance[everything ^ 0b0100], total),
        "twice_the_seasons": np.minimum((total + variance[everything ^ 0b0010]) / 2, total),
        "floor": np.minimum(process, total),
    }
    latent = np.maximum(list(experiments.values()), 0)
    latent_sd, sd = np.sqrt(latent), np.sqrt(latent + error)
    with np.errstate(invalid="ignore"):
        columns = {
            "latent_sd": latent_sd,
            "latent_narrowing": 1 - latent_sd / latent_sd[0],
            "sd": sd,
            "narrowing": 1 - sd / sd[0],
        }
    index = {
        "experiment": np.repeat(list(experiments), count),
        "horizon": np.tile(np.arange(1, count + 1), len(experiments)),
    }
    return pd.DataFrame(index | {name: values.ravel() for name, values in columns.items()})


def settled_variance(memory: float, process: float, errors: Sequence[float]) -> float:
    """The filtered variance of a state, averaged over a repeating cycle of observation variances.

    `memory` is the share of its variance that the state passes on. An infinite error is no sample.

    >>> round(settled_variance(1.0, 1.0, [1.0]), 6)  # the golden ratio, less one
    0.618034
    """
    # Python's own floats are several times quicker than NumPy's.
    memory, process = float(memory), float(process)
    variance, cycle = process, []
    for error in [*map(float, errors)] * _SETTLING_CYCLES:
        variance = memory * variance + process
        if math.isfinite(error):
            variance *= error / (variance + error) if error > 0 else 0.0
        cycle.append(variance)
    return float(np.mean(cycle[-len(errors) :]))


def _state_variances(
    initial: np.ndarray, q: float, r: float, taken: float, sensor: float
) -> dict[str, float]:
    """How well each design would know the state. `r` is the error variance of a single sample."""
    visit = r / taken
    both = _together(visit, sensor)
    memory = _memory(initial, q, both)
    half = memory**0.5
    found = {
        "current": settled_variance(memory, q, [both]),
        "replicates": settled_variance(memory, q, [_together(r / max(taken, REPLICATES), sensor)]),
        "twice_as_often": settled_variance(half, q / (1 + half), [_together(visit, 2 * sensor)]),
        "half_as_often": settled_variance(memory, q, [both, sensor]),
    }
    if np.isfinite(sensor):
        found["without_sensor"] = settled_variance(memory, q, [visit])
        found["sensor_alone"] = settled_variance(memory, q, [sensor])
    return found


def _together(first: float, second: float) -> float:
    """The error variance of two independent measurements, best combined."""
    return first / (1 + first / second) if second > 0 else 0.0


def _usual_replicates(line: Timeline) -> float:
    """How many samples the recent visits took."""
    return float(np.median(np.maximum(line.replicates[line.sampled, 0][-_RECENT_VISITS:], 1)))


def _memory(initial: np.ndarray, q: float, r: float) -> float:
    if initial[0] == 0 or r == 0:
        return 0.0
    if len(initial) > 1:
        return float(initial[1] / initial[0])
    # With one horizon, take the filter to have settled and solve for the memory.
    return float(initial[0] * (initial[0] + q + r) / ((initial[0] + q) * r))
