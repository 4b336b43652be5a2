"""The numbers behind a site's part of the report, all from its stored tables."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from forecastuq.plots.subject import samples_of
from forecastuq.report import record
from forecastuq.storage.results import site_table

CLIMATOLOGY = "Climatology"

_STEP_DAYS = {"day": 1, "week": 7, "fortnight": 14, "month": 31, "year": 366}
_FRESH_STEPS = 2


@dataclass(frozen=True)
class Findings:
    """What the headline model says at a site, and how it has fared there.

    Attributes:
        outlook: The rows of the current forecast. A hindcast has none.
        last: The `date`, `value` and `censored` of the last sample.
        age: The days from that sample to the day on which the forecast was run.
        between_seasons: Whether the forecast is for the opening of a season yet to come.
        unconverged: The models whose samplers did not converge.
        settled: Whether the headline rests only on samplers that did.
    """

    name: str
    model: str
    outlook: pd.DataFrame
    last: pd.Series
    age: int
    stale: bool
    between_seasons: bool
    leads: list[record.Lead]
    period: tuple[pd.Timestamp, pd.Timestamp]
    peaks: pd.DataFrame
    unconverged: list[str]
    settled: bool
    notes: list[str]


def findings(site: xr.DataTree, attrs: Mapping[str, Any]) -> Findings:
    """Gather the findings at a site that has a headline model."""
    name, model = site.attrs["name"], site.attrs["headline"]
    past, forecasts = rows_of(site, "hindcast", model), rows_of(site, "forecasts", model)
    against = rows_of(site, "comparisons", model)
    against = against[against["against"] == CLIMATOLOGY] if len(against) else against
    diagnostics = site_table(site, "diagnostics")
    last = samples_of(site, name).iloc[-1]
    scored = past["date"][past["value"].notna()]

    current, age, between = attrs["kind"] == "forecast", 0, False
    if current:
        issued, first = pd.Timestamp(attrs["issued"]), forecasts.iloc[0]
        age = (issued - last["date"]).days
        seasonal = not site.children["observed_data"].attrs["continuous"]
        between = bool(seasonal and first["step"] == 1 and first["date"] >= issued)
    return Findings(
        name=name,
        model=model,
        outlook=forecasts if current else forecasts.iloc[:0],
        last=last,
        age=age,
        stale=age > _FRESH_STEPS * _STEP_DAYS[attrs["cadence"]] and not between,
        between_seasons=between,
        leads=record.leads(past, rows_of(site, "track_record", model), against),
        period=(scored.min(), scored.max()),
        peaks=record.peaks(past),
        unconverged=diagnostics["model"][~diagnostics["converged"]].tolist(),
        settled=bool(forecasts["converged"].all() and past["converged"].all()),
        notes=json.loads(site.attrs["notes"]),
    )


def rows_of(site: xr.DataTree, table: str, model: str) -> pd.DataFrame:
    """One model's rows in a table."""
    rows = site_table(site, table)
    return rows[rows["model"] == model] if len(rows) else rows


def shares(partition: pd.DataFrame, method: str, by: str) -> pd.DataFrame:
    """Shares with a row for each term that is ever other than zero, and a column for each `by`."""
    rows = partition[(partition["method"] == method) & partition["share"].notna()]
    wide = rows.pivot(index="term", columns=by, values="share")
    wide = wide.reindex(index=rows["term"].unique(), columns=rows[by].unique()).fillna(0)
    return wide[(wide != 0).any(axis=1)]


def narrowing(monitoring: pd.DataFrame) -> pd.DataFrame:
    """How much narrower a sample's forecast would be, by experiment and horizon."""
    if monitoring.empty:
        return monitoring
    return monitoring.pivot(index="experiment", columns="horizon", values="narrowing").dropna()
