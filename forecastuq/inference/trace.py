"""The draws of one run of NUTS, and their stored form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.quantities import PATH

CHECKS = ["rhat", "ess_bulk", "ess_tail"]


@dataclass(frozen=True)
class Trace:
    """Draws on (chain, draw, ...), with the sampler's statistics and diagnostics."""

    draws: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    """On (chain, draw). A stored trace may have only `diverging`."""
    checks: dict[str, tuple[float, float, float]]
    """R-hat, bulk ESS and tail ESS of each quantity that has one number a draw."""
    converged: bool

    @property
    def diverging(self) -> np.ndarray:
        return self.statistics["diverging"]

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        return {k: v for k, v in self.draws.items() if not k.startswith(PATH)}

    @property
    def paths(self) -> dict[str, np.ndarray]:
        """The states on (chain, draw, cell), if NUTS drew them too."""
        return {k.removeprefix(PATH): v for k, v in self.draws.items() if k.startswith(PATH)}

    @cached_property
    def flat(self) -> dict[str, np.ndarray]:
        """The parameters, with their chains joined."""
        return {name: values.ravel().astype(float) for name, values in self.parameters.items()}

    @property
    def summary(self) -> dict[str, float]:
        """The worst of each diagnostic."""
        rhat, bulk, tail = np.array(list(self.checks.values()) or [(1, np.inf, np.inf)]).T
        return {
            "rhat": float(rhat.max()),
            "ess_bulk": float(bulk.min()),
            "ess_tail": float(tail.min()),
            "divergences": int(self.diverging.sum()),
            "converged": int(self.converged),
        }

    def to_dataset(self, *, statistics: bool) -> xr.Dataset:
        """The draws and diagnostics, and all the sampler's `statistics` if they are wanted."""
        parameters = np.reshape(list(self.parameters.values()), (-1, *self.diverging.shape))
        kept = self.statistics if statistics else {"diverging": self.diverging}
        data: dict[str, tuple] = {
            "parameters": (("parameter", "chain", "draw"), parameters),
            **{name: (("chain", "draw"), values) for name, values in kept.items()},
            "checks": (("checked", "check"), np.reshape(list(self.checks.values()), (-1, 3))),
        }
        coords = {
            "parameter": np.array(list(self.parameters), dtype=str),
            "checked": np.array(list(self.checks), dtype=str),
            "check": np.array(CHECKS),
        }
        if self.paths:
            data["paths"] = (("path", "chain", "draw", "cell"), list(self.paths.values()))
            coords["path"] = np.array(list(self.paths))
        return xr.Dataset(data, coords)

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> "Trace":
        def named(dimension: str, variable: str) -> dict:
            if variable not in stored:
                return {}
            names = map(str, stored[dimension].values)
            return dict(zip(names, stored[variable].values, strict=True))

        paths = {PATH + name: values for name, values in named("path", "paths").items()}
        return cls(
            named("parameter", "parameters") | paths,
            {str(k): v.values for k, v in stored.data_vars.items() if v.dims == ("chain", "draw")},
            {name: tuple(values) for name, values in named("checked", "checks").items()},
            schema.Diagnosed(stored).converged,
        )
