"""Forecast from a fitted model, by passing its equations and draws to `simulate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.quantities import Values, or_usual
from forecastuq.core.seeds import stream
from forecastuq.forecasting.future_drivers import DriverForecast, Future, future_drivers
from forecastuq.forecasting.predictions import at_origin
from forecastuq.forecasting.scenarios import (
    Inputs,
    Uncertain,
    by_horizon,
    finite,
    opening_levels,
    paths,
    simulate,
)
from forecastuq.forecasting.sensitivity import (
    brief_sensitivity,
    input_labels,
    sensitivity,
)
from forecastuq.forecasting.stepper import Stepper
from forecastuq.forecasting.what_if import WhatIf
from forecastuq.models.design import Design


def project(
    plan: Design,
    origin: int,
    parameters: Values,
    state: Mapping[str, np.ndarray],
    *,
    record: Mapping[str, float],
    keep: int,
    drivers: DriverForecast | None = None,
    what_ifs: Sequence[WhatIf] = (),
    current: bool = False,
    closer_look: bool = True,
    by_name: bool = False,
) -> list[xr.Dataset]:
    """Each site's forecast, from draws of the parameters and of the state at an origin.

    `record` is stored with the forecast. A `current` one also gets the shares by name and the Sobol
    indices, or without `closer_look` only the names. Another gets shares `by_name` if they are
    wanted. A rough fit's is not partitioned at all.
    """
    problem = plan.problem
    line, settings, key = problem.line, problem.settings, problem.key(origin)
    ahead = future_drivers(
        plan, origin, parameters, drivers, what_ifs, stream(*key, "drivers"), current=current
    )
    inputs, steps = forecaster(plan, origin, parameters, state, ahead.ordinary)
    others = {}
    for name, future in ahead.what_ifs.items():
        changed, its = forecaster(plan, origin, parameters, state, future)
        others[name] = its.samples(finite(paths(changed), f"in the scenario {name!r}"))

    to_data = problem.scale.to_data
    transform = to_data if settings.partition_scale == "data" else None
    summaries = simulate(
        inputs
        if problem.rough
        else replace(inputs, today=_levels_at_origin(plan, origin, parameters, state, inputs)),
        keep=keep,
        observe=steps.samples,
        what_ifs=others,
        transform=transform,
        to_data=to_data,
        partition=not problem.rough,
    )
    if not problem.rough:
        for summary, tails in zip(summaries, steps.tails(), strict=True):
            summary["tail_scores"] = tails
    if current and closer_look:
        summaries = [a | b for a, b in zip(summaries, sensitivity(inputs, transform), strict=True)]
    elif current:
        summaries = [summary | {"input": input_labels(inputs)} for summary in summaries]
    elif by_name and not problem.rough:
        named = brief_sensitivity(inputs, steps.step_of_draws, stream(*key, "names"), transform)
        summaries = [a | b for a, b in zip(summaries, named, strict=True)]
    scalars = {**record, "origin_season": line.season[origin], "origin_step": line.step[origin] - 1}
    fresh = np.isfinite(line.value[origin - 2 : origin]).all(axis=0) & (
        not line.opens_season(origin)
    )
    for summary, just in zip(summaries, fresh, strict=True):
        summary |= {name: np.asarray(v) for name, v in (scalars | {"sampled": int(just)}).items()}
    attrs = schema.Predicted.encode(
        counts=plan.observation.discrete,
        feedback=problem.feedback,
        outside_training=ahead.outside,
        cautions=ahead.cautions,
    )
    return [at_origin(summary, settings.horizon, attrs) for summary in summaries]


def forecaster(
    plan: Design, origin: int, parameters: Values, state: Mapping[str, np.ndarray], drivers: Future
) -> tuple[Inputs, Stepper]:
    """Build the inputs of `simulate` for one future of the drivers, and their `Stepper`."""
    settings, equations = plan.problem.settings, plan.equations
    steps = Stepper(plan, origin, parameters, drivers)
    centre = np.median if settings.parameters_at == "median" else np.mean
    inputs = Inputs(
        count=settings.draws,
        initial=steps.initial(state),
        parameters={k: Uncertain(parameters[k], centre(parameters[k])) for k in equations.free},
        drivers=drivers,
        effects=steps.effects(state),
        step=steps.step,
        levels=lambda state: [state[f"level {site}"] for site in range(equations.sites)],
        report=lambda h, site, level: plan.reported(level, steps.effort[h, site]),
    )
    steps.feed_back(by_horizon(inputs))
    return inputs, steps


def _levels_at_origin(
    plan: Design, origin: int, parameters: Values, state: Values, inputs: Inputs
) -> list[np.ndarray]:
    """Draws of each site's level at the origin. A model of one state needs none."""
    equations = plan.equations
    if len(equations.states) + bool(equations.switch) < 2:
        return []
    if plan.problem.line.opens_season(origin):
        return opening_levels(inputs)
    x = {name: values[0] for name, values in plan.inputs(np.array([origin - 1]), origin).items()}
    for name, driver in plan.drivers.items():
        x[name] = x[or_usual(name)] = driver.filled[origin - 1]
    levels = equations.levels(state, {**state, **parameters}, x)
    return [np.broadcast_to(level, inputs.count) for level in levels]
