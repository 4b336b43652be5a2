"""The report's sentences, made from its numbers."""

import math

import pandas as pd

from forecastuq.report.findings import CLIMATOLOGY, Findings
from forecastuq.report.record import ALERT, CAUTIOUS_ALERT, Lead
from forecastuq.report.wording import Terms, chance, count, day, digits_for, number, percent

SOURCES = {
    "initial_conditions": ("The starting level", "samples measure it only roughly"),
    "parameters": ("The model's settings", "they are learnt from a limited record"),
    "drivers": ("Future conditions", "drivers such as the weather are not yet known"),
    "process_error": ("Unexplained change", "ups and downs that the model cannot foresee"),
    "random_effects": ("Differences between years", "each year has its own character"),
    "model_structure": ("The choice of model", "the blended models disagree"),
}
"""Each source's plain name, and why it makes a forecast uncertain."""

EXPERIMENTS = {
    "replicates": "Taking three samples on each visit",
    "twice_as_often": "Sampling twice as often",
    "perfect_drivers": "Knowing future conditions exactly",
    "twice_the_seasons": "Having twice the years of data",
    "half_as_often": "Sampling half as often",
    "floor": "The most that better data could do",
}

_WORTHWHILE = 0.05
_NOTICEABLE = 0.005


def outlook(found: Findings, terms: Terms) -> str:
    """The coming level, and the chance of passing the threshold."""
    rows = found.outlook
    first, final = rows.iloc[0], rows.iloc[-1]
    digits = digits_for(first["lower"], first["upper"])
    text = f"Expect about {terms.amount(first['median'], digits)} {terms.on(first['date'])}"
    if len(rows) > 1:
        change = final["median"] - first["median"]
        steady = abs(change) <= 0.1 * min(abs(first["median"]), first["upper"] - first["lower"])
        trend = f"{'rising' if change > 0 else 'falling'} to"
        later = (
            "with little change" if steady else f"{trend} {terms.amount(final['median'], digits)}"
        )
        text += f", {later} by {terms.when(final['date'])}"
    if found.between_seasons:
        text = f"The season is over, so this is for the start of the next. {text}"
    if terms.threshold is None:
        return f"{text}. The next sample could be anywhere from {extent(first)}."
    top = riskiest(rows)
    if top["p_exceed"] < 0.01:
        return f"{text}. The chance of a sample over {terms.limit} stays under 1%."
    when = f"highest {terms.on(top['date'])}, at " if len(rows) > 1 else ""
    return f"{text}. The chance of a sample over {terms.limit} is {when}{chance(top['p_exceed'])}."


def riskiest(rows: pd.DataFrame) -> pd.Series:
    """The forecast with the highest chance of passing the threshold."""
    return rows.iloc[int(rows["p_exceed"].fillna(0).to_numpy().argmax())]


def expected(row: pd.Series) -> str:
    """A forecast's median."""
    return number(row["median"], digits_for(row["lower"], row["upper"]))


def extent(row: pd.Series) -> str:
    """A forecast's 95% range."""
    digits = digits_for(row["lower"], row["upper"])
    return f"{number(row['lower'], digits)} to {number(row['upper'], digits)}"


def reading(row: pd.Series) -> str:
    """A sample's value, or the limit that it lay beyond."""
    return {-1: "under ", 0: "", 1: "over "}[int(row["censored"])] + number(row["value"], 5)


def last_sample(found: Findings, terms: Terms) -> str:
    """The last sample and its date."""
    amount = f"{reading(found.last)} {terms.units}".rstrip()
    return f"The last sample was {amount}, on {day(found.last['date'])}."


