"""Draw the public plots as images for the page."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

# Narrow enough that the lettering can be read when the figure is shrunk to a phone's width.
_INCHES = (4.7, 3.5)
_LEFT, _BOTTOM, _WIDTH, _HEIGHT = 0.18, 0.26, 0.79, 0.65
_TITLE_LINE = 0.055
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "forecastuq", "font.size": 11}


@dataclass(frozen=True)
class Image:
    """A figure as a data URL, with the text that stands in for it and its caption."""

    url: str
    alt: str
    caption: str


def drawn(
    plot: Callable[..., Any], site: xr.DataTree, alt: str, caption: str, **options: Any
) -> Image:
    """Draw a plot as SVG. The bytes owe nothing to the clock or to the user's matplotlib style."""
    import matplotlib
    from matplotlib.figure import Figure

    defaults: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    svg = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcParams.update(defaults | _STYLE)
        # The browser sets the text, in fonts that have the glyphs which matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(_INCHES)
        ax = plot(site, ax=figure.add_axes((_LEFT, _BOTTOM, _WIDTH, _HEIGHT)), **options)
        taken = min(ax.get_title(loc="left").count("\n") * _TITLE_LINE, _HEIGHT / 2)
        ax.set_position((_LEFT, _BOTTOM, _WIDTH, _HEIGHT - taken))
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    url = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return Image(url, alt, caption)
