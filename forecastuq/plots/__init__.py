"""Figures of a result. Each function draws on `ax`, or on new axes, and returns the axes.

`model` defaults to the headline model, and `site` is needed only if there are several. The
functions are imported when first used, so that the palette can be had without matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from forecastuq.plots.palette import SOURCE_COLORS

if TYPE_CHECKING:
    from forecastuq.plots.history import series, track_record
    from forecastuq.plots.outlook import fan, trajectories
    from forecastuq.plots.variance import partition
    from forecastuq.plots.verification import calibration, skill

__all__ = [
    "SOURCE_COLORS",
    "calibration",
    "fan",
    "partition",
    "series",
    "skill",
    "track_record",
    "trajectories",
]

_HOMES = {
    "series": "history",
    "track_record": "history",
    "fan": "outlook",
    "trajectories": "outlook",
    "partition": "variance",
    "skill": "verification",
    "calibration": "verification",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
