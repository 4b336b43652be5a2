"""A linear model and its data, as tables that compiled code can read.

The recursion is `x[t] = A[t]·x[t-1] + c[t] + N(0, Q[t])`. A channel, such as one site's samples,
sees the level `Z[t]·x[t] + offset[t]`. The entries of all of these are rows of
`values[regime, row, t]`, which a program computes from the parameters. Row 0 is the log odds of
regime 1 following this regime.
"""

from typing import Any, NamedTuple

import numpy as np

from forecastuq.inference.kalman.compiled.innovations import MIXTURE
from forecastuq.inference.kalman.compiled.jit import helper

REGIMES, ROWS, INPUTS, LEARNT_LOADINGS = range(4)
KIND, OFFSET, VARIANCE, SHAPE, FIRST_LOADING, END_LOADING = range(6)
Y, SIDE, EFFORT = range(3)


class System(NamedTuple):
    """Indices are unsigned, which spares compiled code the test for negative ones."""

    sizes: np.ndarray  # one row, whose columns are named above
    code: np.ndarray
    shifts: np.ndarray  # for each state, the row of c
    carries: np.ndarray  # for each entry of A, the diagonal first: i, j and its row
    noises: np.ndarray  # and of Q
    channels: np.ndarray  # for each, the columns named above
    loadings: np.ndarray  # for each entry of Z: its state and row
    firsts: np.ndarray  # for each step, and one more, its first sample
    sources: np.ndarray  # for each sample, its channel
    samples: np.ndarray  # for each, the columns named above
    memory: np.ndarray  # the inputs, a log density to add, `values`, and what the program needs


class Tape(NamedTuple):
    """What the filter leaves behind. Index 0 of `mean`, `cov` and `bloom` is before any data."""

    values: np.ndarray
    mean: np.ndarray  # (time + 1, regime, state)
    cov: np.ndarray
    bloom: np.ndarray  # (time + 1,): the probability of regime 1
    mixed_mean: np.ndarray  # where each regime's prediction starts from
    mixed_cov: np.ndarray
    gain: np.ndarray  # (regime, sample, state): P·Z
    slopes: np.ndarray  # (regime, sample, 12): g, h, h', h'', six in parameters, then μ and v
    mixture: np.ndarray
    scratch: np.ndarray  # (state + 2, state)


_TABLES = len(System._fields)


def pack(system: System) -> np.ndarray:
    """All tables in one vector, after their offsets and shapes. One argument is quick to pass."""
    ends = 3 * _TABLES + np.cumsum([table.size for table in system])
    header = [(end - table.size, *table.shape) for end, table in zip(ends, system, strict=True)]
    tables = [np.array(header, dtype=np.int64), *system]
    return np.concatenate([np.ascontiguousarray(table).ravel().view(float) for table in tables])


@helper
def _table(data: Any, header: Any, k: int) -> Any:
    start, rows, columns = header[3 * k], header[3 * k + 1], header[3 * k + 2]
    return data[start : start + rows * columns].reshape((rows, columns))


@helper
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


@helper
def blank_tape(system: System, memory: np.ndarray, steps: int, samples: int) -> Tape:
    """Room for so many steps and samples. Its `values` are a view of `memory`."""
    n, regimes, rows = len(system.shifts), system.sizes[0, REGIMES], system.sizes[0, ROWS]
    first, times = system.sizes[0, INPUTS] + 1, len(system.firsts) - 1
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
