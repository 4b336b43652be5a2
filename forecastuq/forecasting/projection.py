"""Forecast from a model and draws: hand its equations to the forecaster."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, ndtr

from forecastuq import schema
from forecastuq.design import Design
from forecastuq.forecasting.future_drivers import DriverForecast, future_drivers
from forecastuq.forecasting.predictions import Summary, collect, thinned
from forecastuq.forecasting.scenarios import Inputs, Uncertain, simulate
from forecastuq.forecasting.sensitivity import input_labels, sensitivity
from forecastuq.parts.part import REGIME
from forecastuq.quantities import EFFORT, Values, or_usual
from forecastuq.seeds import stream
from forecastuq.what_if import WhatIf

_CURRENT_ONLY = ("what_if", "input", "named_", "sobol_")


@dataclass(frozen=True)
class Projection:
    """The forecast from one origin: a summary for each site, and what to say of them all."""

    summaries: list[Summary]
    attrs: dict[str, Any]

    def as_past(self, keep: int) -> "Projection":
        """A current forecast as a track record holds it: with few draws, and no closer look."""

        def reduced(name: str, values: np.ndarray) -> np.ndarray:
            return (
                values[..., thinned(values.shape[-1], keep)] if name.endswith("draws") else values
            )

        summaries = [
            {k: reduced(k, v) for k, v in summary.items() if not k.startswith(_CURRENT_ONLY)}
            for summary in self.summaries
        ]
        return Projection(summaries, self.attrs | schema.Predicted.encode(outside_training=[]))

    def without(self, name: str) -> "Projection":
        summaries = [{k: v for k, v in each.items() if k != name} for each in self.summaries]
        return Projection(summaries, self.attrs)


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
) -> Projection:
    """Forecast from draws of the parameters and of the state at an origin.

    `record` is stored with the forecast. A `current` one also gets the shares by name and the Sobol
    indices, or without `closer_look` only the names. A rough fit's is not partitioned at all.
    """
    problem, equations = plan.problem, plan.equations
    line, settings, key = problem.line, problem.settings, problem.key(origin)
    ahead = future_drivers(
        plan, origin, parameters, drivers, what_ifs, stream(*key, "drivers"), current=current
    )
    steps = _Steps(plan, origin, parameters, stream(*key, "noise"))
    centre = np.median if settings.parameters_at == "median" else np.mean
    inputs = Inputs(
        count=settings.draws,
        initial=steps.initial(state),
        parameters={k: Uncertain(parameters[k], centre(parameters[k])) for k in equations.free},
        drivers=ahead.ordinary,
        effects=steps.effects(state),
        step=steps.step,
        levels=lambda state: [state[f"level {site}"] for site in range(equations.sites)],
        what_ifs=ahead.what_ifs,
        report=lambda h, site, level: plan.reported(level, steps.effort[h, site]),
    )

    def observe(h: int, site: int, level: np.ndarray) -> np.ndarray:
        x = steps.inputs(h, {name: each.draws for name, each in ahead.ordinary[h].items()})
        p, x = equations.varied(parameters, x, site), x | {EFFORT: steps.effort[h, site]}
        return plan.observation.reported(plan.observation.draw(level, p, x, stream(*key, h, site)))

    to_data = problem.scale.to_data
    transform = to_data if settings.partition_scale == "data" else None
    summaries = simulate(
        inputs,
        keep=keep,
        observe=observe,
        transform=transform,
        to_data=to_data,
        partition=not problem.rough,
    )
    if current and closer_look:
        summaries = [a | b for a, b in zip(summaries, sensitivity(inputs, transform), strict=True)]
    elif current:
        summaries = [summary | {"input": input_labels(inputs)} for summary in summaries]
    scalars = {**record, "origin_season": line.season[origin], "origin_step": line.step[origin] - 1}
    if "sd_sensor" in parameters:
        scalars["sensor_variance"] = np.median(
            (parameters["sd_sensor"] / parameters["sensor_slope"]) ** 2
        )
    fresh = np.isfinite(line.value[origin - 2 : origin]).all(axis=0) & (not steps.opening)
    for summary, just in zip(summaries, fresh, strict=True):
        summary |= {name: np.asarray(v) for name, v in (scalars | {"sampled": int(just)}).items()}
    attrs = schema.Predicted.encode(
        counts=plan.observation.discrete, outside_training=ahead.outside
    )
    return Projection(summaries, attrs)


def as_datasets(projections: Sequence[Projection], horizon: int) -> list[xr.Dataset]:
    """For each site, its forecasts along `origin`."""
    by_site = zip(*(projection.summaries for projection in projections), strict=True)
    return [collect(each, horizon, projections[-1].attrs) for each in by_site]


class _Steps:
    """The forecaster's step. An SD always takes its draws: it belongs to the noise it scales."""

    def __init__(self, plan: Design, origin: int, draws: Values, rng: np.random.Generator) -> None:
        line, settings, equations = plan.problem.line, plan.problem.settings, plan.equations
        self._plan, self._draws, self._rng, self._count = plan, draws, rng, settings.draws
        self._targets = line.targets(origin, settings.horizon)
        self._certain = plan.inputs(self._targets, origin)
        self.effort, self.opening = plan.effort(self._targets, origin), line.opens_season(origin)
        names = [*equations.states, *[REGIME] * bool(equations.switch)]
        self._noise = [{name: self._normals() for name in names} for _ in self._targets]
        self._restarting = [
            name
            for name, s in equations.states.items()
            if self.opening and s.restarts and s.remembers
        ]

    def initial(self, state: Mapping[str, np.ndarray]) -> dict[str, Uncertain]:
        """Until a season starts, a state that restarts is a standard normal that `step` scales."""
        initial = {name: Uncertain(state[name]) for name in self._noise[0]}
        initial |= {f"start {name}": Uncertain(self._normals(), 0.0) for name in self._restarting}
        return initial | ({REGIME: Uncertain(0.0)} if self.opening and REGIME in initial else {})

    def effects(self, state: Mapping[str, np.ndarray]) -> list[dict[str, Uncertain]]:
        """The random effects at each horizon, which are drawn anew when a season begins."""
        sds, by_horizon = self._plan.equations.effects, []
        effects = {name: Uncertain(state[name]) for name in sds}
        for begins in self._plan.problem.line.begins[self._targets]:
            if begins:
                effects = {k: Uncertain(self._draws[sd] * self._normals()) for k, sd in sds.items()}
            by_horizon.append(effects)
        return by_horizon

    def inputs(self, h: int, drivers: Values) -> dict[str, Any]:
        certain = {name: values[h] for name, values in self._certain.items()}
        return {
            **certain,
            **drivers,
            **{or_usual(name): drivers[name] for name in self._plan.drivers},
        }

    def step(self, h: int, state: Values, p: Values, x: Values, gain: np.ndarray) -> dict[str, Any]:
        equations, noise, regime = self._plan.equations, self._noise[h], {}
        p, x = {**equations.fixed, **p}, self.inputs(h, x)
        if equations.switch:
            calm, bloom = (expit(equations.switch({**p, REGIME: r}, x)) for r in (0, 1))
            chance = calm + state[REGIME] * (bloom - calm)
            regime = {REGIME: chance + gain * ((ndtr(noise[REGIME]) < chance) - chance)}
        p, spreads = p | regime, {**p, **regime, **self._draws}
        started = {}
        if h == 0 and self._restarting:
            means, sds = equations.start_means(p, x), equations.start_sds(spreads, x)
            started = {k: means[k] + sds[k] * state[f"start {k}"] for k in self._restarting}
            if self._plan.problem.settings.first_step == "step":
                state, started = {**state, **started}, {}
        means, sds = equations.expected(state, p, x), equations.sds(spreads, x)
        state = {name: means[name] + gain * (sds[name] * noise[name]) for name in means} | started
        levels = enumerate(equations.levels(state, p, x))
        return state | regime | {f"level {site}": self._plan.centre + z for site, z in levels}

    def _normals(self) -> np.ndarray:
        return self._rng.standard_normal(self._count)
