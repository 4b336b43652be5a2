"""Step a fitted model forward, and draw samples of its level."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from forecastuq.core.quantities import EFFORT, Values, or_usual
from forecastuq.core.seeds import stream
from forecastuq.forecasting.future_drivers import Future
from forecastuq.forecasting.scenarios import Step, Uncertain
from forecastuq.forecasting.tails import tabulated
from forecastuq.models.design import Design
from forecastuq.parts.part import REGIME


class Stepper:
    """A fitted model's transition and observation over the horizons of one forecast.

    An SD always takes its draws, since it belongs to the noise that it scales. Inputs that depend
    on the samples use those of each draw's path with every source on. What they change in a mean
    is switched with the process error, so nothing varies with every source off.
    """

    def __init__(self, plan: Design, origin: int, draws: Values, drivers: Future) -> None:
        line, settings, equations = plan.problem.line, plan.problem.settings, plan.equations
        self._plan, self._draws, self._count = plan, draws, settings.draws
        self._origin, self._drivers = origin, drivers
        self._key = plan.problem.key(origin)
        self._rng = stream(*self._key, "noise")
        self._targets = line.targets(origin, settings.horizon)
        self._certain = plan.inputs(self._targets, origin)
        self._followed: list[dict[str, np.ndarray]] = [{} for _ in self._targets]
        self._drawn: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, Values, Values]] = {}
        self.effort, self.opening = plan.effort(self._targets, origin), line.opens_season(origin)
        names = [*equations.states, *[REGIME] * bool(equations.switch)]
        self._noise = [{name: self._normals() for name in names} for _ in self._targets]
        self._restarting = [
            name
            for name, s in equations.states.items()
            if self.opening and s.restarts and s.remembers
        ]

    def initial(self, state: Mapping[str, np.ndarray]) -> dict[str, Uncertain]:
        """The initial state. One that restarts is a standard normal, which `step` scales."""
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
        followed = x | self._followed[h]
        x |= {name: x[name] + gain * (followed[name] - x[name]) for name in self._followed[h]}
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
        means, sds = equations.expected(state, p, x), equations.sds(spreads, followed)
        state = {name: means[name] + gain * (sds[name] * noise[name]) for name in means} | started
        levels = enumerate(equations.levels(state, p, x))
        return state | regime | {f"level {site}": self._plan.centre + z for site, z in levels}

    def step_of_draws(self, chosen: np.ndarray) -> Step:
        """`step`, restricted to the chosen draws."""

        def some(values: Values) -> dict[str, Any]:
            return {name: v[chosen] if np.size(v) > 1 else v for name, v in values.items()}

        few = copy.copy(self)
        few._draws, few._noise = some(self._draws), list(map(some, self._noise))
        few._followed = list(map(some, self._followed))
        return few.step

    def feed_back(self, levels: Iterator[np.ndarray]) -> None:
        """Simulate each step's samples, and update the next step's inputs that depend on them.

        A site is taken to be visited as often as it has been.
        """
        plan, equations = self._plan, self._plan.equations
        if not (plan.problem.feedback and any(terms.feedback for terms in equations.pieces)):
            return
        rng, rate = stream(*self._key, "visits"), plan.visit_rate(self._origin)[:, None]
        with np.errstate(all="ignore"):
            for h, latent in zip(range(len(self._targets) - 1), levels, strict=False):
                z = plan.z_scores(self._sampled(h, latent), self.effort[h, :, None])
                z[rng.random(self._count) >= rate] = np.nan
                now, following = ({k: v[at] for k, v in self._certain.items()} for at in (h, h + 1))
                self._followed[h + 1] = equations.feedback(now | self._followed[h], z, following)

    def samples(self, latent: np.ndarray) -> np.ndarray:
        """A sample of each level on (site, horizon, draw), always from the same random numbers."""
        return np.stack([self._sampled(h, latent[:, h]) for h in range(latent.shape[1])], axis=1)

    def tails(self) -> np.ndarray:
        """The tables of tail log scores on (site, horizon, …), for the last call of `samples`."""
        level, y, p, x = zip(*(drawn for _, drawn in sorted(self._drawn.items())), strict=True)
        levels, observation = np.array(level), self._plan.observation
        if self._plan.exact:  # a slight error lets the level's own density be found in the same way
            observation = observation.altered(sd=0.04 * levels.std(axis=1).min())
        tables = tabulated(observation, levels, np.array(y), p, x).astype(np.float32)
        return tables.reshape(-1, len(self._targets), *tables.shape[1:])

    def _sampled(self, h: int, latent: np.ndarray) -> np.ndarray:
        equations, observation = self._plan.equations, self._plan.observation
        drivers = {name: each.draws for name, each in self._drivers[h].items()}
        x, found = self.inputs(h, drivers) | self._followed[h], np.empty_like(latent)
        for site, level in enumerate(latent):
            p, own = equations.varied(self._draws, x, site), x | {EFFORT: self.effort[h, site]}
            y = observation.draw(level, p, own, stream(*self._key, h, site))
            found[site], self._drawn[site, h] = observation.reported(y), (level, y, p, own)
        return found

    def _normals(self) -> np.ndarray:
        return self._rng.standard_normal(self._count)
