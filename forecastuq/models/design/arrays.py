"""Time steps and their samples, as the arrays that the filter and the PyMC model read."""

from dataclasses import dataclass, replace

import numpy as np

from forecastuq.core.quantities import EFFORT
from forecastuq.observations.observation import SIDE


@dataclass(frozen=True)
class Samples:
    """Single measurements, in order of time."""

    time: np.ndarray
    """Each one's position among the steps."""
    site: np.ndarray
    y: np.ndarray
    side: np.ndarray
    effort: np.ndarray

    @classmethod
    def of(
        cls, y: np.ndarray, side: np.ndarray | float = 0, effort: np.ndarray | float = 1
    ) -> "Samples":
        """The values that are not NaN in an array on (time, site) or (time, site, replicate)."""
        found = np.nonzero(np.isfinite(y))
        arrays = (np.broadcast_to(v, y.shape)[found].astype(float) for v in (y, side, effort))
        return cls(found[0], found[1], *arrays)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, chosen: np.ndarray) -> "Samples":
        return Samples(*(values[chosen] for values in vars(self).values()))

    def within(self, index: np.ndarray) -> "Samples":
        """The samples at the sorted times in `index`, with `time` as a position in it."""
        kept = self[np.isin(self.time, index)]
        return replace(kept, time=np.searchsorted(index, kept.time))

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        """Each sample's censoring and effort, as inputs to the observation model."""
        return {SIDE: self.side, EFFORT: self.effort}


@dataclass(frozen=True)
class Cells:
    """Some time steps with their inputs and samples. Those between seasons may be left out."""

    index: np.ndarray
    starts: dict[bool, np.ndarray]
    """The steps at which a state is initialised, keyed by whether it restarts each season."""
    new_season: np.ndarray
    x: dict[str, np.ndarray]
    """The inputs, with each missing driver at its usual value."""
    missing: dict[str, np.ndarray]
    samples: Samples
    measured: dict[str, Samples]
    residuals: dict[str, np.ndarray]
    """For each driver, the departures from its usual value that tell how far it scatters."""
    second_site: tuple[float, float] | None

    def __len__(self) -> int:
        return len(self.index)
