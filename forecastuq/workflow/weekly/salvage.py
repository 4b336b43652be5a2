"""A site's record from what a folder holds beside `archive.nc`."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecastuq.errors import InputError
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.verification import Issued
from forecastuq.reading import STEP_DAYS
from forecastuq.scale import Scale
from forecastuq.schema import Group
from forecastuq.settings import Settings
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.results import dataset_to_table
from forecastuq.storage.spreadsheet import as_given, read_csv
from forecastuq.timeline import timeline
from forecastuq.workflow.weekly.record import (
    ALERTS,
    FORECAST,
    SCORED,
    Record,
    record_of,
    samples_group,
    samples_in,
    with_terms,
)

_DESCRIBING = ["model", "origin", "season", "step", "horizon", "mean", "sd", "converged"]
_WHOLE = ("season", "step", "horizon", "censored")
_NEEDED = [
    *_DESCRIBING,
    "site",
    "date",
    "observed",
    "value",
    "median",
    "lower",
    "upper",
    "p_exceed",
]


def from_results(site: Nodes, cadence: str) -> Nodes | None:
    """The copy in `results.nc`. Format 1 had no other, and did not list its samples."""
    if Group.ISSUED in site and Group.SAMPLES not in site:
        if Group.OBSERVED in site:
            samples = samples_in(timeline(site[Group.OBSERVED], 0))
        else:
            samples = _scored_samples(dataset_to_table(site[SCORED]))
        site = site | {Group.SAMPLES: samples_group(samples, cadence)}
    return record_of(site)


def from_csv(path: Path, usual_scale: Callable[[str], Scale]) -> dict[str, Nodes]:
    """Every site's record from `archive.csv`, which has only three quantiles of each forecast."""
    records, alerts = {}, _alerts(path.with_stem(ALERTS))
    for name, rows in _scored(path).groupby("site", sort=False):
        rows = rows.reset_index(drop=True)
        ahead = ((rows["date"] - rows["origin"]).dt.days / rows["horizon"]).median()
        cadence = min(STEP_DAYS, key=lambda each: abs(np.log(STEP_DAYS[each] / max(ahead, 1))))
        forecasts = _rebuilt(rows if "scale" in rows else _with_scales(rows, usual_scale(name)))
        own = alerts.get(name, pd.DataFrame())
        records[name] = Record(forecasts, _scored_samples(rows), cadence, rows, own).groups()
    return records


def _table(path: Path) -> pd.DataFrame:
    def typed(cells: pd.Series) -> pd.Series:
        if cells.name in ("model", "site", "scale", "name", "action"):
            return cells.map(as_given)
        if cells.name in ("origin", "date"):
            return pd.to_datetime(cells, format="%Y-%m-%d").astype("M8[ns]")
        if cells.name in ("converged", "withdrawn", "counts"):
            return cells.str.lower() == "true"
        return pd.to_numeric(cells).astype(int if cells.name in _WHOLE else float)

    return pd.DataFrame({name: typed(cells) for name, cells in read_csv(path).items()})


def _scored(path: Path) -> pd.DataFrame:
    try:
        table = _table(path)
        needed = table[_NEEDED + ["offset", "interval"] * ("scale" in table)]
        if needed.drop(columns=["observed", "value", "p_exceed"]).isna().any(axis=None):
            raise ValueError("a row is cut short")
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path} is all that is left of some issued forecasts, and it cannot be read "
            f"({str(error).splitlines()[0]}). Restore it from a copy, or move it away to do "
            "without them."
        ) from error
    return table


def _alerts(path: Path) -> dict[str, pd.DataFrame]:
    """Each site's issued alerts, if their table is there and can be read."""
    with suppress(FileNotFoundError, KeyError, ValueError):
        table = _table(path).dropna(subset=[*FORECAST, "threshold", "p_exceed"])
        return {str(name): rows for name, rows in table.groupby("site")}
    return {}


def _scored_samples(scored: pd.DataFrame) -> pd.DataFrame:
    return scored[["date", "value"]].dropna().drop_duplicates("date").sort_values("date")


def _with_scales(rows: pd.DataFrame, usual: Scale) -> pd.DataFrame:
    """A table from before it named each row's scale, with that which its scored rows show."""
    known = rows[rows["value"] > 0]
    log = ~pd.Series(np.isclose(known["observed"], known["value"]), known.index)
    shown = (np.exp(known["observed"][log]) - known["value"][log]).clip(lower=0)
    year = rows["origin"].dt.year  # the offset is chosen again each season
    offset = year.map(shown.groupby(year).median()).ffill().fillna(usual.offset)
    logged = rows["origin"].map(log.groupby(rows["origin"]).mean()).ffill().fillna(int(usual.log))
    return rows.assign(
        scale=np.where(logged > 0.5, "log", "identity"),
        offset=offset * (logged > 0.5),
        counts=False,
        threshold=np.nan,
        interval=0.95,
        withdrawn=False,
    )


def _rebuilt(rows: pd.DataFrame) -> Issued:
    """Each half of a forecast as half a normal distribution, through its median and its range."""
    ends, log = rows[["lower", "median", "upper"]].to_numpy(copy=True), rows["scale"] == "log"
    lifted = np.maximum(ends, 1e-6 * ends[:, 2:]) + rows[["offset"]].to_numpy()
    ends[log] = np.log(np.maximum(lifted[log], np.finfo(np.float32).tiny))
    lower, median, upper = ends.T[..., None]
    z = ndtri(LEVELS) / ndtri((1 + rows[["interval"]].to_numpy()) / 2)
    quantiles = median + z * np.where(z < 0, median - lower, upper - median)
    described = rows[_DESCRIBING].assign(target=rows["date"])
    unknown = with_terms(Issued(described, quantiles), Scale(), Settings(), "NaT").rows
    terms = rows[["offset", "counts", "threshold", "interval", "withdrawn"]]
    levels = ["null" if np.isnan(level) else str(level) for level in rows["threshold"]]
    known = unknown.assign(**terms, log=log, thresholds=levels, rebuilt=True)
    return Issued(known, quantiles.astype(np.float32))
