"""Rebuild the archive of issued forecasts from `archive.csv`, if `archive.nc` is lost."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecastuq.core.errors import InputError
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data import STEP_DAYS
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.verification import ForecastRows
from forecastuq.storage.archive.record import ALERTS, FORECAST, SiteArchive, with_terms
from forecastuq.storage.migrations import archive_csv_table
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.samples import scored_samples
from forecastuq.storage.spreadsheet import as_given, read_csv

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


def from_csv(path: Path, usual_scale: Callable[[str], Scale]) -> dict[str, Nodes]:
    """Every site's record from `archive.csv`, which has only three quantiles of each forecast."""
    records, alerts = {}, _alerts(path.with_stem(ALERTS))
    for name, rows in _scored(path).groupby("site", sort=False):
        rows = rows.reset_index(drop=True)
        ahead = ((rows["date"] - rows["origin"]).dt.days / rows["horizon"]).median()
        cadence = min(STEP_DAYS, key=lambda each: abs(np.log(STEP_DAYS[each] / max(ahead, 1))))
        forecasts = _rebuilt(archive_csv_table(rows, usual_scale(name)))
        own = alerts.get(name, pd.DataFrame())
        records[name] = SiteArchive(forecasts, scored_samples(rows), cadence, rows, own).groups()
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


def _rebuilt(rows: pd.DataFrame) -> ForecastRows:
    """Forecasts as two-piece normal distributions, through each row's median and range."""
    ends, log = rows[["lower", "median", "upper"]].to_numpy(copy=True), rows["scale"] == "log"
    lifted = np.maximum(ends, 1e-6 * ends[:, 2:]) + rows[["offset"]].to_numpy()
    ends[log] = np.log(np.maximum(lifted[log], np.finfo(np.float32).tiny))
    lower, median, upper = ends.T[..., None]
    z = ndtri(LEVELS) / ndtri((1 + rows[["interval"]].to_numpy()) / 2)
    quantiles = median + z * np.where(z < 0, median - lower, upper - median)
    described = rows[_DESCRIBING].assign(target=rows["date"])
    unknown = with_terms(ForecastRows(described, quantiles), Scale(), Settings(), "NaT").rows
    terms = rows[["offset", "counts", "threshold", "interval", "withdrawn"]]
    levels = ["null" if np.isnan(level) else str(level) for level in rows["threshold"]]
    known = unknown.assign(**terms, log=log, thresholds=levels, rebuilt=True)
    return ForecastRows(known, quantiles.astype(np.float32))
