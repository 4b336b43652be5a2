"""The default suite's hindcast of the last two seasons at Lake Sunapee's four sites."""

from collections.abc import Iterator

import pandas as pd
import sunapee
from measure import Bench, forecastuq, table, timing
from simulated import warm_up


def run(bench: Bench) -> Iterator[str]:
    warm_up(bench)
    out = bench.folder()
    smaller = ["--models", "BaseLM", "--draws", 1000] if bench.quick else []
    hindcast = forecastuq("hindcast", sunapee.FOUR_SITES, *sunapee.VALUE, *smaller, "--out", out)
    forecasts, fits = (pd.read_csv(out / name) for name in ("forecasts.csv", "diagnostics.csv"))
    row = {
        "models": ", ".join(forecasts["model"].unique()),
        "sites": forecasts["site"].nunique(),
        "seasons": ", ".join(map(str, sorted(forecasts["season"].unique()))),
        "seconds": timing([hindcast]),
        "peak MB": f"{hindcast.peak_mb:.0f}",
        "models converged, by site": f"{fits['converged'].sum()} of {len(fits)}",
    }
    yield table([row])
    yield table(_on_the_papers_weeks(forecasts))
    yield "Herrick Cove South, on the forecasts that the study of Lofton et al. scores."


def _on_the_papers_weeks(forecasts: pd.DataFrame) -> list[dict[str, object]]:
    weeks = pd.read_csv(sunapee.ONE_SITE).dropna(subset="density")[["date", "week"]]
    rows = forecasts[forecasts["site"] == "HerrickCoveSouth"].merge(weeks, on="date")
    # The paper's earliest origin is the week before its first.
    rows = rows[(rows["week"] >= rows["horizon"]) & rows["horizon"].isin([1, 4])]
    return [
        {"model": model, "horizon": horizon, "n": len(group), "CRPS": f"{group['crps'].mean():.3f}"}
        | {"coverage": f"{group['covered'].mean():.0%}"}
        for (model, horizon), group in rows.groupby(["model", "horizon"], sort=False)
    ]
