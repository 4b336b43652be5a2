"""Run NUTS and judge whether it converged. The differences between library versions end here."""

import threading
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow

from forecastuq.errors import InputError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # ArviZ 0.23 announces its successor
    import arviz
    import nutpie

CHAINS = 4
_MAX_RHAT = 1.01
_MIN_ESS = 400
_MAX_DIVERGENT = 0.001
_MOST_GRAPHS = 16

_graphs: dict[Hashable, Any] = {}
_compiling = threading.Lock()


@dataclass(frozen=True)
class Chains:
    """Draws on (chain, draw, ...), and the sampler's record of them."""

    draws: dict[str, np.ndarray]
    diverging: np.ndarray
    checks: dict[str, tuple[float, float, float]]
    """R-hat, bulk ESS and tail ESS of each quantity that was checked."""
    converged: bool


def compiled(key: Hashable, build: Callable[[], Any]) -> Any:
    """Compile a PyMC model once for each process. Data are swapped in afterwards."""
    with _compiling, warnings.catch_warnings():
        if key not in _graphs:
            warnings.simplefilter("ignore")  # PyTensor's and Numba's remarks on their internals
            if len(_graphs) >= _MOST_GRAPHS:
                del _graphs[next(iter(_graphs))]
            _graphs[key] = nutpie.compile_pymc_model(build())
        return _graphs[key]


def sample(
    graph: Any,
    *,
    start: Callable[[np.random.Generator], np.ndarray],
    read: Callable[[dict[str, np.ndarray]], tuple[dict[str, np.ndarray], list[str]]],
    draws: int,
    rng: np.random.Generator,
    cores: int,
    accept: float = 0.8,
) -> Chains:
    """Sample; if that has not converged, try once more with smaller steps and thinned chains.

    `start` draws a starting point. `read` turns the sampler's variables into the model's, and
    names those to check.
    """
    graph = replace(graph, initial_point_func=lambda seed: start(np.random.default_rng(seed)))
    each = -(-draws // CHAINS)
    for thin, tune, target in ((1, 400, accept), (3, 1000, 0.97)):
        variables, diverging = _run(graph, each * thin, tune, target, rng, cores)
        values, checked = read({name: value[:, ::thin] for name, value in variables.items()})
        diverging = diverging.reshape(CHAINS, each, thin).any(axis=2)
        checks = {name: _check(values[name]) for name in checked}
        chains = Chains(values, diverging, checks, has_converged(checks, diverging))
        if chains.converged:
            break
    return chains


def has_converged(checks: Mapping[str, tuple[float, float, float]], diverging: np.ndarray) -> bool:
    """R-hat of at most 1.01, ESS of at least 400, and at most one divergence in 1,000 draws."""
    mixed = all(rhat <= _MAX_RHAT and min(ess) >= _MIN_ESS for rhat, *ess in checks.values())
    return bool(mixed and diverging.mean() <= _MAX_DIVERGENT)


def _run(
    graph: Any, draws: int, tune: int, accept: float, rng: np.random.Generator, cores: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    # The raw trace is the same in every version, and waiting lets Ctrl-C through.
    sampler = nutpie.sample(
        graph,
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

    variables = {
        name: stacked(chains, name).reshape(CHAINS, draws, *graph.shapes[name])
        for name in chains[0].column_names
    }
    return variables, stacked(statistics, "diverging")


def _check(draws: np.ndarray) -> tuple[float, float, float]:
    with np.errstate(all="ignore"):
        tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(arviz.rhat(draws)), float(arviz.ess(draws)), float(tail)
