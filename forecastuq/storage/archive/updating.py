"""Add today's forecasts to a site's archive, and merge copies of it. Neither loses a forecast.

Of a model's forecasts from one step, at most one stands, and the others are marked `withdrawn`.
"""

import itertools
import zlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data import STEP_DAYS
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.verification import ForecastRows, joined
from forecastuq.storage.archive.record import FORECAST, TERMS, SiteArchive, other_alerts, with_terms
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.samples import UNKNOWN_DATA, samples_in

_REDATED = "The sample of {:%Y-%m-%d} has been redated, so the forecast from it is withdrawn."
_REINSTATED = "The data are again those of a forecast that was withdrawn, so it stands again."
_NOT_LATEST = "This is not the latest forecast, and it has not been added to the archive."
_BEHIND = (
    "These data end on {:%Y-%m-%d}, but a forecast has already been issued from a sample of "
    "{:%Y-%m-%d}. " + _NOT_LATEST
)
_OLDER = "These data have been seen before, and samples have been added since. " + _NOT_LATEST
_NOT_ADDED = "The archive holds a forecast that was issued later, so this one has not been added."


def amended(
    groups: Nodes,
    today: Sequence[ForecastRows],
    line: Timeline,
    scale: Scale,
    settings: Settings,
    *,
    as_of: str = "",
) -> SiteArchive:
    """Add today's forecasts. They take the place of those from the same step, and of no others."""
    new = joined([with_terms(each, scale, settings, as_of or str(date.today())) for each in today])
    samples = samples_in(line)
    if not groups:
        new.rows["data_key"] = _data_keys(samples)[-1]
        return SiteArchive(new, samples, line.cadence)
    record = SiteArchive.from_groups(groups)
    old, seen, newest = record.forecasts.rows, record.samples, samples["date"].max()
    samples = pd.concat([seen[seen["date"] < samples["date"].min()], samples])
    keys = _data_keys(samples)
    new.rows["data_key"] = keys[-1]

    steps = _steps(old, new.rows["target"].min(), line.cadence)
    steps[old["origin"] == new.rows["origin"].iloc[0]] = 0
    same, later = ~old["withdrawn"] & (steps == 0), ~old["withdrawn"] & (steps > 0)
    lost, known = seen[seen["date"] > newest], keys[-1] in old["data_key"].to_numpy()
    origins = old["origin"][later].nunique()
    mended = not as_of and _is_correction(samples, seen, origins, line.cadence, known=known)
    if len(lost) and not mended:
        return replace(record, cautions=[_BEHIND.format(newest, lost["date"].max())])
    if known and len(samples) < len(seen):
        return replace(record, cautions=[_OLDER])
    if (origins and not mended) or (as_of and not (old["issued"][same] <= as_of).all()):
        return replace(record, samples=samples, notes=[_NOT_ADDED])

    withdrawn = _reinstated(old.assign(withdrawn=old["withdrawn"] | later, at=steps), keys)
    withdrawn |= (steps == 0) & old["model"].isin(new.rows["model"])
    notes = [_REDATED.format(old["origin"][later].max())] if origins else []
    notes += [_REINSTATED] * bool((old["withdrawn"] & ~withdrawn).any())
    forecasts = _extended(replace(record.forecasts, rows=old.assign(withdrawn=withdrawn)), new)
    return replace(record, forecasts=forecasts, samples=samples, notes=notes)


def _extended(old: ForecastRows, new: ForecastRows) -> ForecastRows:
    """Append new forecasts. One that repeats an old one keeps its place and day of issue."""
    (again, before), count = _matching_rows(new.rows, old.rows, same_threshold=True), len(old.rows)
    source = np.r_[:count, count + new.rows.index.drop(again).to_numpy()]
    source[before] = count + again
    forecasts = joined([joined([old, new])[source]])
    days = (rows["issued"][before].to_numpy() for rows in (old.rows, forecasts.rows))
    forecasts.rows.loc[before, "issued"] = np.fmin(*days)
    return forecasts


def merged(copies: Sequence[Nodes]) -> Nodes:
    """Merge copies of a site's archive. Where they differ, the longest is taken to be right."""
    records = [SiteArchive.from_groups(copy) for copy in copies]
    whole, *others = sorted(records, key=lambda each: -len(each.scored))
    for other in others:
        whole = _with(replace(whole, cadence=records[0].cadence), other)
    return whole.groups()


