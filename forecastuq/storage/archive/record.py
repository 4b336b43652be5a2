"""The archive: the forecasts that were really issued, kept so that they can be scored later.

A site's archive has four groups. `issued` holds each forecast with its day's settings, `archive`
the same rows as they were last scored, `alert_archive` their alerts, and `samples` what the data
then were. No forecast is ever deleted: one that no longer stands is marked `withdrawn`.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.scale import Scale
from forecastuq.core.schema import ROW, Group
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.decisions.alerts import alerts
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.scores import scores
from forecastuq.forecasting.verification import ForecastRows, chances, exceeded, joined, verified
from forecastuq.storage import migrations
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.results import dataset_to_table, site_table, table_to_dataset
from forecastuq.storage.samples import UNKNOWN_DATA, samples_group, samples_in

SCORED, ALERTS = "archive", "alert_archive"
TERMS = ["log", "offset", "thresholds", "cost_loss", "interval"]
FORECAST = ["model", "origin", "horizon"]

_AS_ISSUED = ["median", "lower", "upper", "p_exceed", "p_exceed_by"]
_OUTCOME = [
    *("observed", "value", "exceeded", "error", "bias", "covered"),
    *("crps", "log_score", "brier", "pit", "pit_width"),
]
_COMPARABLE = ["scale", "offset", "counts", "threshold", "interval"]
"""Scores mean the same only where all of these are the same."""


@dataclass(frozen=True)
class SiteArchive:
    """A site's archive as tables. `scored` has the first rows of `forecasts`, in their order."""

    forecasts: ForecastRows
    samples: pd.DataFrame
    cadence: str
    scored: pd.DataFrame = field(default_factory=pd.DataFrame)
    alerts: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: Sequence[str] = ()
    """What a reader should know of today's change to it. Like `cautions`, they are not stored."""
    cautions: Sequence[str] = ()

    @classmethod
    def from_groups(cls, groups: Nodes) -> "SiteArchive":
        scored, alerts = (dataset_to_table(groups.get(name)) for name in (SCORED, ALERTS))
        alerts = migrations.alert_archive_table(alerts)
        samples = groups[Group.SAMPLES]
        forecasts, cadence = forecasts_in(groups[Group.ISSUED]), schema.Series(samples).cadence
        return cls(forecasts, dataset_to_table(samples), cadence, scored, alerts)

    def groups(self) -> Nodes:
        return {
            Group.ISSUED: _issued_group(self.forecasts),
            SCORED: table_to_dataset(self.scored),
            Group.SAMPLES: samples_group(self.samples, self.cadence),
        } | ({ALERTS: table_to_dataset(self.alerts)} if len(self.alerts) else {})


def archived(site: xr.DataTree) -> Iterator[tuple[ForecastRows, Scale, Settings]]:
    """The issued forecasts, by the scale and alert settings of their day. Rows keep their index."""
    forecasts = forecasts_in(site.children[Group.ISSUED].to_dataset())
    # A path of chances is put in order within its origin, so no part may hold an origin twice.
    apart = [*TERMS, "withdrawn", "rebuilt"]
    version = forecasts.rows.groupby([*apart, *FORECAST], dropna=False).cumcount()
    for terms, rows in forecasts.rows.groupby([*apart, version], dropna=False):
        log, offset, thresholds, cost_loss, interval, *_ = terms
        alerts = {"threshold": json.loads(thresholds), "interval": interval}
        settings = Settings(**alerts, cost_loss=None if np.isnan(cost_loss) else cost_loss)
        yield forecasts[rows.index], Scale(bool(log), float(offset)), settings


def scored_archive(site: xr.DataTree, line: Timeline) -> pd.DataFrame:
    """Score each issued forecast against its sample. ForecastRows values are never changed."""
    parts = [_scored(each, line, scale, terms) for each, scale, terms in archived(site)]
    table, before = pd.concat(parts).sort_index(), site_table(site, SCORED)
    rows = forecasts_in(site.children[Group.ISSUED].to_dataset()).rows
    if len(before):
        said = before.columns.intersection(_AS_ISSUED)
        table.loc[before.index, said] = before[said]
        chance, event = table["p_exceed"], table["exceeded"]
        table["brier"] = (chance**2 + event * (1 - 2 * chance)).where(table["brier"].notna())

        # A score is kept if today's file lacks its sample, or if it cannot be made as well.
        now, unlike = table.loc[before.index], _unlike(site, line)
        unchanged = rows["rebuilt"][before.index] & np.isclose(
            before["value"], now["value"], atol=0
        )
        before["date"] = before["date"].mask(unchanged, now["date"])
        settled = before[before["date"].isin(unlike) | now["date"].isin(unlike) | unchanged]
        if len(settled):
            table = pd.concat([table.drop(settled.index), settled]).sort_index()[table.columns]
    return _labelled(table, rows, line.sites[0])


