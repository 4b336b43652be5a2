"""Run NUTS, and judge whether it converged."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from forecastuq.core.compiling import importing
from forecastuq.core.errors import InputError, NutpieError
from forecastuq.inference.trace import Trace
from forecastuq.models.design import Problem

with importing():
    import arviz

_MAX_RHAT = 1.01
_MIN_ESS = 400
_MAX_DIVERGENT = 0.001
_ROUGH_CHAINS, _ROUGH_DRAWS = 2, 1000
# ArviZ's name for each of the sampler's statistics, and nutpie's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
}

Sampler = Callable[..., Any]
"""Takes `pm.sample`'s `draws`, `tune`, `chains`, `cores` and `target_accept`, and `seed` and
`progress_bar`. Returns ArviZ's groups."""


def sample(
    sampler: Sampler,
    read: Callable[[Any], dict[str, np.ndarray]],
    problem: Problem,
    rng: np.random.Generator,
    *,
    accept: float = 0.8,
    tune: int = 300,
) -> Trace:
    """Sample; if that has not converged, try longer chains, with smaller steps if it diverged.

    `read` takes the model's quantities from the group `posterior`.
    """
    settings = problem.settings
    chains, total, accept = settings.chains, settings.draws, settings.target_accept or accept
    if problem.rough:
        chains, total = _ROUGH_CHAINS, min(total, _ROUGH_DRAWS)
    each = -(-total // chains)

    def attempt(thin: int, accept: float) -> Trace:
        raw = sampler(
            draws=each * thin,
            tune=tune * (2 + thin) // 3,
            chains=chains,
            cores=min(problem.cores, chains),
            seed=int(rng.integers(2**63)),
            target_accept=accept,
            progress_bar=problem.progress,
        )
        draws = {name: values[:, ::thin] for name, values in read(raw["posterior"]).items()}
        # Single precision is ample for a parameter, and halves what a weekly folder stores.
        draws |= {k: v.astype(np.float32) for k, v in draws.items() if v.ndim == 2}
        statistics = _statistics(raw["sample_stats"], thin)
        checks = {name: _check(values) for name, values in draws.items() if values.ndim == 2}
        return Trace(draws, statistics, checks, has_converged(checks, statistics["diverging"]))

    first = attempt(1, accept)
    if first.converged or problem.rough or chains * each < _MIN_ESS:
        return first
    near_miss = all(min(ess) >= 0.75 * _MIN_ESS for _, *ess in first.checks.values())
    smooth = first.statistics["diverging"].mean() <= _MAX_DIVERGENT
    return attempt(2 if near_miss else 4, max(accept, 0.9 if smooth else 0.97))


def has_converged(checks: Mapping[str, tuple[float, float, float]], diverging: np.ndarray) -> bool:
    """R-hat of at most 1.01, ESS of at least 400, and at most one divergence in 1,000 draws."""
    mixed = all(rhat <= _MAX_RHAT and min(ess) >= _MIN_ESS for rhat, *ess in checks.values())
    return bool(mixed and diverging.mean() <= _MAX_DIVERGENT)


@contextmanager
def calling_nutpie() -> Iterator[None]:
    """Put only the call itself within this, so that no fault of our own is blamed on nutpie."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise NutpieError(repr(error)) from error


def by_nutpie(compiled: Any) -> Sampler:
    """The sampler of one of nutpie's compiled models."""
    import nutpie

    def sampler(**options: Any) -> Any:
        # Waiting for it, in place of a blocking call, lets Ctrl-C through.
        with calling_nutpie():
            running = nutpie.sample(compiled, save_warmup=False, blocking=False, **options)
        try:
            return running.wait()
        except RuntimeError as error:
            reason = str(error).partition("Stack backtrace")[0].strip().splitlines()[-1].strip()
            raise InputError(
                f"The sampler could not start ({reason}). Check the priors."
            ) from error
        except KeyboardInterrupt:
            running.cancel()
            raise

    return sampler


def _statistics(group: Any, thin: int) -> dict[str, np.ndarray]:
    found = {
        name: group[name if name in group else other].values
        for name, other in _STATISTICS.items()
        if name in group or other in group
    }
    diverged = found["diverging"].reshape(len(found["diverging"]), -1, thin).any(axis=2)
    return {name: values[:, ::thin] for name, values in found.items()} | {"diverging": diverged}


def _check(draws: np.ndarray) -> tuple[float, float, float]:
    draws = draws.astype(float)
    with np.errstate(all="ignore"):
        tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(arviz.rhat(draws)), float(arviz.ess(draws)), float(tail)
