"""Bayesian forecasts of monitored ecological series, with their uncertainty partitioned.

The names below are the public API. Each is imported when it is first used, so that importing the
package, and `forecastuq --help`, take no time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from forecastuq import chaos, observations, plots, priors
    from forecastuq.api.own_draws import read_draws, simulate
    from forecastuq.api.reports import write_report
    from forecastuq.api.results import compare, monitoring, partition, select, table
    from forecastuq.api.runs import hindcast, issue_forecast
    from forecastuq.api.single import fit, forecast, update
    from forecastuq.errors import ConvergenceWarning, InputError
    from forecastuq.models.linear import LinearModel
    from forecastuq.models.model import Model
    from forecastuq.models.multisite import MultiSite
    from forecastuq.models.seasonal import Climatology, Seasonal
    from forecastuq.models.switching import Switching
    from forecastuq.reading import describe, read_driver_ensemble, read_series
    from forecastuq.screening import screen
    from forecastuq.storage.results import load
    from forecastuq.study import load_study

_SUBMODULES = ("chaos", "observations", "plots", "priors")
_HOMES = {
    "api.own_draws": ("read_draws", "simulate"),
    "api.reports": ("write_report",),
    "api.results": ("compare", "monitoring", "partition", "select", "table"),
    "api.runs": ("hindcast", "issue_forecast"),
    "api.single": ("fit", "forecast", "update"),
    "errors": ("ConvergenceWarning", "InputError"),
    "models.linear": ("LinearModel",),
    "models.model": ("Model",),
    "models.multisite": ("MultiSite",),
    "models.seasonal": ("Climatology", "Seasonal"),
    "models.switching": ("Switching",),
    "reading": ("describe", "read_driver_ensemble", "read_series"),
    "screening": ("screen",),
    "storage.results": ("load",),
    "study": ("load_study",),
}

__all__ = [*_SUBMODULES, *(name for names in _HOMES.values() for name in names)]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"forecastuq.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("forecastuq")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"forecastuq.{home}"), name)
    raise AttributeError(f"module 'forecastuq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
