"""Simulate a forecast with each source of uncertainty switched on or off.

A source has a gain: its draws enter as `centre + gain × (draw - centre)`. Gains of 0 and 1 give
the scenarios, and a tiny gain gives the linear approximation. Every scenario uses the same draws
and the same noise, which keeps the posterior's correlations and makes differences precise.

A scenario here is one of those on/off combinations. Another future of the drivers is a what-if.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.sources import ALWAYS, DRIVERS, EFFECTS, INITIAL, PARAMETERS, PROCESS_ERROR
from forecastuq.forecasting.predictions import BATCHES, LEVELS, QUANTILES, Summary, thinned
from forecastuq.forecasting.quantiles import moments, quantiles

_TINY_GAIN = 1e-5
_KNOTS = np.array([[-np.inf], [-1.0], [0.0], [1.0], [2.0]])  # z-scores

Transform = Callable[[np.ndarray], np.ndarray]
Step = Callable[[int, dict[str, Any], dict[str, Any], dict[str, Any], np.ndarray], dict[str, Any]]
Report = Callable[[int, int, np.ndarray], np.ndarray]


class Uncertain:
    """Draws along the last axis, and the value that replaces them when their source is off."""

    def __init__(self, draws: Any, centre: Any = None) -> None:
        self.draws = np.atleast_1d(np.asarray(draws, dtype=float))
        self.varies = bool((self.draws != self.draws[..., :1]).any())
        if not self.varies:
            centre = self.draws[..., 0]
        self.centre = np.asarray(self.draws.mean(axis=-1) if centre is None else centre)[..., None]
        self._deviation = self.draws - self.centre

    @classmethod
    def among(cls, members: np.ndarray, pick: np.ndarray) -> "Uncertain":
        """An ensemble, from which a uniform number for each draw picks its member."""
        return cls(members[(pick * len(members)).astype(int)], members.mean())

    def at(self, gain: np.ndarray) -> np.ndarray:
        # A vector parameter keeps its own axes in front of the scenarios'.
        axes = (..., *[None] * (gain.ndim - 1), slice(None))
        if not self.varies:
            return self.centre[axes]
        return self.centre[axes] + gain * self._deviation[axes]


@dataclass(frozen=True)
class Inputs:
    """The draws and equations from which a forecast is simulated.

    Attributes:
        drivers, effects: One set for each horizon.
        step: `step(h, state, p, x, gain)` is the state at horizon index `h`, with its process
            error multiplied by `gain`.
        levels: The forecast quantity at each site, from a state.
        report: `report(h, site, level)` puts a level on the model's scale, where the samples have
            a link of their own.
        today: Draws of each site's level at the origin, or none if that is the whole state. By
            default they are the `levels` of the `initial` state.
    """

    count: int
    initial: Mapping[str, Uncertain]
    parameters: Mapping[str, Uncertain]
    drivers: Sequence[Mapping[str, Uncertain]]
    step: Step
    levels: Callable[[dict[str, Any]], list[Any]]
    effects: Sequence[Mapping[str, Uncertain]] = field(default_factory=list)
    report: Report = lambda h, site, level: level
    today: Sequence[np.ndarray] | None = None

    @property
    def sources(self) -> tuple[str, ...]:
        return (*ALWAYS, "random_effects") if any(self.effects) else ALWAYS


def simulate(
    inputs: Inputs,
    *,
    keep: int,
    observe: Transform,
    what_ifs: Mapping[str, np.ndarray] | None = None,
    transform: Transform | None = None,
    to_data: Transform | None = None,
    partition: bool = True,
) -> list[Summary]:
    """Run every scenario and what-if, and summarise each site along the horizon.

    Args:
        observe: Gives a sample of each level on (site, horizon, draw), always from the same
            random numbers.
        what_ifs: By name, the samples of other futures, from those same random numbers.
        transform: Gives the scale on which the variance is partitioned.
        to_data: Gives the data's units, in which a what-if's difference is taken.
        partition: If false, only the scenario with every source on is run.
    """
    # Freeing a block this large raises glibc's dynamic mmap threshold (see mallopt(3)), so that it
    # reuses the memory of temporary arrays. Four steps of 12 states and 4,000 draws then take 13 ms
    # in place of 22. The block is never touched, and with another allocator it does nothing.
    np.empty(30_000_000, np.uint8)
    if partition:
        latent, summaries = _partitioned(inputs, keep, transform or np.asarray)
    else:
        latent = finite(paths(inputs), "in the forecast")
        summaries = [{} for _ in latent]
    samples = observe(latent)
    reported = each_step(latent, inputs.report)
    for summary, true, sampled in zip(summaries, reported, samples, strict=True):
        summary |= _predictive(true, sampled, keep)
    if what_ifs:
        others = np.stack(list(what_ifs.values()), axis=2)
        to_data = to_data or np.asarray
        for summary, ordinary, other in zip(summaries, samples, others, strict=True):
            difference = to_data(other) - to_data(ordinary)[:, None]
            summary["what_if"] = np.array(list(what_ifs))
            summary["what_if_quantile"] = quantiles(other, LEVELS)
            summary["what_if_difference_quantile"] = quantiles(difference, LEVELS)
    return summaries


def paths(inputs: Inputs) -> np.ndarray:
    """The latent level with every source on, on (site, horizon, draw)."""
    with np.errstate(all="ignore"):
        return np.stack(list(by_horizon(inputs)), axis=1)


def by_horizon(inputs: Inputs) -> Iterator[np.ndarray]:
    """Yield the latent level on (site, draw) for each horizon, computing each on demand."""
    on, shape = [np.ones((1, 1))] * len(inputs.sources), (1, inputs.count)
    for levels in _propagate(inputs, on):
        yield np.array([np.broadcast_to(level, shape)[0] for level in levels])


def opening_levels(inputs: Inputs) -> list[np.ndarray]:
    """Each site's level at the first step, with only the initial conditions on."""
    gains = [np.full((1, 1), float(source == INITIAL)) for source in range(len(inputs.sources))]
    with np.errstate(all="ignore"):
        return [_expand(level, (1, inputs.count))[0] for level in next(_propagate(inputs, gains))]


