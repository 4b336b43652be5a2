"""Verify forecasts: match each with the samples that it forecast, and score it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.scale import Scale
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.distribution import (
    crps,
    exceedance,
    in_data_units,
    log_score_and_pit,
    median_and_interval,
)
from forecastuq.forecasting.tails import POINTS

_SCORED = ("exceeded", "error", "bias", "covered", "crps", "log_score", "brier", "pit")


@dataclass(frozen=True)
class ForecastRows:
    """Forecasts as rows, and their predictive quantiles on the model's scale."""

    rows: pd.DataFrame
    quantiles: np.ndarray
    running_max: np.ndarray | None = None
    """Quantiles of the largest sample up to each row's horizon. None or NaN if 0.1 stored them."""
    tails: np.ndarray | None = None
    """The scores of far samples. None or NaN for a forecast that was stored without them."""

    def __getitem__(self, which: np.ndarray | pd.Index) -> "ForecastRows":
        arrays = (None if each is None else each[which] for each in (self.running_max, self.tails))
        return ForecastRows(self.rows.loc[which], self.quantiles[which], *arrays)


def joined(forecasts: Iterable[ForecastRows]) -> ForecastRows:
    """Concatenate sets of forecasts, with NaN for what any of them lacks."""
    parts = list(forecasts)
    largest = [p.quantiles * np.nan if p.running_max is None else p.running_max for p in parts]
    tails = [
        np.full((len(p.rows), 2, POINTS), np.nan, np.float32) if p.tails is None else p.tails
        for p in parts
    ]
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    return ForecastRows(rows, *map(np.concatenate, ([p.quantiles for p in parts], largest, tails)))


def dated(predictions: xr.Dataset, line: Timeline) -> xr.Dataset:
    """Add the date of each origin, and the season, step and nominal date of each target."""
    places = zip(
        predictions["origin_season"].values, predictions["origin_step"].values, strict=True
    )
    origins = np.array([line.find(*place) for place in places])
    cells = np.minimum(
        origins[:, None] + np.arange(predictions.sizes["horizon"]), len(line.step) - 1
    )
    made, dims = np.isfinite(predictions["mean"].values), ("origin", "horizon")
    return predictions.assign_coords(
        origin=np.array([line.origin_date(origin) for origin in origins], dtype="M8[ns]"),
        target=(
            dims,
            np.where(made, line.nominal[cells].astype("M8[ns]"), np.datetime64("NaT", "ns")),
        ),
        season=(dims, line.season[cells] * made),
        step=(dims, line.step[cells] * made),
    )


def issued(predictions: xr.Dataset, model: str) -> ForecastRows:
    """Flatten dated predictions to one row for each origin and horizon."""
    stored = {name: variable.values for name, variable in predictions.variables.items()}
    made = origin, horizon = np.nonzero(np.isfinite(stored["mean"]))
    rows = {
        "model": model,
        "origin": stored["origin"][origin],
        **{name: stored[name][made] for name in ("target", "season", "step")},
        "horizon": horizon + 1,
        **{name: stored[name][made] for name in ("mean", "sd")},
        "converged": stored["converged"][origin].astype(bool),
        "counts": schema.Predicted(predictions).counts,
    }
    largest, tails = (
        stored[name][made] if name in stored else None
        for name in ("running_max_quantile", "tail_scores")
    )
    return ForecastRows(pd.DataFrame(rows), stored["predictive_quantile"][made], largest, tails)


