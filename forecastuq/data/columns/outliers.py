"""Find missing-value codes, typing slips and changes of units among a column's numbers."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecastuq.data.journal import Journal, listing

_CODE = re.compile(r"-(?:9+|88+|77+|[67]999|3276[78])(?:\.9+)?|(?:999+(?:\.9+)?|99\.9+|99|32767)")
# How many times further from zero than any other value a code must be.
_CODE_RATIO = 2.5
# In powers of ten. Real scums stand up to 2.8 above a site's median, but 1.5 above its next value.
_JUMP, _GAP, _FAR = 1.5, 2.0, 2.5
_FEWEST_USUAL, _SHORTEST_RUN, _MOST_RUNS = 8, 3, 5


def without_codes(rows: pd.DataFrame, name: str, response: bool, journal: Journal) -> pd.Series:
    """Blank the missing-value codes, such as -99 or 999.9, that lie far outside the values.

    A high value of the `response` may be a bloom, and -1 may be a non-detect, so those are kept.
    """
    values = rows["value"].where(rows["censored"] == 0)
    distinct = np.unique(values.dropna())
    ends = {*distinct[:3], *distinct[-3:]}
    codes = [value for value in ends if _CODE.fullmatch(f"{value:.10g}")]
    others = np.setdiff1d(distinct, codes)
    if len(others) < 2:
        return rows["value"]
    low, high = min(others[0], 0), max(others[-1], 0)
    codes = [code for code in codes if not _CODE_RATIO * low <= code <= _CODE_RATIO * high]
    codes = [code for code in codes if code != 99 or (values == code).sum() > 1]
    missing = values.isin([code for code in codes if code < 0 or not response])
    doubtful = values.isin(codes) & ~missing
    if others[0] < 0 <= others[1] and (low % 1 == 0 or -low > values.median()):
        lowest = values == others[0]
        unlike = high > -200 * low or (others % 1 > 0).mean() > 0.5
        doubtful |= lowest & unlike & (lowest.sum() > 1 or low <= -5)
    for found, fate in (
        (missing, "It was taken as a code for a missing value."),
        (doubtful, "It was kept. If it is a code, leave those cells blank, or write the limit."),
    ):
        if found.any():
            journal.caution(
                f"{name!r} holds {_shown(values[found])} (rows {listing(values.index[found])}), "
                f"which is unlike its other values. {fate}"
            )
    return rows["value"].mask(missing)


def caution_if_implausible(rows: pd.DataFrame, name: str, journal: Journal) -> None:
    """Caution about values far above a site's others, and runs of values far below them.

    `rows` has a `row`, `site`, `day`, `value`, `censored` and perhaps an `effort`.
    """
    rows = rows[(rows["censored"] == 0) & (rows["value"] > 0)]
    rows = rows.sort_values(["day", "value"])
    effort = rows["effort"].fillna(1) if "effort" in rows else 1
    logs = np.log10(rows["value"] / effort).to_numpy()
    powers = np.zeros(len(rows))
    for places in rows.groupby("site").indices.values():
        own = logs[places]
        if len(own) > _FEWEST_USUAL and np.ptp(own) >= _FAR:
            odd = _shifted_runs(own) | _far_above(own)
            powers[places[odd]] = own[odd] - np.median(own[~odd])
    for odd, side in ((powers > 0, "larger"), (powers < 0, "smaller")):
        if odd.any():
            times = 10 ** round(np.median(np.abs(powers[odd])))
            journal.caution(
                f"{name!r} holds {_shown(rows['value'][odd])} (rows "
                f"{listing(sorted(rows['row'][odd]), 10)}), roughly {times:,} times {side} than "
                "is usual there. Check for a change of units or a mistyped cell: the values were "
                "used as they stand."
            )


def _far_above(logs: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which values are high outliers: the few beyond a wide gap in the sorted logs."""
    ordered = np.sort(logs)
    apart = (np.diff(ordered) >= _GAP) & (ordered[1:] >= np.median(logs) + _FAR)
    apart[: max(_FEWEST_USUAL, min(int(0.9 * len(logs)), len(logs) - 3)) - 1] = False
    return logs > ordered[:-1][apart].min(initial=np.inf)


def _shifted_runs(logs: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The runs that begin and end with a jump, and lie outside the range of the other values.

    A bloom builds up or fades. A series with many such runs is jumpy by nature.
    """
    segment = np.cumsum(np.abs(np.diff(logs, prepend=logs[0])) >= _JUMP)
    runs = pd.Series(logs).groupby(segment).agg(["median", "size"])
    away = (runs["median"] - np.quantile(logs, 0.5, method="lower")).abs() >= _GAP
    runs = runs[away & (runs["size"] >= _SHORTEST_RUN)]
    usual = logs[~np.isin(segment, runs.index)]
    if len(runs) > _MOST_RUNS or len(usual) < _FEWEST_USUAL:
        return np.zeros(len(logs), bool)
    low, middle, high = np.quantile(usual, [0.02, 0.5, 0.98])
    level = runs["median"]
    # The first weeks of a real bloom can be 2.6 above a short record, so a short run needs more.
    far = np.where(runs["size"] < 5, _FAR + 0.2, _FAR)
    shifted = ((level - middle).abs() >= far) & ~level.between(low - 0.5, high + 0.5)
    return np.isin(segment, runs.index[shifted])


def _shown(values: pd.Series) -> str:
    return listing((f"{value:.10g}" for value in values.unique()), 3)
