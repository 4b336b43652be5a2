"""The sampling designs that the experiments compare, and simulated samples for them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forecastuq.core.quantities import EFFORT, Values
from forecastuq.forecasting.monitoring import REPLICATES
from forecastuq.inference.kalman.affine import ONE
from forecastuq.inference.kalman.compiled import innovations
from forecastuq.inference.kalman.linear_form import Channel, LinearForm
from forecastuq.models.design import Design, Samples
from forecastuq.models.expression import value_of
from forecastuq.parts.sensor import SENSOR

_RECENT_VISITS = 11


@dataclass(frozen=True)
class Candidates:
    """Every sample that some design takes, in a form's channels and in the filter's order.

    Attributes:
        visit: Whether it is a sample, and not a reading of a further measurement.
        extra, between: Whether it is a further replicate, or is of a visit between two real ones.
        turn: Which half of the visits it belongs to, 0 or 1.
    """

    form: LinearForm
    site: np.ndarray
    visit: np.ndarray
    sensor: np.ndarray
    extra: np.ndarray
    between: np.ndarray
    turn: np.ndarray

    @property
    def current(self) -> np.ndarray:
        return ~self.extra & ~self.between

    def designs(self, count: int, *, halves: bool) -> dict[str, np.ndarray]:
        """For each design, a mask of its samples. The `count` records skip different visits."""
        now, kept = self.current, self.turn == np.arange(count)[:, None] % 2
        found = {"current": now, "replicates": ~self.between}
        found |= {"twice_as_often": ~self.extra} if halves else {}
        found["half_as_often"] = now & (kept | ~self.visit)
        if self.sensor.any():
            found |= {"without_sensor": now & ~self.sensor, "sensor_alone": now & ~self.visit}
        return found


def candidates(plan: Design, form: LinearForm, *, halves: bool) -> Candidates:
    """List the real visits, with the recent number of replicates, and those that designs add."""
    sites = plan.equations.sites
    parts = [_candidates_at_site(plan, form, site, halves) for site in range(sites)]
    names = [name for name in plan.equations.measurements for _ in range(sites)]
    for name, channel in zip(names, form.channels[sites:], strict=True):
        parts.append((channel.samples, {"sensor": name == SENSOR}))
    channels = [replace(c, samples=s) for c, (s, _) in zip(form.channels, parts, strict=True)]
    form = replace(form, channels=channels)
    columns = {
        name: np.concatenate([np.broadcast_to(of.get(name, False), len(s)) for s, of in parts])
        for name in ("visit", "sensor", "extra", "between", "turn")
    }
    columns["site"] = np.concatenate([samples.site for samples, _ in parts])
    return Candidates(form, **{name: values[form.order] for name, values in columns.items()})


def _candidates_at_site(
    plan: Design, form: LinearForm, site: int, halves: bool
) -> tuple[Samples, dict]:
    line, cells, real = plan.problem.line, form.cells, form.channels[site].samples
    times, firsts, counts = np.unique(real.time, return_index=True, return_counts=True)
    if not len(times):
        return real, {}
    # A model may take a visit's replicates as one sample, their mean.
    usual, taken = (
        int(np.median(np.maximum(each[-_RECENT_VISITS:], 1)))
        for each in (counts, line.replicates[cells.index[times], site])
    )
    most = 1 if plan.exact else usual + max(REPLICATES - max(taken, usual), 0)
    # Sites that are visited on one day skip the same days.
    day = np.searchsorted(np.unique(cells.samples.time), times)
    turn = day // int(np.median(np.diff(day)) if len(day) > 1 else 1) % 2
    pairs = np.flatnonzero((np.diff(line.season[cells.index[times]]) == 0) | line.continuous)
    pairs = pairs if halves else pairs[:0]

    visit = np.append(np.arange(len(times)).repeat(most), pairs.repeat(usual))
    between = np.arange(len(visit)) >= len(times) * most
    time = np.append(times.repeat(most), ((times[pairs] + times[pairs + 1]) // 2).repeat(usual))
    extra = ~between & (np.arange(len(visit)) % most >= usual)
    roles = {"visit": True, "extra": extra, "between": between, "turn": turn[visit]}
    return replace(real[firsts[visit]], time=time), roles


def simulate_samples(
    plan: Design, form: LinearForm, p: Values, paths: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Simulate samples of paths on (draw, step, state), as the filter's table for each draw."""
    tables = []
    for k, channel in enumerate(form.channels):
        time = channel.samples.time
        state = {name: paths[:, time, i] for i, name in enumerate(form.names)}
        level = np.zeros((len(paths), len(time)))
        for key, coefficient in channel.level.terms.items():
            level += value_of(coefficient, p, time) * (1.0 if key == ONE else state[key[1]])
        if k < plan.equations.sites:
            x = {name: values[time] for name, values in form.cells.x.items()}
            effects = {name: state[name] for name in plan.equations.effects}
            own = plan.equations.varied({**p, **effects}, x, k)
            y, side = _draw_samples(
                plan, channel, level, own, x | {EFFORT: channel.samples.effort}, rng
            )
        else:
            sd = np.sqrt(value_of(channel.variance, p, time))
            y, side = level + sd * rng.standard_normal(level.shape), 0.0
        tables.append(np.stack(np.broadcast_arrays(y, side, channel.samples.effort), axis=-1))
    return np.concatenate(tables, axis=1)[:, form.order]


def _draw_samples(
    plan: Design, channel: Channel, level: Any, p: Values, x: Values, rng: np.random.Generator
) -> tuple[np.ndarray, Any]:
    """Draw values, censored at the zero limit or at any limit that the real sample was beyond."""
    observation, real = plan.observation, channel.samples
    if observation.error_sd() is None:
        y = observation.draw(level, p, x, rng)
        return (y.clip(1e-9, 1 - 1e-9) if channel.family == innovations.BETA else y), 0.0
    y = observation.draw(level + plan.centre, p, x, rng) - plan.centre
    zero = getattr(observation, "zero_under", -np.inf)
    zero = plan.problem.scale.to_model(zero) - plan.centre if np.isfinite(zero) else zero
    lower, upper = np.where(real.side < 0, real.y, zero), np.where(real.side > 0, real.y, np.inf)
    return y.clip(lower, upper), 1.0 * (y > upper) - (y < lower)
