"""The model's parameters, their defaults and their ranges."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from forecastuq.core.errors import InputError, unknown

DEFAULTS = {
    "B": 1.0,
    "N0": 0.22,
    "P0": 0.001,
    "alpha": 0.00075,
    "eta": 0.0005,
    "gamma": 0.8,
    "delta": 0.1,
}
"""The means in the paper's Figure 5."""

CLOSED = ("B", "N0", "P0", "gamma", "delta")
"""The parameters of the closed model, in which alpha and eta are zero."""


def complete(
    given: Mapping[str, ArrayLike], names: Iterable[str] = DEFAULTS
) -> dict[str, np.ndarray]:
    """Fill in the defaults, check every value, and broadcast them all to one shape."""
    names = list(names)
    for name in given:
        if name not in names:
            raise unknown("parameter", name, names)
    values = {}
    for name in names:
        try:
            value = np.asarray(given.get(name, DEFAULTS[name]), dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or an array of numbers here.") from None
        allowed = np.isfinite(value) & (value > 0 if name in CLOSED else value >= 0)
        if not allowed.all():
            need = "positive" if name in CLOSED else "zero or more"
            advice = " Give it a distribution that stays so, such as a lognormal."
            raise InputError(
                f"{name} must be {need}, not {value[~allowed].flat[0]:g}."
                + (advice if value.size > 1 and np.ptp(value) else "")
            )
        values[name] = value
    return dict(zip(names, np.broadcast_arrays(*values.values()), strict=True))
