"""A hierarchical model in which each site borrows from the others."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from forecastuq.errors import InputError
from forecastuq.models.family import Training
from forecastuq.models.model import Process, Values
from forecastuq.models.seasonal import Seasonal
from forecastuq.priors import Normal, Uniform

MAX_SITES = 30


@dataclass(frozen=True)
class MultiSite(Seasonal):
    """A lake-wide state that follows `Seasonal`, plus an autocorrelated departure at each site.

    Each departure reverts to its site's own offset. The offsets sum to zero and share an SD,
    `sd_offset`. Drivers are averaged over the sites and act on the lake.
    """

    name: str = "MultiSite"
    joint: ClassVar[bool] = True

    def build(self, training: Training) -> Process:
        count = len(training.sites)
        if not 2 <= count <= MAX_SITES:
            raise InputError(f"{self.name} needs 2 to {MAX_SITES} sites, and there are {count}.")
        units = self._units(training)
        priors, lake = self._lake(training, units)
        priors |= {
            "departure_autocorrelation": Uniform(0, 1),
            "sd_departure": units.scatter(0.25, 0.6),
            "sd_offset": units.scatter(0.3, 0.5),
        }
        priors |= {f"site_{k}": Normal(0, 1) for k in range(1, count)}
        sites = [f"departure_{i + 1}" for i in range(count)]
        contrasts = _contrasts(count)

        def offset(i: int, p: Values, x: Values) -> Any:
            terms = (p[f"site_{k + 1}"] * weight for k, weight in enumerate(contrasts[i]) if weight)
            return p["sd_offset"] * sum(terms)

        def step(state: Values, p: Values, x: Values) -> dict[str, Any]:
            memory = p["departure_autocorrelation"]
            return {"lake": lake["step"](state["lake"], p, x)} | {
                site: (1 - memory) * offset(i, p, x) + memory * state[site]
                for i, site in enumerate(sites)
            }

        departures = dict.fromkeys(sites, "sd_departure")
        return self._process(
            units,
            priors,
            step=step,
            latent=lambda state: [state["lake"] + state[site] for site in sites],
            process_sd={"lake": "sd_process"} | departures,
            start_mean={"lake": lake["start_mean"]}
            | {site: partial(offset, i) for i, site in enumerate(sites)},
            start_sd={"lake": lake["start_sd"]} | departures,
            season_effects=lake["season_effects"],
        )


def _contrasts(count: int) -> np.ndarray:
    """Helmert's orthonormal basis of the vectors that sum to zero, one row for each site."""
    site, k = np.arange(count)[:, None], np.arange(1, count)
    return ((site < k) - k * (site == k)) / np.sqrt(k * (k + 1))
