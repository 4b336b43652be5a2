"""The equations, solved for many sets of parameters at once.

    dN/dt = alpha − B·N·P − eta·N        dP/dt = gamma·B·N·P − delta·P

with N(0) = N0 and P(0) = P0. The model is closed when alpha and eta are zero.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA

from forecastuq.chaos.bloom.parameters import DEFAULTS, complete
from forecastuq.core.errors import InputError

_MOST_STEPS = 100_000


def rates(
    t: float,
    state: Any,
    B: Any = DEFAULTS["B"],
    alpha: Any = DEFAULTS["alpha"],
    eta: Any = DEFAULTS["eta"],
    gamma: Any = DEFAULTS["gamma"],
    delta: Any = DEFAULTS["delta"],
) -> list[Any]:
    """dN/dt and dP/dt at `state` = (N, P), in the form that `galerkin` and `fq.ODE` take."""
    nutrients, algae = state
    uptake = B * nutrients * algae
    return [alpha - uptake - eta * nutrients, gamma * uptake - delta * algae]


def simulate(times: ArrayLike, **parameters: ArrayLike) -> np.ndarray:
    """Nutrients and algae at `times`, in days from the start.

    The parameters are B, N0, P0, alpha, eta, gamma and delta, as numbers or arrays; those left
    out take their means in the paper's Figure 5. The result has their shape, then an axis for
    time, then one for (N, P).

    >>> simulate([0, 50, 100], B=[0.8, 1.2]).shape
    (2, 3, 2)
    """
    times = np.asarray(times, dtype=float)
    ordered = times.ndim == 1 and times.size and np.isfinite(times).all()
    if not ordered or (np.diff(times, prepend=0) < 0).any():
        raise InputError("The times must be a list of days from 0 upwards, in increasing order.")
    values = complete(parameters)
    result = np.empty((len(times), values["B"].size, 2))
    done = int(np.searchsorted(times, 0, side="right"))
    result[:done] = _start(values)
    for solver in _steps(values, times[-1]):
        reached = int(np.searchsorted(times, solver.t, side="right"))
        if reached > done:
            states = solver.dense_output()(times[done:reached])
            result[done:reached] = states.T.reshape(reached - done, -1, 2)
            done = reached
    result[..., 1] = np.exp(result[..., 1])
    return result.swapaxes(0, 1).reshape(*values["B"].shape, len(times), 2)


def peak(days: float = 150, **parameters: ArrayLike) -> np.ndarray:
    """The height and the day of the most algae within `days`, along the last axis.

    The parameters are those of `simulate`. The day is 0 where the algae never pass their starting
    value, and `days` where they are at their highest at the end.

    >>> height, day = peak(alpha=0, eta=0)
    >>> print(f"{height:.4f} on day {day:.0f}")
    0.0205 on day 60
    """
    if not 0 < days < np.inf:
        raise InputError(f"The number of days must be positive, not {days}.")
    values = complete(parameters)
    gain, loss = (values["gamma"] * values["B"]).ravel(), values["delta"].ravel()
    nutrients, highest = _start(values).T.copy()
    growth, day = gain * nutrients - loss, np.zeros(len(gain))
    for solver in _steps(values, days):
        earlier, growth = growth, gain * solver.y[::2] - loss
        height, when = solver.y[1::2].copy(), np.full(len(gain), solver.t)
        if (turned := np.flatnonzero((earlier > 0) & (growth <= 0))).size:
            # Within a step the growth rate is so nearly straight that its zero can be interpolated.
            grid = np.linspace(solver.t_old, solver.t, 17)
            states = solver.dense_output()(grid).reshape(len(gain), 2, -1)[turned]
            fine = gain[turned, None] * states[:, 0] - loss[turned, None]
            rows, last = np.arange(len(turned)), np.clip((fine > 0).sum(axis=1) - 1, 0, 15)
            before, after = fine[rows, last], fine[rows, last + 1]
            share = np.divide(before, before - after, out=0 * before, where=before > after)
            lead = np.clip(share, 0, 1) * (grid[1] - grid[0])
            when[turned] = grid[last] + lead
            height[turned] = states[rows, 1, last] + before * lead / 2
        day = np.where(height > highest, when, day)
        highest = np.maximum(height, highest)
    return np.column_stack([np.exp(highest), day]).reshape(*values["B"].shape, 2)


def _start(values: dict[str, np.ndarray]) -> np.ndarray:
    return np.column_stack([values["N0"].ravel(), np.log(values["P0"].ravel())])


def _steps(values: dict[str, np.ndarray], days: float) -> Iterator[Any]:
    """Solve every sample as one banded system, yielding the solver after each step.

    The states are N and ln P, interleaved. The logarithm keeps the algae positive and accurate
    through a crash of many orders of magnitude. LSODA bounds the error of the worst state, not the
    average, so a sample is as accurate among thousands as it is alone.
    """
    given = {name: values[name].ravel() for name in values if name not in ("N0", "P0")}

    def log_rates(t: float, state: np.ndarray) -> np.ndarray:
        # The floor keeps the algae from rounding to zero, and is too low to touch the nutrients.
        algae, result = np.exp(np.maximum(state[1::2], -500)), np.empty_like(state)
        result[::2], result[1::2] = rates(t, (state[::2], algae), **given)
        result[1::2] /= algae
        return result

    start = _start(values)
    if not days or not len(start):
        return
    atol = np.column_stack([1e-11 * start[:, 0], np.full(len(start), 1e-9)]).ravel()
    solver = LSODA(log_rates, 0, start.ravel(), days, rtol=1e-9, atol=atol, lband=1, uband=1)
    for _ in range(_MOST_STEPS):
        # A trial step may overflow and be retried. A real failure is reported below.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            solver.step()
        if solver.status == "failed" or not solver.t > solver.t_old or np.isnan(solver.y).any():
            break
        yield solver
        if solver.status == "finished":
            return
    ranges = ", ".join(
        f"{name}={value.min():g}" + (f" to {value.max():g}" if np.ptp(value) else "")
        for name, value in values.items()
    )
    raise InputError(f"The equations could not be solved past day {solver.t:g} with {ranges}.")
