"""Exact features of the closed model, in which no nutrients enter or leave.

The parameters are B, N0, P0, gamma and delta, as numbers or arrays, with the defaults of
`simulate`. Algae bloom only if N0 is above the threshold ρ = delta / (gamma·B).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from forecastuq.chaos.bloom.parameters import CLOSED, complete


def peak_height(**parameters: ArrayLike) -> np.ndarray:
    """The most algae: (delta/B)·(ln(ρ/N0) − 1) + P0 + gamma·N0, or P0 if there is no bloom.

    >>> peak_height(B=[0.5, 1.0]).round(4).tolist()
    [0.001, 0.0205]
    """
    B, N0, P0, gamma, delta = complete(parameters, CLOSED).values()
    at_peak = np.minimum(delta / (gamma * B), N0)
    return P0 + gamma * (N0 - at_peak + at_peak * np.log(at_peak / N0))


def remaining_nutrients(**parameters: ArrayLike) -> np.ndarray:
    """The nutrients N* left at the end: the root below ρ of N* = ρ·ln(N*/N0) + P0/gamma + N0."""
    B, N0, P0, gamma, delta = complete(parameters, CLOSED).values()
    threshold = delta / (gamma * B)
    return -threshold * lambert(-N0 / threshold * np.exp(-(N0 + P0 / gamma) / threshold), 0)


def total_algae(**parameters: ArrayLike) -> np.ndarray:
    """All the algae that ever live: P0 + gamma·(N0 − N*)."""
    _, N0, P0, gamma, _ = complete(parameters, CLOSED).values()
    return P0 + gamma * (N0 - remaining_nutrients(**parameters))


def lambert(x: np.ndarray, branch: int) -> np.ndarray:
    """A real branch of Lambert's W, including the branch point, where SciPy's is NaN."""
    return np.where(x > -np.exp(-1), lambertw(x, branch, tol=1e-14).real, -1.0)