def archive_scores(scored: pd.DataFrame) -> pd.DataFrame:
    """Mean scores, with rows of their own for each scale and so on. The latest come last."""
    models = list(dict.fromkeys(scored["model"]))
    standing = scored[~scored["withdrawn"]].sort_values("origin", kind="stable")
    # An offset that was read from a table is not exact.
    standing["offset"] = [float(f"{offset:.7g}") for offset in standing["offset"]]
    groups = (rows for _, rows in standing.groupby(_COMPARABLE, dropna=False))
    parts = [
        scores(rows, models).assign(**rows[_COMPARABLE].iloc[0])
        for rows in sorted(groups, key=lambda rows: rows["origin"].iloc[-1])
    ]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def alert_archive(site: xr.DataTree, line: Timeline, scored: pd.DataFrame) -> pd.DataFrame:
    """Each alert as it was issued, at the levels and the cost of acting of its own day."""
    before, count = site_table(site, ALERTS), len(site_table(site, SCORED))
    parts, earlier = [], []
    for each, scale, terms in archived(site):
        if terms.thresholds and not each.rows["rebuilt"].iloc[0]:
            made = alerts(each, line, scale, terms).assign(withdrawn=each.rows["withdrawn"].iloc[0])
            parts.append(made)
            earlier.append(made[np.repeat(each.rows.index < count, len(terms.thresholds))])
    rebuilt = forecasts_in(site.children[Group.ISSUED].to_dataset()).rows["rebuilt"]
    if len(before) and rebuilt.any():
        parts += _of_rebuilt(before, scored[rebuilt], earlier)
    if not parts:
        return pd.DataFrame()
    table = pd.concat([part.astype({"act": float}) for part in parts], ignore_index=True)
    if len(before):
        keys, unlike = [*FORECAST, "threshold"], _unlike(site, line)
        known = before.sort_values("exceeded").drop_duplicates(keys)
        old = table[keys].merge(known, how="left", on=keys)
        kept = (old["date"].isin(unlike) | table["date"].isin(unlike)) & old["date"].notna()
        table.loc[kept, ["date", "exceeded"]] = old.loc[kept, ["date", "exceeded"]]
    table.loc[table["withdrawn"], "exceeded"] = np.nan
    return table.assign(site=line.sites[0]).sort_values("origin", kind="stable")


def _of_rebuilt(
    before: pd.DataFrame, rebuilt: pd.DataFrame, made: list[pd.DataFrame]
) -> list[pd.DataFrame]:
    """The stored alerts of the forecasts rebuilt from CSV, which cannot be worked out again."""
    # Of two that are alike, the one that stands is left over, and is withdrawn below if need be.
    table = before.sort_values("withdrawn", ascending=False, kind="stable")
    table = other_alerts(table, pd.concat(made or [pd.DataFrame()], ignore_index=True)).sort_index()
    table = table[table.set_index(FORECAST).index.isin(rebuilt.set_index(FORECAST).index)]
    standing = rebuilt[~rebuilt["withdrawn"]].drop_duplicates(FORECAST)
    now = table[FORECAST].merge(standing, how="left", on=FORECAST).set_index(table.index)
    value, side = now[["value", "censored"]].to_numpy(float).T
    passed = exceeded(value, side, table["threshold"].to_numpy())
    table = table.assign(
        exceeded=table["exceeded"].fillna(pd.Series(passed, table.index)),
        withdrawn=table["withdrawn"] | now["date"].isna(),
    )
    return [table] if len(table) else []


