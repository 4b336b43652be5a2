"""Scores by model and horizon, and whether two models' scores differ by more than chance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from forecastuq.errors import unknown
from forecastuq.seeds import stream

_KEYS = ["model", "site", "horizon"]
_BASELINES = {"skill_climatology": "Climatology", "skill_rw": "RW"}
_PAIRED = ("crps", "log_score", "brier")
_RESAMPLES = 2000
_LEAST_PAIRS = 8


def scores(forecasts: pd.DataFrame, reported: Sequence[str]) -> pd.DataFrame:
    """Summarise one site's verified forecasts, for the models in `reported` that have any."""
    columns = {name: forecasts[name].to_numpy() for name in forecasts.columns}
    losses = {
        name: _by_origin(forecasts[forecasts["model"] == model], "crps")
        for name, model in _BASELINES.items()
    }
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
            theirs = np.array([loss.get((origin, key[2]), np.nan) for origin in of["origin"]])
            row[name] = 1 - _mean(of["crps"][np.isfinite(theirs)]) / _mean(theirs)
        rows.append(row)
    names = ["n", "rmse", "predictive_sd", "predictive_loss", "delta_pl", "coverage", "peak_timing"]
    table = pd.DataFrame(rows, columns=[*_KEYS, *names, "bias", *_PAIRED, *_BASELINES, "converged"])
    best = table.groupby("horizon")["predictive_loss"].transform("min")
    table["delta_pl"] = table["predictive_loss"] - best
    rank = table["model"].map(list(reported).index)
    return table.iloc[np.lexsort((table["horizon"], rank))].reset_index(drop=True)


def compare(
    forecasts: pd.DataFrame, pairs: Sequence[tuple[str, str]], *, score: str = "crps", seed: int = 1
) -> pd.DataFrame:
    """The mean of a model's score minus another's, with a 95% block-bootstrap interval.

    Forecasts from neighbouring origins share their errors, so they are resampled in circular
    blocks, at least twice as long as the horizon. Below zero, the first model is the better.
    """
    if score not in _PAIRED:
        raise unknown("score", score, _PAIRED)
    rows = []
    for (site, horizon), group in forecasts.groupby(["site", "horizon"]):
        wide = group.pivot_table(index="origin", columns="model", values=score)
        settled = group.groupby("model")["converged"].all()
        for model, other in pairs:
            if model in wide and other in wide:
                gaps = (wide[model] - wide[other]).dropna().to_numpy()
                lower, upper = _interval(gaps, horizon, seed)
                both = bool(settled[model] and settled[other])
                rows.append(
                    (model, other, site, horizon, score, len(gaps), _mean(gaps), lower, upper, both)
                )
    columns = ["model", "against", "site", "horizon", "score", "n", "difference", "lower", "upper"]
    return pd.DataFrame(rows, columns=[*columns, "converged"])


def _interval(gaps: np.ndarray, horizon: int, seed: int) -> tuple[float, float]:
    count = len(gaps)
    length = max(2 * horizon, round(count ** (1 / 3)) + 1)
    if count < max(_LEAST_PAIRS, 3 * length):
        return np.nan, np.nan
    blocks = gaps[(np.arange(count)[:, None] + np.arange(length)) % count].mean(axis=1)
    drawn = round(count / length)
    means = blocks[stream(seed, "bootstrap").integers(count, size=(_RESAMPLES, drawn))].mean(axis=1)
    # With few blocks the percentiles are too close; widen them as Student's t widens the normal.
    widening = np.sqrt(drawn / (drawn - 1)) * stdtrit(drawn - 1, 0.975) / 1.96
    lower, upper = gaps.mean() + widening * (np.quantile(means, [0.025, 0.975]) - gaps.mean())
    return lower, upper


def _by_origin(forecasts: pd.DataFrame, score: str) -> dict[tuple, float]:
    keys = zip(forecasts["origin"].to_numpy(), forecasts["horizon"], strict=True)
    return dict(zip(keys, forecasts[score], strict=True))


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan
