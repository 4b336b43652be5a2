"""Choose the readings for a daily summary: none counted twice, and no incomplete days."""

import re

import numpy as np
import pandas as pd

from forecastuq.data.columns.selection import Selection
from forecastuq.data.drivers.recipes import Recipe
from forecastuq.data.journal import count, listing
from forecastuq.data.text import headers
from forecastuq.data.text.dates import iso

_CLOCK_KEYS = ("time", "hour", "hr", "hh", "hhmm", "minute", "min")
_DAILY = re.compile(r"sod|daily|(?:daily|day|24 ?h\w*)[ _](?:total|sum\w*)|summary of day|24 ?h\w*")
_MONTHLY = re.compile(r"som|monthly|month(?:ly)?[ _](?:total|sum\w*)|summary of month")
# The share of its usual readings that a day must pass, for each summary that a part distorts.
_LEAST_SHARE = {"sum": 0.9, "min": 0.5, "max": 0.5}
_DAYS_COMPARED, _FEWEST_DAYS = 14, 5


def counted_once(readings: pd.DataFrame, recipe: Recipe, selection: Selection) -> pd.DataFrame:
    """Drop readings that would count twice: repeats, and daily totals beside their parts."""
    days = _day_keys(readings)
    if not readings.duplicated(days).any():
        return readings
    journal, column, summed = selection.journal, recipe.column, recipe.summary == "sum"
    if summed and (copies := _copies(readings, selection)).any():
        journal.note(f"Sums of {column!r} leave out {count(copies.sum(), 'repeated reading')}.")
        readings = readings[~copies]
    day = readings.groupby(days).ngroup()
    total, monthly = _labelled_totals(readings, day, selection)
    total = total if total.any() else _evident_totals(readings["value"], day)
    mixed = total.groupby(day).transform("any") & ~total.groupby(day).transform("all")
    if mixed.any():
        journal.note(
            f"{column!r} has rows for the whole day ({listing(readings.index[total], 3)}) beside "
            "rows for its parts. Sums use the first kind, and other summaries the second."
        )
        readings = readings.assign(whole=total)[~monthly & (~mixed | (total == summed))]
    elif summed and _accumulates(readings["value"], day):
        journal.caution(
            f"{column!r} never falls within a day. If it is a running total, a sum counts it many "
            f"times: ask for '{column}:max'."
        )
    return readings


def of_whole_days(readings: pd.DataFrame, recipe: Recipe, selection: Selection) -> pd.DataFrame:
    """Leave out the days on which a regular logger made too few readings for a sum or an extreme.

    A day is compared with those before it, and the first few with one another.
    """
    days = _day_keys(readings)
    if recipe.summary not in _LEAST_SHARE or not readings.duplicated(days).any():
        return readings
    by_day = readings.assign(minute=_minutes(readings, selection)).groupby(days)
    size = by_day.size()

    def before(values: pd.Series, share: float) -> pd.Series:
        windows = values.groupby(days[:-1]).rolling(_DAYS_COMPARED, min_periods=1)
        return pd.Series(windows.quantile(share, interpolation="higher").to_numpy(), size.index)

    usual = before(size, 0.5).mask(size.groupby(days[:-1]).cumcount() == 0).bfill().fillna(size)
    # A gauge that writes a row only when it rains has no usual number of readings.
    regular = before(size.between(0.9 * usual, 1.25 * usual).astype(float), 0.4) > 0
    short = size <= _LEAST_SHARE[recipe.summary] * usual
    # Fewer readings that are evenly spread over the day are those of a slower logger.
    span = by_day["minute"].max() - by_day["minute"].min()
    short &= ~np.isclose(span * size, 1440 * (size - 1)) | (size == 1)
    partial = short & (regular | (size.groupby(days[:-1]).cumcount() < _FEWEST_DAYS))
    if "whole" in readings:
        partial &= ~by_day["whole"].any()
    if not partial.any():
        return readings
    dates = np.unique(size.index.get_level_values("day")[partial])
    selection.journal.note(
        f"The daily {recipe.summary} of {recipe.column!r} is missing on {count(len(dates), 'day')} "
        f"with too few readings ({listing(map(iso, dates), 3)})."
    )
    return readings[~partial.to_numpy()[by_day.ngroup()]]