def other_alerts(alerts: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """The alerts that another table lacks. One that was issued twice counts twice."""

    def keys(table: pd.DataFrame) -> pd.MultiIndex:
        said = table[[*FORECAST, "threshold", "p_exceed"]].round({"threshold": 6, "p_exceed": 4})
        return pd.MultiIndex.from_frame(said.assign(nth=said.groupby(list(said)).cumcount()))

    return alerts[~keys(alerts).isin(keys(known))] if len(alerts) and len(known) else alerts


def _unlike(site: xr.DataTree, line: Timeline) -> pd.Series:
    """The dates at which today's samples differ from the archived ones."""
    both = pd.concat([site_table(site, Group.SAMPLES), samples_in(line)])
    return both.drop_duplicates(keep=False)["date"]


def _scored(forecasts: ForecastRows, line: Timeline, scale: Scale, terms: Settings) -> pd.DataFrame:
    table = verified(forecasts, line, scale, terms.threshold, terms.interval)
    by = np.nan if terms.threshold is None else chances(forecasts, scale, terms.threshold)[1]
    return table.assign(p_exceed_by=by).set_index(forecasts.rows.index)


def _labelled(scored: pd.DataFrame, rows: pd.DataFrame, site: str) -> pd.DataFrame:
    """Add each row's site, scale and threshold, and blank the scores of withdrawn rows."""
    table = scored.assign(
        site=site,
        withdrawn=rows["withdrawn"],
        scale=np.where(rows["log"], "log", "identity"),
        **rows[_COMPARABLE[1:]],
    )
    table.loc[rows["withdrawn"], table.columns.intersection(_OUTCOME)] = np.nan
    return table


def record_of(site: Nodes) -> Nodes | None:
    """A site's part of `archive.nc`."""
    if Group.ISSUED not in site:
        return None
    about = schema.Site(site["."])
    keys = {"name": about.name, "inputs_key": about.inputs_key, "history_key": about.history_key}
    groups = {
        name: site[name] for name in (Group.ISSUED, SCORED, Group.SAMPLES, ALERTS) if name in site
    }
    return {".": xr.Dataset(attrs=schema.Site.encode(**keys))} | groups


def archive_only(name: str, record: Nodes, history_key: str) -> xr.DataTree:
    """The tree of a site that has archived forecasts but none today."""
    kept = SiteArchive.from_groups(record)
    scored = _labelled(kept.scored, kept.forecasts.rows, name)
    tables = {SCORED: scored, "scores": archive_scores(scored)}
    if len(alerts := kept.alerts):
        tables[ALERTS] = alerts.assign(site=name)
    groups = {key: table_to_dataset(table) for key, table in tables.items()}
    top = xr.Dataset(attrs=schema.Site.encode(name=name, notes=[], history_key=history_key))
    return xr.DataTree.from_dict(record | groups | {".": top})


def with_terms(forecasts: ForecastRows, scale: Scale, settings: Settings, day: str) -> ForecastRows:
    """Add to each forecast the scale, the alert settings and the day of its issue."""
    rows = forecasts.rows.assign(
        log=scale.log,
        offset=scale.offset,
        threshold=np.nan if settings.threshold is None else settings.threshold,
        thresholds=json.dumps(settings.model_dump(mode="json")["threshold"]),
        cost_loss=settings.cost_loss or np.nan,
        interval=settings.interval,
        issued=np.datetime64(day, "ns"),
        rebuilt=False,
        withdrawn=False,
        data_key=UNKNOWN_DATA,
    )
    return replace(forecasts, rows=rows)


def forecasts_in(group: xr.Dataset) -> ForecastRows:
    """The forecasts in a group `issued`."""
    rows = migrations.issued_table(dataset_to_table(group))
    largest, tails = (
        group[name].values if name in group else None
        for name in ("running_max_quantile", "tail_scores")
    )
    return joined([ForecastRows(rows, group["quantile"].values, largest, tails)])


def _issued_group(forecasts: ForecastRows) -> xr.Dataset:
    """The inverse of `forecasts_in`."""
    whole, dims = joined([forecasts]), (ROW, "level")
    levels = {
        "quantile": (dims, whole.quantiles),
        "running_max_quantile": (dims, whole.running_max),
        "tail_scores": ((ROW, "tail_column", "tail_point"), whole.tails),
    }
    return table_to_dataset(whole.rows).assign(levels).assign_coords(level=LEVELS)
