"""A linear state-space model and its data, as tables that compiled code can read.

The letters are Durbin and Koopman's, and the names those of statsmodels and pymc-extras:

    x[t] = T·x[t-1] + c + N(0, Q)    transition, state_intercept, state_cov
    y[t] = Z·x[t] + d + N(0, H)      design, OBS_INTERCEPT, OBS_VARIANCE

A channel, such as one site's samples, is one row of Z, and `Z·x + d` is its level. The matrices
are sparse and vary in time. Each entry is a row of `values[regime, row, t]`, which a program
computes from the parameters. Row 0 is the log odds that regime 1 follows this regime.
"""

from typing import Any, NamedTuple

import numpy as np

from forecastuq.inference.kalman.compiled.innovations import MIXTURE
from forecastuq.inference.kalman.compiled.jit import allocating

REGIMES, ROWS, INPUTS, FREE_DESIGN = range(4)
FAMILY, OBS_INTERCEPT, OBS_VARIANCE, SHAPE, DESIGN_START, DESIGN_END = range(6)
Y, SIDE, EFFORT = range(3)
LEVEL_MEAN, LEVEL_VARIANCE = 10, 11


class System(NamedTuple):
    """The model and its data. Unsigned indices spare compiled code the test for negative ones."""

    sizes: np.ndarray  # one row: REGIMES, ROWS, INPUTS, and whether Z depends on the parameters
    code: np.ndarray  # the program's instructions
    state_intercept: np.ndarray  # for each state, the row of c
    transition: np.ndarray  # for each entry of T, the diagonal first: i, j and its row
    state_cov: np.ndarray  # the same for Q
    channels: np.ndarray  # for each: FAMILY, the rows of d, H and SHAPE, and its part of `design`
    design: np.ndarray  # for each entry of Z: its state and row
    first_sample: np.ndarray  # for each step, and one more
    channel_of: np.ndarray  # for each sample
    samples: np.ndarray  # for each: Y, the SIDE on which it is censored, and EFFORT
    memory: np.ndarray  # the inputs, a log density to add, `values`, and what the program needs


class Tape(NamedTuple):
    """The filter's output, and what its adjoint needs. Time 0 is before any data."""

    values: np.ndarray
    mean: np.ndarray  # (time + 1, regime, state): the filtered state
    cov: np.ndarray
    regime_prob: np.ndarray  # (time + 1,): the filtered probability of regime 1
    mixed_mean: np.ndarray  # where each regime's prediction starts from
    mixed_cov: np.ndarray
    cross_cov: np.ndarray  # (regime, sample, state): P·Zᵀ
    # (regime, sample, 12): g, h, h' and h'' of `innovations`; the gradients of L, g and h in the
    # error's variance, and then in its shape; LEVEL_MEAN and LEVEL_VARIANCE
    terms: np.ndarray
    mixture: np.ndarray  # see `innovations.set_mixture`
    scratch: np.ndarray  # (state + 2, state)


_TABLES = len(System._fields)


def pack(system: System) -> np.ndarray:
    """Join all tables in one vector, after their offsets and shapes: one argument passes fast."""
    ends = 3 * _TABLES + np.cumsum([table.size for table in system])
    header = [(end - table.size, *table.shape) for end, table in zip(ends, system, strict=True)]
    tables = [np.array(header, dtype=np.int64), *system]
    return np.concatenate([np.ascontiguousarray(table).ravel().view(float) for table in tables])


@allocating
def _table(data: Any, header: Any, k: int) -> Any:
    start, rows, columns = header[3 * k], header[3 * k + 1], header[3 * k + 2]
    return data[start : start + rows * columns].reshape((rows, columns))


@allocating
def unpack(packed: np.ndarray) -> System:
    """The inverse of `pack`."""
    header, whole = packed.view(np.int64), packed.view(np.uint64)
    return System(
        _table(header, header, 0),
        _table(whole, header, 1),
        _table(whole, header, 2),
        _table(whole, header, 3),
        _table(whole, header, 4),
        _table(whole, header, 5),
        _table(whole, header, 6),
        _table(whole, header, 7),
        _table(whole, header, 8),
        _table(packed, header, 9),
        _table(packed, header, 10),
    )


@allocating
def empty_tape(system: System, memory: np.ndarray, steps: int, samples: int) -> Tape:
    """Allocate a tape for so many steps and samples. Its `values` are a view of `memory`."""
    n, regimes, rows = len(system.state_intercept), system.sizes[0, REGIMES], system.sizes[0, ROWS]
    first, times = system.sizes[0, INPUTS] + 1, len(system.first_sample) - 1
    mean, cov = np.empty((steps + 1, regimes, n)), np.empty((steps + 1, regimes, n, n))
    mean[0].fill(0.0)
    cov[0].fill(0.0)
    return Tape(
        memory[first : first + regimes * rows * times].reshape((regimes, rows, times)),
        mean,
        cov,
        np.zeros(steps + 1),
        mean if regimes == 1 else np.empty_like(mean),
        cov if regimes == 1 else np.empty_like(cov),
        np.empty((regimes, samples, n)),
        np.empty((regimes, samples, 12)),
        np.zeros((MIXTURE + 1, 7)),
        np.empty((n + 2, n)),
    )