def chances(
    forecasts: ForecastRows, scale: Scale, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the chance that its sample exceeds a threshold, and that any up to it does.

    The second is NaN beyond the first step of a forecast without `running_max`.
    """
    rows, counts = forecasts.rows, forecasts.rows["counts"].to_numpy()
    own = exceedance(forecasts.quantiles, threshold, scale, counts)
    so_far = np.full(len(rows), np.nan)
    if forecasts.running_max is not None:
        so_far = exceedance(forecasts.running_max, threshold, scale, counts)
    # Tails are extrapolated one row at a time, which could leave them out of order.
    table = rows.assign(by=np.where(rows["horizon"] == 1, own, np.maximum(own, so_far)))
    table = table.reset_index(drop=True).sort_values("horizon", kind="stable")
    return own, table.groupby(["model", "origin"])["by"].cummax().sort_index().to_numpy()


def exceeded(value: np.ndarray, side: np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    """1 or 0 for whether each sample was above a threshold, or NaN if its limit leaves that open.

    >>> exceeded(np.array([5.0, 4.0, 9.0, 4.0]), np.array([0, 0, -1, 1]), 4)
    array([ 1.,  0., nan,  1.])
    """
    over = np.where(side > 0, value >= threshold, value > threshold)
    return np.where(np.isnan(value) | np.where(over, side < 0, side > 0), np.nan, over)


@dataclass(frozen=True)
class TargetSamples:
    """The single samples that verify some forecasts. Replicates have an entry each."""

    row: np.ndarray
    """Which forecast each belongs to, in rising order."""
    value: np.ndarray
    side: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    """The limits of measurement at the time, in the data's units."""

    def on_scale(self, scale: Scale, counts: np.ndarray) -> np.ndarray:
        """The values on the model's scale, where without an offset half a count stands for none."""
        halved = counts & (scale.log and not scale.offset)
        return scale.to_model(np.where(halved, np.maximum(self.value, 0.5), self.value))

    def clipped(self, quantiles: np.ndarray, scale: Scale) -> np.ndarray:
        """Clip each sample's forecast quantiles to the limits of measurement."""
        floor, ceiling = scale.to_model(self.floor), scale.to_model(self.ceiling)
        return np.clip(quantiles, floor[:, None], ceiling[:, None])

    def mean(self, each: np.ndarray, forecasts: int) -> np.ndarray:
        """For each forecast, the mean over its samples. NaN if it has none, or if one is NaN."""
        count = np.bincount(self.row, minlength=forecasts)
        return np.bincount(self.row, each, forecasts) / np.where(count > 0, count, np.nan)

    def exceeded(self, threshold: float) -> np.ndarray:
        """1 or 0 for each sample above a threshold. NaN if that is beyond its limits."""
        fair = (self.floor <= threshold) & (threshold <= self.ceiling)
        return np.where(fair, exceeded(self.value, self.side, threshold), np.nan)


def samples_of(
    line: Timeline, targets: np.ndarray, *, hindsight: bool = True
) -> tuple[TargetSamples, pd.DataFrame]:
    """The samples at some nominal dates, and each visit's `date`, `value` and `censored`.

    With `hindsight`, a limit is also taken to have held before the first sample that reached it.
    """
    targets = targets.astype("M8[D]")
    cell, found = _nearest(line, targets)
    readings, sides = line.readings[:, 0], line.readings_censored[:, 0]
    row, replicate = np.nonzero(np.isfinite(readings[cell]) & found[:, None])
    at = cell[row]
    floor = _lower_limit(readings, sides, hindsight)
    ceiling = -_lower_limit(-readings, -sides, hindsight)
    value, side = readings[at, replicate], sides[at, replicate]
    floor, ceiling = np.where(side < 0, value, floor[at]), np.where(side > 0, value, ceiling[at])
    date = line.date[cell, 0]
    visits = {
        "date": np.where(found & ~np.isnat(date), date, targets).astype("M8[ns]"),
        "value": np.where(found, line.value[cell, 0], np.nan),
        "censored": np.where(found, line.censored[cell, 0], 0).astype(int),
    }
    return TargetSamples(row, value, side, floor, ceiling), pd.DataFrame(visits)


def verified(
    forecasts: ForecastRows,
    line: Timeline,
    scale: Scale,
    threshold: float | None,
    interval: float = 0.95,
) -> pd.DataFrame:
    """One row for each forecast at a site: its summary in the data's units, and its scores.

    A forecast is of a single sample, so each replicate is scored and their scores are averaged.
    """
    rows, quantiles = forecasts.rows, forecasts.quantiles.astype(float)
    counts = rows["counts"].to_numpy(bool)
    samples, visits = samples_of(line, rows["target"].to_numpy())
    ends = median_and_interval(quantiles, interval)
    summary = {name: in_data_units(end, scale, counts) for name, end in ends.items()}
    chance = np.full(len(rows), np.nan)
    if threshold is not None:
        chance = exceedance(quantiles, threshold, scale, counts)

    each = _scores(forecasts, samples, scale, summary) | _events(chance, samples, threshold)
    scored = pd.DataFrame(each).groupby(samples.row).mean().reindex(range(len(rows)))
    # The mean of several PIT values is not uniform, so the replicates take turns.
    first, count = np.unique(samples.row, return_index=True, return_counts=True)[1:]
    turn = first + rows["step"].to_numpy()[samples.row[first]] % count
    for name in ("pit", "pit_width"):
        scored.loc[samples.row[first], name] = each[name][turn]
    columns = {
        "model": rows["model"],
        "site": line.sites[0],
        "origin": rows["origin"],
        "date": visits["date"],
        **{name: rows[name] for name in ("season", "step", "horizon")},
        "observed": scored["observed"],
        **{name: rows[name] for name in ("mean", "sd")},
        **summary,
        "p_exceed": chance,
        **{name: visits[name] for name in ("value", "censored")},
        **{name: scored[name] for name in _SCORED},
        "converged": rows["converged"],
        "pit_width": scored["pit_width"],
    }
    return pd.DataFrame({name: getattr(v, "values", v) for name, v in columns.items()})


def _scores(
    forecasts: ForecastRows, samples: TargetSamples, scale: Scale, summary: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Each sample's scores. One beyond a limit is known only to be beyond it."""
    row, value, side = samples.row, samples.value, samples.side
    quantiles, counts = (
        forecasts.quantiles[row].astype(float),
        forecasts.rows["counts"].to_numpy(bool)[row],
    )
    y = samples.on_scale(scale, counts)
    median, lower, upper = (summary[name][row] for name in ("median", "lower", "upper"))
    # Single precision must not put a sample just outside an interval that ends on it.
    rounded = in_data_units(y.astype(np.float32), scale, counts)
    mean = np.maximum(forecasts.rows["mean"].to_numpy()[row], scale.to_model(-np.inf))
    tails = None if forecasts.tails is None else forecasts.tails[row]
    log_score, under, reached = log_score_and_pit(quantiles, value, side, scale, counts, tails)

    def miss(forecast: np.ndarray, sample: np.ndarray) -> np.ndarray:
        return np.where(side * (forecast - sample) > 0, 0.0, forecast - sample)

    return {
        "observed": y,
        "error": miss(mean, y),
        "bias": miss(median, value),
        "covered": ((lower <= rounded) | (side > 0)) & ((rounded <= upper) | (side < 0)),
        # A limit clips the forecast for the samples within it too, or hedging would pay.
        "crps": crps(samples.clipped(quantiles, scale), y),
        "log_score": log_score,
        "pit": (under + reached) / 2,
        "pit_width": reached - under,
    }


def _events(
    chance: np.ndarray, samples: TargetSamples, threshold: float | None
) -> dict[str, np.ndarray]:
    if threshold is None:
        return dict.fromkeys(("exceeded", "brier"), chance[samples.row])
    return {
        "exceeded": exceeded(samples.value, samples.side, threshold),
        "brier": (chance[samples.row] - samples.exceeded(threshold)) ** 2,
    }


def _lower_limit(readings: np.ndarray, sides: np.ndarray, hindsight: bool) -> np.ndarray:
    """The detection limit at each cell: the last non-detect's, until a lower value is measured."""
    limits = np.fmax.reduce(np.where(sides < 0, readings, np.nan), axis=1)
    if np.isnan(limits).all():
        return np.full(len(limits), -np.inf)
    lowest = np.fmin.reduce(np.where(sides < 0, np.nan, readings), axis=1)

    def carried(limits: np.ndarray, lowest: np.ndarray) -> np.ndarray:
        broken = lowest < pd.Series(limits).ffill().to_numpy()
        return pd.Series(np.where(broken, -np.inf, limits)).ffill().to_numpy()

    found = carried(limits, lowest)
    if hindsight:
        found = np.where(np.isnan(found), carried(limits[::-1], lowest[::-1])[::-1], found)
    return np.where(np.isnan(found), -np.inf, found)


def _nearest(line: Timeline, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each nominal date, and whether it has one. The grid may have moved since."""
    order = np.argsort(line.nominal, kind="stable")
    days, wanted = line.nominal[order].astype(int), dates.astype(int)
    place = np.searchsorted((days[1:] + days[:-1]) / 2, wanted)
    return order[place], np.abs(days[place] - wanted) <= np.median(np.diff(days)) / 2
