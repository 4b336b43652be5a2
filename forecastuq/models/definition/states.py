"""The latent states as PyMC variables.

A state that the samples pin down at every step is a variable with a density, which NUTS samples
well. A slow one, or one without noise, is built up from standard normal shocks, since NUTS would
otherwise stall where its SD is small. Regimes are summed out.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from forecastuq.core.graphs import ancestors, graph_replace, pm, pt, pytensor, symbolic, tensor
from forecastuq.core.quantities import state_variable
from forecastuq.models.design import Cells, Design
from forecastuq.parts.addition import Equations
from forecastuq.parts.part import REGIME

Variables = Mapping[tuple[str, Any], Any]
"""Tensors by their kind (p, x, start, shock or state) and name. Each is a number or is on time."""


def add_states(
    plan: Design, cells: Cells, p: Mapping, x: Mapping, starts: Mapping
) -> dict[str, Any]:
    """Add the states to the model that is open, and return each one's path."""
    equations, graph = plan.equations, pm.modelcontext(None)
    drawn = [
        name
        for name, state in equations.states.items()
        if state.sd != 0 and (state.restarts or not state.remembers)
    ]
    built = [name for name in equations.states if name not in drawn]
    given = {**_of_kind("p", p), **_of_kind("x", x), **_of_kind("start", starts)}
    for name in built:
        given["shock", name] = _shocks(equations, name, cells)
    paths = {}
    if drawn:
        label = "states" if len(drawn) > 1 else state_variable(drawn[0])
        dims = ("time", "component")[: len(drawn)]
        if len(drawn) > 1:
            graph.add_coord("component", drawn)
        paths = _columns(
            _joint(label, dims, equations, drawn, given, _initial_path(plan, cells)), drawn
        )
    paths |= _stepped(equations, built, given | _of_kind("state", paths), len(cells))
    for name, path in paths.items():
        if state_variable(name) not in graph.named_vars:
            paths[name] = pm.Deterministic(state_variable(name), path, dims="time")
    return paths


def _shocks(equations: Equations, name: str, cells: Cells) -> Any:
    """A non-centred state's standard normals: for each step, or each start if it has no noise."""
    state, label = equations.states[name], f"{state_variable(name)}_z"
    if state.sd != 0:
        return pm.Normal(label, dims="time")
    if state.start_sd == 0 or not state.remembers:
        return pt.zeros(len(cells))
    starts = cells.starts[state.restarts]
    graph, dimension = pm.modelcontext(None), f"{state_variable(name)}_start"
    graph.add_coord(dimension, np.array(graph.coords["time"])[starts])
    return pm.Normal(label, dims=dimension)[np.cumsum(starts) - 1]


def _joint(
    label: str,
    dims: tuple,
    equations: Equations,
    names: list[str],
    given: Variables,
    initial_path: np.ndarray,
) -> Any:
    """One `pm.CustomDist` for the centred states, whose parents are only what they depend on."""
    length, built = len(initial_path), [name for name in equations.states if name not in names]
    shape = (length, len(names))[: len(dims)]

    def log_density(value: Any, known: Variables) -> Any:
        paths = _columns(value, names)
        paths |= _stepped(equations, built, {**known, **_of_kind("state", paths)}, length)
        return _log_density(equations, names, paths, known)

    value: Any = pt.tensor(shape=shape)
    parents, density = _traced(lambda known: [log_density(value, known)], given)

    def logp(path: Any, *values: Any) -> Any:
        return graph_replace(density(values)[0], {value: pt.specify_shape(path, shape)})

    def completed(values: Sequence[Any]) -> dict[Any, Any]:
        unread = {key: pt.zeros((length,) * v.ndim, v.dtype) for key, v in given.items()}
        return unread | dict(zip(parents, values, strict=False))

    def joined(paths: Mapping[str, Any]) -> Any:
        stacked = pt.stack([paths[name] + pt.zeros(length) for name in names], axis=1)
        return pt.specify_shape(stacked if len(dims) > 1 else stacked[:, 0], shape)

    def simulated(*values: Any) -> Any:
        every = [*equations.states, *[REGIME] * bool(equations.switch)]
        shocks = {
            ("shock", name): pm.Normal.dist(shape=length) for name in every if name not in built
        }
        return joined(_stepped(equations, every, completed(values) | shocks, length))

    def start(rv: Any, size: Any, *values: Any) -> Any:
        p, x = (symbolic(_kind(completed(values), kind)) for kind in ("p", "x"))
        means = equations.start_means(p | {REGIME: 0.0}, x)
        paths = {k: tensor(initial_path if k == equations.carrier else means[k]) for k in names}
        # On a straight path a gradient can be exactly zero, and nutpie will not start from that.
        ripple = 1e-3 * np.sin(np.arange(1.0, length + 1) ** 2)
        return joined({name: path + ripple for name, path in paths.items()})

    inputs = ",".join("(t)" if given[key].ndim else "()" for key in parents)
    return pm.CustomDist(
        label,
        *(given[key] for key in parents),
        dist=simulated,
        logp=logp,
        support_point=start,
        signature=f"{inputs}->({'t,k' if len(dims) > 1 else 't'})",
        class_name="StateSpace",
        dims=dims,
    )


