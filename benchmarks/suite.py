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