def track_record(found: Findings, terms: Terms) -> str:
    """How the shortest forecasts fared."""
    if not found.leads:
        return "No past forecast could be checked against a sample yet."
    lead, (start, end) = found.leads[0], found.period
    period = f"From {terms.when(start)} to {terms.when(end)}" if start < end else "So far"
    text = (
        f"{period}, the range forecast "
        f"{terms.steps(lead.horizon)} ahead held {lead.covered} of {count(lead.n, 'sample')}."
    )
    if math.isnan(lead.skill) or found.model == CLIMATOLOGY:
        return text
    return (
        f"{text} The forecast's error was {percent(abs(lead.skill))} "
        f"{'smaller' if lead.skill > 0 else 'larger'} than that of quoting "
        f"{terms.usual}{'' if lead.clear else ', a difference that could be luck'}."
    )


def verdict(lead: Lead) -> str:
    """A horizon's skill against climatology, for a table."""
    if math.isnan(lead.skill):
        return "not compared"
    if abs(lead.skill) < _NOTICEABLE:
        return "the same"
    size = f"{percent(abs(lead.skill))} {'better' if lead.skill > 0 else 'worse'}"
    return size if lead.clear else f"{size}, could be luck"


def alerts(lead: Lead, terms: Terms) -> str:
    """What counts as an alert, and what a more cautious rule would have done."""
    rule = f"An alert is a forecast chance of {percent(ALERT)} or more."
    if not lead.alerts.events:
        return f"{rule} No sample checked was over {terms.limit}, so alerts are untested."
    cautious = lead.cautious_alerts
    return (
        f"{rule} Acting on a chance of {percent(CAUTIOUS_ALERT)} instead, "
        f"{terms.steps(lead.horizon)} ahead, would have caught {cautious.hits} of "
        f"{cautious.events}, with {count(cautious.false_alarms, 'false alarm')}."
    )


def archive(rows: pd.DataFrame) -> str:
    """How the forecasts that were really issued have fared."""
    if rows.empty or (checked := rows["covered"].dropna()).empty:
        return ""
    return (
        f"Of the forecasts really issued so far, {len(checked):,} can be checked against a "
        f"sample, and the range held {int(checked.sum()):,}."
    )


def sources(shares: pd.DataFrame, terms: Terms) -> str:
    """The largest source at the first and last horizons."""
    if shares.empty:
        return "This forecast has no uncertainty to divide."
    first, final = shares.columns[0], shares.columns[-1]
    near, far = shares[first].idxmax(), shares[final].idxmax()
    text = (
        f"The largest source is {SOURCES[near][0].lower()}: "
        f"{percent(shares[first][near])} of the uncertainty {terms.steps(first)} ahead"
    )
    if first == final:
        return f"{text}."
    later = percent(shares[final][far])
    if far == near:
        return f"{text}, and {later} at {terms.steps(final)}."
    return f"{text}. At {terms.steps(final)} it is {SOURCES[far][0].lower()}, with {later}."


def advice(narrowing: pd.DataFrame, terms: Terms) -> str:
    """The change in monitoring that would help most, and the most that any could."""
    if narrowing.empty:
        return ""
    options = narrowing.drop(["current", "half_as_often", "floor"])
    best = options.max(axis=1).idxmax()
    horizon = options.loc[best].idxmax()
    gain, floor = options[horizon][best], narrowing[horizon]["floor"]
    text = "No change in monitoring would narrow the range noticeably."
    if gain >= _NOTICEABLE:
        text = (
            f"{EXPERIMENTS[best]} would help most, narrowing the range {terms.steps(horizon)} "
            f"ahead by {'only ' if gain < _WORTHWHILE else ''}{percent(gain)}."
        )
    if floor < _NOTICEABLE:
        return f"{text} Only a model that explains more of the ups and downs could do so."
    return (
        f"{text} No amount of monitoring would narrow it by more than {percent(floor)}: that "
        "takes a model, or a new driver, that explains more of the ups and downs."
    )


def change(narrowing: float) -> str:
    """A change in the width of the range, for a table.

    >>> change(0.042), change(-0.08), change(0.001)
    ('4% narrower', '8% wider', 'no change')
    """
    if abs(narrowing) <= _NOTICEABLE:
        return "no change"
    return f"{percent(abs(narrowing))} {'narrower' if narrowing > 0 else 'wider'}"
