"""Combining the samples that share a cell of the grid."""

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.bounds import MIN_SAMPLES, MOST_READINGS, MOST_VISITS
from forecastuq.data.columns.labels import VISIT
from forecastuq.data.files.table import Table
from forecastuq.data.grid.visits import pooled
from forecastuq.data.journal import Journal, count, listing

CELL = ["site", "season", "step"]

_MEASURED = ["day", "value", "censored", "effort"]
_FEWEST_PASTED = 5


def fill_limits(samples: pd.DataFrame, given: float | None, journal: Journal) -> pd.Series:
    """The values, with a limit for each non-detect that states none, taken from no later season."""
    if not ((samples["censored"] < 0) & samples["value"].isna()).any():
        return samples["value"]
    samples = samples.sort_values(["day", "value"])
    below, values = samples["censored"] < 0, samples["value"]
    lacking = below & values.isna()
    if given is not None:
        journal.note(f"The limit is {given:g} for {count(int(lacking.sum()), 'non-detect')}.")
        return values.mask(lacking, given)
    stated = values.where(below)
    limits = stated.groupby(samples["site"]).ffill().fillna(stated.ffill())
    if known := int((lacking & limits.notna()).sum()):
        journal.note(
            f"The latest limit stated before them serves for {count(known, 'non-detect')} "
            "(--detection-limit sets another)."
        )
    if unknown := int((lacking & limits.isna()).sum()):
        positive = values[values > 0]
        early = positive[samples["training"]]
        if positive.empty:
            raise InputError("Every sample is a non-detect or zero, and no limit is stated.")
        early = early if len(early) else positive.iloc[:MIN_SAMPLES]
        first = early[below]
        limit = first.iloc[0] if len(first) else early.min()
        origin = "the first limit stated" if len(first) else "the smallest early measurement"
        journal.caution(
            f"The detection limit is taken as {limit:g}, {origin}, for "
            f"{count(unknown, 'non-detect')} (--detection-limit sets another)."
        )
        limits = limits.fillna(limit)
    return values.mask(lacking, limits)


def without_copies(samples: pd.DataFrame, table: Table, journal: Journal) -> pd.DataFrame:
    """Drop the duplicates that come from pasting a file in twice, which repeats whole visits.

    Replicates of a rare species often all agree, so visits of the commonest value prove nothing.
    """
    if not samples.duplicated([*VISIT, "value"]).any():
        return samples
    shared = samples[samples.duplicated(VISIT, keep=False)]
    cells = table.cells.loc[shared["row"]].set_axis(shared.index)
    cells = pd.concat([cells, shared["site"]], axis=1, ignore_index=True)
    alike = cells.groupby(list(cells.columns), dropna=False)
    earlier = alike.cumcount()
    if not earlier.any():
        return samples
    visit = shared.groupby(VISIT).ngroup()
    times = alike[0].transform("size").groupby(visit).agg(np.gcd.reduce)
    telling = times[visit[shared["value"] != shared["value"].mode()[0]].unique()]
    pasted = len(telling) >= _FEWEST_PASTED and (telling > 1).mean() >= 0.9
    if not pasted:
        journal.note(f"Counted as replicates {_repeats(shared[earlier > 0])}.")
        return samples
    copies = shared[(visit.map(times) > 1) & (earlier % telling[telling > 1].min() > 0)]
    journal.note(f"Did not count again {_repeats(copies)}.")
    return samples.drop(copies.index)


def _repeats(copies: pd.DataFrame) -> str:
    return f"{count(len(copies), 'row')} that repeat another exactly ({listing(copies['row'])})"


def aggregate_cells(samples: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """Aggregate samples to one row a cell, with its last `day` and the series' variables.

    The `readings` variables have a column for each reading.
    """
    samples = samples[[*CELL, *_MEASURED]]
    shared, readings = samples.duplicated(CELL, keep=False).to_numpy(), {}
    cells = samples[~shared].set_index(CELL).assign(replicates=1, spread=np.nan, log_spread=np.nan)
    if shared.any():
        several = samples[shared].sort_values(_MEASURED)
        cells, readings = pd.concat([cells, _averaged(several, journal)]), _readings(several)
    if negative := int((samples["value"] < 0).sum()):
        lowest = samples["value"].min()
        journal.note(f"Kept {count(negative, 'negative value')}, down to {lowest:g}.")
    if samples["effort"].isna().all():
        del cells["effort"]
        readings.pop("readings_effort", None)
    cells.columns = pd.MultiIndex.from_product([cells.columns, [""]])
    return pd.concat([cells, pd.concat(readings, axis=1)], axis=1) if readings else cells


def _averaged(samples: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """Average the cells that have several samples. The spread is that of the fullest visit."""
    cells, visits = pooled(samples, CELL, "mean").set_index(CELL), _visits(samples)
    _report(samples, visits, len(cells), journal)
    fullest = visits.sort_values("replicates", kind="stable").droplevel("day")
    return cells.join(fullest[~fullest.index.duplicated(keep="last")])


def _visits(samples: pd.DataFrame) -> pd.DataFrame:
    measured = samples["value"].where(samples["censored"] == 0)
    samples = samples.assign(measured=measured, log=np.log(measured.where(measured > 0)))
    visits = samples.groupby([*CELL, "day"])
    spread, log_spread = visits["measured"].std(), visits["log"].std()
    log_spread = log_spread.where(visits["measured"].min() > 0)
    return pd.DataFrame({"replicates": visits.size(), "spread": spread, "log_spread": log_spread})


def _readings(samples: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The single samples of cells that have a few, with a column for each."""
    days = samples.groupby(CELL)["day"]
    few = days.transform("size").between(2, MOST_READINGS)
    singles = samples[few & (days.transform("nunique") <= MOST_VISITS)]
    if singles.empty:
        return {}
    singles = singles.set_index([*CELL, singles.groupby(CELL).cumcount()])
    return {
        "readings": singles["value"].unstack(),
        "readings_censored": singles["censored"].unstack(),
        "readings_effort": singles["effort"].unstack(),
    }


def _report(samples: pd.DataFrame, visits: pd.DataFrame, cells: int, journal: Journal) -> None:
    if replicated := int((visits["replicates"] > 1).sum()):
        journal.note(f"Averaged rows of the same site and date on {count(replicated, 'visit')}.")
    if extra := len(visits) - cells:
        journal.note(f"Averaged {count(extra, 'extra visit')} with another in the same step.")
    if mixed := int((samples.groupby(CELL)["censored"].nunique() > 1).sum()):
        journal.note(
            f"In {count(mixed, 'step')} with both measured and censored rows, the mean counts as "
            "measured, with non-detects at half their limit."
        )
