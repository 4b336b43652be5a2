"""The table of sites with its small plots, and their map. Both need only the summaries."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from forecastuq.core.scale import Scale
from forecastuq.data import count
from forecastuq.plots.geometry import round_numbers
from forecastuq.report.page.canvas import LETTER, Canvas, padded
from forecastuq.report.page.figures import Drawing
from forecastuq.report.summaries import Overview, SiteSummary
from forecastuq.report.words.wording import Wording, chance, expected, extent, joined, number

_RISKS = {0.0: "under 5%", 0.05: "5 to 20%", 0.2: "20 to 50%", 0.5: "over 50%"}
_ARROWS = {-1: "↓ ", 0: "", 1: "↑ "}
_MAP = (360, 300)
_MARGINS = (44, 6, 6, 22)
_LEAST_DEGREES = 0.01
_CROWDED = 30
_LONGEST_LABEL = 22


@dataclass(frozen=True)
class Row:
    """A site's line in the table. Its cells are as in a `Table`.

    It has a `date` only if its next forecast is not for the same day as most sites'.
    """

    site: SiteSummary
    anchor: str
    cells: list[str]
    plot: Markup | None = None
    date: str = ""


def header(run: Overview) -> list[str]:
    """The headings of the rows' cells."""
    terms, limits = run.terms, [run.terms.limit(level) for level in run.terms.thresholds[:1]]
    if not run.current:
        return [
            "Against the usual level",
            "Samples in the range",
            *(f"Foreseen over {x}" for x in limits),
        ]
    units = f", {terms.units}" if terms.units else ""
    return [f"Expected{units}", *(f"Chance over {x}" for x in limits)]


def legend(run: Overview) -> str:
    """What the cells of a forecast's table mean."""
    text = f"Figures are for {_usual_date(run)}. An arrow shows a change since the last forecast."
    text += f" Below the expected level is its {run.terms.range}."
    if run.terms.thresholds and len(run.sites[0].forecast) > 1:
        text += " Below the chance is that of passing the level at least once."
    return f"{text} Each plot has its own scale, with recent samples and then the forecast."


def rows(run: Overview) -> list[Row]:
    """A row for each site, in order."""
    anchored = [(site, f"row-{k}") for k, site in enumerate(run.sites, 1)]
    if not run.current:
        return [Row(site, anchor, site.standing) for site, anchor in anchored]
    usual = _usual_date(run)
    return [
        Row(
            site,
            anchor,
            _cells(site, run.terms_at(site)),
            _small_plot(site, run.terms),
            "" if date == usual else date,
        )
        for site, anchor in anchored
        for date in [_next_date(site, run)]
    ]


def site_map(table: Sequence[Row], terms: Wording) -> Drawing | None:
    """A map of the sites, coloured by risk. There is no base map to fetch."""
    placed = [row for row in table if None not in (row.site.latitude, row.site.longitude)]
    if len(placed) < 2:
        return None
    north, east = np.array([(row.site.latitude, row.site.longitude) for row in placed], float).T
    east = min(east, east % 360, key=np.ptp)  # sites on both sides of the date line stay together
    canvas = _chart(east, north)
    points, crowded = canvas.place(east, north), len(placed) > _CROWDED
    for row, at in reversed(list(zip(placed, points, strict=True))):  # the riskiest on top
        risk = row.site.chance
        grade = 0 if risk is None else sum(risk >= least for least in _RISKS)
        title = row.site.name + ("" if risk is None else f": {chance(risk)}")
        canvas.link(at, row.anchor, title, f"r{grade}", 3 if crowded else 5)
    if not crowded:
        _label(canvas, [row.site.name for row in placed], points)
    caption, key = "Where the sites lie.", []
    if placed[0].site.chance is not None:
        caption = f"The chance of passing {terms.limit(terms.thresholds[0])} at least once."
        key = [(f"dot r{k}", words) for k, words in enumerate(_RISKS.values(), 1)]
    if len(placed) < len(table):
        caption += (
            f" Not shown, for want of coordinates: {count(len(table) - len(placed), 'site')}."
        )
    return Drawing(canvas.svg(f"A map of {joined(row.site.name for row in placed)}."), caption, key)


