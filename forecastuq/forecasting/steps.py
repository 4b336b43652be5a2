"""A fitted model's transition and observation, as the forecaster calls them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from forecastuq.design import Design
from forecastuq.forecasting.scenarios import Uncertain
from forecastuq.parts.part import REGIME
from forecastuq.quantities import EFFORT, Values, or_usual
from forecastuq.seeds import stream


class Steps:
    """The forecaster's step. An SD always takes its draws: it belongs to the noise it scales."""

    def __init__(self, plan: Design, origin: int, draws: Values) -> None:
        line, settings, equations = plan.problem.line, plan.problem.settings, plan.equations
        self._plan, self._draws, self._count = plan, draws, settings.draws
        self._key = plan.problem.key(origin)
        self._rng = stream(*self._key, "noise")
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

    def samples(self, drivers: Sequence[Mapping[str, Uncertain]], latent: np.ndarray) -> np.ndarray:
        """A sample of each level on (site, horizon, draw), always from the same random numbers."""
        equations, observation = self._plan.equations, self._plan.observation
        found = np.empty_like(latent)
        for site, h in np.ndindex(latent.shape[:2]):
            x = self.inputs(h, {name: each.draws for name, each in drivers[h].items()})
            p, x = equations.varied(self._draws, x, site), x | {EFFORT: self.effort[h, site]}
            y = observation.draw(latent[site, h], p, x, stream(*self._key, h, site))
            found[site, h] = observation.reported(y)
        return found

    def _normals(self) -> np.ndarray:
        return self._rng.standard_normal(self._count)
