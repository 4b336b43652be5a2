"""The compiled filter, run over many records and forecasting from many origins of each."""

from typing import Any

import numpy as np
from numba import njit

from forecastuq.compiling import cached
from forecastuq.inference.kalman.compiled.jit import helper, outer
from forecastuq.inference.kalman.compiled.program import run
from forecastuq.inference.kalman.compiled.recursion import forward
from forecastuq.inference.kalman.compiled.system import (
    END_LOADING,
    FIRST_LOADING,
    OFFSET,
    System,
    Tape,
    blank_tape,
    unpack,
)

SOURCES = "315738b23ed2"
"""As in `kalman/compiled/kernels.py`: it changes with the filter, so that Numba compiles anew."""

_compiled: Any = cached(njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True)


@helper
def _unsampled(s: System, steps: int) -> System:
    """The same model over so many steps without samples."""
    firsts = np.zeros((steps + 1, 1), np.uint64)
    moves = s.sizes, s.code, s.shifts, s.carries, s.noises
    return System(*moves, s.channels, s.loadings, firsts, s.sources, s.samples, s.memory)


@outer
def _take(whole: System, part: System, record: np.ndarray, taken: np.ndarray) -> None:
    """Give `part` those samples of a record that are taken."""
    count = 0
    for t in range(len(whole.firsts) - 1):
        for s in range(whole.firsts[t, 0], whole.firsts[t + 1, 0]):
            if taken[s]:
                part.sources[count, 0] = whole.sources[s, 0]
                for column in range(record.shape[1]):
                    part.samples[count, column] = record[s, column]
                count += 1
        part.firsts[t + 1, 0] = count


@outer
def _start(tape: Tape, t: int, ahead: Tape) -> None:
    """Begin a forecast after step `t`. Past the record's end, its last step is repeated."""
    regimes, rows, steps = ahead.values.shape
    ahead.bloom[0] = tape.bloom[t + 1]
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


@outer
def _level(system: System, tape: Tape, t: int, site: int) -> tuple[float, float]:
    """The mean and variance of a site's level at step `t`, over the regimes."""
    Z, channel = system.loadings, system.channels[site]
    mean = square = within = 0.0
    for r in range(len(tape.values)):
        weight = tape.bloom[t + 1] if r else 1 - tape.bloom[t + 1]
        level = tape.values[r, channel[OFFSET], t]
        for e in range(channel[FIRST_LOADING], channel[END_LOADING]):
            z = tape.values[r, Z[e, 1], t]
            level += z * tape.mean[t + 1, r, Z[e, 0]]
            for f in range(channel[FIRST_LOADING], channel[END_LOADING]):
                covariance = tape.cov[t + 1, r, Z[e, 0], Z[f, 0]]
                within += weight * z * covariance * tape.values[r, Z[f, 1], t]
        mean, square = mean + weight * level, square + weight * level * level
    return mean, within + (square - mean * mean if len(tape.values) > 1 else 0.0)


@_compiled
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
    later, memory = _unsampled(system, leads[-1]), np.empty(whole.memory.size)
    tape = blank_tape(system, memory, len(system.firsts) - 1, len(system.samples))
    room = np.empty(theta.shape[1] + 1 + tape.values[:, :, 0].size * leads[-1])
    ahead = blank_tape(later, room, leads[-1], 0)
    found = np.empty((2, len(theta), len(origins), len(leads), len(sites)))
    for d in range(len(theta)):
        for i in range(len(memory)):
            memory[i] = theta[d, i] if i < theta.shape[1] else whole.memory[0, i]
        run(system.code, memory)
        _take(whole, system, records[d], taken[d])
        # The record and then each forecast share one call, which halves the time to compile.
        for k in range(-1, len(origins)):
            if k >= 0:
                _start(tape, origins[k], ahead)
            forward(later if k >= 0 else system, ahead if k >= 0 else tape)
            for h in range(len(leads) if k >= 0 else 0):
                for j in range(len(sites)):
                    mean, variance = _level(system, ahead, leads[h] - 1, sites[j])
                    found[0, d, k, h, j], found[1, d, k, h, j] = mean, variance
    return found