def _day_keys(readings: pd.DataFrame) -> list[str]:
    return [name for name in ("site", "member", "day") if name in readings]


def _stamps(readings: pd.DataFrame, selection: Selection) -> pd.DataFrame:
    """The cells that say when each reading was made."""
    columns = [*selection.timing.columns, *headers.named(selection.table.headers, _CLOCK_KEYS)]
    return selection.table.cells.loc[readings.index, list(dict.fromkeys(columns))]


def _minutes(readings: pd.DataFrame, selection: Selection) -> np.ndarray:
    """Each reading's time of day, or NaN if the table gives none."""
    for _, stamps in list(_stamps(readings, selection).items())[::-1]:
        if ":" in stamps.iloc[0]:
            codes, times = pd.factorize(stamps.str.replace(r"^[^:]*[T ]", "", regex=True))
            clock = pd.Series(times).str.extract(r"^(\d\d?):(\d\d)").astype(float)
            return (60 * clock[0] + clock[1]).to_numpy()[codes]
    return np.full(len(readings), np.nan)


def _copies(readings: pd.DataFrame, selection: Selection) -> np.ndarray:
    """Which readings repeat another's time and value, if readings have distinct times."""
    when = [readings[_day_keys(readings)], _stamps(readings, selection)]
    time = np.column_stack([pd.factorize(part[c])[0] for part in when for c in part])
    table = pd.DataFrame(time).assign(value=readings["value"].to_numpy())
    copies = table.duplicated()
    shared = table[~copies].drop(columns="value").duplicated(keep=False)
    return copies.to_numpy() & (shared[table["value"] != 0].mean() < 0.05)


def _labelled_totals(
    readings: pd.DataFrame, day: pd.Series, selection: Selection
) -> tuple[pd.Series, pd.Series]:
    """Which rows a text column labels as daily totals, and which as monthly totals."""
    for name in selection.table.headers:
        if name in (*selection.measured_columns, *selection.timing.columns):
            continue
        texts = selection.table.cells.loc[readings.index, name]
        labels = texts.unique()[:100]
        daily, monthly = (
            texts.isin([text for text in labels if kind.fullmatch(text.casefold())])
            for kind in (_DAILY, _MONTHLY)
        )
        if daily.groupby(day).sum().max() == 1:
            return daily, monthly
    return pd.Series(False, readings.index), pd.Series(False, readings.index)


def _evident_totals(values: pd.Series, day: pd.Series) -> pd.Series:
    """Which rows are unlabelled daily totals: first or last, and the sum of the others."""
    by_day = values.groupby(day)
    is_sum = np.isclose(2 * values, by_day.transform("sum"), rtol=0.02)
    telling = (values != 0).groupby(day).transform("sum") >= 3
    for keep in ("last", "first"):
        end = ~day.duplicated(keep=keep)
        if (end & telling).sum() >= _FEWEST_DAYS and is_sum[end & telling].mean() > 0.7:
            # A day that is under way has no total yet.
            return (
                end
                & is_sum
                & ((values != 0) | (by_day.transform("size") >= by_day.size().median()))
            )
    return pd.Series(False, values.index)


def _accumulates(values: pd.Series, day: pd.Series) -> bool:
    changes = values.groupby(day).diff()
    rising = (changes > 0).groupby(day).any() & (values.groupby(day).size() >= 4)
    falling = (changes < 0).groupby(day).any()
    return bool(rising.sum() >= _FEWEST_DAYS and falling[rising].mean() < 0.05)
