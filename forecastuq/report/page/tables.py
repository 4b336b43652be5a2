"""The manager's tables and bars, with their cells formatted as text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from forecastuq.core.thresholds import Threshold
from forecastuq.plots.palette import SOURCE_COLORS, STATE_COLORS
from forecastuq.report.findings import Findings, narrowing
from forecastuq.report.past import HorizonRecord
from forecastuq.report.words import advice, prose
from forecastuq.report.words.wording import (
    MISSING,
    Wording,
    chance,
    expected,
    extent,
    fixed,
    joined,
    percent,
    ratio,
    reading,
    spaced,
)

_LABELLED_FROM = 0.09
_COLORS = SOURCE_COLORS | STATE_COLORS

Sources = Mapping[str, tuple[str, str]]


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
    """A stacked bar: each share's colour, width and label, and a description in words."""

    name: str
    parts: list[tuple[str, str, str]]
    description: str
    negative: str


def outlook(found: Findings, terms: Wording) -> Table:
    """The current forecast by date."""
    rows = found.outlook[found.outlook["horizon"].isin(_shown(found))]
    cells = [[terms.when(row["date"]), expected(row), extent(row)] for _, row in rows.iterrows()]
    note = "A sample is as likely to be above the expected level as below it, and should fall "
    note += f"in the range {100 * terms.interval:.0f} times in 100."
    if len(rows) < len(found.outlook):
        note += f" All {len(found.outlook)} dates are in forecasts.csv."
    return Table(terms.quantity, ["Date", "Expected", terms.range], cells, note)


def chances(found: Findings, terms: Wording) -> Table | None:
    """The chance of passing each level, by date."""
    if not terms.thresholds:
        return None
    cells: dict[str, list[str]] = {}
    for row in found.alerts[found.alerts["horizon"].isin(_shown(found))].itertuples():
        text = chance(row.p_exceed) + " ▲" * (row.act is True)
        if row.horizon > 1 and pd.notna(row.p_exceed_by):
            text += f"\n{chance(row.p_exceed_by)} by then"
        cells.setdefault(terms.when(row.date), []).append(text)
    note = "“By then” is the chance that any sample up to that date is over the level."
    note *= len(cells) > 1
    if terms.cost_loss is not None:
        note += f" ▲ marks a chance of {ratio(terms.cost_loss)} or more, at which acting pays."
    note += "".join(
        f" Over {terms.limit(t)}: {t.action.rstrip('.')}." for t in terms.thresholds if t.action
    )
    header = ["Date", *map(terms.named, terms.thresholds)]
    return Table(
        "Chance of a sample over each level",
        header,
        [[date, *own] for date, own in cells.items()],
        note,
    )


def scenarios(found: Findings, terms: Wording) -> Table:
    """Each scenario at the first and last steps."""
    rows = found.scenarios[
        found.scenarios["horizon"].isin(spaced(found.outlook["horizon"].tolist(), 2))
    ]
    header = [
        "Scenario",
        "Expected",
        "Change",
        *(f"Chance over {terms.limit(t)}" for t in terms.thresholds[:1]),
    ]
    cells = [
        [
            f"{row['scenario']}\n{terms.when(row['date'])}",
            f"{expected(row)}\n{extent(row)}",
            advice.difference(row, found),
            chance(row["p_exceed"]),
        ][: len(header)]
        for _, row in rows.iterrows()
    ]
    note = (
        f"Beneath each figure is its {terms.range}. The change is from the ordinary forecast, with "
        "all else kept the same."
    )
    return Table(terms.quantity, header, cells, note)


def _shown(found: Findings) -> set[int]:
    """A few horizons, among them the one with the highest chance."""
    horizons = found.outlook["horizon"].tolist()
    return {*spaced(horizons), horizons[found.outlook["p_exceed"].fillna(0).to_numpy().argmax()]}


def track_record(leads: Sequence[HorizonRecord], terms: Wording) -> Table:
    """Skill and coverage by horizon."""
    rows = [
        [terms.steps(lead.horizon), prose.verdict(lead), prose.coverage(lead)]
        for lead in spaced(leads)
    ]
    return Table(
        "Past forecasts against the samples",
        ["Looking ahead", "Against the usual level", "Samples in the range"],
        rows,
        f"{terms.usual.capitalize()} is also called climatology. "
        f"The range should hold about {percent(terms.interval)} of the samples.",
    )


