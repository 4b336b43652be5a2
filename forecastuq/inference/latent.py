"""The PyMC model of any other process: NUTS draws the states with the parameters.

The graph has room for more steps than it is given, and the data are swapped in, so a refit with
another week does not compile again.
"""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from forecastuq.inference import graphs, nuts  # isort: split

import pymc as pm
import pytensor
import pytensor.tensor as pt

from forecastuq import observations, priors
from forecastuq.errors import InputError
from forecastuq.inference.design import Cells, Design
from forecastuq.inference.symbolic import Symbolic, tensor
from forecastuq.models.model import Process, driver_sd, evaluate

_LEAST_ROOM = 64


def sample(design: Design, cells: Cells, key: Hashable, rng: np.random.Generator) -> nuts.Chains:
    """Draw parameters, and each path under the name `path <component, effect or driver>`."""
    process, length = design.process, len(cells.y)
    room = _LEAST_ROOM
    while room < length:
        room *= 2
    columns = _columns(design, cells)
    table = np.column_stack(list(columns.values()))[np.minimum(np.arange(room), length - 1)]
    evidence = np.array([cells.evidence.get(name, (0, 0)) for name in process.priors], dtype=float)
    log = design.problem.scale.log
    graph = graphs.compiled(
        (key, room, log), lambda: _pymc_model(process, list(columns), table, evidence, log=log)
    )
    centre = _prior_centre(graph)
    free = [name for name, prior in process.priors.items() if not isinstance(prior, priors.Fixed)]

    def read(raw: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[str]]:
        paths = dict(zip(_path_names(process), np.moveaxis(raw["paths"], 2, 0), strict=True))
        theta = dict(zip(process.priors, np.moveaxis(raw["parameters"], 2, 0), strict=True))
        last = {f"last {name}": paths[name][..., length - 1] for name in _noisy(process)}
        paths = {f"path {name}": path[..., :length] for name, path in paths.items()}
        return theta | last | paths, [*free, *last]

    return nuts.sample(
        graph,
        {"table": table, "evidence": evidence},
        start=lambda rng: centre + rng.uniform(-0.5, 0.5, len(centre)),
        read=read,
        problem=design.problem,
        rng=rng,
        accept=0.9,
    )


@lru_cache(maxsize=16)
def _prior_centre(graph: graphs.Graph) -> np.ndarray:
    point = graph.model.initial_point()
    return np.concatenate([np.ravel(point[variable.name]) for variable in graph.model.value_vars])


def _path_names(process: Process) -> list[str]:
    drivers = (f"driver {name}" for name in process.drivers)
    return [*process.components, *process.season_effects, *drivers]


def _noisy(process: Process) -> list[str]:
    """The components that have process error."""
    given = process.process_sd
    sds = given if isinstance(given, Mapping) else dict.fromkeys(process.components, given)
    return [name for name in process.components if sds.get(name, 0) != 0]


def _columns(design: Design, cells: Cells) -> dict[str, np.ndarray]:
    y, order = cells.y[:, 0], np.arange(len(cells.y))
    seen = np.isfinite(y)
    if design.counts and (y[seen] < 0).any():
        raise InputError(f"{design.process.name} is a model of counts, and a value is negative.")
    level = design.problem.scale.to_model(y + 0.5) if design.counts else y
    return {
        "order": order,
        "season": np.maximum.accumulate(order * cells.new_season),
        "start": cells.start,
        "seen": seen,
        "y": np.where(seen, np.round(y) if design.counts else y, np.round(np.nanmedian(y))),
        "side": cells.side[:, 0],
        "share": cells.share[:, 0],
        "guide": np.interp(order, order[seen], level[seen]),
        **{f"x {name}": values for name, values in cells.x.items()},
        **{f"missing {name}": missing for name, missing in cells.missing.items()},
    }


