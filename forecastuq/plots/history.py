"""Plots of the past: the samples, beside the latent state or the forecasts of them."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from forecastuq.errors import unknown
from forecastuq.plots import frame, marks
from forecastuq.plots.palette import WIDE_BAND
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
    if model is None and "posterior" not in subject.groups.children:
        subject = _best_member(subject)
    posterior = subject.group("posterior")
    grid = subject.place.children["observed_data"].to_dataset()["step_date"]
    dates = grid.reindex(season=posterior["season"].values, step=posterior["step"].values).values
    draws = posterior["latent"].transpose("season", "step", ...).values.reshape(*dates.shape, -1)
    known = np.isfinite(draws[..., 0]) & ~np.isnat(dates)
    quantiles = subject.scale.to_data(np.quantile(draws[known], [0.025, 0.5, 0.975], axis=-1))
    seasons = np.nonzero(known)[0] * (not subject.about["continuous"])
    x, lower, median, upper = marks.broken(seasons, dates[known], *quantiles)

    ax = frame.axes(ax)
    frame.value_axis(ax, subject)
    key = marks.band(ax, x, lower, upper, WIDE_BAND, "95% interval")
    key |= marks.centre(ax, x, median, "latent state") | marks.samples(ax, subject.samples())
    frame.date_axis(ax)
    return frame.finish(ax, subject.title, key, converged=bool(posterior.attrs["converged"]))


def track_record(
    results: xr.DataTree,
    *,
    horizon: int = 1,
    threshold: float | None = None,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every past forecast at one horizon, with its 95% predictive interval, and the samples.

    `threshold` defaults to the run's.
    """
    subject = subject_of(results, model, site)
    every = subject.rows("hindcast")
    rows = every[every["horizon"] == horizon]
    if rows.empty:
        raise unknown("horizon", str(horizon), map(str, np.unique(every["horizon"])))
    seasons = rows["season"].to_numpy() * (not subject.about["continuous"])
    columns = (rows[name].to_numpy() for name in ("date", "lower", "median", "upper"))
    x, lower, median, upper = marks.broken(seasons, *columns)

    ax = frame.axes(ax)
    frame.value_axis(ax, subject)
    key = marks.band(ax, x, lower, upper, WIDE_BAND, "95% range")
    key |= marks.centre(ax, x, median, "expected")
    key |= marks.samples(ax, every.dropna(subset="value").drop_duplicates("date"))
    key |= marks.level(ax, subject.settings.get("threshold") if threshold is None else threshold)
    frame.date_axis(ax)
    title = f"{subject.title}, {frame.ahead(subject, horizon)}"
    return frame.finish(ax, title, key, converged=bool(rows["converged"].all()))


def _best_member(subject: Subject) -> Subject:
    members = [
        name
        for name, model in models_of(subject.place).items()
        if model.attrs["role"] == "member" and "posterior" in model.children
    ]
    if not members:
        return subject
    record = site_table(subject.place, "track_record")
    loss = record.groupby("model")["crps"].mean() if len(record) else {}
    return subject_of(subject.place, min(members, key=lambda name: loss.get(name, np.inf)), None)
