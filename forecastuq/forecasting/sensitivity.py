"""Sensitivity of one forecast: Shapley effects of parameters and drivers, and Sobol indices.

Both take a run of the model for each input or set of sources. So a hindcast does without the
indices, and weighs its parameters on a few of the draws at each origin.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise, permutations

import numpy as np

from forecastuq.core.seeds import stream
from forecastuq.core.sources import DRIVERS, EFFECTS, INITIAL, PARAMETERS, PROCESS_ERROR
from forecastuq.forecasting.predictions import BATCHES, Summary, thinned
from forecastuq.forecasting.scenarios import (
    Inputs,
    Step,
    Transform,
    Uncertain,
    each_parameter_off,
    each_step,
    orthonormal,
    paths,
)

_ORDERS = 240
_FEW_ORDERS = 12
_FEW_PATHS = 4000

Simulator = Callable[[Inputs], np.ndarray]
UncertainByName = Mapping[str, Uncertain]


def sensitivity(inputs: Inputs, transform: Transform | None = None) -> list[Summary]:
    """Each site's variances by parameter and driver, and its Sobol variances."""
    run = partial(_run, transform)
    # An equation that fails away from its own draws spoils these variables, but not the forecast.
    with np.errstate(all="ignore"):
        whole = run(inputs)
        parameters = _effects([inputs.parameters], whole, lambda n: run(_parameter_off(inputs, n)))
        drivers = _effects(inputs.drivers, whole, lambda n: run(_driver_off(inputs, n)))
        named = np.concatenate([_by_name(whole, parameters), _by_name(whole, drivers)], axis=2)
        closed = _closed_variances(inputs, list(parameters), whole, run)
    return [
        by_name | {"sobol_variance": by_set[..., 0], "sobol_batch_variance": by_set[..., 1:]}
        for by_name, by_set in zip(_named(inputs, parameters, drivers, named), closed, strict=True)
    ]


