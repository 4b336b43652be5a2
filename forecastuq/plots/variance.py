"""The partition of a forecast's variance, stacked by horizon, origin or model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.ticker import PercentFormatter

from forecastuq.core import schema
from forecastuq.core.errors import InputError, unknown, warn_unused
from forecastuq.core.sources import BY_STATE, SOURCES
from forecastuq.forecasting import partition as shares
from forecastuq.plots import frame
from forecastuq.plots.palette import SOURCE_COLORS, STATE_COLORS
from forecastuq.plots.shares import MOST_BARS, stacked_shares
from forecastuq.plots.subject import Subject, converged, subject_of
from forecastuq.storage.results import models_of

_STATE_LABELS = (
    "today's level\n(more sampling reduces it)",
    "how much of today's level will last\n(needs a better model or other data)",
)
_AXES = ("horizon", "origin", "model")
_NAMED_INTERACTIONS = 4
_MOST_NAMES = 6
_UPRIGHT_MODELS = 4
_OTHERS = {"other interactions, positive": "#c8c8c8", "other interactions, negative": "#555555"}


def partition(
    results: xr.DataTree,
    method: shares.Method = "sequential",
    *,
    by: Literal["horizon", "origin", "model"] = "horizon",
    horizon: int = 1,
    order: Sequence[str] | None = None,
    by_name: bool = False,
    by_state: bool = False,
    model: str | None = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each source's share of the variance. Negative shares hang below zero.

    The four largest interactions are named. The rest are summed, the positive apart from the
    negative, so that they cannot cancel. Of many parameters, the five largest are named.

    Args:
        method: As in `forecastuq.partition`.
        by: What the x axis holds. By `origin` is over time.
        horizon: Which horizon, when `by` is not `horizon`.
        order: The sources that `sequential` adds first. By default, the run's order.
        by_name: Split the shares of the drivers and parameters among them.
        by_state: Split the initial conditions into today's level and the hidden states.
    """
    if by not in _AXES:
        raise unknown("axis", by, _AXES)
    if by == "horizon" and horizon != 1:
        warn_unused("horizon=", "this plot has every horizon. For one, give by='origin' or 'model'")
    if by == "model" and model is not None:
        warn_unused("model=", "this plot has every model")
    subject = subject_of(results, model, site)
    if order is None:
        order = subject.settings.order if method == "sequential" else ()
    split = {"by_origin": by == "origin", "by_name": by_name, "by_state": by_state}

    def table(predictions: xr.Dataset) -> pd.DataFrame:
        found = shares.partition(predictions, method, order=order, **split)
        if by != "horizon" and horizon not in found["horizon"].values:
            raise unknown("horizon", str(horizon), map(str, found["horizon"].values))
        share = found["share"] if by == "horizon" else found["share"].sel(horizon=horizon)
        rows = None if by == "model" else share[by].values
        return pd.DataFrame(np.atleast_2d(share.values), rows, share["term"].values)

    if by == "model":
        used = {name: each.latest() for name, each in _reported(subject).items()}
        found = pd.concat(map(table, used.values())).set_axis(list(used)).fillna(0)
        if by_name:  # a source's names stay together, whichever model brought them
            sources = found.columns.str.partition("[").get_level_values(0)
            found = found.iloc[:, np.argsort(pd.factorize(sources)[0], kind="stable")]
        subject = replace(subject, model="")
    else:
        used = {
            "": subject.latest() if by == "horizon" else subject.group(schema.Group.PREDICTIONS)
        }
        if by == "origin" and "origin" not in used[""].dims:
            raise InputError("This forecast has no dates, so it cannot be partitioned over time.")
        found = table(used[""])
    found = _folded(_few_names(found))
    if by == "origin":
        found = _with_gaps(found.dropna(how="all"))

    ax = stacked_shares(
        xr.DataArray(found.to_numpy(), {by: found.index, "term": found.columns}, (by, "term")),
        along=by,
        ax=frame.axes(ax),
        colors={**SOURCE_COLORS, **_OTHERS, **_tints(found.columns), **STATE_COLORS},
        labels={source: source.replace("_", " ") for source in SOURCES}
        | dict(zip(BY_STATE, _STATE_LABELS, strict=True)),
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel({"horizon": f"{subject.step}s ahead", "origin": "origin", "model": ""}[by])
    if by == "model" and len(found) > _UPRIGHT_MODELS:
        ax.tick_params(axis="x", labelrotation=60)
        for label in ax.get_xticklabels():
            label.set(horizontalalignment="right", rotation_mode="anchor")
    if found.index.dtype.kind == "M":
        frame.date_axis(ax)
    lead = "" if by == "horizon" else frame.ahead(subject, horizon)
    title = ", ".join(filter(None, [subject.title, f"{method} shares", lead]))
    return frame.finish(ax, title, {}, converged=all(map(converged, used.values())))


def _reported(subject: Subject) -> dict[str, Subject]:
    """The models that were asked to forecast at the subject's site."""
    return {
        name: Subject(subject.place, groups, subject.site, name)
        for name, groups in models_of(subject.place).items()
        if schema.Member(groups).role in ("member", "combination")
    } or {subject.model: subject}


def _tints(terms: Sequence[str]) -> dict[str, str]:
    """For terms such as `drivers[temp]`, ever paler tints of their source's colour."""
    found = {}
    for source, color in SOURCE_COLORS.items():
        own = [term for term in terms if term.startswith(f"{source}[")]
        for term, white in zip(own, np.linspace(0, 0.9, len(own), endpoint=False), strict=True):
            found[term] = to_hex(tuple(white + (1 - white) * np.array(to_rgb(color))))
    return found


def _few_names(table: pd.DataFrame) -> pd.DataFrame:
    """Sum a source's smaller names, where it has too many to tell apart."""
    for source in SOURCES:
        size = table.loc[:, table.columns.str.startswith(f"{source}[")].abs().mean()
        if len(size) > _MOST_NAMES:
            small = size.sort_values(ascending=False, kind="stable").index[_MOST_NAMES - 1 :]
            rest = table[small].sum(axis=1, min_count=1)
            place = table.columns.get_indexer(size.index).max() + 1
            table = table.copy()
            table.insert(place, f"{source}[{len(small)} others]", rest)
            table = table.drop(columns=small)
    return table


def _folded(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the terms that are always zero, and sum the smaller interactions by sign."""
    size = table.abs().max()
    joint = size[size.index.str.contains(":") & (size > 0)]
    small = joint.sort_values(ascending=False, kind="stable").index[_NAMED_INTERACTIONS:]
    rest = table[small].clip(lower=0), table[small].clip(upper=0)
    others = {name: part.sum(axis=1, min_count=1) for name, part in zip(_OTHERS, rest, strict=True)}
    table = table.drop(columns=small).assign(**others)
    return table.loc[:, table.abs().max() > 0]


def _with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Blank the time between seasons. A few origins get a bar each, and need no gaps."""
    dates = table.index.to_numpy()
    if len(dates) <= MOST_BARS:
        return table.set_axis(np.datetime_as_string(dates, unit="D"))
    steps, moment = np.diff(dates), np.timedelta64(1, "s")
    ends = np.flatnonzero(steps > 3 * np.median(steps))
    return table.reindex(np.sort([*dates, *dates[ends] + moment, *dates[ends + 1] - moment]))
