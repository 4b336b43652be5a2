"""The report's sentences, made from its numbers."""

import math
from collections.abc import Mapping

import pandas as pd

from forecastuq.data import count
from forecastuq.forecasting.monitoring import BY_THE_FILTER, CANNOT_BE_RUN
from forecastuq.report.findings import CLIMATOLOGY, Findings
from forecastuq.report.past import HorizonRecord, direction
from forecastuq.report.words.wording import (
    MISSING,
    Wording,
    chance,
    day,
    expected,
    extent,
    number,
    percent,
    reading,
)

MODELS = {
    "Adaptive": "follows a seasonal pattern that can change over the years, a slowly moving "
    "level, and short-lived departures from both",
    "Stacked": "blends several models, and leans on those that have forecast best so far",
    "Ensemble": "blends several models in equal parts",
    "Seasonal": "follows the usual pattern of the season, and expects a departure from it to fade",
    "MultiSite": "learns from all the sites together",
    "BaseLM": "starts from the latest samples and drifts back to a typical level",
    "RW": "expects the level to stay where the latest samples put it",
    CLIMATOLOGY: "gives the usual level, whatever the latest samples show",
}
"""What each model that may head a report does."""

SOURCES = {
    "initial_conditions": (
        "The starting conditions",
        "today's level, and how much of it will last. To see the two apart, run this again",
    ),
    "initial_conditions[level]": (
        "Today's level",
        "samples measure it only roughly. More samples, or more precise ones, would reduce this",
    ),
    "initial_conditions[hidden]": (
        "How much of today's level will last",
        "part is a passing swing and part a lasting change, and even an exact sample cannot tell "
        "which. Reducing this takes measurements of the causes, and a model that uses them",
    ),
    "parameters": (
        "The model's settings",
        "they are learnt from a limited record. More years of data would reduce this",
    ),
    "drivers": (
        "Future conditions",
        "drivers such as the weather are not yet known. A forecast of them would reduce this",
    ),
    "process_error": (
        "Unexplained change",
        "ups and downs that the model cannot foresee. Only a better model would reduce this",
    ),
    "random_effects": (
        "Differences between years",
        "each year has its own character, which shows as its samples come in",
    ),
    "model_structure": (
        "The choice of model",
        "the blended models disagree. A longer record would show which to trust",
    ),
}
"""Each source's plain name, why it makes a forecast uncertain, and what would reduce it."""

AT_AN_OPENING = SOURCES | {
    "initial_conditions[level]": (
        "The level at which the season opens",
        "it has not been sampled yet. The season's first samples will reduce this",
    ),
    "initial_conditions[hidden]": (
        "How much of the opening level will last",
        SOURCES["initial_conditions[hidden]"][1],
    ),
}

EXPERIMENTS = {
    "replicates": "Taking three samples on each visit",
    "twice_as_often": "Sampling twice as often",
    "perfect_drivers": "Knowing future conditions exactly",
    "twice_the_seasons": "Having twice the years of data",
    "half_as_often": "Sampling half as often",
    "not_visited": "No longer visiting this site, and forecasting it from the others",
    "without_sensor": "Giving up the sensor",
    "sensor_alone": "Relying on the sensor, with no samples",
    "floor": "The most that better data could do",
}

_UNSURPRISING = 0.1
_WORTHWHILE = 0.05
_NOTICEABLE = 0.005


def outlook(found: Findings, terms: Wording) -> str:
    """The coming level and its range."""
    first, final = found.outlook.iloc[0], found.outlook.iloc[-1]
    text = (
        f"Expect about {terms.with_units(expected(first))} {terms.on} {terms.when(first['date'])}"
    )
    if len(found.outlook) > 1:
        later = expected(final)
        trends = {-1: f"falling to {later}", 0: "with little change", 1: f"rising to {later}"}
        text += f", {trends[direction(first, final)]} by {terms.soon(final['date'])}"
    if found.opening:
        text = f"This is for the start of a new season. {text}"
    return f"{text}. The next sample could be from {terms.with_units(extent(first))}."


def change(found: Findings, terms: Wording) -> str:
    """What has changed since the forecast before this one, and why."""
    before, now = found.revision, found.outlook.iloc[0]
    if before is None:
        return "There is no earlier forecast of this date to compare with."
    if before.earlier is None:
        return _sentence(_news(before.tested, terms))
    moved, old = direction(before.earlier, now), expected(before.earlier)
    trend = {-1: f"is down from {old}", 0: "is about the same", 1: f"is up from {old}"}[moved]
    text = (
        f"Since the {'' if before.issued else 'replayed '}forecast of {terms.soon(before.origin)}"
    )
    text += f", the expected level {trend}"
    if (odds := found.earlier_chance) is not None and chance(odds) != chance(now["p_exceed"]):
        which = f" of passing {number(terms.thresholds[0].value, 10)}" * (len(terms.thresholds) > 1)
        text += f" and the chance{which} went from {chance(odds)} to {chance(now['p_exceed'])}"
    news = _news(before.tested, terms)
    # `bias` is the forecast less the sample, and allows for a censored one.
    explained = moved and before.tested is not None and moved * before.tested["bias"] < 0
    text += f", because {news}." if explained else f". {_sentence(news)}"
    if before.reworked:
        return f"{text} Earlier data or the model have also changed."
    if moved and not explained:
        return f"{text} So the change has another cause, such as the drivers or a new fit."
    return text


