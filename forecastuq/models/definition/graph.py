"""Build the PyMC model: priors, data, drivers and random effects, then states and samples."""

from typing import Any

import numpy as np
import pandas as pd

from forecastuq import priors
from forecastuq.core.errors import InputError
from forecastuq.core.graphs import add_prior, ancestors, pm, pt, pytensor, tensor
from forecastuq.core.quantities import driver_sd, variable_name
from forecastuq.models.definition.likelihood import add_samples
from forecastuq.models.definition.states import add_states
from forecastuq.models.design import Cells, Design
from forecastuq.models.hand_written import HandWritten


def definition(plan: Design, cells: Cells) -> Any:
    """The PyMC model of some steps of a series."""
    model, line = plan.problem.model, plan.problem.line
    if isinstance(model, HandWritten):
        return model.graph(_table(plan, cells))
    plan = plan.folded()
    seasons, season = np.unique(line.season[cells.index], return_inverse=True)
    dates = line.nominal[cells.index].astype("M8[ns]")
    with pm.Model(coords={"time": dates, "season": seasons, "site": line.sites}) as graph:
        theta = {name: _prior(name, prior) for name, prior in plan.equations.priors.items()}
        data = {name: _data(f"x_{name}", values) for name, values in cells.x.items()}
        x = data | {name: _driver(graph, name, data[name], theta, cells) for name in plan.drivers}
        effects = {}
        for name, sd in plan.equations.effects.items():
            score = pm.Normal(f"effect_{name}_z", dims="season")
            effects[name] = pm.Deterministic(f"effect_{name}", theta[sd] * score, dims="season")[
                season
            ]
        starts = {
            False: _data("first_step", cells.starts[False]),
            True: _data("restart", cells.starts[True]),
        }
        try:
            states = add_states(plan, cells, theta | effects, x, starts)
            add_samples(plan, cells, states, theta | effects, x)
        except (TypeError, AttributeError, IndexError) as error:
            raise InputError(
                f"The equations of {model.name} must use only NumPy's element-by-element functions "
                f"to become a PyMC model. They failed with: {error}"
            ) from error
        _register_used(graph, [*data.values(), *starts.values()])
    return graph


def _prior(name: str, prior: priors.Prior) -> Any:
    name = variable_name(name)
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
        case priors.Precision(shape, rate):
            precision = pm.Gamma(f"tau_{name.removeprefix('sd_')}", shape, rate)
            return pm.Deterministic(name, precision**-0.5)
    assert isinstance(prior, priors.InPyMC)
    return add_prior(name, prior.distribution)


def _data(name: str, values: np.ndarray) -> Any:
    return pytensor.shared(
        np.asarray(values), variable_name(name).replace(" ", "_"), shape=values.shape
    )


def _register_used(graph: Any, data: list[Any]) -> None:
    """Register as `pm.Data` only the inputs that the model reads."""
    used = set(ancestors([*graph.basic_RVs, *graph.deterministics]))
    for variable in data:
        if variable in used:
            graph.register_data_var(variable, dims="time")


def _driver(graph: Any, name: str, filled: Any, theta: dict[str, Any], cells: Cells) -> Any:
    """Add a driver, imputing its missing values as normal about its seasonal mean."""
    label, sd, gaps = variable_name(f"driver_{name}"), theta[driver_sd(name)], cells.missing[name]
    if len(cells.residuals.get(name, ())):
        graph.add_coord(f"{label}_measured", np.arange(len(cells.residuals[name])))
        pm.Normal(
            f"{label}_departure", 0, sd, observed=cells.residuals[name], dims=f"{label}_measured"
        )
    if gaps.any():
        graph.add_coord(f"{label}_gap", np.array(graph.coords["time"])[gaps])
        scores = pm.Normal(f"{label}_z", dims=f"{label}_gap")
        filled = pt.inc_subtensor(filled[np.flatnonzero(gaps)], sd * scores)
    return pm.Deterministic(label, filled, dims="time")


def _table(plan: Design, cells: Cells) -> pd.DataFrame:
    """The table that a hand-written model is given: a row and at most one sample for each step."""
    line, model, samples = plan.problem.line, plan.problem.model, cells.samples
    if len(np.unique(samples.time)) < len(samples) or samples.side.any():
        raise InputError(
            f"{model.name} takes one measured sample a step. Use observations.Normal with "
            "--observation-error series, or keep one row for each step."
        )
    y = np.full(len(cells), np.nan)
    y[samples.time] = samples.y
    return pd.DataFrame(
        {
            "date": line.nominal[cells.index],
            "season": line.season[cells.index],
            "step": line.step[cells.index],
            "first": cells.starts[True],
            "y": y,
            **{name: cells.x[name] for name in (*model.drivers, *model.controls)},
        }
    )