def each_parameter_off(inputs: Inputs, names: Sequence[str]) -> np.ndarray:
    """The level on (site, horizon, run, draw): with every source on, then with each name off."""
    runs, shape = np.arange(1 + len(names))[:, None], (1 + len(names), inputs.count)
    gains = [
        np.ones(runs.shape if source == PARAMETERS else (1, 1))
        for source in range(len(inputs.sources))
    ]
    switches = {name: runs != run for run, name in enumerate(names, 1)}
    found = [[_expand(z, shape) for z in levels] for levels in _propagate(inputs, gains, switches)]
    return np.array(found).swapaxes(0, 1)


def _partitioned(
    inputs: Inputs, keep: int, transform: Transform
) -> tuple[np.ndarray, list[Summary]]:
    """Run every scenario. Return the paths with all sources on, and each site's summary."""
    count = len(inputs.sources)
    # Each source has its own axis, so an array is only as large as the sources that reach it.
    switches = [
        np.array([0.0, 1.0]).reshape((1,) * (count - 1 - i) + (2,) + (1,) * (i + 1))
        for i in range(count)
    ]
    nudges = list(_TINY_GAIN * np.eye(count)[..., None])
    latent = []
    rows: list[list[Summary]] = []
    with np.errstate(all="ignore"):
        bases = [_splines(level) for level in _levels_at_origin(inputs)]
        runs = zip(_propagate(inputs, switches), _propagate(inputs, nudges), strict=True)
        for h, (levels, nudged) in enumerate(runs):
            levels = [_expand(level, (1,) * count + (inputs.count,)) for level in levels]
            levels = [finite(level, f"{h + 1} steps ahead") for level in levels]
            latent.append(np.array([level[(-1,) * count] for level in levels]))
            rows.append([])
            for site, pair in enumerate(zip(levels, nudged, strict=True)):
                level, near = (transform(inputs.report(h, site, each)) for each in pair)
                rows[-1].append(
                    _scenarios(level, keep)
                    | _taylor(_expand(near, (count, inputs.count)))
                    | _explained(level, bases[site] if bases else None)
                )
    return np.stack(latent, axis=1), [
        {name: np.array([row[name] for row in site]) for name in site[0]}
        for site in zip(*rows, strict=True)
    ]


def _levels_at_origin(inputs: Inputs) -> Sequence[np.ndarray]:
    if inputs.today is not None:
        return inputs.today
    if sum(value.varies for value in inputs.initial.values()) < 2:
        return []
    shape = (1, inputs.count)
    state = {name: _expand(value.draws, shape) for name, value in inputs.initial.items()}
    return [_expand(level, shape)[0] for level in _guarded(inputs.levels, [state], shape)]


def _propagate(
    inputs: Inputs, gains: list[np.ndarray], switches: Mapping[str, np.ndarray] | None = None
) -> Iterator[list[Any]]:
    """The levels at each step. A parameter that has its own `switches` takes them as its gain."""

    def drawn(values: Mapping[str, Uncertain], source: int) -> dict[str, Any]:
        return {name: value.at(gains[source]) for name, value in values.items()}

    whole = np.broadcast_shapes(*(gain.shape for gain in gains), (inputs.count,))
    state, own = drawn(inputs.initial, INITIAL), switches or {}
    parameters = {
        k: value.at(own.get(k, gains[PARAMETERS])) for k, value in inputs.parameters.items()
    }
    for h, drivers in enumerate(inputs.drivers):
        effects = drawn(inputs.effects[h], EFFECTS) if inputs.effects else {}
        arguments = [state, parameters | effects, drawn(drivers, DRIVERS)]
        state = _guarded(partial(inputs.step, h), arguments, whole, gains[PROCESS_ERROR])
        yield _guarded(inputs.levels, [state], whole)


