"""Plots of how good past forecasts were: their skill, calibration and reliability."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from forecastuq.core.errors import InputError, unknown
from forecastuq.plots import frame, geometry, marks
from forecastuq.plots.geometry import BASELINES, skill_curve
from forecastuq.plots.palette import FORECAST, MUTED, SAMPLE, WIDE_BAND
from forecastuq.plots.subject import subject_of
from forecastuq.storage.results import site_table


def skill(
    results: xr.DataTree,
    *,
    against: str = "Climatology",
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """By horizon, how much lower the CRPS is than that of `Climatology` or `RW`.

    The model has the 95% interval of the difference, and the others are grey.
    """
    if against not in BASELINES:
        raise unknown("baseline", against, BASELINES)
    subject, column = subject_of(results, model, site), BASELINES[against]
    rows = subject.rows("track_record")
    if rows[column].isna().all():
        raise InputError(f"This run has no {against} to score against. Run it with baselines.")
    record = site_table(subject.place, "track_record")
    others = record[~record["model"].isin([subject.model, against])]
    pairs = site_table(subject.place, "comparisons")
    x, middle, lower, upper = skill_curve(rows, pairs[pairs["model"] == subject.model], against)

    ax = frame.axes(ax)
    key = marks.centre(ax, x, middle, subject.model)
    key[subject.model].set_zorder(3)
    if np.isfinite(lower).any():
        key |= marks.band(ax, x, lower, upper, WIDE_BAND, "95% interval")
    style: dict[str, Any] = {"linewidth": 0.7, "marker": "_" if len(x) == 1 else ""}
    for _, other in others.groupby("model", sort=False):
        (key["other models"],) = ax.plot(
            other["horizon"].to_numpy(), other[column].to_numpy(), color=MUTED, **style
        )
    ax.axhline(0, color=SAMPLE, linewidth=0.8)
    ax.yaxis.set_major_locator(frame.RoundTicks())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylabel(f"skill against {against}")
    frame.horizon_axis(ax, subject)
    return frame.finish(ax, subject.title, key, converged=bool(record["converged"].all()))


def calibration(
    results: xr.DataTree,
    *,
    horizon: int | None = None,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How often samples fell in each central predictive interval, against how often they should.

    Below the diagonal the intervals are too narrow. By default the first and last horizons are
    drawn. A zero, a count or a censored sample is spread over the probabilities that it spans.
    """
    subject = subject_of(results, model, site)
    scored = subject.rows("track_record")["horizon"].tolist()
    if horizon is not None and horizon not in scored:
        raise unknown("horizon", str(horizon), map(str, scored))
    rows = subject.rows("hindcast").dropna(subset="pit")

    ax, key = frame.axes(ax), {}
    horizons = sorted({scored[0], scored[-1]}) if horizon is None else [horizon]
    for each, dashes in zip(horizons, ("-", "--"), strict=False):
        stated, inside, n = geometry.coverage_curve(rows, each)
        label = f"{frame.ahead(subject, each)}, n = {n}"
        (key[label],) = ax.plot(stated, inside, dashes, color=FORECAST, clip_on=False)
    (key["perfect"],) = ax.plot([0, 1], [0, 1], color=MUTED, linewidth=0.8, zorder=1)
    ax.text(0.03, 0.8, "too wide", color=MUTED, fontsize="small")
    ax.text(0.97, 0.1, "too narrow", color=MUTED, fontsize="small", ha="right")
    x_title, y_title = geometry.CALIBRATION_TITLES
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel=x_title, ylabel=y_title)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks([0, 0.5, 0.95], ["0%", "50%", "95%"])
    return frame.finish(ax, subject.title, key, converged=bool(rows["converged"].all()))


def reliability(
    results: xr.DataTree,
    *,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How often samples passed each alert level, against the chance that was given.

    Forecasts at all horizons are put in bins by their chance, and each dot says how many it holds.
    """
    subject = subject_of(results, model, site)
    if not subject.settings.thresholds:
        raise InputError("This run has no alert level. Run it with threshold=.")
    rows = subject.rows("reliability")

    ax, key = frame.axes(ax), {}
    for (level, bins), marker in zip(rows.groupby("threshold"), "oDs^vPX*", strict=False):
        x, y, counts = geometry.reliability_curve(bins)
        (key[f"over {level:,.7g}"],) = ax.plot(x, y, color=FORECAST, marker=marker, clip_on=False)
        for n, at in zip(counts, zip(x, y, strict=True), strict=True):
            ax.annotate(n, at, (5, 5), textcoords="offset points", fontsize="small")
    (key["perfect"],) = ax.plot([0, 1], [0, 1], color=MUTED, linewidth=0.8, zorder=1)
    x_title, y_title = geometry.RELIABILITY_TITLES
    ax.set(xlim=(0, 1), ylim=(0, 1.08), xlabel=x_title, ylabel=y_title)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    return frame.finish(ax, subject.title, key, converged=bool(rows["converged"].all()))
