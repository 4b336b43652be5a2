"""Run NUTS on a model's PyMC definition, drawing the states with the parameters."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.special import expit

from forecastuq.core.errors import InputError
from forecastuq.core.graphs import pm
from forecastuq.core.quantities import PATH, state_variable, variable_name
from forecastuq.inference import nuts
from forecastuq.inference.trace import Trace
from forecastuq.models.definition import definition
from forecastuq.models.design import Cells, Design
from forecastuq.models.hand_written import HandWritten, label
from forecastuq.parts.part import REGIME


def sample(plan: Design, rng: np.random.Generator, *, nutpie: bool = True) -> Trace:
    """Draw the parameters, and each path under the name `path <state, effect or driver>`."""
    cells = plan.history(plan.origin)
    with _quietly():
        graph = definition(plan, cells)
        sampler = _by_nutpie(plan, graph) if nutpie else _by_pymc(graph)
        trace = nuts.sample(
            sampler,
            lambda group: _read(plan, cells, group),
            plan.problem,
            rng,
            accept=0.9,
            tune=500,
        )
    if isinstance(plan.problem.model, HandWritten):
        _check_step(plan, cells, trace.draws)
    if plan.equations.switch:
        trace.draws[PATH + REGIME] = _regimes(plan, cells, trace.draws, rng)
    return trace


def prior_draws(
    plan: Design, cells: Cells, count: int, rng: np.random.Generator
) -> tuple[dict, dict]:
    """Draws of the parameters, and of the paths on (draw, step), from the prior."""
    with _quietly():
        graph = definition(plan, cells)
        names = [variable.name for variable in (*graph.free_RVs, *graph.deterministics)]
        trace = pm.sample_prior_predictive(count, model=graph, var_names=names, random_seed=rng)
    draws = {name: values[0] for name, values in _read(plan, cells, trace["prior"]).items()}
    paths = {k.removeprefix(PATH): values for k, values in draws.items() if k.startswith(PATH)}
    return plan.equations.fixed | {name: draws[name] for name in plan.equations.free}, paths


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back PyMC's log, and PyTensor's and Numba's remarks on their internals."""
    log = logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        log.setLevel(level)


def _by_nutpie(plan: Design, graph: Any) -> nuts.Sampler:
    import nutpie

    # The chains start apart in all but the states, which our definitions start at the samples.
    # Jitter there could strand a chain on the wrong side of a threshold in the equation.
    guided = {"states", *map(state_variable, plan.equations.states)}
    own = isinstance(plan.problem.model, HandWritten)
    jittered = {variable for variable in graph.free_RVs if own or variable.name not in guided}
    with nuts.calling_nutpie():
        compiled = nutpie.compile_pymc_model(graph, jitter_rvs=jittered)
    return nuts.by_nutpie(compiled)


def _by_pymc(graph: Any) -> nuts.Sampler:
    def sampler(*, seed: int, progress_bar: bool, cores: int, **options: Any) -> Any:
        return pm.sample(
            model=graph,
            nuts_sampler="pymc",
            random_seed=seed,
            progressbar=progress_bar,
            cores=1,  # this may itself be a worker process, which cannot start others
            compute_convergence_checks=False,
            **options,
        )

    return sampler


def _read(plan: Design, cells: Cells, trace: Any) -> dict[str, np.ndarray]:
    equations, model = plan.equations, plan.problem.model
    shape = (trace.sizes["chain"], trace.sizes["draw"], len(cells))
    if isinstance(model, HandWritten):
        elements = {
            label(name, index): trace[name].values[(..., *index)]
            for name in trace.data_vars
            if any(free.partition("[")[0] == name for free in equations.free)
            for index in np.ndindex(trace[name].shape[2:])
        }
        parameters = {name: elements[name] for name in equations.free}
        paths = dict.fromkeys(equations.states, trace[model.state].values)
        paths |= {f"driver {name}": np.broadcast_to(cells.x[name], shape) for name in plan.drivers}
    else:
        parameters = {name: trace[variable_name(name)].values for name in equations.free}
        season = np.cumsum(cells.new_season) - 1
        paths = {name: trace[state_variable(name)].values for name in equations.states}
        paths |= {name: trace[f"effect_{name}"].values[..., season] for name in equations.effects}
        paths |= {f"driver {d}": trace[variable_name(f"driver_{d}")].values for d in plan.drivers}
    # The forecast starts from the last state, so that is checked for convergence too.
    last = {f"last {name}": paths[name][..., -1] for name in equations.states}
    last = {name: values for name, values in last.items() if np.ptp(values)}
    return parameters | last | {PATH + name: path for name, path in paths.items()}


def _process_errors(
    plan: Design, cells: Cells, draws: dict[str, np.ndarray], regime: float
) -> list[tuple]:
    """For each state with noise, its process error at each step, and that error's SD."""
    equations = plan.equations
    p = equations.fixed | {name: draws[name][..., None] for name in equations.free}
    p |= {name: draws[PATH + name] for name in equations.effects} | {REGIME: regime}
    x = cells.x | {name: draws[f"{PATH}driver {name}"] for name in plan.drivers}
    before = {name: np.roll(draws[PATH + name], 1, axis=-1) for name in equations.states}
    moments = equations.moments(before, p, x, cells.starts)
    noisy = (name for name, state in equations.states.items() if state.sd != 0)
    return [(draws[PATH + name] - moments[name][0], moments[name][1]) for name in noisy]


def _check_step(plan: Design, cells: Cells, draws: dict[str, np.ndarray]) -> None:
    """Refuse a hand-written model whose states disagree with its `step` and `process_sd`."""
    for miss, sd in _process_errors(plan, cells, draws, 0.0):
        scores = (miss / sd)[..., ~cells.starts[True]]
        size, allowed = np.sqrt(np.mean(scores**2)), 0.15 + 2 / np.sqrt(scores.shape[-1])
        if not abs(np.log(size)) < allowed:
            raise InputError(
                f"In the PyMC model of {plan.problem.model.name}, the state departs from `step` by "
                f"{size:.2g} times `process_sd`, where it should by about 1. Make the two agree."
            )


def _regimes(
    plan: Design, cells: Cells, draws: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draw the regimes, which the definition sums out, given the states."""
    equations = plan.equations
    assert equations.switch is not None
    calm, bloom = (
        np.sum(
            [
                -0.5 * (miss / sd) ** 2 - np.log(sd)
                for miss, sd in _process_errors(plan, cells, draws, r)
            ],
            axis=0,
        )
        for r in (0.0, 1.0)
    )
    p = equations.fixed | {name: draws[name][..., None] for name in equations.free}
    onset, stay = (
        np.broadcast_to(
            expit(equations.switch(p | {REGIME: r * ~cells.starts[True]}, cells.x)), np.shape(calm)
        )
        for r in (0.0, 1.0)
    )
    chance, regimes = np.zeros(onset.shape), np.zeros(onset.shape)
    for t in range(len(cells)):
        prior = onset[..., t] + chance[..., t - 1] * (stay[..., t] - onset[..., t])
        chance[..., t] = expit(np.log(prior / (1 - prior)) + bloom[..., t] - calm[..., t])
    for t in reversed(range(len(cells))):
        now = chance[..., t]
        if t + 1 < len(cells):
            given = [np.abs(1 - regimes[..., t + 1] - each[..., t + 1]) for each in (onset, stay)]
            now = now * given[1] / (now * given[1] + (1 - now) * given[0])
        regimes[..., t] = rng.random(now.shape) < now
    return regimes