def _with(record: SiteArchive, other: SiteArchive) -> SiteArchive:
    both, count = joined([record.forecasts, other.forecasts]), len(record.scored)
    rows, scored = both.rows, pd.concat([record.scored, other.scored], ignore_index=True)
    ours, theirs = _matching_rows(rows[:count], rows[count:])
    # What a table has of a forecast gives way to the forecast itself.
    source, fuller = rows.index.to_series(), rows["rebuilt"][ours].to_numpy()
    source[ours[fuller]] = theirs[fuller]
    withdrawn, standing = rows["withdrawn"].copy(), rows[:count][~rows["withdrawn"][:count]]
    for (model, _), added in rows[count:].drop(theirs).groupby(["model", "origin"]):
        rivals = standing[standing["model"] == model]
        withdrawn[added.index] |= (_steps(rivals, added["target"].min(), record.cadence) == 0).any()

    order = rows.drop(theirs).sort_values("origin", kind="stable").index
    forecasts = joined([both[source[order].to_numpy()]])
    forecasts.rows["withdrawn"] = withdrawn[order].to_numpy()
    dates, latest = other.samples["date"], forecasts.rows.query("not withdrawn")["origin"].max()
    beyond = ~dates.between(*record.samples["date"].agg(["min", "max"])) & (dates <= latest)
    samples = pd.concat([record.samples, other.samples[beyond]]).sort_values("date", kind="stable")
    tables = [
        table for table in (record.alerts, other_alerts(other.alerts, record.alerts)) if len(table)
    ]
    alerts = pd.concat(tables or [pd.DataFrame()], ignore_index=True)
    return SiteArchive(forecasts, samples, record.cadence, scored.loc[order], alerts)


def _matching_rows(
    these: pd.DataFrame, those: pd.DataFrame, *, same_threshold: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The labels of the rows that are the same forecast in two tables, in pairs.

    A rebuilt row does not have all its terms, and one from an earlier release has no threshold.
    """
    pairs = pd.merge(*(t.reset_index(names="row") for t in (these, those)), on=FORECAST)

    def alike(name: str) -> np.ndarray:
        a, b = pairs[f"{name}_x"].to_numpy(), pairs[f"{name}_y"].to_numpy()
        return np.isclose(a, b, 1e-6, 1e-7, equal_nan=True) if a.dtype.kind == "f" else a == b

    rebuilt = (pairs["rebuilt_x"] | pairs["rebuilt_y"]) & (
        alike("threshold") | (not same_threshold)
    )
    terms = np.all([alike(name) for name in TERMS], axis=0) | rebuilt
    pairs = pairs.assign(marked=~alike("withdrawn"))[alike("mean") & alike("sd") & terms]
    found: dict[int, int] = {}
    for this, that in pairs.sort_values("marked", kind="stable")[["row_x", "row_y"]].to_numpy():
        if this not in found and that not in found.values():
            found[this] = that
    return np.array(list(found), int), np.array(list(found.values()), int)


def _steps(rows: pd.DataFrame, target: pd.Timestamp, cadence: str) -> pd.Series:
    """How many steps later each row was issued than a forecast whose first target is given.

    An origin's date moves with a second visit, so steps are told apart by their first target.
    """
    days = (rows.groupby("origin")["target"].transform("min") - target).dt.days
    return np.sign(days) * np.floor(days.abs() / STEP_DAYS[cadence] + 0.5)


def _data_keys(samples: pd.DataFrame) -> list[int]:
    """A checksum of the samples up to each one."""
    days = samples["date"].to_numpy().astype("M8[D]").astype(float)
    pairs = np.column_stack([days, samples["value"]]).astype("<f8", order="C")
    return list(itertools.accumulate(pairs, lambda key, pair: zlib.crc32(pair, key), initial=0))


def _reinstated(rows: pd.DataFrame, keys: list[int]) -> pd.Series:
    """The column `withdrawn`, after reinstating forecasts that a wrong data file displaced.

    That is where today's samples bear out a withdrawn forecast, and not the one that stands, and
    the outcome was not yet known.
    """
    withdrawn = rows["withdrawn"].copy()
    recent = rows[~(rows["at"] < rows["at"][~withdrawn].max())]
    if not recent["withdrawn"].any():
        return withdrawn
    for _, rivals in recent.groupby(["model", "at"]):
        standing, borne_out = rivals[~rivals["withdrawn"]], rivals[rivals["data_key"].isin(keys)]
        borne_out = borne_out[~(borne_out["origin"] < standing["origin"].max())]
        if len(borne_out) and not standing["data_key"].isin([*keys, UNKNOWN_DATA]).any():
            last = borne_out[borne_out["data_key"] == borne_out["data_key"].iloc[-1]]
            withdrawn[rivals.index] = True
            withdrawn[last.drop_duplicates("horizon", keep="last").index] = False
    return withdrawn


def _is_correction(
    samples: pd.DataFrame, seen: pd.DataFrame, origins: int, cadence: str, *, known: bool
) -> bool:
    """Whether data that end before some archived `origins` are corrected, and not an old copy.

    It then has no fewer samples. Either each lost value is there under a new date, or the file is
    not `known` from an earlier run and ends with a sample in a step that had none.
    """
    newest = samples["date"].max()
    if len(samples) < len(seen) or not seen["date"].min() <= newest:
        return False
    lost, new = seen["value"][seen["date"] > newest], samples[~samples["date"].isin(seen["date"])]
    redated = len(lost) > 0 and bool(lost.isin(new["value"]).all())
    if origins > 1:  # a value that is common, such as zero, is too little to go on
        return redated and not lost.isin(seen["value"].drop(lost.index)).any()
    gap = (seen["date"] - newest).abs().min().days
    return redated or (gap > STEP_DAYS[cadence] / 2 and not known)
