"""The analyst's tables, with their cells formatted as text."""

import math

import pandas as pd

from forecastuq.report.findings import shares
from forecastuq.report.page.tables import Table
from forecastuq.report.words.wording import MISSING, Wording, fixed, number, percent, spaced

_MOST_INTERACTIONS = 6
_MOST_NAMES = 8


def scores(record: pd.DataFrame, headline: str, terms: Wording) -> list[Table]:
    """The models by CRPS, at the first and last horizons."""
    if record.empty:
        return []
    places = _places(record["crps"].median())
    return [
        Table(
            f"Scores {terms.steps(horizon)} ahead",
            ["Model", "CRPS", "RMSE", "Pred. SD", "Cover", "Skill"],
            [
                [
                    _flagged(row.model, row.converged),
                    *(fixed(value, places) for value in (row.crps, row.rmse, row.predictive_sd)),
                    percent(row.coverage / 100),
                    percent(row.skill_climatology),
                ]
                for row in record[record["horizon"] == horizon]
                .sort_values("crps", kind="stable")
                .itertuples()
            ],
            marked=[headline],
        )
        for horizon in spaced(sorted(set(record["horizon"])), 2)
    ]


def comparisons(pairs: pd.DataFrame, headline: str, terms: Wording) -> Table | None:
    """The headline's CRPS minus each other model's."""
    if pairs.empty:
        return None
    horizons = spaced(sorted(set(pairs["horizon"])), 2)
    places = _places(pairs["difference"].abs().max())
    cells: dict[str, dict[int, str]] = {}
    for row in pairs[pairs["horizon"].isin(horizons)].itertuples():
        text = fixed(row.difference, places)
        if not math.isnan(row.lower):
            text += f"\n{fixed(row.lower, places)} to {fixed(row.upper, places)}"
        cells.setdefault(row.against, {})[row.horizon] = text
    return Table(
        f"CRPS of {headline} minus that of each model",
        ["Against", *map(terms.steps, horizons)],
        [[name, *(row.get(h, MISSING) for h in horizons)] for name, row in cells.items()],
        f"Below zero, {headline} is the better. Beneath it is the 95% interval, "
        "where there are enough forecasts for one.",
    )


def interactions(partition: pd.DataFrame, terms: Wording) -> Table | None:
    """One model's main effects and largest interactions, with their signs."""
    wide = shares(partition, "anova", "horizon")
    if wide.empty:
        return None
    wide = wide[spaced(wide.columns, 4)]
    joint = wide[wide.index.str.contains(":")].abs().max(axis=1)
    small = joint.sort_values(ascending=False, kind="stable").index[_MOST_INTERACTIONS:]
    rows = {
        term.replace("_", " ").replace(":", " × "): values
        for term, values in wide.drop(small).iterrows()
    }
    if len(small):
        rows["other positive terms"] = wide.loc[small].clip(lower=0).sum()
        rows["other negative terms"] = wide.loc[small].clip(upper=0).sum()
    error = partition["share_se"][partition["method"] == "anova"].max()
    return Table(
        "Main effects and interactions",
        ["Term", *map(terms.steps, wide.columns)],
        [[name, *(percent(value, 1) for value in values)] for name, values in rows.items()],
        "The terms sum to 100%. A negative one means that its sources partly cancel. "
        f"No Monte Carlo standard error is above {fixed(100 * error, 1)} percentage points.",
    )


def by_name(partition: pd.DataFrame, terms: Wording) -> Table | None:
    """One model's parameters and drivers with the largest shares."""
    if partition.empty or (wide := shares(partition, "shapley", "horizon")).empty:
        return None
    wide = wide.loc[wide.index.str.startswith(("parameters[", "drivers[")), spaced(wide.columns, 4)]
    if wide.empty:
        return None
    largest = wide.abs().mean(axis=1).nlargest(_MOST_NAMES).index
    return Table(
        "The parameters and drivers with the largest Shapley shares",
        ["Term", *map(terms.steps, wide.columns)],
        [[term, *(percent(value, 1) for value in wide.loc[term])] for term in largest],
        "partition_by_name.csv has them all.",
    )


def coefficients(table: pd.DataFrame) -> list[Table]:
    """Each model's parameters."""
    rows: dict[str, list[list[str]]] = {}
    for row in table.itertuples():
        rows.setdefault(_flagged(row.model, row.converged), []).append(
            [
                f"{row.parameter} †" if row.includes_zero else row.parameter,
                number(row.mean),
                f"{number(row.lower)} to {number(row.upper)}",
            ]
        )
    return [Table(name, ["Parameter", "Mean", "95% interval"], own) for name, own in rows.items()]


def diagnostics(table: pd.DataFrame) -> Table:
    """The worst of each model's diagnostics."""
    rows = [
        [
            _flagged(row.model, row.converged),
            str(row.fits),
            fixed(row.rhat, 3),
            fixed(min(row.ess_bulk, row.ess_tail), 0),
            str(row.divergences),
            fixed(row.pareto_k, 2),
        ]
        for row in table.itertuples()
    ]
    return Table(
        "The worst over each model's NUTS fits",
        ["Model", "Fits", "R-hat", "ESS", "Diverg.", "Pareto k"],
        rows,
        "Every sampler converged." if table["converged"].all() else "",
    )


def _places(typical: float) -> int:
    """The decimals that give a typical value three significant digits."""
    return max(2 - math.floor(math.log10(typical)), 0) if 0 < typical < math.inf else 2


def _flagged(model: str, converged: bool) -> str:
    return model if converged else f"{model} (not converged)"
