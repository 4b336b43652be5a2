"""Plots of one forecast: its fan, and its trajectories by source."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from forecastuq.core.errors import unknown
from forecastuq.plots import frame, marks
from forecastuq.plots.geometry import steps_back
from forecastuq.plots.palette import NARROW_BAND, SOURCE_COLORS, WIDE_BAND
from forecastuq.plots.subject import Subject, converged, subject_of

_INTERVALS = {
    "predictive": ("predictive_quantile", "level", "range"),
    "credible": ("latent_quantile", "quantile", "credible"),
}
_PATHS = 25


def fan(
    results: xr.DataTree,
    *,
    origin: Any = None,
    interval: Literal["predictive", "credible"] = "predictive",
    threshold: float | Sequence[float] | None = None,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A forecast's median, with its 50% and 95% intervals and the samples around it.

    Args:
        origin: A date; the last forecast made on or before it is drawn. By default the current
            forecast, or a hindcast's last of full length.
        interval: `predictive` is of a sample, and its wider band is at the run's level.
            `credible` is of the latent state.
        threshold: By default, the run's.
    """
    if interval not in _INTERVALS:
        raise unknown("interval", interval, _INTERVALS)
    subject = subject_of(results, model, site)
    forecast = subject.forecast(origin)
    variable, along, noun = _INTERVALS[interval]
    level = subject.settings.interval if interval == "predictive" else 0.95
    wanted = ((1 - level) / 2, 0.25, 0.5, 0.75, (1 + level) / 2)
    places = np.abs(forecast[along].values[:, None] - wanted).argmin(axis=0)
    quantiles = forecast[variable].values[:, places].T.astype(float)
    lowest, low, median, high, highest = subject.scale.to_data(quantiles)
    x = forecast["target" if "target" in forecast.coords else "horizon"].values

    ax = frame.axes(ax)
    frame.value_axis(ax, subject)
    bands = marks.band(ax, x, lowest, highest, WIDE_BAND, f"{level:.0%} {noun}")
    if level > 0.5:
        bands |= marks.band(ax, x, low, high, NARROW_BAND, f"50% {noun}")
    key = marks.centre(ax, x, median, "expected")
    if "target" in forecast.coords:
        step = x[0] - forecast["origin"].values if len(x) == 1 else x[1] - x[0]
        first, last = x[0] - steps_back(len(x)) * step, x[-1] + step / 2
        taken = subject.samples()
        key = marks.samples(ax, taken[taken["date"].between(first, last)]) | key
        frame.date_axis(ax)
        # A forecast with no samples beside it still needs an axis some steps long.
        ax.update_datalim([(ax.convert_xunits(x[0] - 3 * step), median[0])])
    else:
        frame.horizon_axis(ax, subject)
    key |= bands
    key |= marks.levels(ax, subject.thresholds(threshold))
    return frame.finish(ax, _title(subject, forecast), key, converged=converged(forecast))


def trajectories(
    results: xr.DataTree,
    sources: str | Sequence[str] | None = None,
    *,
    origin: Any = None,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws of the latent state with one source switched on at a time, each in its colour.

    Args:
        sources: By default, all that add any variance. `"a:b"` has both on together, in grey.
        origin: As in `fan`.
    """
    subject = subject_of(results, model, site)
    forecast = subject.forecast(origin)
    known = [str(source) for source in forecast["source"].values]
    scenarios = [str(scenario) for scenario in forecast["scenario"].values]
    spread = {s: float(forecast["scenario_variance"].sel(scenario=s).sum()) for s in scenarios}
    if sources is None:
        sources = [source for source in known if spread[source] > 0]
    sources = [sources] if isinstance(sources, str) else list(sources)
    for source in set(sources) - set(scenarios):
        raise unknown("source", source, known)

    def values(name: str, scenario: str) -> np.ndarray:
        stored = forecast[name].sel(scenario=scenario).values.astype(float)
        in_units = subject.settings.partition_scale == "data"
        return stored if in_units else subject.scale.to_data(stored)

    colors = {source: SOURCE_COLORS.get(source, "0.4") for source in sources}
    ax, x = frame.axes(ax), forecast["horizon"].values
    frame.value_axis(ax, subject)
    style: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.7, "marker": "_" if len(x) == 1 else ""}
    # The widest goes underneath, where it hides nothing.
    for source in sorted(sources, key=lambda source: -spread[source]):
        paths = values("scenario_draws", source)
        paths = paths[:, :: -(-paths.shape[1] // _PATHS)]
        ax.plot(x, paths, color=colors[source], **style)
    key = {
        s.replace("_", " ").replace(":", " + "): Line2D([], [], color=colors[s]) for s in sources
    }
    key |= marks.centre(ax, x, values("scenario_mean", "none"), "all switched off")
    frame.horizon_axis(ax, subject)
    return frame.finish(ax, _title(subject, forecast), key, converged=converged(forecast))


def _title(subject: Subject, forecast: xr.Dataset) -> str:
    if "origin" not in forecast.coords:
        return subject.title
    return f"{subject.title}, from {np.datetime_as_string(forecast['origin'].values, unit='D')}"
