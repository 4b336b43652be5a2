"""Shares of a variance, stacked: the plot of a forecast partition and of Sobol indices."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import Patch

from forecastuq.core.errors import InputError
from forecastuq.plots.palette import DISTINCT

_HATCHES = ("////", "\\\\\\\\", "xxxx", "....", "----", "||||", "++++", "oo")
MOST_BARS = 12


def stacked_shares(
    shares: xr.DataArray,
    *,
    along: str,
    ax: Axes | None = None,
    colors: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Stack `shares`, which has the dimensions `term` and `along`, and return the axes.

    A long numeric or time axis gets areas; any other gets bars. Negative shares are stacked below
    zero and missing ones are left blank. An interaction, whose name joins its members with `:`, is
    hatched in a blend of their colours. `colors` and `labels` are keyed by term, and an
    interaction without an entry takes after its members.
    """
    if set(shares.dims) != {"term", along}:
        raise InputError(
            f"Shares must have the dimensions 'term' and {along!r}, not {shares.dims}. "
            "Select or average over the others first."
        )
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")

    as_areas = shares[along].dtype.kind in "iufM" and shares.sizes[along] > MOST_BARS
    if as_areas:
        shares = shares.sortby(along)
    terms = [str(term) for term in shares["term"].values]
    values = np.nan_to_num(shares.transpose("term", along).values, nan=0, posinf=0, neginf=0)
    positions = shares[along].values if as_areas else np.arange(shares.sizes[along])

    styles = _styles(terms, colors or {})
    for part in (np.maximum(values, 0), np.minimum(values, 0)):
        for height, top, style in zip(part, part.cumsum(axis=0), styles, strict=True):
            if not height.any():
                continue
            if as_areas:
                ax.fill_between(positions, top - height, top, **style)
            else:
                ax.bar(positions, height, bottom=top - height, **style)

    if as_areas:
        ax.margins(x=0, y=0)
    else:
        ticks = shares.get_index(along).astype(str)
        slant: dict = {"rotation": 30, "ha": "right"} if sum(map(len, ticks)) > 45 else {}
        ax.set_xticks(positions, ticks, parse_math=False, **slant)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xlabel(along, parse_math=False)
    ax.set_ylabel("share of variance")
    legend = ax.legend(
        [Patch(**style) for style in reversed(styles)],
        [""] * len(terms),
        loc="center left",
        bbox_to_anchor=(1.01, 0.5),
        frameon=False,
        fontsize="small",
    )
    # The text is set afterwards because some versions drop a label that starts with an underscore.
    for text, term in zip(legend.get_texts(), reversed(terms), strict=True):
        text.set(text=_label(term, labels or {}), parse_math=False)
    return ax


def _styles(terms: list[str], colors: Mapping[str, str]) -> list[dict]:
    members = dict.fromkeys(member for term in terms for member in term.split(":"))
    fills = dict(zip(members, cycle(DISTINCT))) | dict(colors)
    hatches = cycle(_HATCHES)
    styles = []
    for term in terms:
        if ":" in term:
            blend = np.mean([to_rgb(fills[member]) for member in term.split(":")], axis=0)
            fill = fills.get(term, to_hex(tuple(0.45 * blend + 0.55)))
            style = {"facecolor": fill, "edgecolor": "#444444", "hatch": next(hatches)}
        else:
            style = {"facecolor": fills[term], "edgecolor": "none"}
        styles.append({**style, "linewidth": 0})
    return styles


def _label(term: str, labels: Mapping[str, str]) -> str:
    return labels.get(term) or " × ".join(labels.get(part, part) for part in term.split(":"))
