"""The manager's tables and bars, as text that is ready to set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from forecastuq.plots.palette import SOURCE_COLORS
from forecastuq.report import prose
from forecastuq.report.findings import Findings
from forecastuq.report.record import Lead
from forecastuq.report.wording import Terms, chance, percent

_MOST_HORIZONS = 8
_LABELLED_FROM = 0.09


@dataclass(frozen=True)
class Table:
    """A table whose first column names its rows, some of which may be `marked`.

    What follows a newline in a cell is small print.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    marked: Sequence[str] = ()


@dataclass(frozen=True)
class Bar:
    """Shares side by side, each a colour, a width and a label, and the whole in words."""

    name: str
    parts: list[tuple[str, str, str]]
    description: str
    negative: str


def spaced(items: Sequence[Any], most: int = _MOST_HORIZONS) -> list[Any]:
    """At most so many items, evenly spaced from the first to the last.

    >>> spaced(range(1, 31), 4)
    [1, 11, 20, 30]
    """
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


def outlook(found: Findings, terms: Terms) -> Table:
    """The current forecast by date."""
    rows, asked = found.outlook, terms.threshold is not None
    shown = {*spaced(rows["horizon"].tolist()), prose.riskiest(rows)["horizon"]}
    header = ["Date", "Expected", "95% range", f"Chance of passing {terms.limit}"]
    cells = [
        [terms.when(row["date"]), prose.expected(row), prose.extent(row), chance(row["p_exceed"])]
        for _, row in rows[rows["horizon"].isin(shown)].iterrows()
    ]
    note = "A sample is as likely to be above the expected level as below it, and should fall "
    note += "in the range 19 times in 20."
    if len(shown) < len(rows):
        note += f" All {len(rows)} dates are in forecasts.csv."
    caption = terms.variable + ("" if terms.units in terms.variable else f" ({terms.units})")
    return Table(caption, header[: 3 + asked], [row[: 3 + asked] for row in cells], note)


def verdict(lead: Lead) -> str:
    """A cell with the skill against climatology."""
    return prose.verdict(lead).replace(", ", "\n")


def coverage(lead: Lead) -> str:
    """A cell with the samples that fell in the range."""
    return f"{percent(lead.covered / lead.n)}\n{lead.covered} of {lead.n}"


def track_record(leads: Sequence[Lead], terms: Terms) -> Table:
    """Skill and coverage by horizon."""
    rows = [[terms.steps(lead.horizon), verdict(lead), coverage(lead)] for lead in spaced(leads)]
    return Table(
        "Past forecasts against the samples",
        ["Looking ahead", "Against the usual level", "Samples in the range"],
        rows,
        f"{terms.usual.capitalize()} is also called climatology. "
        "The range should hold about 95% of the samples.",
    )


def alerts(leads: Sequence[Lead], terms: Terms) -> Table | None:
    """Hits, misses and false alarms by horizon."""
    if terms.threshold is None or not leads:
        return None
    rows = [
        [terms.steps(lead.horizon), *map(str, (a.hits, a.misses, a.false_alarms, a.quiet))]
        for lead in spaced(leads)
        for a in [lead.alerts]
    ]
    return Table(
        f"Alerts for samples over {terms.limit}",
        ["Looking ahead", "Hits", "Misses", "False alarms", "Rightly quiet"],
        rows,
        prose.alerts(leads[0], terms),
    )


def peaks(found: Findings, terms: Terms) -> Table | None:
    """The highest peaks, and what was forecast for them."""
    if found.peaks.empty:
        return None
    rows = [
        [
            terms.when(row["date"]),
            prose.reading(row),
            f"{prose.expected(row)}\n{prose.extent(row)}",
            "no" if row["missed"] else "yes",
        ]
        for _, row in found.peaks.iterrows()
    ]
    return Table(
        f"The highest peaks, forecast {terms.steps(found.peaks['horizon'].iloc[0])} ahead",
        ["Date", "Sample", "Expected, and range", "Foreseen"],
        rows,
        "A peak was foreseen if it was not above the range, and the expected level rose at least "
        "half of the way to it from a typical sample.",
    )


def experiments(narrowing: pd.DataFrame, terms: Terms, *, drivers: bool, log: bool) -> Table | None:
    """What each change in monitoring would do to the range."""
    if narrowing.empty:
        return None
    horizons = spaced(narrowing.columns, 2)
    rows = [
        [label, *(prose.change(narrowing[horizon][name]) for horizon in horizons)]
        for name, label in prose.EXPERIMENTS.items()
        if drivers or name != "perfect_drivers"
    ]
    return Table(
        "What would change the range",
        ["Change", *(f"{terms.steps(horizon)} ahead" for horizon in horizons)],
        rows,
        "These are estimates from the fitted model, for the range of a single sample"
        + (", as drawn on the log scale." if log else "."),
    )


def bars(shares: pd.DataFrame, name: Callable[[Any], str]) -> list[Bar]:
    """A bar for each column of shares. A negative share has no width, so it is spelt out."""
    found = []
    for column, values in shares.items():
        words = {term: f"{prose.SOURCES[term][0]} {percent(v)}" for term, v in values.items()}
        parts = [
            (SOURCE_COLORS[term], f"{100 * v:.2f}", percent(v) if v >= _LABELLED_FROM else "")
            for term, v in values.items()
            if v > 0
        ]
        negative = ", ".join(words[term] for term, v in values.items() if v < -0.005)
        found.append(Bar(name(column), parts, ", ".join(words.values()), negative))
    return found


def key(shares: pd.DataFrame) -> list[tuple[str, str, str, str]]:
    """The colour, plain name, reason and technical name of each source among some shares."""
    return [(SOURCE_COLORS[s], *prose.SOURCES[s], s.replace("_", " ")) for s in shares.index]