def _log_density(equations: Equations, names: list[str], paths: Mapping, known: Variables) -> Any:
    before = _of_kind("state", {name: _lagged(path) for name, path in paths.items()})

    def in_regime(regime: float) -> Any:
        moments = _moments(equations, {**known, **before}, regime)
        return sum(pm.logp(pm.Normal.dist(*moments[name]), paths[name]) for name in names)

    if not equations.switch:
        return in_regime(0.0).sum()

    def filter_step(
        calm: Any, bloom: Any, from_calm: Any, from_bloom: Any, chance: Any
    ) -> list[Any]:
        prior = from_calm + chance * (from_bloom - from_calm)
        total = pt.logaddexp(calm + pt.log1p(-prior), bloom + pt.log(prior))
        return [pt.exp(bloom + pt.log(prior) - total), total]

    onsets = [
        _transition_prob(equations, known, regime) + pt.zeros_like(in_regime(0.0))
        for regime in (0.0, 1.0)
    ]
    sequences = [in_regime(0.0), in_regime(1.0), *onsets]
    _, totals = pytensor.scan(filter_step, sequences, [pt.zeros(()), None], return_updates=False)
    return totals.sum()


def _stepped(
    equations: Equations, names: Sequence[str], known: Variables, length: int
) -> dict[str, Any]:
    """Compute the paths of some states by a scan, from their shocks and the other states' paths."""
    known = {key: _lagged(v) if key[0] == "state" else v for key, v in known.items()}

    def following(own: Any, now: Variables) -> list[Any]:
        now, regime = {**now, **{("state", name): own[k] for k, name in enumerate(names)}}, 0.0
        if REGIME in names:
            chance = _transition_prob(equations, now, now["state", REGIME])
            regime = (pt.erfc(now["shock", REGIME] / np.sqrt(2)) / 2 < chance).astype(float)
        moments = _moments(equations, now, regime)
        drawn = {
            name: mean + sd * now["shock", name]
            for name, (mean, sd) in moments.items()
            if name in names
        }
        return [drawn.get(name, regime) for name in names]

    if not any(name == REGIME or equations.states[name].remembers for name in names):
        paths = following(pt.zeros(len(names)), known) if names else []
        return {name: path + pt.zeros(length) for name, path in zip(names, paths, strict=True)}
    own = pt.dvector(shape=(len(names),))
    one_step = {key: v[0] if v.ndim else v for key, v in known.items()}
    used, step = _traced(lambda now: [pt.stack(following(own, now))], one_step)
    timed, constant = ([key for key in used if known[key].ndim == ndim] for ndim in (1, 0))

    def scanned(*values: Any) -> Any:
        by_key = dict(zip([*timed, "own", *constant], values, strict=True))
        stepped = step([by_key[key] for key in used])[0]
        return graph_replace(stepped, {own: by_key["own"]}, strict=False)

    paths = pytensor.scan(
        scanned,
        sequences=[known[key] for key in timed],
        outputs_info=[pt.zeros(len(names))],
        non_sequences=[known[key] for key in constant],
        n_steps=length,
        return_updates=False,
    )
    return {name: paths[:, k] for k, name in enumerate(names)}


def _moments(equations: Equations, known: Variables, regime: Any) -> dict[str, tuple[Any, Any]]:
    state, p, x, starts = (symbolic(_kind(known, kind)) for kind in ("state", "p", "x", "start"))
    moments = equations.moments(
        state, p | symbolic({REGIME: tensor(regime)}) if equations.switch else p, x, starts
    )
    return {name: (tensor(mean), tensor(sd)) for name, (mean, sd) in moments.items()}


def _transition_prob(equations: Equations, known: Variables, last: Any) -> Any:
    assert equations.switch is not None
    p = _kind(known, "p") | {REGIME: pt.where(known["start", True], 0.0, last)}
    return pt.sigmoid(tensor(equations.switch(symbolic(p), symbolic(_kind(known, "x")))))


def _traced(
    function: Callable[[Variables], list[Any]], given: Variables
) -> tuple[list[Any], Callable[[Sequence[Any]], list[Any]]]:
    """Find which variables a function reads. Returns their keys, and the function of just those."""
    blanks = {key: variable.type() for key, variable in given.items()}
    outputs = function(blanks)
    read = set(ancestors(outputs))
    used = [key for key, blank in blanks.items() if blank in read]

    def applied(values: Sequence[Any]) -> list[Any]:
        pairs = zip((blanks[key] for key in used), values, strict=True)
        return graph_replace(outputs, {b: b.type.filter_variable(v) for b, v in pairs})

    return used, applied


def _initial_path(plan: Design, cells: Cells) -> np.ndarray:
    """The sampler's initial value for the main state: the samples, linearly interpolated."""
    samples = cells.samples
    level = plan.observation.link(samples.y, samples.inputs) - plan.centre
    return np.interp(np.arange(len(cells)), samples.time, level)


def _of_kind(kind: str, named: Mapping) -> dict[tuple[str, Any], Any]:
    return {(kind, name): variable for name, variable in named.items()}


def _kind(variables: Variables, kind: str) -> dict[Any, Any]:
    return {name: variable for (each, name), variable in variables.items() if each == kind}


def _columns(joint: Any, names: list[str]) -> dict[str, Any]:
    return {name: joint[:, k] if joint.ndim > 1 else joint for k, name in enumerate(names)}


def _lagged(path: Any) -> Any:
    return pt.concatenate([path[:1], path[:-1]])
