"""Just enough SVG for the page's figures.

A mark's style is a class in the style sheet, and the browser sets the text.
"""

# This second renderer is kept for its speed. Five figures of a site take 0.013 s and 11 kB here.
# As matplotlib's SVG they take 0.4 s or more and 70 kB, after 0.35 s of imports. A page shows up to
# twelve sites, so matplotlib alone would use all the five seconds that a weekly update has.

from collections.abc import Iterable, Iterator

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

Limits = tuple[float, float]
Ticks = Iterable[tuple[float, str]]

_SHAPES = {0: "h0", -1: "m-3.5 -3h7l-3.5 6z", 1: "m-3.5 3h7l-3.5 -6z"}
LETTER = 6.8
"""The rough width of a letter, in the drawing's units."""


def padded(*values: ArrayLike, by: float = 0.05) -> Limits:
    """Axis limits with room around every finite value."""
    flat = np.concatenate([np.ravel(np.asarray(each, dtype=float)) for each in values])
    flat = flat[np.isfinite(flat)]
    low, high = (flat.min(), flat.max()) if len(flat) else (0.0, 0.0)
    room = by * (high - low) or 0.5
    return low - room, high + room


class Canvas:
    """A plotting area of some `size`, with `margins` to its left, top, right and bottom."""

    def __init__(
        self,
        x: Limits,
        y: Limits,
        size: tuple[int, int] = (360, 210),
        margins: tuple[float, float, float, float] = (40, 20, 12, 22),
    ) -> None:
        self._x, self._y, self._size = x, y, size
        self._left, self._top = margins[:2]
        self._right, self._bottom = size[0] - margins[2], size[1] - margins[3]
        self._parts: list[str] = []

    def place(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Points in the drawing's own units. What lies beyond the area is put on its edge."""
        across = np.interp(np.asarray(x, dtype=float), self._x, (self._left, self._right))
        down = np.interp(np.asarray(y, dtype=float), self._y, (self._bottom, self._top))
        return np.column_stack(np.broadcast_arrays(across, down))

    def axes(self, x: Ticks, y: Ticks, y_title: str = "", x_title: str = "") -> None:
        """Draw labelled ticks and a grid. Call it first: it makes room for long labels."""
        y = list(y)
        self._left = max([self._left, *(LETTER * len(label) + 6 for _, label in y)])
        for value, label in y:
            self.line(self._x, (value, value), "grid")
            self.text(self.place(self._x[0], value)[0] + (-4, 4), label, "end")
        for value, label in x:
            across = self.place(value, 0)[0, 0]
            self._path(f"M{across:.1f} {self._bottom}v4", "axis")
            inside = min(across, self._size[0] - LETTER * len(label) / 2)
            self.text((inside, self._bottom + 16), label, "middle")
        self.line(self._x, (self._y[0], self._y[0]), "axis")
        self.text((0, 11), y_title)
        self.text(((self._left + self._right) / 2, self._bottom + 31), x_title, "middle")

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """Join points. The line breaks at NaN."""
        self._path("".join(f"M{_pairs(run)}h0" for run in _runs(self.place(x, y))), style)

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, style: str) -> None:
        """Shade a range, which breaks at NaN. A range with no neighbour is drawn as a bar."""
        outlines = []
        for run in _runs(np.hstack([self.place(x, lower), self.place(x, upper)])):
            if len(run) == 1:
                run = run + np.outer([-3, 3], [1, 0, 1, 0])
            outlines.append(f"M{_pairs(run[:, :2])} {_pairs(run[::-1, 2:])}z")
        self._path("".join(outlines), style)

    def dots(self, x: ArrayLike, y: ArrayLike, style: str, side: int = 0) -> None:
        """Mark points with a dot, or with a triangle that points down (-1) or up (1)."""
        self._path("".join(f"M{a:.1f} {b:.1f}{_SHAPES[side]}" for a, b in self.place(x, y)), style)

    def rule(self, y: float, style: str) -> None:
        """Draw a level across the area."""
        self.line(self._x, (y, y), style)

    def text(self, at: Iterable[float], words: str, style: str = "") -> None:
        """Write at a point in the drawing's own units."""
        if words:
            x, y = at
            self._parts.append(
                f'<text x="{x:.0f}" y="{y:.0f}" class="{style}">{escape(words)}</text>'
            )

    def link(self, at: Iterable[float], anchor: str, title: str, style: str, radius: int) -> None:
        """Draw a disc that leads to a place on the page."""
        x, y = at
        self._parts.append(
            f'<a href="#{escape(anchor)}"><circle cx="{x:.1f}" cy="{y:.1f}" '
            f'class="{style}" r="{radius}">'
            f"<title>{escape(title)}</title></circle></a>"
        )

    def svg(self, description: str) -> Markup:
        """The drawing, with the words that stand in for it."""
        width, height = self._size
        start = (
            f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(description)}">'
        )
        return Markup(start + "".join(self._parts) + "</svg>")

    def _path(self, outline: str, style: str) -> None:
        if outline:
            self._parts.append(f'<path class="{style}" d="{outline}"></path>')


def _runs(points: np.ndarray) -> Iterator[np.ndarray]:
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return (points[run] for run in runs if len(run))


def _pairs(points: np.ndarray) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points.tolist())
