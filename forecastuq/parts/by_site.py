"""Site-specific states and coefficients, for sites that are fitted together."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import Values
from forecastuq.parts.addition import Equations
from forecastuq.parts.part import Part, State, Terms, gather_inputs
from forecastuq.priors import Normal, Score, Uniform
from forecastuq.priors.training import Training

MAX_SITES = 30


@dataclass(frozen=True)
class BySite(Part):
    """Each site's own copy of some parts, such as `BySite(Drift() + AR1())`.

    A site has its own states and its own coefficients, which are the parameters whose default
    prior is normal: `level_site_1` is the first site's `level`. SDs and time scales are common to
    the sites, with names such as `sd_process_site`.
    """

    parts: Part

    joint: ClassVar[bool] = True

    def __post_init__(self) -> None:
        gather_inputs(self, [self.parts])

    def pieces(self, data: Training) -> list[Terms]:
        if data.sites > MAX_SITES:
            raise InputError(f"At most {MAX_SITES} sites can be fitted together, not {data.sites}.")
        # The training mean belongs to the shared parts.
        inner = Equations(self.parts.pieces(replace(data, sites=1, mean=0.0)), 1, whole=False)
        shared = inner.switch or inner.measurements or any(t.factors for t in inner.pieces)
        if shared or any(part.joint for part in self.parts.summands):
            raise InputError(
                "Regimes, Departures, Volatility, Persistence and a Sensor go outside BySite."
            )
        inputs = [Terms(summarise=t.summarise, feedback=t.feedback) for t in inner.pieces]
        return [*(_copy(inner, site) for site in range(data.sites)), *inputs]


def _copy(inner: Equations, site: int) -> Terms:
    def own(name: str) -> str:
        return f"{name}_site_{site + 1}"

    names = {name: own(name) for name in inner.effects} | {
        name: own(name) if isinstance(prior, Normal) else f"{name}_site"
        for name, prior in inner.priors.items()
    }

    def as_inner(state: Values, p: Values) -> tuple[Values, Values]:
        return {k: state[own(k)] for k in inner.states}, {k: p[v] for k, v in names.items()}

    def quantity(method: Any, name: str, p: Values, x: Values) -> Any:
        return method({k: p[v] for k, v in names.items()}, x)[name]

    def step(state: Values, p: Values, x: Values) -> Values:
        return {own(k): value for k, value in inner.expected(*as_inner(state, p), x).items()}

    states = {
        own(name): replace(
            state,
            sd=state.sd and partial(quantity, inner.sds, name),
            start_mean=partial(quantity, inner.start_means, name),
            start_sd=state.start_sd and partial(quantity, inner.start_sds, name),
        )
        for name, state in inner.states.items()
    }
    return Terms(
        priors={names[name]: prior for name, prior in inner.priors.items()},
        roles={names[name]: role for name, role in inner.roles.items()},
        states=states,
        step=step,
        level=lambda state, p, x: inner.levels(*as_inner(state, p), x)[0],
        effects={own(name): names[sd] for name, sd in inner.effects.items()},
        site=site,
    )


@dataclass(frozen=True)
class Departures(Part):
    """An autocorrelated departure at each site, about that site's own offset.

    The offsets sum to zero and share an SD, `sd_offset`.
    """

    joint: ClassVar[bool] = True

    def pieces(self, data: Training) -> list[Terms]:
        if not 2 <= data.sites <= MAX_SITES:
            raise InputError(f"It needs 2 to {MAX_SITES} sites, and there are {data.sites}.")
        priors = {
            "departure_autocorrelation": Uniform(0, 1),
            "sd_departure": data.scatter(0.25),
            "sd_offset": data.scatter(0.3, 0.5),
            **{f"site_{k}": Score(of="sd_offset") for k in range(1, data.sites)},
        }
        weights = contrasts(data.sites)
        shared = Terms(priors=priors, roles={"sd_departure": "error"})
        return [shared, *(_departure(k, weights[k]) for k in range(data.sites))]


def _departure(site: int, weights: np.ndarray) -> Terms:
    name = f"departure_{site + 1}"

    def offset(p: Values, x: Values) -> Any:
        return p["sd_offset"] * sum(p[f"site_{k + 1}"] * w for k, w in enumerate(weights) if w)

    def step(state: Values, p: Values, x: Values) -> Values:
        memory = p["departure_autocorrelation"]
        return {name: (1 - memory) * offset(p, x) + memory * state[name]}

    return Terms(
        states={name: State(sd="sd_departure", start_mean=offset, start_sd="sd_departure")},
        step=step,
        level=lambda state, p, x: state[name],
        site=site,
    )


def contrasts(count: int) -> np.ndarray:
    """Helmert's orthonormal basis of the vectors that sum to zero, one row for each site."""
    site, k = np.arange(count)[:, None], np.arange(1, count)
    return ((site < k) - k * (site == k)) / np.sqrt(k * (k + 1))