def _pymc_model(
    process: Process, names: list[str], table: np.ndarray, evidence: np.ndarray, *, log: bool
) -> pm.Model:
    room = len(table)
    with pm.Model(check_bounds=False) as model:
        data = pm.Data("table", table, shape=table.shape)
        column = {name: data[:, k] for k, name in enumerate(names)}
        # Spare rows repeat the last one, which keeps them finite. They count for nothing.
        order = column["order"].astype("int64")
        active, previous = pt.eq(order, np.arange(room)), pt.maximum(order - 1, 0)

        theta = {
            name: _prior(f"p{k}", prior) for k, (name, prior) in enumerate(process.priors.items())
        }
        pm.Deterministic("parameters", pt.stack(list(theta.values())))
        sums = pm.Data("evidence", evidence, shape=evidence.shape)
        measured = [driver_sd(name) for name in process.drivers]
        for k, name in enumerate(theta):
            direct = name in measured or name == getattr(process.observation, "sd", None)
            if direct and not isinstance(process.priors[name], priors.Fixed):
                sd = theta[name]
                pm.Potential(f"evidence{k}", -sums[k, 0] * pt.log(sd) - sums[k, 1] / (2 * sd**2))

        x = {name[2:]: values for name, values in column.items() if name.startswith("x ")}
        for k, name in enumerate(process.drivers):
            gap = pm.Normal(f"gap{k}", shape=room)[order] * theta[driver_sd(name)]
            x[name] = x[name] + column[f"missing {name}"] * gap
        effects = {
            name: pm.Normal(f"effect{k}", shape=room)[column["season"].astype("int64")] * theta[sd]
            for k, (name, sd) in enumerate(process.season_effects.items())
        }
        state, raw = {}, {}
        for k, name in enumerate(process.components):
            if name in _noisy(process):
                raw[name] = pm.Flat(f"state{k}", shape=room)
                state[name] = _guess(process, name, column["guide"]) + raw[name][order]
            else:
                raw[name] = pm.Normal(f"state{k}", shape=room)
        state |= _carried(process, state, raw, theta, effects, x, column["start"], previous, order)

        p, inputs = _wrapped(theta | effects), _wrapped(x)
        before = _wrapped({name: path[previous] for name, path in state.items()})
        expected = process.expected(before, p, inputs)
        sds, first_means, first_sds = (
            process.by_component(given, p, inputs)
            for given in (process.process_sd, process.start_mean, process.start_sd)
        )
        for k, name in enumerate(_noisy(process)):
            mean = pt.where(column["start"], tensor(first_means[name]), tensor(expected[name]))
            sd = pt.where(column["start"], tensor(first_sds[name]), tensor(sds[name]))
            density = pm.logp(pm.Normal.dist(mean, sd), state[name])
            pm.Potential(f"process{k}", pt.where(active, density, -0.5 * raw[name] ** 2).sum())

        level = tensor(process.levels(_wrapped(state))[0])
        density = _observation(process.observation, level, theta, column, log=log)
        pm.Potential("observation", (active * column["seen"] * density).sum())
        paths = state | effects | {f"driver {name}": x[name] for name in process.drivers}
        stacked = pt.stack([paths[name] for name in _path_names(process)])
        pm.Deterministic("paths", pt.specify_shape(stacked, (len(paths), room)))
    return model


def _wrapped(variables: Mapping[str, Any]) -> dict[str, Symbolic]:
    return {name: Symbolic(variable) for name, variable in variables.items()}


def _guess(process: Process, name: str, guide: Any) -> Any:
    """Where the sampler starts a component: at the samples if it is sampled, else at its start."""
    if process.latent is None and name == process.components[0]:
        return guide
    start = process.start_mean
    start = start[name] if isinstance(start, Mapping) else start
    return start if isinstance(start, int | float) else 0.0


def _carried(
    process: Process,
    noisy: dict[str, Any],
    raw: dict[str, Any],
    theta: dict[str, Any],
    effects: dict[str, Any],
    x: dict[str, Any],
    start: Any,
    previous: Any,
    order: Any,
) -> dict[str, Any]:
    """The components without process error, which follow from the others step by step."""
    names = [name for name in process.components if name not in noisy]
    if not names:
        return {}
    p, inputs = _wrapped(theta | effects), _wrapped(x)
    means, sds = (
        process.by_component(q, p, inputs) for q in (process.start_mean, process.start_sd)
    )
    firsts = {name: tensor(means[name]) + tensor(sds[name]) * raw[name] for name in names}
    groups = [firsts, {name: path[previous] for name, path in noisy.items()}, effects, x]

    def step(starting: Any, *values: Any) -> list[Any]:
        rest = iter(values)
        first, before, effect, now, own = ({k: next(rest) for k in g} for g in [*groups, names])
        following = process.expected(
            _wrapped(before | own), _wrapped(theta | effect), _wrapped(now)
        )
        return [pt.where(starting, first[name], tensor(following[name])) for name in names]

    paths: Any = pytensor.scan(
        step,
        sequences=[start, *(values for group in groups for values in group.values())],
        outputs_info=[firsts[name][0] for name in names],
        return_updates=False,
    )
    paths = paths if isinstance(paths, list) else [paths]
    return {name: path[order] for name, path in zip(names, paths, strict=True)}


def _prior(name: str, prior: priors.Prior) -> Any:
    match prior:
        case priors.Fixed(value):
            return tensor(value)
        case priors.Normal(mean, sd, None, None):
            return pm.Normal(name, mean, sd)
        case priors.Normal(mean, sd, lower, upper):
            return pm.TruncatedNormal(name, mean, sd, lower=lower, upper=upper)
        case priors.LogNormal(mean, sd):
            return pm.LogNormal(name, mean, sd)
        case priors.HalfNormal(sd):
            return pm.HalfNormal(name, sd)
        case priors.Uniform(lower, upper):
            return pm.Uniform(name, lower, upper)
        case priors.Gamma(shape, rate):
            return pm.Gamma(name, shape, rate)
    assert isinstance(prior, priors.Precision)
    return pm.Gamma(name, prior.shape, prior.rate) ** -0.5


def _observation(
    observation: observations.Observation, level: Any, theta: Any, column: Any, *, log: bool
) -> Any:
    y = column["y"]
    if isinstance(observation, observations.Normal):
        sd = evaluate(observation.sd, theta, {}) * pt.sqrt(column["share"])
        density = pm.logp(pm.Normal.dist(level, sd), y)
        if not isinstance(observation, observations.CensoredNormal):
            return density
        beyond = pm.logcdf(pm.Normal.dist(), column["side"] * (level - y) / sd)
        return pt.where(pt.eq(column["side"], 0), density, beyond)
    mean = pt.exp(level) if log else pt.maximum(level, 1e-9)
    if isinstance(observation, observations.Poisson):
        return pm.logp(pm.Poisson.dist(mean), y)
    return pm.logp(
        pm.NegativeBinomial.dist(mu=mean, alpha=evaluate(observation.size, theta, {})), y
    )