def _guarded(
    function: Callable[..., Any], groups: list[dict[str, Any]], whole: tuple[int, ...], *rest: Any
) -> Any:
    """Call a user's equation without letting it change its arguments.

    Most equations write to nothing, and take read-only views. One that works in place fails on
    those, and is given copies that span every scenario, as `z += p["a"]` needs.
    """
    try:
        return function(*({k: _read_only(v) for k, v in g.items()} for g in groups), *rest)
    except (ValueError, IndexError, TypeError):
        pass
    return function(*({k: _expand(v, whole).copy() for k, v in g.items()} for g in groups), *rest)


def _read_only(values: Any) -> np.ndarray:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def _expand(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast values to a shape that covers both theirs and `shape`."""
    return np.broadcast_to(values, np.broadcast_shapes(np.shape(values), shape))


def each_step(latent: np.ndarray, function: Report) -> np.ndarray:
    """Apply a function of the horizon, site and level to paths on (site, horizon, draw)."""
    return np.array(
        [[function(h, site, row) for h, row in enumerate(rows)] for site, rows in enumerate(latent)]
    )


def finite(levels: np.ndarray, where: str) -> np.ndarray:
    """Return the levels, or refuse them if any is NaN or infinite."""
    if not np.isfinite(levels).all():
        raise InputError(f"The process equation gave NaN or infinity {where}.")
    return levels


def _predictive(latent: np.ndarray, samples: np.ndarray, keep: int) -> Summary:
    return {
        "mean": samples.mean(axis=1),
        "sd": samples.std(axis=1, ddof=1),
        "observation_variance": (samples - latent).var(axis=1),
        "predictive_quantile": quantiles(samples, LEVELS),
        "running_max_quantile": quantiles(np.array([*accumulate(samples, np.maximum)]), LEVELS),
        "predictive_draws": samples[:, thinned(samples.shape[1], keep)].astype(np.float32),
        "latent_quantile": quantiles(latent, QUANTILES),
    }


def _scenarios(draws: np.ndarray, keep: int) -> Summary:
    # A source that does not reach the level has an axis of one, which serves for off and on.
    rows = draws.reshape(-1, draws.shape[-1])
    each = _expand(np.arange(len(rows)).reshape(draws.shape[:-1]), (2,) * (draws.ndim - 1)).ravel()
    names = ("scenario_mean", "scenario_variance", "batch_mean", "batch_variance")
    found = dict(zip(names, moments(rows), strict=True))
    found["scenario_quantile"] = quantiles(rows, QUANTILES)
    found["scenario_draws"] = rows[:, thinned(rows.shape[1], keep)].astype(np.float32)
    return {name: values[each] for name, values in found.items()}


def _splines(today: np.ndarray) -> np.ndarray:
    """An orthonormal basis of linear splines in today's level, without the constant."""
    if not np.ptp(today) > 0:
        return np.empty((0, len(today)))
    z = (today - today.mean()) / today.std()
    return orthonormal(np.maximum(z, _KNOTS))


def orthonormal(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis, as rows, for the span of the centred rows."""
    centred = rows - rows[:, :1]  # which leaves a constant row exactly zero
    centred -= centred.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-300)
    sizes, directions = np.linalg.eigh(centred @ centred.T)
    real = sizes > 1e-9
    return (directions[:, real] / np.sqrt(sizes[real])).T @ centred


def _explained(draws: np.ndarray, basis: np.ndarray | None) -> Summary:
    """Var(E[level | today's level]), by regression on its `_splines`."""
    if basis is None:
        return {
            "level_variance": np.array(np.nan),
            "level_batch_variance": np.full(BATCHES, np.nan),
        }
    # The forecast with only drivers and process error on owes nothing to today, and has the noise.
    unrelated = (*[0] * (draws.ndim - 5), -1, -1, 0, 0)
    effect = draws[(-1,) * (draws.ndim - 1)] - draws[unrelated]
    effect = effect - effect.mean()
    residual = effect - (basis @ effect) @ basis
    # Each spline explains a little by chance, which the adjusted R² takes off.
    gained = effect**2 - residual**2 * (len(effect) - 1) / (len(effect) - 1 - len(basis))
    mean, _, batch_mean, _ = moments(gained[None])
    return {"level_variance": mean[0].clip(0), "level_batch_variance": batch_mean[0]}


def _taylor(nudged: np.ndarray) -> Summary:
    _, variance, _, batch_variance = moments(nudged)
    return {
        "taylor_variance": variance / _TINY_GAIN**2,
        "taylor_batch_variance": batch_variance / _TINY_GAIN**2,
    }
