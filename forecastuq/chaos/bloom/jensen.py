"""Jensen's inequality in the closed model: the effect of a random growth rate."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import quad_vec

from forecastuq.chaos.bloom import closed_form
from forecastuq.chaos.bloom.parameters import CLOSED, complete
from forecastuq.chaos.inputs import IndependentInputs, Marginal
from forecastuq.core.errors import InputError

_FEATURES = (closed_form.peak_height, closed_form.remaining_nutrients, closed_form.total_algae)


def jensen_bias(B: Any, **parameters: float) -> xr.Dataset:
    """The error made by fixing a random growth rate `B` at its mean, along `feature`.

    `fixed` is f(E[B]), `random` is E[f(B)], and `bias` is the first minus the second. `direction`
    says whether the fixed model "overestimates" or "underestimates". For a narrow B, the bias in
    the peak has the sign of N0/ρ − √e. Where N* < ρ/2, the fixed model underestimates the
    remaining nutrients N*, and so overestimates the total algae. The attributes `start_ratio` and
    `end_ratio` are N0/ρ and N*/ρ at the mean of B. The other parameters are those of `peak_height`.

    >>> from scipy import stats
    >>> print(jensen_bias(stats.uniform(0.9, 0.2), N0=0.16)["direction"].values[0])
    underestimates
    """
    growth, values = _read(B, parameters)

    def features(rate: ArrayLike) -> np.ndarray:
        return np.array([feature(B=rate, **values) for feature in _FEATURES])

    fixed = features(B.mean())
    # The peak's curvature jumps at the growth rate below which there is no bloom.
    kink = growth.cdf(values["delta"] / (values["gamma"] * values["N0"]))
    scale = values["N0"] + values["P0"]
    bias = quad_vec(
        lambda u: fixed - features(growth.quantile(u)), 0, 1, points=[kink], epsabs=1e-12 * scale
    )[0]
    signs = [bias > 1e-12 * scale, bias < -1e-12 * scale]
    direction = np.select(signs, ["overestimates", "underestimates"], "neither")
    columns = {"fixed": fixed, "random": fixed - bias, "bias": bias, "direction": direction}
    threshold = values["delta"] / (values["gamma"] * B.mean())
    return xr.Dataset(
        {name: ("feature", column) for name, column in columns.items()},
        coords={"feature": [feature.__name__ for feature in _FEATURES]},
        attrs={
            "start_ratio": float(values["N0"] / threshold),
            "end_ratio": float(fixed[1] / threshold),
        },
    )


def peak_distribution(heights: ArrayLike, B: Any, **parameters: float) -> xr.Dataset:
    """The exact `cdf` and `density` of the peak's height for a random `B`, along `height`.

    The peak rises with B, so it can be inverted. Growth rates too low for a bloom all give the
    height P0: their probability is the `cdf` at P0, and is not part of the density.
    """
    growth, values = _read(B, parameters)
    N0, P0, gamma, delta = values.values()
    heights = np.ravel(heights).astype(float)
    # With r = ρ/N0, the share of the nutrients that stands as algae at the peak is 1 − r + r·ln r.
    share = (heights - P0) / (gamma * N0)
    inside = (share >= 0) & (share < 1)
    log_r = 1 + closed_form.lambert((np.where(inside, share, 0) - 1) * np.exp(-1), -1)
    rate = delta / (gamma * N0 * np.exp(log_r))
    slope = -delta * log_r / rate**2
    density = np.divide(B.pdf(rate), slope, out=0 * heights, where=inside & (slope > 0))
    cdf = np.where(inside, growth.cdf(rate), np.clip(share, 0, 1))
    return xr.Dataset(
        {"cdf": ("height", cdf), "density": ("height", density)}, coords={"height": heights}
    )


def _read(B: Any, parameters: dict[str, float]) -> tuple[Marginal, dict[str, np.ndarray]]:
    (growth,) = IndependentInputs.read({"B": B}).random
    if growth.family == "discrete" or growth.cdf(0) > 1e-15:
        raise InputError("B needs a continuous distribution that stays positive.")
    values = complete(parameters, CLOSED[1:])
    if values["N0"].ndim:
        raise InputError("Every parameter but B must be a single number here.")
    return growth, values