def _news(tested: pd.Series | None, terms: Wording) -> str:
    if tested is None:
        return "there is no new sample from this site"
    side = "above" if tested["bias"] < 0 else "below"
    if tested["covered"] == 0:
        side = f"far {side}"
    elif tested["bias"] == 0 or expected({**tested, "median": tested["value"]}) == expected(tested):
        side = "in line with"
    elif abs(tested["pit"] - 0.5) < _UNSURPRISING:
        side = f"a little {side}"
    sample = terms.with_units(reading(tested))
    return f"the latest sample, {sample}, was {side} the {expected(tested)} expected"


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def method(model: str) -> str:
    """What the headline model does."""
    does = f", which {MODELS[model]}" if model in MODELS else ""
    return f"The forecast comes from the model {model}{does}."


def last_sample(found: Findings, terms: Wording) -> str:
    """The last sample and its date."""
    amount = terms.with_units(reading(found.last))
    return f"The last sample was {amount}, on {day(found.last['date'])}."


def track_record(found: Findings, terms: Wording) -> str:
    """How the shortest forecasts fared."""
    if not found.leads:
        return "No past forecast could be checked against a sample yet."
    lead, dates = found.leads[0], found.replay["date"][found.replay["value"].notna()]
    start, end = dates.min(), dates.max()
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


def verdict(lead: HorizonRecord) -> str:
    """A horizon's skill against climatology, for a table."""
    if math.isnan(lead.skill):
        return "not compared"
    if abs(lead.skill) < _NOTICEABLE:
        return "the same"
    size = f"{percent(abs(lead.skill))} {'better' if lead.skill > 0 else 'worse'}"
    return size if lead.clear else f"{size}\ncould be luck"


def coverage(lead: HorizonRecord) -> str:
    """The samples that fell in the range, for a table."""
    return f"{percent(lead.covered / lead.n)}\n{lead.covered} of {lead.n}"


def standing(found: Findings, terms: Wording) -> list[str]:
    """The record at the first horizon, for the table of sites."""
    cells = [MISSING] * (3 if terms.thresholds else 2)
    if found.leads:
        cells[:2] = verdict(found.leads[0]), coverage(found.leads[0])
    for row in found.first_record(terms.thresholds):
        cells[2] = f"{row.hits} of {row.events}\n{count(row.false_alarms, 'false alarm')}"
    return cells


def archive(rows: pd.DataFrame) -> str:
    """How the forecasts that were really issued have fared."""
    if rows.empty or (checked := rows["covered"].dropna()).empty:
        return ""
    return (
        f"Of the forecasts really issued so far, {len(checked):,} can be checked against a "
        f"sample, and the range held {int(checked.sum()):,}."
    )


def sources(shares: pd.DataFrame, names: Mapping[str, tuple[str, str]], terms: Wording) -> str:
    """The largest source at the first and last horizons."""
    if shares.empty:
        return "This forecast has no uncertainty to divide."
    first, final = shares.columns[0], shares.columns[-1]
    near, far = shares[first].idxmax(), shares[final].idxmax()
    text = (
        f"The largest source is {names[near][0].lower()}: "
        f"{percent(shares[first][near])} of the uncertainty {terms.steps(first)} ahead"
    )
    if first == final:
        return f"{text}."
    later = percent(shares[final][far])
    if far == near:
        return f"{text}, and {later} at {terms.steps(final)}."
    return f"{text}. At {terms.steps(final)} it is {names[far][0].lower()}, with {later}."


def monitoring(narrowing: pd.DataFrame, terms: Wording) -> str:
    """The change in monitoring that would help most, and the most that any could."""
    if narrowing.empty:
        return ""
    if narrowing.reindex(BY_THE_FILTER).isna().all(axis=None):
        return "What a change in sampling would do cannot be worked out for this forecast."
    options = narrowing.drop(["current", "floor"]).dropna(how="all")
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


def narrowed(narrowing: float) -> str:
    """A change in the width of the range, for a table.

    >>> narrowed(0.042), narrowed(-0.08), narrowed(0.001)
    ('4% narrower', '8% wider', 'no change')
    """
    if math.isnan(narrowing):
        return CANNOT_BE_RUN
    if abs(narrowing) <= _NOTICEABLE:
        return "no change"
    return f"{percent(abs(narrowing))} {'narrower' if narrowing > 0 else 'wider'}"
