"""Plots of the past: the samples, beside the latent state or the forecasts of them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from forecastuq.core import schema
from forecastuq.core.errors import unknown
from forecastuq.core.schema import Group
from forecastuq.plots import frame, marks
from forecastuq.plots.geometry import broken, forecast_band, past_forecasts
from forecastuq.plots.palette import NARROW_BAND, WIDE_BAND
from forecastuq.plots.subject import Subject, subject_of
from forecastuq.storage.results import models_of, site_table


def series(
    results: xr.DataTree,
    *,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The samples, with the median and 95% credible interval of the latent state.

    A combination has no latent state, so by default its member with the lowest CRPS stands in.
    """
    subject = subject_of(results, model, site)
    if model is None and Group.POSTERIOR not in subject.groups.children:
        subject = _best_member(subject)
    posterior = subject.group(Group.POSTERIOR)
    grid = subject.place.children[Group.OBSERVED].to_dataset()["step_date"]
    dates = grid.reindex(season=posterior["season"].values, step=posterior["step"].values).values
    draws = posterior["latent"].transpose("season", "step", ...).values.reshape(*dates.shape, -1)
    known = np.isfinite(draws[..., 0]) & ~np.isnat(dates)
    quantiles = subject.scale.to_data(np.quantile(draws[known], [0.025, 0.5, 0.975], axis=-1))
    seasons = np.nonzero(known)[0] * (not subject.about.continuous)
    x, lower, median, upper = broken(seasons, dates[known], *quantiles)

    ax = frame.axes(ax)
    frame.value_axis(ax, subject)
    key = marks.band(ax, x, lower, upper, WIDE_BAND, "95% interval")
    key |= marks.centre(ax, x, median, "latent state") | marks.samples(ax, subject.samples())
    frame.date_axis(ax)
    return frame.finish(ax, subject.title, key, converged=schema.Posterior(posterior).converged)


def track_record(
    results: xr.DataTree,
    *,
    horizon: int = 1,
    threshold: float | Sequence[float] | None = None,
    credible: bool = False,
    season: int | None = None,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every past forecast at one horizon, with its predictive interval, and the samples.

    Args:
        threshold: By default, the run's levels.
        credible: Add the 95% credible interval of the latent state, as Lofton et al. (2022) do.
        season: Draw only the forecasts for this year.
    """
    subject = subject_of(results, model, site)
    every = subject.rows("hindcast")
    if season is not None:
        if season not in every["season"].values:
            raise unknown("season", str(season), map(str, np.unique(every["season"])))
        every = every[every["season"] == season]
    rows, samples = past_forecasts(every, horizon)
    if rows.empty:
        raise unknown("horizon", str(horizon), map(str, np.unique(every["horizon"])))
    seasons = rows["season"].to_numpy() * (not subject.about.continuous)
    x, lower, median, upper = forecast_band(rows, seasons, rows["date"].to_numpy())

    ax = frame.axes(ax)
    frame.value_axis(ax, subject)
    key = marks.band(ax, x, lower, upper, WIDE_BAND, f"{subject.settings.interval:.0%} range")
    if credible:
        made = subject.group(Group.PREDICTIONS).sel(
            origin=rows["origin"].to_numpy(), horizon=horizon
        )
        ends = made["latent_quantile"].sel(quantile=[0.025, 0.975], method="nearest").values.T
        band = broken(seasons, rows["date"].to_numpy(), *subject.scale.to_data(ends.astype(float)))
        key |= marks.band(ax, band[0], band[1], band[2], NARROW_BAND, "95% credible")
    key |= marks.centre(ax, x, median, "expected")
    key |= marks.samples(ax, samples)
    key |= marks.levels(ax, subject.thresholds(threshold))
    frame.date_axis(ax)
    title = f"{subject.title}, {frame.ahead(subject, horizon)}"
    return frame.finish(ax, title, key, converged=bool(rows["converged"].all()))


def _best_member(subject: Subject) -> Subject:
    members = [
        name
        for name, model in models_of(subject.place).items()
        if schema.Member(model).role == "member" and Group.POSTERIOR in model.children
    ]
    if not members:
        return subject
    record = site_table(subject.place, "track_record")
    loss = record.groupby("model")["crps"].mean() if len(record) else {}
    return subject_of(subject.place, min(members, key=lambda name: loss.get(name, np.inf)), None)
