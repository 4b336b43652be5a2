"""The sentences on which a manager acts: chances, advice, its past worth, and what-ifs."""

import math
from typing import Any

import pandas as pd

from forecastuq.core.thresholds import Threshold
from forecastuq.data import count
from forecastuq.report.findings import Findings
from forecastuq.report.words.wording import Wording, chance, expected, joined, number, ratio, spaced

NO_ACTION = "No action now"
RIVALS = {
    "last_sample": "acting on the last sample",
    "always": "always acting",
    "never": "never acting",
}
"""The simple rules against which advice is judged."""

NOT_A_CAUSE = (
    "A scenario shows what went with such conditions in the past. A fitted effect need not be a "
    "cause, so bringing the conditions about may not have the same result."
)

_FEW_EVENTS = 10


def chances(found: Findings, level: Threshold, terms: Wording) -> str:
    """The chance of passing a level at the next step, and at any step."""
    rows = found.alerts_at(level.value)
    first, final = rows.iloc[0], rows.iloc[-1]
    text = f"The chance of a sample over {terms.named(level)} is {chance(first['p_exceed'])}"
    text += f" {terms.on} {terms.soon(first['date'])}"
    if len(rows) == 1 or math.isnan(final["p_exceed_by"]):
        return f"{text}."
    return (
        f"{text}, and {chance(final['p_exceed_by'])} at least once by {terms.soon(final['date'])}."
    )


def actions(found: Findings, terms: Wording) -> list[str]:
    """Every action that is due, that of the highest level first."""
    due = [
        level.action or f"Act now: {level.name}".removesuffix(": ")
        for level in reversed(_due(found, terms))
    ]
    # "Post signs and watch for scums" has already said "Post signs".
    return [
        one for one in dict.fromkeys(due) if not any(each.startswith(f"{one} and ") for each in due)
    ]


def advice(found: Findings, terms: Wording) -> tuple[str, str]:
    """What to do now, and why. The next step decides, since a new forecast will follow it."""
    if terms.cost_loss is None:
        return "", ""
    rows = {level: found.alerts_at(level.value) for level in terms.thresholds}
    due, bar = _due(found, terms), ratio(terms.cost_loss)
    clauses: list[str] = []
    for level in due[::-1] or terms.thresholds[:1]:
        odds = chance(rows[level]["p_exceed"].iloc[0])
        odds = f"just under {bar}" if odds == bar and not due else odds
        clauses.append(f"of passing {terms.limit(level)} {'' if clauses else 'is '}{odds}")
    why = f"The chance {joined(clauses, len(clauses))}, and acting pays from {bar}."
    later = [
        f"at {terms.named(higher)} it would pay by {terms.soon(date)}"
        for higher in terms.thresholds[len(due) :]
        for date in rows[higher]["date"][rows[higher]["act"]].head(1)
    ]
    why += f" Be ready: {joined(later, len(later))}." * bool(later)
    if not due:
        over = found.last["censored"] >= 0 and found.last["value"] > terms.thresholds[0].value
        return NO_ACTION, why + " The last sample was itself over that level." * bool(over)
    *first, last = actions(found, terms)
    return " ".join([*map(sentence, first), sentence(last) if first else last]), why


def sentence(text: str) -> str:
    """A user's words, with a full stop unless they end in a mark of their own."""
    return text if text.endswith((".", "!", "?")) else f"{text}."


def _due(found: Findings, terms: Wording) -> list[Threshold]:
    """The levels at which acting pays at the next step, the lowest first."""
    if terms.cost_loss is None:
        return []
    return [level for level in terms.thresholds if found.alerts_at(level.value)["act"].iloc[0]]


def unbeaten(row: Any) -> list[str]:
    """The simple rules that cost no more than the advice, in a row of `alert_record`."""
    return [rule for key, rule in RIVALS.items() if getattr(row, f"cost_{key}") <= row.cost + 1e-9]


def worth(rows: pd.DataFrame, level: Threshold, terms: Wording) -> str:
    """What acting on the forecast would have done at one level, from its `alert_record`."""
    first = next(rows.itertuples())
    if not first.events:
        return (
            f"No sample checked was over {terms.limit(level)}, so alerts at that level are "
            f"untested. There would have been {count(first.false_alarms, 'false alarm')}"
            f"{', and the forecast was worth no more than never acting' * bool(terms.cost_loss)}."
        )
    sentences = [
        f"Acting on a chance of {ratio(row.cost_loss)}, {terms.steps(row.horizon)} ahead, would "
        f"have caught {row.hits} of {count(row.events, 'sample')} over {terms.limit(level)}, with "
        f"{count(row.false_alarms, 'false alarm')}."
        for row in rows[rows["horizon"] == first.horizon].itertuples()
    ]
    if terms.cost_loss is not None:
        rivals = unbeaten(first)
        sentences.append(
            f"Here the forecast was worth no more than {joined(rivals)}."
            if rivals
            else f"That cost less than {joined(RIVALS.values())}."
        )
        if first.events < _FEW_EVENTS:
            sentences.append("With so few cases, that could be luck.")
    sentences.append(_notice(rows[rows["cost_loss"] == first.cost_loss], terms))
    return " ".join(filter(None, sentences))


def _notice(rows: pd.DataFrame, terms: Wording) -> str:
    """A sentence on how early the rule warned that the level would be newly passed."""
    ends = [row for row in spaced(list(rows.itertuples()), 2) if row.onsets]
    warned = (
        f"{row.onsets_caught} of {row.onsets} at {terms.steps(row.horizon)} ahead" for row in ends
    )
    return f"When the level was newly passed, it had warned of {joined(warned)}." if ends else ""


def scenarios(found: Findings, terms: Wording) -> list[str]:
    """What each scenario does to the last step of the forecast."""
    if found.scenarios.empty:
        return []
    sentences, ordinary = [], expected(found.outlook.iloc[-1])
    for name, rows in found.scenarios.groupby("scenario", sort=False):
        row = rows.iloc[-1]
        amount = terms.with_units(expected(row))
        text = f"Under “{name}”, expect about {amount} {terms.on} {terms.when(row['date'])}"
        if row["difference_lower"] == row["difference_upper"] == 0:
            text += f". It makes next to no difference to {found.model} then."
        else:
            text += f" in place of {ordinary}. The change could be from {_range_of_change(row)}."
        if rows["outside_training"].any():
            text += (
                " It lies outside the conditions that the model learnt from, so this is a guess."
            )
        sentences.append(text)
    return sentences


def difference(row: pd.Series, found: Findings) -> str:
    """A cell with a scenario's change in the expected level, and the range of the change.

    The median change would mislead: in a blend it is zero if most members ignore the driver.
    """
    ordinary = found.outlook["median"].iloc[row["horizon"] - 1]
    same = row["difference_lower"] == row["difference_upper"] == 0
    return "none" if same else f"{_signed(row['median'] - ordinary)}\n{_range_of_change(row)}"


def _range_of_change(row: pd.Series) -> str:
    return f"{_signed(row['difference_lower'])} to {_signed(row['difference_upper'])}"


def _signed(value: float) -> str:
    return ("+" if value > 0 else "") + number(value, 2)
