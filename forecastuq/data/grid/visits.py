"""Making one value of a visit's rows, where they are not replicates."""

import pandas as pd

from forecastuq.data.columns.labels import VISIT, Labels
from forecastuq.data.journal import Journal, count, listing

_TOTALS = r"(?:total|sum|all)\b"


def combine_unlike(
    samples: pd.DataFrame, labels: Labels, how: str | None, journal: Journal
) -> pd.DataFrame:
    """Aggregate a visit's kinds and depths as `how` says. Any rows left are replicates."""
    if how is None and not labels.depths:
        return samples
    samples = samples.assign(
        kind=labels.codes(labels.kinds),
        depth=labels.codes(labels.depths),
        replicate=labels.codes(labels.replicate),
    )
    by_visit = samples.groupby(VISIT)
    if labels.kinds or labels.depths:
        unlike = by_visit[["kind", "depth"]].transform("nunique").max(axis=1) > 1
    else:
        unlike = by_visit["kind"].transform("size") > 1
    rows = samples[unlike]
    _report(rows, labels, how, journal)
    if rows.empty:
        return samples
    rows = _as_asked(rows, labels, how, journal) if how else pooled(rows, VISIT, "mean")
    return pd.concat([samples[~unlike], rows], ignore_index=True)


def pooled(rows: pd.DataFrame, keys: list[str], how: str) -> pd.DataFrame:
    """Aggregate rows by `keys`. Beside measured rows, a non-detect enters at half its limit."""
    # A fixed order makes the sums, to the last bit, independent of the order of the rows.
    rows = rows.sort_values(["day", "value", "effort"])
    sides = rows.groupby(keys)["censored"]
    lowest, highest = sides.transform("min"), sides.transform("max")
    mixed = lowest != highest
    rows = rows.assign(
        value=rows["value"].mask(mixed & (rows["censored"] < 0), rows["value"] / 2),
        censored=highest.mask(mixed, 0) if how == "mean" else highest,
    )
    rules = dict.fromkeys(rows.columns, "last") | {"value": how, "effort": "mean"}
    return rows.groupby(keys, as_index=False).agg({k: v for k, v in rules.items() if k not in keys})


def _as_asked(rows: pd.DataFrame, labels: Labels, how: str, journal: Journal) -> pd.DataFrame:
    # Replicates stay apart if each has rows of its own to combine.
    apart = not labels.depths or labels.kinds
    keys = (
        [*VISIT, "replicate"] if apart and rows.duplicated([*VISIT, "replicate"]).any() else VISIT
    )
    if labels.kinds or labels.depths:
        distinct = pooled(rows, [*keys, "depth", "kind"], "mean")
        if how == "sum" and not labels.replicate and len(distinct) < len(rows):
            journal.caution(
                f"Rows of one visit that agree in {_names([*labels.kinds, *labels.depths])} were "
                "averaged as replicates before the sum was taken."
            )
        rows = distinct
    if labels.kinds and labels.depths and how == "sum":
        return pooled(pooled(rows, [*keys, "depth"], "sum"), keys, "mean")
    return pooled(rows, keys, how)


def _report(rows: pd.DataFrame, labels: Labels, how: str | None, journal: Journal) -> None:
    visits = count(len(rows[VISIT].drop_duplicates()), "visit")
    if labels.depths and (how is None or (how == "sum" and labels.kinds)):
        journal.caution(
            f"Samples from different depths ({_names(labels.depths)}) were averaged on {visits}, "
            "which can hide a surface bloom. Keep one depth with --where, or set --combine."
        )
    if how is None:
        return
    over = f" over {_names(labels.kinds or labels.depths)}" if labels.kinds or labels.depths else ""
    journal.note(f"Took the {how}{over} of the rows of {visits}.")
    if (rows["censored"] < 0).any():
        journal.note(f"Beside measured rows, a non-detect enters the {how} at half its limit.")
    for name in labels.kinds if how == "sum" else []:
        if len(totals := labels.texts[name][labels.texts[name].str.match(_TOTALS)]):
            journal.caution(
                f"The sum over {name!r} includes {totals.iloc[0]!r}, which may be a sum of the "
                "others already. If so, select it with --where."
            )


def _names(columns: list[str]) -> str:
    return listing(map(repr, columns), 3)
