"""Run the Kalman filter over many simulated records, and forecast from many origins of each."""

import numpy as np

from forecastuq.inference.kalman.compiled.filter import kalman_filter
from forecastuq.inference.kalman.compiled.jit import allocating, called, entry_point
from forecastuq.inference.kalman.compiled.kernels import allocate, set_parameters
from forecastuq.inference.kalman.compiled.system import (
    DESIGN_END,
    DESIGN_START,
    OBS_INTERCEPT,
    System,
    Tape,
    empty_tape,
    unpack,
)


@allocating
def _without_samples(s: System, steps: int) -> System:
    """The same model over so many steps without samples."""
    first_sample = np.zeros((steps + 1, 1), np.uint64)
    dynamics = s.sizes, s.code, s.state_intercept, s.transition, s.state_cov
    return System(*dynamics, s.channels, s.design, first_sample, s.channel_of, s.samples, s.memory)


@called
def _select_samples(whole: System, part: System, record: np.ndarray, taken: np.ndarray) -> None:
    """Copy into `part` those samples of a record that are `taken`."""
    count = 0
    for t in range(len(whole.first_sample) - 1):
        for s in range(whole.first_sample[t, 0], whole.first_sample[t + 1, 0]):
            if taken[s]:
                part.channel_of[count, 0] = whole.channel_of[s, 0]
                for column in range(record.shape[1]):
                    part.samples[count, column] = record[s, column]
                count += 1
        part.first_sample[t + 1, 0] = count


@called
def _start_forecast(tape: Tape, t: int, ahead: Tape) -> None:
    """Begin a forecast after step `t`. Past the record's end, its last step is repeated."""
    regimes, rows, steps = ahead.values.shape
    ahead.regime_prob[0] = tape.regime_prob[t + 1]
    for r in range(regimes):
        for i in range(tape.mean.shape[2]):
            ahead.mean[0, r, i] = tape.mean[t + 1, r, i]
            for j in range(tape.mean.shape[2]):
                ahead.cov[0, r, i, j] = tape.cov[t + 1, r, i, j]
        for row in range(rows):
            for h in range(steps):
                ahead.values[r, row, h] = tape.values[
                    r, row, min(t + 1 + h, tape.values.shape[2] - 1)
                ]


@called
def _level_moments(system: System, tape: Tape, t: int, site: int) -> tuple[float, float]:
    """The mean and variance of a site's level at step `t`, mixed over the regimes."""
    # `filter.update` finds these too, but only for a sample, and for one regime at a time.
    Z, channel = system.design, system.channels[site]
    mean = square = within = 0.0
    for r in range(len(tape.values)):
        weight = tape.regime_prob[t + 1] if r else 1 - tape.regime_prob[t + 1]
        level = tape.values[r, channel[OBS_INTERCEPT], t]
        for e in range(channel[DESIGN_START], channel[DESIGN_END]):
            z = tape.values[r, Z[e, 1], t]
            level += z * tape.mean[t + 1, r, Z[e, 0]]
            for f in range(channel[DESIGN_START], channel[DESIGN_END]):
                covariance = tape.cov[t + 1, r, Z[e, 0], Z[f, 0]]
                within += weight * z * covariance * tape.values[r, Z[f, 1], t]
        mean, square = mean + weight * level, square + weight * level * level
    return mean, within + (square - mean * mean if len(tape.values) > 1 else 0.0)


@entry_point
def forecast_levels(
    packed: np.ndarray,
    theta: np.ndarray,
    records: np.ndarray,
    taken: np.ndarray,
    origins: np.ndarray,
    leads: np.ndarray,
    sites: np.ndarray,
) -> np.ndarray:
    """The mean and the variance of the level, each on (row of `theta`, origin, lead, site).

    Each row of `theta` has its own table of samples in `records`, of which the filter is given
    those that are `taken`. `origins` are the last steps seen, and `leads` count from 1.
    """
    whole, system = unpack(packed), unpack(packed.copy())
    later = _without_samples(system, leads[-1])
    memory, tape = allocate(system)
    room = np.empty(theta.shape[1] + 1 + tape.values[:, :, 0].size * leads[-1])
    ahead = empty_tape(later, room, leads[-1], 0)
    moments = np.empty((2, len(theta), len(origins), len(leads), len(sites)))
    for d in range(len(theta)):
        set_parameters(system, memory, theta[d])
        _select_samples(whole, system, records[d], taken[d])
        # The record and then each forecast share one call, which halves the time to compile.
        for k in range(-1, len(origins)):
            if k >= 0:
                _start_forecast(tape, origins[k], ahead)
            kalman_filter(later if k >= 0 else system, ahead if k >= 0 else tape)
            for h in range(len(leads) if k >= 0 else 0):
                for j in range(len(sites)):
                    mean, variance = _level_moments(system, ahead, leads[h] - 1, sites[j])
                    moments[0, d, k, h, j], moments[1, d, k, h, j] = mean, variance
    return moments
