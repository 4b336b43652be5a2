"""The numbers behind a site's part of the report, all from its stored tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.scale import Scale, scale_of
from forecastuq.core.thresholds import Threshold
from forecastuq.plots.subject import sample_rows
from forecastuq.report import past
from forecastuq.storage.results import site_table

CLIMATOLOGY = "Climatology"


@dataclass(frozen=True)
class Findings:
    """The headline model's forecast and track record at a site, as tables.

    Attributes:
        outlook: The rows of the current forecast. A hindcast has none, nor `alerts`.
        samples: The `date`, `value` and `censored` of each sample.
        opening: Whether the forecast is for the opening of a season.
        replay: The rows of the hindcast.
        earlier_chance: The chance at the lowest level that `revision` gave for the next step.
        unconverged: The models whose samplers did not converge.
        settled: Whether the headline rests only on samplers that did.
    """

    name: str
    model: str
    scale: Scale
    outlook: pd.DataFrame
    alerts: pd.DataFrame
    scenarios: pd.DataFrame
    samples: pd.DataFrame
    opening: bool
    replay: pd.DataFrame
    archive: pd.DataFrame
    revision: past.PreviousForecast | None
    earlier_chance: float | None
    leads: list[past.HorizonRecord]
    alert_record: pd.DataFrame
    peaks: pd.DataFrame
    unconverged: list[str]
    settled: bool

    @property
    def last(self) -> pd.Series:
        return self.samples.iloc[-1]

    def alerts_at(self, threshold: float) -> pd.DataFrame:
        """The current chances of passing one level, by horizon."""
        return self.alerts[self.alerts["threshold"] == threshold]

    def record_at(self, threshold: float) -> pd.DataFrame:
        """How alerts at one level have fared, by rule and horizon."""
        rows = self.alert_record
        return rows[rows["threshold"] == threshold] if len(rows) else rows

    def first_record(self, levels: Sequence[Threshold]) -> list[Any]:
        """The record of the first of some levels at the shortest horizon, if there is one."""
        return [row for level in levels[:1] for row in self.record_at(level.value)[:1].itertuples()]


def findings(site: xr.DataTree, kind: str) -> Findings:
    """Gather the findings at a site that has a headline model."""
    name, model = schema.Site(site).name, schema.Site(site).headline
    replay, forecasts = rows_of(site, "hindcast", model), rows_of(site, "forecasts", model)
    against, archive = rows_of(site, "comparisons", model), rows_of(site, "archive", model)
    against = against[against["against"] == CLIMATOLOGY] if len(against) else against
    diagnostics, samples = site_table(site, "diagnostics"), sample_rows(site, name)
    seasonal = not schema.Series(site.children[schema.Group.OBSERVED]).continuous

    current, opening, revision = kind == "forecast", False, None
    if current:
        first = forecasts.iloc[0]
        opening = bool(
            seasonal and first["step"] <= 1 and first["season"] > samples["season"].iloc[-1]
        )
        revision = None if opening else past.revision(first, archive, replay)
    alerts = rows_of(site, "alerts", model) if current else pd.DataFrame()
    return Findings(
        name=name,
        model=model,
        scale=scale_of(site.attrs),
        outlook=forecasts if current else forecasts.iloc[:0],
        alerts=alerts,
        scenarios=rows_of(site, "scenarios", model),
        samples=samples,
        opening=opening,
        replay=replay,
        archive=archive,
        revision=revision,
        earlier_chance=_earlier_chance(site, revision, alerts),
        leads=past.leads(replay, rows_of(site, "track_record", model), against),
        alert_record=rows_of(site, "alert_record", model),
        peaks=past.peaks(replay),
        unconverged=diagnostics["model"][~diagnostics["converged"]].tolist(),
        settled=bool(forecasts["converged"].all() and replay["converged"].all()),
    )


def rows_of(site: xr.DataTree, table: str, model: str) -> pd.DataFrame:
    """One model's rows in a table, less any withdrawn, without the columns `model` and `site`."""
    columns = site.children[table].variables if table in site.children else {}
    if "model" not in columns:
        return pd.DataFrame()
    own = columns["model"].values == model
    if "withdrawn" in columns:
        own &= ~columns["withdrawn"].values
    return pd.DataFrame(
        {k: v.values[own] for k, v in columns.items() if k not in ("model", "site")}
    )


def shares(partition: pd.DataFrame, method: str, by: str) -> pd.DataFrame:
    """Shares with a row for each term that is ever other than zero, and a column for each `by`."""
    share = partition["share"].to_numpy()
    used = (partition["method"].to_numpy() == method) & ~np.isnan(share)
    (row, terms), (column, labels) = (
        pd.factorize(partition[name].to_numpy()[used]) for name in ("term", by)
    )
    wide = np.zeros((len(terms), len(labels)))
    wide[row, column] = share[used]
    return pd.DataFrame(wide, terms, labels)[wide.any(axis=1)]


def narrowing(monitoring: pd.DataFrame) -> pd.DataFrame:
    """How much narrower a sample's forecast would be, by experiment and horizon."""
    if monitoring.empty:
        return monitoring
    wide = monitoring.pivot(index="experiment", columns="horizon", values="narrowing")
    return (
        wide.reindex(monitoring["experiment"].unique()) if wide.notna().any(axis=None) else wide[:0]
    )


def _earlier_chance(
    site: xr.DataTree, revision: past.PreviousForecast | None, alerts: pd.DataFrame
) -> float | None:
    if revision is None or revision.earlier is None or alerts.empty:
        return None
    if not revision.issued:
        return float(revision.earlier["p_exceed"])
    # What was issued may have had other levels than today's.
    rows = rows_of(site, "alert_archive", schema.Site(site).headline)
    wanted = revision.origin, revision.earlier["horizon"], alerts["threshold"].iloc[0]
    chances = {(r.origin, r.horizon, r.threshold): r.p_exceed for r in rows.itertuples()}
    return chances.get(wanted)