def _next_date(site: SiteSummary, run: Overview) -> str:
    return run.terms_at(site).when(site.forecast[0].date)


def _usual_date(run: Overview) -> str:
    return Counter(_next_date(site, run) for site in run.sites).most_common(1)[0][0]


def _cells(site: SiteSummary, terms: Wording) -> list[str]:
    first, final = site.forecast[0], site.forecast[-1]
    cells = [f"{_ARROWS[site.trend]}{expected(dict(first))}\n{extent(dict(first))}"]
    if first.alerts:
        ever = final.alerts[0].p_exceed_by
        below = (
            ""
            if ever is None or first is final
            else f"\n{chance(ever)} by {terms.soon(final.date)}"
        )
        cells.append(chance(first.alerts[0].p_exceed) + below)
    return cells


def _small_plot(site: SiteSummary, terms: Wording) -> Markup:
    scale = Scale(site.log_offset is not None, site.log_offset or 0)
    past = scale.to_model(np.array([sample.value for sample in site.samples]))
    lower, median, upper = scale.to_model(
        np.array([(s.lower, s.median, s.upper) for s in site.forecast]).T
    )
    levels = scale.to_model(np.array([level.value for level in terms.thresholds[:1]]))
    before, after = np.linspace(-2, 0, len(past) + 1)[:-1], np.linspace(0, 1, len(median))
    canvas = Canvas((-2, 1), padded(past, lower, upper, levels), (72, 32), (2, 1, 2, 1))
    canvas.band(after, lower, upper, "wide")
    canvas.line(after, median, "centre")
    for level in levels:
        canvas.rule(level, "level")
    canvas.dots(before, past, "sample speck")
    return canvas.svg(f"Recent samples and the forecast at {site.name}")


def _chart(east: np.ndarray, north: np.ndarray) -> Canvas:
    """Axes in degrees, on which a kilometre is as long eastwards as northwards."""
    middle = (east.min() + east.max()) / 2, (north.min() + north.max()) / 2
    width, height = _MAP[0] - _MARGINS[0] - _MARGINS[2], _MAP[1] - _MARGINS[1] - _MARGINS[3]
    aspect = width / height / max(np.cos(np.radians(middle[1])), 0.1)
    reach = 0.6 * max(np.ptp(north), np.ptp(east) / aspect, _LEAST_DEGREES)
    x = middle[0] - reach * aspect, middle[0] + reach * aspect
    y = middle[1] - reach, middle[1] + reach
    canvas = Canvas(x, y, _MAP, _MARGINS)
    canvas.axes(
        [(at, _degrees((at + 180) % 360 - 180, "WE")) for at in round_numbers(*x, 5)],
        [(at, _degrees(at, "SN")) for at in round_numbers(*y, 5) if abs(at) <= 90],
    )
    return canvas


def _degrees(angle: float, sides: str) -> str:
    return f"{number(abs(angle), 6)}°{sides[angle >= 0]}"


def _label(canvas: Canvas, names: Sequence[str], points: np.ndarray) -> None:
    """Name each site on a side that has room, if either has."""
    taken = [(x - 3, x + 3, y) for x, y in points]
    for name, (x, y) in zip(names, points, strict=True):
        short = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        width = LETTER * len(short)
        for start, anchor, style in ((x + 8, x + 8, "name"), (x - 8 - width, x - 8, "name end")):
            clash = any(a < start + width and start < b and abs(y - c) < 11 for a, b, c in taken)
            if not clash and 0 <= start <= _MAP[0] - width:
                taken.append((start, start + width, y))
                canvas.text((anchor, y + 4), short, style)
                break