def alerts(rows: pd.DataFrame, level: Threshold, terms: Wording) -> Table:
    """Hits, misses and false alarms by horizon, from a level's `alert_record`."""
    rule = rows["cost_loss"].iloc[0]
    cells = [
        [
            terms.steps(row.horizon),
            *map(str, (row.hits, row.misses, row.false_alarms)),
            f"{row.onsets_caught} of {row.onsets}" if row.onsets else MISSING,
        ]
        for row in spaced(list(rows[rows["cost_loss"] == rule].itertuples()))
    ]
    return Table(
        f"Alerts for samples over {terms.limit(level)}",
        ["Looking ahead", "Caught", "Missed", "False alarms", "Onsets caught"],
        cells,
        f"An alert is a chance of {ratio(rule)} or more. An onset is a sample over the level "
        "after one that was not.",
    )


def rules(rows: pd.DataFrame, terms: Wording) -> Table | None:
    """What the advice and each simple rule would have cost."""
    if terms.cost_loss is None:
        return None
    row = rows.iloc[0]
    costs = {"following the forecast": row["cost"]}
    costs |= {rule: row[f"cost_{key}"] for key, rule in advice.RIVALS.items()}
    costs |= {"knowing the future": row["cost_perfect"]}
    return Table(
        f"What {row['n']} decisions, {terms.steps(row['horizon'])} ahead, would have cost",
        ["Rule", "Cost"],
        [
            [rule.capitalize(), fixed(cost, 1 if terms.cost_loss >= 0.05 else 2)]
            for rule, cost in costs.items()
        ],
        f"Each miss costs 1, and each action {terms.cost_loss:g}.",
        marked=["Following the forecast"],
    )


def peaks(found: Findings, terms: Wording) -> Table | None:
    """The highest peaks, and what was forecast for them."""
    if found.peaks.empty:
        return None
    rows = [
        [
            terms.when(row["date"]),
            reading(row),
            f"{expected(row)}\n{extent(row)}",
            "no" if row["missed"] else "yes",
        ]
        for _, row in found.peaks.iterrows()
    ]
    return Table(
        f"The highest peaks, forecast {terms.steps(found.peaks['horizon'].iloc[0])} ahead",
        ["Date", f"Sample, {terms.units}".rstrip(", "), "Expected, and range", "Foreseen"],
        rows,
        "A peak was foreseen if it was not above the range, and the expected level rose at least "
        "half of the way to it from a typical sample.",
    )


def experiments(rows: pd.DataFrame, terms: Wording, *, drivers: bool, log: bool) -> Table | None:
    """What each change in monitoring would do to the range, or why that is not known."""
    if rows.empty:
        return None
    gains = narrowing(rows)
    horizons = spaced(gains.columns, 2)
    shown = rows[rows["horizon"].isin(horizons) & (rows["note"] != "")]
    reasons = dict.fromkeys(note.partition(": ")[2] for note in shown["note"])
    return Table(
        "What would change the range",
        ["Change", *(f"{terms.steps(horizon)} ahead" for horizon in horizons)],
        [
            [label, *(prose.narrowed(gains[horizon][name]) for horizon in horizons)]
            for name, label in prose.EXPERIMENTS.items()
            if name in gains.index and (drivers or name != "perfect_drivers")
        ],
        "These are estimates from the fitted model, for a usual forecast within the season and the "
        f"range of a single sample{', as drawn on the log scale' if log else ''}."
        + (f" Some cannot be run, because {joined(reasons)}." if reasons else ""),
    )


def bars(
    shares: pd.DataFrame, name: Callable[[Any], str], sources: Sources = prose.SOURCES
) -> list[Bar]:
    """A bar for each column of shares. A negative share has no width, so it is spelt out."""
    found = []
    for column, values in shares.items():
        words = {term: f"{sources[term][0]} {percent(v)}" for term, v in values.items()}
        parts = [
            (_COLORS[term], f"{100 * v:.2f}", percent(v) if v >= _LABELLED_FROM else "")
            for term, v in values.items()
            if v > 0
        ]
        negative = ", ".join(words[term] for term, v in values.items() if v < -0.005)
        found.append(Bar(name(column), parts, ", ".join(words.values()), negative))
    return found


def key(shares: pd.DataFrame, sources: Sources = prose.SOURCES) -> list[tuple[str, str, str, str]]:
    """The colour, plain name, reason and technical name of each source among some shares."""
    return [
        (_COLORS[term], *sources[term], term.replace("_", " ").replace("[", ", ").rstrip("]"))
        for term in shares.index
    ]
