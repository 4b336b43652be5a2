"""A closer look at one forecast: which parameter or driver matters, and its Sobol indices.

Both take a run of the model for each input or set of sources, so a hindcast does without them.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise, permutations

import numpy as np

from forecastuq.forecasting.predictions import BATCHES, Summary, thinned
from forecastuq.forecasting.scenarios import Inputs, Transform, Uncertain, each_step, paths
from forecastuq.seeds import stream

_ORDERS = 240
_INITIAL, _PARAMETERS, _DRIVERS, _PROCESS_ERROR, _EFFECTS = range(5)
"""The bit of each source in the number of a set."""

Run = Callable[[Inputs], np.ndarray]
Draws = Mapping[str, Uncertain]


def sensitivity(inputs: Inputs, transform: Transform | None = None) -> list[Summary]:
    """For each site, the variables to add to the summary that `simulate` gives."""

    def run(changed: Inputs) -> np.ndarray:
        return (transform or np.asarray)(each_step(paths(changed), inputs.report))

    # An equation that fails away from its own draws spoils these variables, but not the forecast.
    with np.errstate(all="ignore"):
        whole = run(inputs)
        parameters = _effects([inputs.parameters], whole, lambda n: run(_parameter_off(inputs, n)))
        drivers = _effects(inputs.drivers, whole, lambda n: run(_driver_off(inputs, n)))
        named = np.concatenate([_by_name(whole, parameters), _by_name(whole, drivers)], axis=2)
        closed = _closed_variances(inputs, list(parameters), whole, run)
    labels = input_labels(inputs)
    by_label = np.zeros((*whole.shape[:2], len(labels), 1 + BATCHES))
    by_label[:, :, np.isin(labels, _labels(parameters, drivers))] = named
    return [
        {
            "input": labels,
            "named_variance": by_name[..., 0],
            "named_batch_variance": by_name[..., 1:],
            "sobol_variance": by_set[..., 0],
            "sobol_batch_variance": by_set[..., 1:],
        }
        for by_name, by_set in zip(by_label, closed, strict=True)
    ]


def input_labels(inputs: Inputs) -> np.ndarray:
    """Each parameter and driver that is uncertain, whether or not it reaches the forecast."""
    return _labels(_uncertain([inputs.parameters]), _uncertain(inputs.drivers))


def _labels(parameters: Iterable[str], drivers: Iterable[str]) -> np.ndarray:
    labels = [f"parameters[{n}]" for n in parameters] + [f"drivers[{n}]" for n in drivers]
    return np.array(labels, dtype=str)


def _uncertain(sets: Sequence[Draws]) -> list[str]:
    return [name for name in sets[0] if any(draws[name].varies for draws in sets)]


def _effects(
    sets: Sequence[Draws], whole: np.ndarray, without: Callable[[str], np.ndarray]
) -> dict[str, np.ndarray]:
    """What each input adds to each path, for the inputs that add anything."""
    effects = ((name, whole - without(name)) for name in _uncertain(sets))
    return {name: effect for name, effect in effects if effect.any()}


def _parameter_off(inputs: Inputs, name: str) -> Inputs:
    return replace(inputs, parameters=_off(inputs.parameters, name))


def _driver_off(inputs: Inputs, name: str) -> Inputs:
    return replace(inputs, drivers=[_off(drivers, name) for drivers in inputs.drivers])


def _off(draws: Draws, name: str) -> Draws:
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
            part = part - part.mean(axis=-1, keepdims=True)
            found[..., k] = _shapley(part @ part.swapaxes(-1, -2) / part.shape[-1], some)
    return found


def _shapley(covariance: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Divide the variance of a sum among its correlated terms.

    Learning the terms in some order explains a further part of the variance with each. Those parts
    are the squared column sums of the Cholesky factor, and a term gets its mean over the orders.
    """
    sound = np.isfinite(covariance).all(axis=(-2, -1), keepdims=True)
    covariance = np.where(sound, covariance, 0)
    # A trace of independent noise lets terms that are collinear share equally.
    noise = 1e-10 * np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] + 1e-300
    covariance = covariance + noise * np.eye(orders.shape[1])
    found = np.empty(covariance.shape[:-1])
    places = np.argsort(orders, axis=1)
    for index in np.ndindex(found.shape[:-1]):
        factors = np.linalg.cholesky(covariance[index][orders[:, :, None], orders[:, None, :]])
        found[index] = np.take_along_axis(factors.sum(axis=1) ** 2, places, axis=1).mean(axis=0)
    return np.where(sound[..., 0], found, np.nan)


@cache
def _orders(count: int) -> np.ndarray:
    """Every order of a few inputs. Of more, a fixed sample in which each is beside its reverse."""
    if math.factorial(count) <= _ORDERS:
        return np.array(list(permutations(range(count))))
    drawn = stream("orders").random((_ORDERS // 2, count)).argsort(axis=1)
    return np.stack([drawn, drawn[:, ::-1]], axis=1).reshape(_ORDERS, count)


def _closed_variances(inputs: Inputs, used: list[str], whole: np.ndarray, run: Run) -> np.ndarray:
    """Var(E[level | S]) for each set S of sources, on (site, horizon, set, batch).

    It is the covariance of two forecasts that share S and draw the rest afresh (Saltelli's
    estimator). The last set has every source, and so the forecast's variance.
    """
    other = stream("sobol").permutation(inputs.count)
    known = not any(driver.varies for drivers in inputs.drivers for driver in drivers.values())
    idle = known << _DRIVERS | (not used) << _PARAMETERS

    def twin(kept: int) -> np.ndarray:
        # The step holds the noise of draw k in place k, so fresh noise means moving all else.
        place = np.arange(inputs.count) if kept >> _PROCESS_ERROR & 1 else other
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
    """The inputs with each source outside `kept` taken from the `other` draws, then reordered.

    The state, parameters and effects come from one posterior. Those drawn afresh are moved along
    their regression on those kept, so that they still go together, and stay within their range.
    """
    parameters = {name: inputs.parameters[name] for name in used}
    posterior = [(_INITIAL, inputs.initial), (_PARAMETERS, parameters)]
    posterior += [(_EFFECTS, effects) for effects in inputs.effects]
    held = [
        value.draws.reshape(-1, inputs.count)
        for source, draws in posterior
        for value in draws.values()
        if value.varies and kept >> source & 1
    ]
    basis = _orthonormal(np.concatenate([np.empty((0, inputs.count)), *held]))
    change = basis - basis[:, other]

    def redrawn(draws: Draws, source: int) -> dict[str, Uncertain]:
        def one(values: np.ndarray) -> np.ndarray:
            if kept >> source & 1:
                return values
            if source == _DRIVERS or not held:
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
        initial=redrawn(inputs.initial, _INITIAL),
        parameters={**inputs.parameters, **redrawn(parameters, _PARAMETERS)},
        drivers=[redrawn(drivers, _DRIVERS) for drivers in inputs.drivers],
        effects=[redrawn(effects, _EFFECTS) for effects in inputs.effects],
    )


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Uncorrelated rows of unit length that span the same variation."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-300)
    sizes, directions = np.linalg.eigh(centred @ centred.T)
    real = sizes > 1e-9
    return (directions[:, real] / np.sqrt(sizes[real])).T @ centred


def _batches(draws: np.ndarray) -> list[np.ndarray]:
    """All the draws, and then each batch of them."""
    edges = [*thinned(draws.shape[-1], BATCHES), draws.shape[-1]]
    return [draws, *(draws[..., start:end] for start, end in pairwise(edges))]
