"""One site's figures as SVG, drawn from the data that `plots.geometry` prepares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup

from forecastuq.core.thresholds import Threshold
from forecastuq.data import count
from forecastuq.plots import geometry
from forecastuq.plots.palette import NOT_CONVERGED, SCENARIOS
from forecastuq.report.findings import CLIMATOLOGY, Findings
from forecastuq.report.page.canvas import Canvas, padded
from forecastuq.report.past import HorizonRecord
from forecastuq.report.words import prose
from forecastuq.report.words.wording import Wording, joined, number, percent, spaced

_MANY_DATES = 20
_WIDEST_GAP = 3
_DATES = 4
_CROWDED = 60
_QUARTERS = [(share, percent(share)) for share in (0, 0.25, 0.5, 0.75, 1)]
_TITLED = (40, 20, 14, 36)

Key = list[tuple[str, str]]


@dataclass(frozen=True)
class Drawing:
    """A figure, its caption, and the CSS class and meaning of each of its marks."""

    svg: Markup
    caption: str
    key: Key
    warning: str = ""


class _TimePlot:
    """Values by date. A long gap, such as a winter, is drawn short."""

    def __init__(
        self, found: Findings, terms: Wording, samples: pd.DataFrame, rows: pd.DataFrame
    ) -> None:
        self._scale, self._samples, self._terms = found.scale, samples, terms
        self._dates = np.unique(np.concatenate([samples["date"], rows["date"]]))
        gaps = np.diff(self._dates) / np.timedelta64(1, "D")
        widest = _WIDEST_GAP * np.median(gaps) if len(gaps) else 1
        self._places = np.append(0, np.cumsum(np.minimum(gaps, widest)))
        self._stretches = np.append(0, np.cumsum(gaps > widest))
        levels = [level.value for level in terms.thresholds]
        values = (samples["value"], rows["lower"], rows["upper"], levels)
        self._span = padded(*map(self._y, values))
        self.canvas = Canvas(padded(self._places, by=0.03), self._span)
        title = geometry.value_title(terms.quantity, log=self._scale.log)
        self.canvas.axes(self._date_ticks(), self._value_ticks(), title)

    def forecasts(self, rows: pd.DataFrame, style: str, *, band: bool = True) -> None:
        at = self._at(rows)
        x, *ends = geometry.forecast_band(rows, self._stretches[at], self._places[at])
        lower, median, upper = map(self._y, ends)
        if band:
            self.canvas.band(x, lower, upper, "wide")
        self.canvas.line(x, median, style)
        if len(x) == 1:
            self.canvas.dots(x, median, f"{style} dot")

    def finish(self) -> Key:
        """Draw the levels and samples over the rest, and return their key."""
        levels = [level.value for level in self._terms.thresholds]
        for height in self._y(levels):
            self.canvas.rule(height, "level")
        key = [("level", f"alert at {joined(number(x, 10) for x in levels)}")] if levels else []
        size = "dot" if len(self._samples) < _CROWDED else "speck"
        for side, own in self._samples.groupby("censored"):
            style = "beyond" if side else f"sample {size}"
            self.canvas.dots(self._places[self._at(own)], self._y(own["value"]), style, int(side))
        if self._samples["censored"].any():
            key.append(("beyond", "beyond a detection limit"))
        return [("sample dot", "sample"), *key]

    def _at(self, rows: pd.DataFrame) -> np.ndarray:
        return np.searchsorted(self._dates, rows["date"].to_numpy())

    def _y(self, values: object) -> np.ndarray:
        return self._scale.to_model(np.asarray(values, dtype=float))

    def _value_ticks(self) -> list[tuple[float, str]]:
        low, high = self._scale.to_data(np.array(self._span))
        ticks = geometry.value_ticks(low, high, self._scale.offset if self._scale.log else None)
        return [(float(self._y(tick)), number(tick, 7)) for tick in ticks]

    def _date_ticks(self) -> list[tuple[float, str]]:
        dates = pd.DatetimeIndex(self._dates)
        wanted = np.linspace(0, self._places[-1], _DATES)
        chosen = np.unique(np.abs(self._places[:, None] - wanted).argmin(axis=0))
        seasons = len(dates) > _MANY_DATES and (dates[-1] - dates[0]).days > 200
        if seasons and self._terms.cadence != "year":
            return [(self._places[i], f"{dates[i]:%b %Y}") for i in chosen]
        return [(self._places[i], self._terms.soon(dates[i])) for i in chosen]


def fan(found: Findings, terms: Wording) -> Drawing:
    """Recent samples and the current forecast."""
    plot = _TimePlot(found, terms, _recent(found), found.outlook)
    plot.forecasts(found.outlook, "centre")
    key = [("centre", "expected"), ("wide", terms.range), *plot.finish()]
    words = f"Recent samples and the forecast at {found.name}. {prose.outlook(found, terms)}"
    caption = "The axis is squeezed towards the top, so that low and high levels both show."
    return _drawing(plot.canvas, found, words, caption * found.scale.log, key)


def futures(found: Findings, terms: Wording) -> Drawing:
    """The level expected under each scenario, over the ordinary forecast."""
    medians = found.scenarios.assign(
        lower=found.scenarios["median"], upper=found.scenarios["median"]
    )
    plot = _TimePlot(found, terms, _recent(found).tail(3), pd.concat([found.outlook, medians]))
    plot.forecasts(found.outlook, "centre")
    key = [("centre", "ordinary"), ("wide", f"its {terms.range}")]
    for k, (name, rows) in enumerate(found.scenarios.groupby("scenario", sort=False)):
        style = f"future s{k % len(SCENARIOS)}" + " dashed" * (k >= len(SCENARIOS))
        plot.forecasts(rows, style, band=False)
        key.append((style, str(name)))
    key += plot.finish()
    return _drawing(
        plot.canvas, found, f"The level expected at {found.name} under each scenario.", "", key
    )


def past_fan(found: Findings, lead: HorizonRecord, terms: Wording) -> Drawing:
    """Every past forecast at one horizon, and the samples."""
    rows, samples = geometry.past_forecasts(found.replay, lead.horizon)
    plot = _TimePlot(found, terms, samples, rows)
    plot.forecasts(rows, "centre")
    key = [("centre", "expected"), ("wide", terms.range), *plot.finish()]
    ahead = f"{terms.steps(lead.horizon)} ahead"
    words = (
        f"Past forecasts at {found.name}, made {ahead}. "
        f"Their range held {lead.covered} of {count(lead.n, 'sample')}."
    )
    caption = f"What was forecast {ahead}, and the samples that followed."
    return _drawing(plot.canvas, found, words, caption, key)


def reliability(found: Findings, bins: pd.DataFrame, level: Threshold, terms: Wording) -> Drawing:
    """How often a level was passed, against the chance that was given."""
    canvas, (x, y, counts) = _square(*geometry.RELIABILITY_TITLES), geometry.reliability_curve(bins)
    canvas.line(x, y, "centre")
    canvas.dots(x, y, "centre dot")
    for at, n in zip(canvas.place(x, y), counts, strict=True):
        canvas.text((at[0], at[1] - 8), n, "middle")
    pairs = (
        f"{percent(row.frequency)} when about {percent(row.p_exceed)} was given"
        for row in bins.itertuples()
    )
    words = f"Samples passed {terms.limit(level)}: {'; '.join(pairs)}."
    caption = (
        f"Can the chances of passing {terms.limit(level)} be taken at their word? Dots near the "
        "diagonal say yes. The figures count the forecasts, at all horizons: trust a dot with few "
        "behind it less."
    )
    return _drawing(canvas, found, words, caption, [])


def calibration(found: Findings, terms: Wording) -> Drawing:
    """Observed against stated coverage, at the first and last horizons."""
    canvas, key = _square(*geometry.CALIBRATION_TITLES), []
    ends = spaced(found.leads, 2)
    for lead, style in zip(ends, ("centre", "centre dashed"), strict=False):
        stated, inside, _ = geometry.coverage_curve(found.replay, lead.horizon)
        canvas.line(stated, inside, style)
        key.append((style, f"{terms.steps(lead.horizon)} ahead"))
    held = "; ".join(f"{percent(e.covered / e.n)} at {terms.steps(e.horizon)}" for e in ends)
    words = f"Calibration at {found.name}. The samples inside the {terms.range}: {held}."
    caption = "Calibration of the predictive intervals. Below the diagonal they are too narrow."
    return _drawing(canvas, found, words, caption, key)


def skill(
    found: Findings, scores: pd.DataFrame, comparisons: pd.DataFrame, terms: Wording
) -> Drawing:
    """Skill against climatology by horizon."""
    x, middle, lower, upper = geometry.skill_curve(scores, comparisons, CLIMATOLOGY)
    span = padded(middle, lower, upper, 0)
    canvas = Canvas(padded(x), span, margins=_TITLED)
    canvas.axes(
        [(h, str(h)) for h in spaced(x.tolist())],
        [(share, f"{number(100 * share)}%") for share in geometry.round_numbers(*span)],
        f"skill against {CLIMATOLOGY}",
        f"{terms.cadence}s ahead",
    )
    canvas.band(x, lower, upper, "wide")
    canvas.rule(0, "axis")
    canvas.line(x, middle, "centre")
    canvas.dots(x, middle, "centre dot")
    words = "; ".join(
        f"{terms.steps(e.horizon)}: {prose.verdict(e)}" for e in spaced(found.leads, 2)
    )
    key = [("centre", found.model), ("wide", "95% interval")]
    caption = "Skill by horizon. Above zero is better."
    return _drawing(canvas, found, f"Skill at {found.name}. {words}.", caption, key)


def swatch(style: str) -> Markup:
    """A mark as it appears in a key."""
    canvas = Canvas((0, 1), (0, 1), (18, 10), (0, 0, 0, 0))
    if style == "wide":
        canvas.band([0, 1], [0, 0], [1, 1], style)
    elif style == "beyond" or "dot" in style:
        canvas.dots(0.5, 0.5, style, -(style == "beyond"))
    else:
        canvas.rule(0.5, style)
    return canvas.svg("key")


def _recent(found: Findings) -> pd.DataFrame:
    return found.samples.tail(geometry.steps_back(len(found.outlook)))


def _square(x_title: str, y_title: str) -> Canvas:
    canvas = Canvas((-0.04, 1.04), (-0.04, 1.12), (360, 230), _TITLED)
    canvas.axes(_QUARTERS, _QUARTERS, y_title, x_title)
    canvas.line([0, 1], [0, 1], "axis")
    return canvas


def _drawing(
    canvas: Canvas, found: Findings, words: str, caption: str, key: Sequence[tuple[str, str]]
) -> Drawing:
    return Drawing(canvas.svg(words), caption, list(key), "" if found.settled else NOT_CONVERGED)
