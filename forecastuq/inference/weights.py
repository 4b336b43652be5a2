"""Importance weights: how many draws they are worth, whether to trust them, and resampling."""

import numpy as np


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1. A draw under which the data are impossible gets none."""
    weights = np.nan_to_num(np.exp(log_weights - np.nanmax(log_weights)))
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size."""
    return float(1 / (weights @ weights))


def pareto_k(weights: np.ndarray) -> float:
    """The shape of the weights' tail (Vehtari et al. 2024), by Zhang and Stephens' estimator.

    ArviZ has this too, but takes longer to import than a weekly update may take in all.
    """
    size = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    largest = np.sort(weights)[-size - 1 :]
    tail = largest[1:] - largest[0]
    quartile = tail[int(size / 4 + 0.5) - 1]
    if quartile <= 1e-12 * largest[-1]:
        return 0.0
    points = 30 + int(np.sqrt(size))
    rates = 1 / tail[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * tail).mean(axis=1)
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    shape = np.log1p(-(normalised(profile) @ rates) * tail).mean()
    return float((size * shape + 5) / (size + 10))


def resample(weights: np.ndarray, count: int, offset: float = 0.5) -> np.ndarray:
    """Systematic resampling. It keeps the order, so batches of the result stay independent.

    >>> resample(np.array([0.5, 0.0, 0.25, 0.25]), 4).tolist()
    [0, 0, 2, 3]
    """
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], (np.arange(count) + offset) / count, side="right")
