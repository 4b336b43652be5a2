"""Ranking candidate drivers by their rank correlation with the series, on training seasons only."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.data import MIN_SAMPLES, at_sites, grids, listing

SIGNIFICANCE = 0.05
_FEWEST_PAIRS = 5


def screen(series: xr.Dataset) -> pd.DataFrame:
    """Correlate each driver with the value at each site, in the seasons before `start`.

    This is the selection of Lofton et al. (2022, doi:10.1002/eap.2590): Spearman's `rho` over `n`
    steps, its `p` value, and `p_holm`, corrected for the number of drivers at that site. A driver
    is `selected` if `p_holm` is under 0.05. The `anomaly_` columns repeat the test with each
    step's mean rank removed, which takes out the seasonal cycle that the two may merely share.

    Rows are sorted by site and then by strength. A correlation that cannot be computed is NaN.
    `attrs["notes"]` lists the cautions that belong with the table.
    """
    parts = [at_sites(series, sites) for sites in grids(series)]
    if not parts[0].sizes["driver"]:
        raise InputError("There are no drivers to screen. Add --drivers or --driver-file.")
    training = [part.sel(season=part["season"] < schema.Series(part).start) for part in parts]
    table = pd.DataFrame([row for part in training for row in _rows(part)])
    if table.empty:
        raise InputError(
            f"No site has {MIN_SAMPLES} samples in the training seasons, before "
            f"{schema.Series(parts[0]).start}. Set a later season with --from."
        )
    for column in ("p", "anomaly_p"):
        corrected = table.groupby("site")[column].transform(holm)
        table.insert(table.columns.get_loc(column) + 1, f"{column}_holm", corrected)
    table["selected"] = table["p_holm"] < SIGNIFICANCE
    order = table.assign(weakness=-table["rho"].abs()).sort_values(["site", "weakness"]).index
    table = table.loc[order].reset_index(drop=True)
    table.attrs["notes"] = _notes(training, set(table["site"]))
    return table


def as_text(table: pd.DataFrame) -> str:
    """Lay out the result of `screen` for a terminal."""
    shown = table.drop(columns=["p", "anomaly_p"])
    shown["selected"] = np.where(table["selected"], "yes", "")
    formats = dict.fromkeys(["rho", "anomaly_rho"], "{:.2f}".format)
    formats |= dict.fromkeys(["p_holm", "anomaly_p_holm"], "{:.2g}".format)
    return shown.to_string(index=False, formatters=formats, na_rep="-")


def holm(p_values: pd.Series) -> pd.Series:
    """Holm's step-down correction: the k-th smallest of m is multiplied by m − k + 1.

    >>> holm(pd.Series([0.01, 0.04, 0.03, np.nan])).round(2).tolist()
    [0.03, 0.06, 0.06, nan]
    """
    ordered = p_values.dropna().sort_values()
    corrected = (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
    return corrected.reindex(p_values.index)


def _rows(training: xr.Dataset) -> Iterator[dict[str, Any]]:
    values = training["value"].where(training["censored"] >= 0, training["value"] / 2).to_numpy()
    drivers = training["drivers"].to_numpy()
    for site, own, candidates in zip(training.indexes["site"], values, drivers, strict=True):
        if np.isfinite(own).sum() >= MIN_SAMPLES:
            for place, name in enumerate(training.indexes["driver"]):
                yield {"site": site, "driver": name} | _correlations(own, candidates[..., place])


def _correlations(values: np.ndarray, driver: np.ndarray) -> dict[str, float]:
    from scipy.stats import rankdata

    paired = ~np.isnan(values) & ~np.isnan(driver)
    steps = np.nonzero(paired)[1]
    ranks = rankdata(values[paired]), rankdata(driver[paired])
    rho, p = _within_groups(*ranks, np.zeros_like(steps))
    anomaly_rho, anomaly_p = _within_groups(*ranks, steps)
    return {"n": len(steps), "rho": rho, "p": p, "anomaly_rho": anomaly_rho, "anomaly_p": anomaly_p}


def _within_groups(x: np.ndarray, y: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """The within-group correlation and its t test, with a degree of freedom off for each group."""
    from scipy.special import betainc

    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    freedom = len(x) - len(sizes) - 1
    if freedom < _FEWEST_PAIRS - 2:
        return np.nan, np.nan
    x, y = (ranks - (np.bincount(groups, ranks) / sizes)[groups] for ranks in (x, y))
    scale = np.sqrt((x @ x) * (y @ y))
    if scale < 1e-9:
        return np.nan, np.nan
    rho = float(np.clip(x @ y / scale, -1, 1))
    return rho, float(betainc(freedom / 2, 0.5, 1 - rho**2))


def _notes(training: list[xr.Dataset], screened: set[str]) -> list[str]:
    starts = sorted({schema.Series(part).start for part in training})
    skipped = [site for part in training for site in part.indexes["site"] if site not in screened]
    notes = [f"Only the seasons before {' or '.join(map(str, starts))} were used."]
    if any(part.sizes["step"] > 1 for part in training):
        notes.append(
            "Shared seasonality inflates rho: two things that peak in summer correlate even if "
            "neither affects the other. anomaly_rho is what remains without the seasonal cycle."
        )
    notes.append("Successive samples resemble each other, so the p values are optimistic.")
    if any((part["censored"] < 0).any() for part in training):
        notes.append("Non-detects enter at half their limit.")
    if skipped:
        notes.append(f"Skipped for fewer than {MIN_SAMPLES} training samples: {listing(skipped)}.")
    return notes
