"""Run NUTS and judge whether it converged. The differences between library versions end here."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow

from forecastuq.errors import InputError
from forecastuq.inference.design import Problem
from forecastuq.inference.graphs import Graph

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # ArviZ 0.23 announces its successor
    import arviz
    import nutpie

CHAINS = 4
_MAX_RHAT = 1.01
_MIN_ESS = 400
_MAX_DIVERGENT = 0.001


@dataclass(frozen=True)
class Chains:
    """Draws on (chain, draw, ...), and the sampler's record of them."""

    draws: dict[str, np.ndarray]
    diverging: np.ndarray
    checks: dict[str, tuple[float, float, float]]
    """R-hat, bulk ESS and tail ESS of each quantity that was checked."""
    converged: bool


def sample(
    graph: Graph,
    data: dict[str, np.ndarray],
    *,
    start: Callable[[np.random.Generator], np.ndarray],
    read: Callable[[dict[str, np.ndarray]], tuple[dict[str, np.ndarray], list[str]]],
    problem: Problem,
    rng: np.random.Generator,
    accept: float = 0.8,
) -> Chains:
    """Sample; if that has not converged, try longer chains, with smaller steps if it diverged.

    `start` draws a starting point. `read` turns the sampler's variables into the model's, and
    names those to check.
    """
    model = graph.for_nutpie(data, lambda seed: start(np.random.default_rng(seed)))
    each, cores = -(-problem.settings.draws // CHAINS), problem.cores

    def attempt(thin: int, accept: float) -> Chains:
        recorded, diverging = _run(model, each * thin, 200 + 100 * thin, accept, rng, cores)
        values, checked = read(graph.split(recorded[:, ::thin]))
        diverging = np.asarray(diverging.reshape(CHAINS, each, thin).any(axis=2))
        checks = {name: _check(values[name]) for name in checked}
        return Chains(values, diverging, checks, has_converged(checks, diverging))

    first = attempt(1, accept)
    if first.converged or problem.rough or CHAINS * each < _MIN_ESS:
        return first
    near_miss = all(min(ess) >= 0.75 * _MIN_ESS for _, *ess in first.checks.values())
    smooth = first.diverging.mean() <= _MAX_DIVERGENT
    return attempt(2 if near_miss else 4, max(accept, 0.9) if smooth else 0.97)


def has_converged(checks: Mapping[str, tuple[float, float, float]], diverging: np.ndarray) -> bool:
    """R-hat of at most 1.01, ESS of at least 400, and at most one divergence in 1,000 draws."""
    mixed = all(rhat <= _MAX_RHAT and min(ess) >= _MIN_ESS for rhat, *ess in checks.values())
    return bool(mixed and diverging.mean() <= _MAX_DIVERGENT)


def _run(
    model: Any, draws: int, tune: int, accept: float, rng: np.random.Generator, cores: int
) -> tuple[np.ndarray, np.ndarray]:
    # The raw trace is the same in every version, and waiting lets Ctrl-C through.
    sampler = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=CHAINS,
        cores=min(cores, CHAINS),
        seed=int(rng.integers(2**63)),
        target_accept=accept,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        chains, statistics = sampler.wait().get_arrow_trace()
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[-1].strip()
        raise InputError(f"The sampler could not start ({reason}). Check the priors.") from error

    def stacked(batches: list[Any], name: str) -> np.ndarray:
        columns = [pyarrow.array(batch.column(name)).slice(tune) for batch in batches]
        flat = [c.flatten() if hasattr(c, "flatten") else c for c in columns]
        return np.stack([column.to_numpy(zero_copy_only=False) for column in flat])

    return stacked(chains, "draw").reshape(CHAINS, draws, -1), stacked(statistics, "diverging")


def _check(draws: np.ndarray) -> tuple[float, float, float]:
    with np.errstate(all="ignore"):
        tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(arviz.rhat(draws)), float(arviz.ess(draws)), float(tail)
