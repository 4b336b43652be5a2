"""Scores by model and horizon, and whether two models' scores differ by more than chance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from forecastuq.core.errors import unknown

_KEYS = ["model", "site", "horizon"]
BASELINES = {"skill_climatology": "Climatology", "skill_rw": "RW"}
_PAIRED = ("crps", "log_score", "brier")
_SUMMARISED = (
    *("season", "step", "observed", "sd", "median", "error", "bias", "covered", "converged"),
    *_PAIRED,
)
_LEAST_PAIRS = 8


def scores(forecasts: pd.DataFrame, reported: Sequence[str]) -> pd.DataFrame:
    """Summarise one site's verified forecasts, for the models in `reported` that have any."""
    columns = {name: forecasts[name].to_numpy() for name in _SUMMARISED}
    losses = {name: _baseline_losses(forecasts, model) for name, model in BASELINES.items()}
    # Steps are counted on through the seasons, as the timing of a peak is in Lofton et al.
    running = np.unique(columns["season"] * 1000 + columns["step"], return_inverse=True)[1]
    rows = []
    for key, every in forecasts.groupby(_KEYS, sort=False).indices.items():
        seen = every[np.isfinite(columns["observed"][every])]
        if key[0] not in reported or len(seen) == 0:
            continue
        of = {name: values[seen] for name, values in columns.items()}
        rmse, sd = np.sqrt(np.mean(of["error"] ** 2)), columns["sd"][every]
        peaks = every[columns["median"][every].argmax()], seen[of["observed"].argmax()]
        row = dict(zip(_KEYS, key, strict=True)) | {
            "n": len(seen),
            "rmse": rmse,
            "predictive_sd": sd.mean(),
            "predictive_loss": np.sqrt(rmse**2 + np.mean(sd**2)),
            "coverage": 100 * of["covered"].mean(),
            "peak_timing": running[peaks[0]] - running[peaks[1]],
            **{name: _mean(of[name]) for name in ("bias", *_PAIRED)},
            "converged": bool(columns["converged"][every].all()),
        }
        for name, loss in losses.items():
            theirs = loss[seen]
            row[name] = 1 - _mean(of["crps"][np.isfinite(theirs)]) / _mean(theirs)
        rows.append(row)
    names = ["n", "rmse", "predictive_sd", "predictive_loss", "delta_pl", "coverage", "peak_timing"]
    table = pd.DataFrame(rows, columns=[*_KEYS, *names, "bias", *_PAIRED, *BASELINES, "converged"])
    best = table.groupby("horizon")["predictive_loss"].transform("min")
    table["delta_pl"] = table["predictive_loss"] - best
    rank = table["model"].map(list(reported).index)
    return table.iloc[np.lexsort((table["horizon"], rank))].reset_index(drop=True)


def compare(
    forecasts: pd.DataFrame, pairs: Sequence[tuple[str, str]], *, score: str = "crps"
) -> pd.DataFrame:
    """The mean of a model's score minus another's, with a 95% interval.

    Below zero, the first model is the better.
    """
    if score not in _PAIRED:
        raise unknown("score", score, _PAIRED)
    models, origins, values, converged = (
        forecasts[name].to_numpy() for name in ("model", "origin", score, "converged")
    )
    rows = []
    for (site, horizon), group in sorted(forecasts.groupby(["site", "horizon"]).indices.items()):
        dates, place = np.unique(origins[group], return_inverse=True)
        series, settled = {}, {}
        for model in set(models[group][~np.isnan(values[group])]):
            own = models[group] == model
            series[model], settled[model] = np.full(len(dates), np.nan), converged[group][own].all()
            series[model][place[own]] = values[group][own]
        for model, other in pairs:
            if model in series and other in series:
                gaps = series[model] - series[other]
                gaps = gaps[~np.isnan(gaps)]
                mean, reach = _mean(gaps), _half_width(gaps, horizon)
                found = len(gaps), mean, mean - reach, mean + reach
                rows.append(
                    (model, other, site, horizon, score, *found, settled[model] & settled[other])
                )
    columns = ["model", "against", "site", "horizon", "score", "n", "difference", "lower", "upper"]
    return pd.DataFrame(rows, columns=[*columns, "converged"])


def _half_width(gaps: np.ndarray, horizon: int) -> float:
    """Half the width of a 95% interval for the mean of an autocorrelated series.

    The mean is the series' slowest cosine wave. The next few waves vary as much as it does, and
    independently, so they give its variance, and their number gives Student's degrees of freedom.
    They are scaled up by the amount that an autoregression's power falls from the mean to them.
    """
    count = len(gaps)
    if count < max(_LEAST_PAIRS, 3 * horizon):
        return np.nan
    centred = gaps - gaps.mean()
    if not centred.any():
        return 0.0
    frequency = np.pi / count * np.arange(1, max(2, round(0.4 * count ** (2 / 3))) + 1)
    power = 2 / count * (np.cos(np.outer(frequency, np.arange(count) + 0.5)) @ centred) ** 2
    rho = centred[1:] @ centred[:-1] / (centred @ centred)
    rho = np.clip(rho + (1 + 4 * rho) / count, 0, 0.9)  # a short series understates it
    power *= (1 + rho**2 - 2 * rho * np.cos(frequency)) / (1 - rho) ** 2
    return float(stdtrit(len(frequency), 0.975) * np.sqrt(power.mean() / count))


def _baseline_losses(forecasts: pd.DataFrame, model: str) -> np.ndarray:
    """For each row, a baseline's CRPS from the same origin at the same horizon."""
    case = forecasts.groupby(["origin", "horizon"], sort=False).ngroup().to_numpy()
    own, found = (forecasts["model"] == model).to_numpy(bool), np.full(len(forecasts), np.nan)
    found[case[own]] = forecasts["crps"].to_numpy()[own]
    return found[case]


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan
