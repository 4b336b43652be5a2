"""What surrounds the data in a plot: the axes, their scales, the title and the legend."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Locator, MaxNLocator
from matplotlib.transforms import offset_copy

from forecastuq.plots.geometry import MOST_TICKS, value_ticks, value_title
from forecastuq.plots.palette import ALARM, NOT_CONVERGED
from forecastuq.plots.subject import Subject

_TITLE_WIDTH = 44
_DATE_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
_FIRST_DATE_FORMATS = ["", "%b\n%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
_DATE_OFFSETS = ["", "", "%Y", "%Y", "%Y", "%Y"]


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    return ax


def value_axis(ax: Axes, subject: Subject) -> None:
    """Label the y axis in the data's units, spaced as on the model's scale, zero included."""
    scale = subject.scale
    if scale.log:
        ax.set_yscale(
            "function",
            functions=(
                lambda value: np.log(np.maximum(value + scale.offset, 1e-300)),
                lambda y: np.exp(y) - scale.offset,
            ),
        )
    ax.yaxis.set_major_locator(RoundTicks(scale.offset if scale.log else None))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.7g}")
    ax.set_ylabel(_printable(value_title(subject.quantity, log=scale.log)), parse_math=False)


def date_axis(ax: Axes) -> None:
    """Put a few short dates on the x axis."""
    locator = AutoDateLocator(minticks=2, maxticks=MOST_TICKS)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(
            locator,
            formats=_DATE_FORMATS,
            zero_formats=_FIRST_DATE_FORMATS,
            offset_formats=_DATE_OFFSETS,
        )
    )


def horizon_axis(ax: Axes, subject: Subject) -> None:
    """Count the steps ahead on the x axis."""
    ax.xaxis.set_major_locator(MaxNLocator(MOST_TICKS, integer=True, min_n_ticks=1))
    ax.set_xlabel(f"{subject.step}s ahead")


def ahead(subject: Subject, horizon: int) -> str:
    """A horizon in words."""
    return f"{horizon} {subject.step}{'' if horizon == 1 else 's'} ahead"


def finish(ax: Axes, title: str, key: Mapping[str, Any], *, converged: bool) -> Axes:
    """Add the title, a legend below the axes, and a warning if the sampler did not converge."""
    ax.spines[["top", "right"]].set_visible(False)
    lines = textwrap.wrap(_printable(title), _TITLE_WIDTH, break_on_hyphens=False)
    text = "\n".join(lines if converged else [*lines, NOT_CONVERGED])
    # A fixed height spares matplotlib measuring every label to place the title.
    heading = ax.set_title(text, loc="left", y=1, fontsize="medium", parse_math=False)
    if not converged:
        heading.set_color(ALARM)
    if key:
        below = offset_copy(ax.transAxes, ax.figure, y=-32, units="points")  # type: ignore[arg-type]
        legend = ax.legend(
            list(key.values()),
            [""] * len(key),
            loc="upper center",
            bbox_to_anchor=(0.46, 0),
            bbox_transform=below,
            ncols=3 if max(map(len, key)) < 19 else 2,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            columnspacing=1,
            handlelength=1.5,
            handletextpad=0.5,
        )
        # The text is set afterwards because some versions drop a label with a leading underscore.
        for entry, label in zip(legend.get_texts(), key, strict=True):
            entry.set(text=_printable(label), parse_math=False)
    return ax


def _printable(text: str) -> str:
    """Replace control characters, which have no glyph and are not allowed in SVG."""
    return "".join(c if c.isprintable() else " " for c in text)


class RoundTicks(Locator):
    """Round numbers, for an axis spaced as ln(value + offset) if there is an offset."""

    def __init__(self, offset: float | None = None) -> None:
        self._offset = offset

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return value_ticks(vmin, vmax, self._offset)