def brief_sensitivity(
    inputs: Inputs,
    step_of_draws: Callable[[np.ndarray], Step],
    rng: np.random.Generator,
    transform: Transform | None = None,
) -> list[Summary]:
    """Each site's variances by parameter and driver, using few draws for the parameters."""
    run, names = partial(_run, transform), _uncertain([inputs.parameters])
    count = max(_FEW_PATHS // (1 + len(names)), 2 * len(names) + 10)
    chosen = rng.permutation(inputs.count)[:count]
    few = _of_draws(inputs, chosen, step_of_draws(chosen))
    with np.errstate(all="ignore"):
        runs = (transform or np.asarray)(each_step(each_parameter_off(few, names), few.report))
        effects = runs[:, :, :1] - runs[:, :, 1:]
        felt = np.flatnonzero(effects.any(axis=(0, 1, 3)))
        named = _brief_shapley(effects[:, :, felt], rng)[..., None].repeat(1 + BATCHES, axis=-1)
        drivers = {}
        if _uncertain(inputs.drivers):
            whole = run(inputs)
            drivers = _effects(inputs.drivers, whole, lambda n: run(_driver_off(inputs, n)))
            named = np.concatenate([named, _by_name(whole, drivers)], axis=2)
    return _named(inputs, [names[k] for k in felt], drivers, named)


def _of_draws(inputs: Inputs, chosen: np.ndarray, step: Step) -> Inputs:
    def some(draws: UncertainByName) -> dict[str, Uncertain]:
        return {
            name: Uncertain(v.draws[chosen], v.centre[0]) if v.draws.size > 1 else v
            for name, v in draws.items()
        }

    return replace(
        inputs,
        count=len(chosen),
        initial=some(inputs.initial),
        parameters=some(inputs.parameters),
        drivers=list(map(some, inputs.drivers)),
        effects=list(map(some, inputs.effects)),
        step=step,
    )


def _run(transform: Transform | None, inputs: Inputs) -> np.ndarray:
    return (transform or np.asarray)(each_step(paths(inputs), inputs.report))


def _named(
    inputs: Inputs, parameters: Iterable[str], drivers: Iterable[str], named: np.ndarray
) -> list[Summary]:
    """Label each site's variances by input, with 0 for the inputs that have no effect."""
    labels, felt = input_labels(inputs), set(_labels(parameters, drivers))
    found = np.zeros((*named.shape[:2], len(labels), 1 + BATCHES))
    found[:, :, [label in felt for label in labels]] = named
    return [
        {"input": labels, "named_variance": site[..., 0], "named_batch_variance": site[..., 1:]}
        for site in found
    ]


def input_labels(inputs: Inputs) -> np.ndarray:
    """Each parameter and driver that is uncertain, whether or not it reaches the forecast."""
    return _labels(_uncertain([inputs.parameters]), _uncertain(inputs.drivers))


def _labels(parameters: Iterable[str], drivers: Iterable[str]) -> np.ndarray:
    labels = [f"parameters[{n}]" for n in parameters] + [f"drivers[{n}]" for n in drivers]
    return np.array(labels, dtype=str)


def _uncertain(sets: Sequence[UncertainByName]) -> list[str]:
    return [name for name in sets[0] if any(draws[name].varies for draws in sets)]


def _effects(
    sets: Sequence[UncertainByName], whole: np.ndarray, without: Callable[[str], np.ndarray]
) -> dict[str, np.ndarray]:
    """The change in each path when an input is switched off, for the inputs that have any."""
    effects = ((name, whole - without(name)) for name in _uncertain(sets))
    return {name: effect for name, effect in effects if effect.any()}


def _parameter_off(inputs: Inputs, name: str) -> Inputs:
    return replace(inputs, parameters=_off(inputs.parameters, name))


def _driver_off(inputs: Inputs, name: str) -> Inputs:
    return replace(inputs, drivers=[_off(drivers, name) for drivers in inputs.drivers])


def _off(draws: UncertainByName, name: str) -> UncertainByName:
    return {**draws, name: Uncertain(draws[name].centre)}


def _by_name(whole: np.ndarray, effects: dict[str, np.ndarray]) -> np.ndarray:
    """Shapley effects on (site, horizon, input, batch), with all the draws as the first batch."""
    found = np.zeros((*whole.shape[:2], len(effects), 1 + BATCHES))
    if effects:
        stacked, orders = np.stack(list(effects.values()), axis=2), _orders(len(effects))
        # Each batch has its own orders, so that the batches' scatter shows that error too.
        exact = len(orders) == math.factorial(len(effects))
        shares = [orders] * BATCHES if exact else np.split(orders, BATCHES)
        for k, (part, some) in enumerate(zip(_batches(stacked), [orders, *shares], strict=True)):
            found[..., k] = _shapley(part, some)
    return found


def _brief_shapley(effects: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shapley effects on (site, horizon, input), from a few orders that differ at each origin."""
    count = effects.shape[2]
    if count == 0:
        return effects[..., 0]
    exact = math.factorial(count) <= 2 * _FEW_ORDERS
    orders = _orders(count) if exact else _paired_orders(count, _FEW_ORDERS, rng)
    return _shapley(effects, orders, adjusted=effects.shape[-1] > 2 * count)


def _shapley(terms: np.ndarray, orders: np.ndarray, *, adjusted: bool = False) -> np.ndarray:
    """Divide the variance of a sum among its correlated terms, given on (…, term, draw).

    Learning the terms in some order explains a further part of the variance with each. Those parts
    are the squared column sums of the Cholesky factor, and a term gets its mean over the orders.
    In few draws every term explains some by chance, which is taken off as in an `adjusted` R².
    """
    centred, draws = terms - terms.mean(axis=-1, keepdims=True), terms.shape[-1]
    covariance = centred @ centred.swapaxes(-1, -2) / draws
    sound = np.isfinite(covariance).all(axis=(-2, -1), keepdims=True)
    covariance = np.where(sound, covariance, 0)
    # A trace of independent noise lets terms that are collinear share equally.
    noise = 1e-10 * np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] + 1e-300
    covariance = covariance + noise * np.eye(orders.shape[1])
    parts = np.empty((*covariance.shape[:-2], *orders.shape))
    pairs = orders[:, :, None] * orders.shape[1] + orders[:, None, :]
    for index in np.ndindex(parts.shape[:-2]):
        parts[index] = np.linalg.cholesky(covariance[index].take(pairs)).sum(axis=1) ** 2
    if adjusted:
        left = parts[..., ::-1].cumsum(axis=-1)[..., ::-1]
        parts = -np.diff(left * draws / (draws - 1 - np.arange(orders.shape[1])), append=0)
    found = parts[..., np.arange(len(orders))[:, None], np.argsort(orders, axis=1)].mean(axis=-2)
    return np.where(sound[..., 0], found.clip(0), np.nan)


@cache
def _orders(count: int) -> np.ndarray:
    """Permutations of the inputs: all of a few, or else a fixed sample of antithetic pairs."""
    if math.factorial(count) <= _ORDERS:
        return np.array(list(permutations(range(count))))
    return _paired_orders(count, _ORDERS, stream("orders"))


def _paired_orders(count: int, orders: int, rng: np.random.Generator) -> np.ndarray:
    drawn = rng.random((orders // 2, count)).argsort(axis=1)
    return np.stack([drawn, drawn[:, ::-1]], axis=1).reshape(orders, count)


def _closed_variances(
    inputs: Inputs, used: list[str], whole: np.ndarray, run: Simulator
) -> np.ndarray:
    """Var(E[level | S]) for each set S of sources, on (site, horizon, set, batch).

    It is the covariance of two forecasts that share S and draw the rest afresh (Saltelli's
    estimator). The last set has every source, and so the forecast's variance.
    """
    other = stream("sobol").permutation(inputs.count)
    known = not any(driver.varies for drivers in inputs.drivers for driver in drivers.values())
    idle = known << DRIVERS | (not used) << PARAMETERS

    def twin(kept: int) -> np.ndarray:
        # The step holds the noise of draw k in place k, so fresh noise means moving all else.
        place = np.arange(inputs.count) if kept >> PROCESS_ERROR & 1 else other
        return run(_redrawn(inputs, used, kept, other, np.argsort(place)))[..., place]

    centred, unrelated = whole - whole.mean(axis=-1, keepdims=True), twin(0)

    @cache
    def shared(kept: int) -> list[np.ndarray]:
        return [part.mean(axis=-1) for part in _batches(centred * (twin(kept) - unrelated))]

    found = [shared(kept & ~idle) for kept in range(2 ** len(inputs.sources))]
    closed = np.array(found).transpose(2, 3, 0, 1)
    variance = np.stack([part.var(axis=-1) for part in _batches(whole)], axis=-1)[:, :, None]
    return np.where(variance == 0, 0, closed / closed[:, :, -1:] * variance)


def _redrawn(
    inputs: Inputs, used: list[str], kept: int, other: np.ndarray, order: np.ndarray
) -> Inputs:
    """Resample the sources outside `kept` from the `other` draws, and reorder all by `order`.

    The state, parameters and effects come from one posterior. Those drawn afresh are moved along
    their regression on those kept, so that they still go together, and stay within their range.
    """
    parameters = {name: inputs.parameters[name] for name in used}
    posterior = [(INITIAL, inputs.initial), (PARAMETERS, parameters)]
    posterior += [(EFFECTS, effects) for effects in inputs.effects]
    held = [
        value.draws.reshape(-1, inputs.count)
        for source, draws in posterior
        for value in draws.values()
        if value.varies and kept >> source & 1
    ]
    basis = orthonormal(np.concatenate([np.empty((0, inputs.count)), *held]))
    change = basis - basis[:, other]

    def redrawn(draws: UncertainByName, source: int) -> dict[str, Uncertain]:
        def one(values: np.ndarray) -> np.ndarray:
            if kept >> source & 1:
                return values
            if source == DRIVERS or not held:
                return values[..., other]
            ends = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
            return np.clip(values[..., other] + (values - ends[0]) @ basis.T @ change, *ends)

        return {
            name: Uncertain(one(value.draws)[..., order], value.centre[..., 0])
            if value.varies
            else value
            for name, value in draws.items()
        }

    return replace(
        inputs,
        initial=redrawn(inputs.initial, INITIAL),
        parameters={**inputs.parameters, **redrawn(parameters, PARAMETERS)},
        drivers=[redrawn(drivers, DRIVERS) for drivers in inputs.drivers],
        effects=[redrawn(effects, EFFECTS) for effects in inputs.effects],
    )


def _batches(draws: np.ndarray) -> list[np.ndarray]:
    """All the draws, and then each batch of them."""
    edges = [*thinned(draws.shape[-1], BATCHES), draws.shape[-1]]
    return [draws, *(draws[..., start:end] for start, end in pairwise(edges))]
