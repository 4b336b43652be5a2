"""The likelihood of the PyMC model: the level, and the observed variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from forecastuq.core.graphs import Symbolic, ancestors, pm, pt, symbolic, tensor
from forecastuq.core.quantities import EFFORT, evaluate, variable_name
from forecastuq.models.design import Cells, Design, Samples
from forecastuq.observations import Observation
from forecastuq.observations.observation import SIDE
from forecastuq.parts.part import LEVEL

_NAMES = {0: "observed", -1: "below_limit", 1: "above_limit"}


def add_samples(plan: Design, cells: Cells, states: Mapping, p: Mapping, x: Mapping) -> None:
    """Add `latent`, the level at each step, and the samples of it to the model that is open."""
    equations, observation, time = plan.equations, plan.observation, pt.zeros(len(cells))
    state, parameters, inputs = symbolic(states), symbolic(p), symbolic(x)
    levels = equations.levels(state, parameters, inputs)
    latent = _by_site([plan.centre + level for level in levels], time)
    several = equations.sites > 1
    latent = pm.Deterministic("latent", latent, dims=("time", "site") if several else "time")
    varied = [equations.varied(parameters, inputs, site) for site in range(equations.sites)]

    def at(samples: Samples, by_site: list[Any]) -> Any:
        if all(value is by_site[0] for value in by_site) and tensor(by_site[0]).ndim == 0:
            return tensor(by_site[0])
        return _picked(_by_site(by_site, time), samples)

    for side in (0, -1, 1) if observation.error_sd() is not None else (None,):
        samples = cells.samples if side is None else cells.samples[cells.samples.side == side]
        if len(samples):
            own = {name: at(samples, [each[name] for each in varied]) for name in p}
            given = {name: v[samples.time] for name, v in x.items()}
            _observe(
                _NAMES[side or 0], observation, samples, _picked(latent, samples), own, given, side
            )
    for name, how in equations.measurements.items():
        readings, label = cells.measured[name], variable_name(name.removeprefix("the "))
        expected = [how.expected(state | {LEVEL: level}, parameters) for level in levels]
        y = _add_data(f"observed_{label}", readings)
        sd = tensor(evaluate(how.sd, parameters, inputs))
        pm.Normal(
            f"observed_{label}", at(readings, expected), sd, observed=y, dims=f"observed_{label}_id"
        )
    if cells.second_site:
        (count, squares), sd = cells.second_site, p[observation.error_sd()]
        pm.Potential("second_site", -count * pt.log(sd) - squares / (2 * sd**2))


def _observe(
    name: str,
    observation: Observation,
    samples: Samples,
    level: Any,
    p: dict,
    x: dict,
    side: int | None,
) -> None:
    y, dims = _add_data(name, samples, whole=observation.discrete), f"{name}_id"
    effort = samples.effort
    x[EFFORT] = (
        pm.Data("effort", effort, dims=dims) if (effort != 1).any() else pt.ones(len(effort))
    )
    native = observation.in_pymc(pm, level, p, x) if _is_native(observation) else None
    if native is None:
        _custom(
            name,
            observation,
            samples,
            y,
            {("", ""): level}
            | {("p", k): v for k, v in p.items()}
            | {("x", k): v for k, v in x.items()},
        )
    elif side:
        bounds = (y, None) if side < 0 else (None, y)
        pm.Censored(name, native, *bounds, observed=y, dims=dims)
    else:
        pm.modelcontext(None).register_rv(native, name, observed=y, dims=(dims,))


def _is_native(observation: Observation) -> bool:
    """Whether `in_pymc` stands for this density, and not for one that a subclass has replaced."""
    owner = next(kind for kind in type(observation).__mro__ if "in_pymc" in vars(kind))
    return all(
        getattr(owner, name) is getattr(type(observation), name) for name in ("log_density", "mean")
    )


def _custom(name: str, observation: Observation, samples: Samples, y: Any, given: dict) -> None:
    """Add an observed `pm.CustomDist` with an observation's own density and draws."""

    def arguments(values: Mapping[Any, Any]) -> tuple[Any, dict, dict]:
        p, x = ({k: v for (each, k), v in values.items() if each == kind} for kind in "px")
        return values["", ""], p, x | {SIDE: samples.side}

    def density(value: Any, values: Mapping[Any, Any]) -> Any:
        wrapped = {key: Symbolic(variable) for key, variable in values.items()}
        return tensor(observation.log_density(Symbolic(value), *arguments(wrapped)))

    blanks = {key: variable.type() for key, variable in given.items()}
    read = set(ancestors([density(y, blanks)]))
    used = [key for key in given if blanks[key] in read or key in (("", ""), ("x", EFFORT))]

    def random(*values: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        return observation.draw(*arguments(dict(zip(used, values, strict=True))), rng)

    pm.CustomDist(
        name,
        *(given[key] for key in used),
        logp=lambda value, *values: density(value, blanks | dict(zip(used, values, strict=True))),
        random=random,
        class_name=type(observation).__name__,
        observed=y,
        dims=f"{name}_id",
    )


def _add_data(name: str, samples: Samples, *, whole: bool = False) -> Any:
    pm.modelcontext(None).add_coord(f"{name}_id", np.arange(len(samples)))
    return pm.Data(f"y_{name}", samples.y.astype(int if whole else float), dims=f"{name}_id")


def _by_site(values: list[Any], time: Any) -> Any:
    paths = [tensor(value) + time for value in values]
    return pt.stack(paths, axis=1) if len(paths) > 1 else paths[0]


def _picked(values: Any, samples: Samples) -> Any:
    return values[samples.time, samples.site] if values.ndim > 1 else values[samples.time]
