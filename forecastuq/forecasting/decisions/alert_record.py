"""The record of past alerts: hits, misses and costs, beside rules that need no forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.verification import exceeded

USUAL_RULES = (0.5, 0.2)
"""The chances at which alerts are judged where the user gives no cost-loss ratio."""

_BINS = (0.05, 0.2, 0.4, 0.6, 0.8)


def alert_record(past: pd.DataFrame, line: Timeline, ratios: Sequence[float]) -> pd.DataFrame:
    """For each model, level, cost-loss ratio and horizon, the outcomes and costs of acting.

    `past` is a table of alerts. Each replicate is a case of its own, as a chance is of one sample.
    A cost counts 1 for each miss and the ratio for each action.
    `value` is the share of the possible saving, over the better of always and never acting, that
    the forecast made: 1 is perfect, and 0 or less is worthless.
    """
    past = _by_sample(past[past["exceeded"].notna()], line)
    chance, event = past["p_exceed"].to_numpy(), past["exceeded"].to_numpy()
    dates, levels, settled = (past[name].to_numpy() for name in ("date", "threshold", "converged"))
    on_last = _was_over(line, past["origin"].to_numpy(), dates, levels)
    onset = event & ~_was_over(line, dates - np.timedelta64(1, "D"), dates, levels)
    groups = past.groupby(["model", "site", "threshold", "horizon"], sort=False).indices
    rows = [
        {"model": model, "site": site, "threshold": level, "cost_loss": ratio, "horizon": horizon}
        | _outcomes(chance[at] >= ratio, event[at], onset[at])
        | _costs(chance[at] >= ratio, on_last[at], event[at], ratio)
        | {"converged": bool(settled[at].all())}
        for ratio in ratios
        for (model, site, level, horizon), at in sorted(groups.items())
    ]
    return pd.DataFrame(rows)


def reliability(past: pd.DataFrame) -> pd.DataFrame:
    """The reliability table: past alerts binned by chance, with the observed frequency."""
    past = past[past["exceeded"].notna()]
    keys = [past["model"], past["site"], past["threshold"], np.digitize(past["p_exceed"], _BINS)]
    groups = past.groupby(keys)
    table = groups[["p_exceed", "exceeded"]].mean().rename(columns={"exceeded": "frequency"})
    return (
        table.assign(n=groups.size(), converged=groups["converged"].all())
        .droplevel(-1)
        .reset_index()
    )


def _by_sample(past: pd.DataFrame, line: Timeline) -> pd.DataFrame:
    """Repeat each alert for every sample of its visit, with `exceeded` as true or false."""
    sizes = np.isfinite(line.readings[line.sampled, 0]).sum(axis=1)
    dates = pd.DatetimeIndex(line.date[line.sampled, 0])
    size = past["date"].map(pd.Series(sizes, dates).groupby(level=0).max()).to_numpy(int)
    row, replicate = np.nonzero(np.arange(sizes.max()) < size[:, None])
    return past.iloc[row].assign(exceeded=replicate < np.rint(past["exceeded"] * size).values[row])


def _outcomes(acted: np.ndarray, event: np.ndarray, onset: np.ndarray) -> dict[str, int]:
    counted = {
        "events": event,
        "hits": acted & event,
        "misses": ~acted & event,
        "false_alarms": acted & ~event,
        "onsets": onset,
        "onsets_caught": acted & onset,
    }
    return {"n": len(event)} | {name: int(found.sum()) for name, found in counted.items()}


def _costs(
    acted: np.ndarray, on_last: np.ndarray, event: np.ndarray, ratio: float
) -> dict[str, float]:
    rules = {
        "cost": acted,
        "cost_last_sample": on_last,
        "cost_always": np.ones_like(event),
        "cost_never": np.zeros_like(event),
        "cost_perfect": event,
    }
    costs = {name: float(np.where(acts, ratio, event).sum()) for name, acts in rules.items()}
    blind = min(costs["cost_always"], costs["cost_never"])
    possible = blind - costs["cost_perfect"]
    return costs | {"value": (blind - costs["cost"]) / possible if possible > 0 else np.nan}


def _was_over(
    line: Timeline, by: np.ndarray, targets: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Whether the last sample up to each day was over the level. Last season's does not count."""
    cells = np.flatnonzero(line.sampled)
    cells = cells[np.argsort(line.date[cells, 0], kind="stable")]
    last, target = (
        np.searchsorted(line.date[cells, 0], days.astype("M8[D]"), side="right") - 1
        for days in (by, targets)
    )
    over = exceeded(line.value[cells[last], 0], line.censored[cells[last], 0], levels) == 1
    same_season = line.season[cells[last]] == line.season[cells[target]]
    return over & (last >= 0) & (line.continuous | same_season)
