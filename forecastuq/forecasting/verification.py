"""Set each forecast beside the sample that it forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_ndtr, ndtr

from forecastuq.forecasting.distribution import at_level, crps, normal_score
from forecastuq.scale import Scale
from forecastuq.timeline import Timeline


@dataclass(frozen=True)
class Issued:
    """Forecasts as rows, and their predictive quantiles on the model's scale."""

    rows: pd.DataFrame
    quantiles: np.ndarray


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


def issued(predictions: xr.Dataset, model: str) -> Issued:
    """Flatten dated predictions."""
    origin, horizon = np.nonzero(np.isfinite(predictions["mean"].values))
    rows: dict[str, object] = {"model": model, "origin": predictions["origin"].values[origin]}
    rows |= {
        name: predictions[name].values[origin, horizon] for name in ("target", "season", "step")
    }
    rows |= {"horizon": horizon + 1}
    rows |= {name: predictions[name].values[origin, horizon] for name in ("mean", "sd")}
    rows |= {"converged": predictions["converged"].values[origin].astype(bool)}
    rows |= {"counts": bool(predictions.attrs.get("counts", 0))}
    return Issued(pd.DataFrame(rows), predictions["predictive_quantile"].values[origin, horizon])


def verified(
    forecasts: Issued, line: Timeline, scale: Scale, threshold: float | None
) -> pd.DataFrame:
    """One row for each forecast at a site: its summary in the data's units, and its scores.

    A censored sample is scored as censored. The error and the CRPS are those of the forecast
    clipped at the limit, and the log score is of the chance of falling beyond it.
    """
    rows, quantiles = forecasts.rows, forecasts.quantiles.astype(float)
    target = rows["target"].to_numpy().astype("M8[D]")
    cell, found = _nearest(line, target)
    value = np.where(found, line.value[cell, 0], np.nan)
    side = np.where(found, line.censored[cell, 0], 0)
    date = np.where(found & ~np.isnat(line.date[cell, 0]), line.date[cell, 0], target)
    y = scale.to_model(value)

    # A limit in force clips the forecast for detected samples too, or hedging would pay.
    limit = pd.Series(np.where(line.censored[:, 0] < 0, line.value[:, 0], np.nan)).ffill()
    limit = limit.to_numpy()[cell]
    floor = np.where(limit <= value, scale.to_model(limit), -np.inf)
    ceiling = np.where(side > 0, y, np.inf)
    clipped = np.clip(quantiles, floor[:, None], ceiling[:, None])
    lower, median, upper = (at_level(quantiles, level) for level in (0.025, 0.5, 0.975))
    # Single precision must not put a count just outside an interval that ends on it.
    rounded = y.astype(np.float32)
    inside = ((lower <= rounded) | (side > 0)) & ((rounded <= upper) | (side < 0))
    log_score, pit = _surprise(quantiles, value, side, rows["counts"].to_numpy(), scale)

    chance = event = np.full(len(rows), np.nan)
    if threshold is not None:
        chance = ndtr(-normal_score(quantiles, np.full(len(rows), scale.to_model(threshold)))[0])
        over = np.where(side > 0, value >= threshold, value > threshold)
        event = np.where(np.isnan(value) | np.where(over, side < 0, side > 0), np.nan, over)
    return pd.DataFrame(
        {
            "model": rows["model"].to_numpy(),
            "site": line.sites[0],
            "origin": rows["origin"].to_numpy(),
            "date": date.astype("M8[ns]"),
            **{name: rows[name].to_numpy() for name in ("season", "step", "horizon")},
            "observed": y,
            "mean": rows["mean"].to_numpy(),
            "sd": rows["sd"].to_numpy(),
            "median": scale.to_data(median),
            "lower": scale.to_data(lower),
            "upper": scale.to_data(upper),
            "p_exceed": chance,
            "value": value,
            "censored": side.astype(int),
            "exceeded": event,
            "error": np.clip(rows["mean"].to_numpy(), np.where(side < 0, y, -np.inf), ceiling) - y,
            "bias": scale.to_data(np.clip(median, np.where(side < 0, y, -np.inf), ceiling)) - value,
            "covered": np.where(np.isnan(y), np.nan, inside),
            "crps": crps(clipped, y),
            "log_score": log_score,
            "brier": (chance - event) ** 2,
            "pit": pit,
            "converged": rows["converged"].to_numpy(),
        }
    )


def _nearest(line: Timeline, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each nominal date, and whether it has one. The grid may have moved since."""
    order = np.argsort(line.nominal, kind="stable")
    days, wanted = line.nominal[order].astype(int), dates.astype(int)
    place = np.searchsorted((days[1:] + days[:-1]) / 2, wanted)
    return order[place], np.abs(days[place] - wanted) <= np.median(np.diff(days)) / 2


def _surprise(
    quantiles: np.ndarray, value: np.ndarray, side: np.ndarray, counts: np.ndarray, scale: Scale
) -> tuple[np.ndarray, np.ndarray]:
    """The log score and the PIT value. A count or a censored sample is an interval."""
    half = np.where(counts & (side == 0), 0.5, 0.0)
    low, slope = normal_score(quantiles, scale.to_model(value - half))
    high, _ = normal_score(quantiles, scale.to_model(value + half))
    low = np.where((side < 0) | ((half > 0) & (value < half)), -np.inf, low)
    high = np.where(side > 0, np.inf, high)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Reflected into the lower tail, where the difference of probabilities keeps its digits.
        near, far = np.where(low > 0, (-low, -high), (high, low))
        mass = log_ndtr(near) + np.log1p(-np.exp(log_ndtr(far) - log_ndtr(near)))
        density = np.log(slope) - (low**2 + np.log(2 * np.pi)) / 2
    return -np.where((side != 0) | (half > 0), mass, density), (ndtr(low) + ndtr(high)) / 2
