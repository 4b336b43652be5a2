"""Plots of how good past forecasts were: their skill and their calibration."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from forecastuq.errors import InputError, unknown
from forecastuq.plots import frame, marks
from forecastuq.plots.palette import FORECAST, MUTED, SAMPLE, WIDE_BAND
from forecastuq.plots.subject import subject_of
from forecastuq.storage.results import site_table

_BASELINES = {"Climatology": "skill_climatology", "RW": "skill_rw"}
_NOMINAL = np.arange(21) / 20


def skill(
    results: xr.DataTree,
    *,
    against: str = "Climatology",
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """By horizon, how much lower the CRPS is than that of `Climatology` or `RW`.

    The model has the 95% block-bootstrap interval of the difference, and the others are grey.
    """
    if against not in _BASELINES:
        raise unknown("baseline", against, _BASELINES)
    subject, column = subject_of(results, model, site), _BASELINES[against]
    rows = subject.rows("track_record").set_index("horizon")
    if rows[column].isna().all():
        raise InputError(f"This run has no {against} to score against. Run it with baselines.")
    record = site_table(subject.place, "track_record")
    others = record[~record["model"].isin([subject.model, against])]
    pairs = site_table(subject.place, "comparisons")
    pairs = pairs[(pairs["model"] == subject.model) & (pairs["against"] == against)]
    pairs = pairs.set_index("horizon").reindex(rows.index)
    baseline = rows["crps"] / (1 - rows[column])
    lower, upper = (-(pairs[end] / baseline).to_numpy(float) for end in ("upper", "lower"))

    ax, x = frame.axes(ax), rows.index.to_numpy()
    key = marks.centre(ax, x, rows[column].to_numpy(), subject.model)
    key[subject.model].set_zorder(3)
    if np.isfinite(lower).any():
        key |= marks.band(ax, x, lower, upper, WIDE_BAND, "95% interval")
    style: dict[str, Any] = {"linewidth": 0.7, "marker": "_" if len(x) == 1 else ""}
    for _, other in others.groupby("model", sort=False):
        (key["other models"],) = ax.plot(
            other["horizon"].to_numpy(), other[column].to_numpy(), color=MUTED, **style
        )
    ax.axhline(0, color=SAMPLE, linewidth=0.8)
    ax.yaxis.set_major_locator(frame.round_ticks())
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
    drawn. A count or a censored sample stands at the middle of the probability that it spans.
    """
    subject = subject_of(results, model, site)
    scored = subject.rows("track_record")["horizon"].tolist()
    if horizon is not None and horizon not in scored:
        raise unknown("horizon", str(horizon), map(str, scored))
    rows = subject.rows("hindcast").dropna(subset="pit")

    ax, key = frame.axes(ax), {}
    horizons = sorted({scored[0], scored[-1]}) if horizon is None else [horizon]
    for each, dashes in zip(horizons, ("-", "--"), strict=False):
        reach = np.abs(2 * rows["pit"].to_numpy()[rows["horizon"] == each] - 1)
        inside = (reach[:, None] <= _NOMINAL).mean(axis=0)
        label = f"{frame.ahead(subject, each)}, n = {len(reach)}"
        (key[label],) = ax.plot(_NOMINAL, inside, dashes, color=FORECAST, clip_on=False)
    (key["perfect"],) = ax.plot([0, 1], [0, 1], color=MUTED, linewidth=0.8, zorder=1)
    ax.text(0.03, 0.8, "too wide", color=MUTED, fontsize="small")
    ax.text(0.97, 0.1, "too narrow", color=MUTED, fontsize="small", ha="right")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="stated interval", ylabel="samples inside it")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks([0, 0.5, 0.95], ["0%", "50%", "95%"])
    return frame.finish(ax, subject.title, key, converged=bool(rows["converged"].all()))
