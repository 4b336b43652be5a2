"""A first forecast for 200 simulated lakes, beside one for 20."""

from collections.abc import Iterator

import pandas as pd
from measure import MB, Bench, BenchmarkError, forecastuq, table
from simulated import COLUMNS, WEEKS, warm_up, write_lakes

SEASONS = 8
DRAWS = 2000  # half the default, to keep the run to minutes


def run(bench: Bench) -> Iterator[str]:
    warm_up(bench)
    few, many = (1, 3) if bench.quick else (20, 200)
    rows, runs = [], []
    for lakes in (few, many):
        data, out = write_lakes(bench, lakes=lakes, seasons=SEASONS), bench.folder()
        options = "--models", "BaseLM", "--draws", DRAWS
        runs.append(forecastuq("forecast", data, *COLUMNS, *options, "--out", out))
        if (made := pd.read_csv(out / "forecasts.csv")["site"].nunique()) != lakes:
            raise BenchmarkError(f"Only {made} of {lakes} lakes have a forecast.")
        fits = pd.read_csv(out / "diagnostics.csv")
        written = sum(file.stat().st_size for file in out.rglob("*") if file.is_file())
        rows.append(
            {
                "lakes": lakes,
                "NUTS fits": f"{fits['fits'].sum():,}",
                "models converged": f"{fits['converged'].sum()} of {len(fits)}",
                "seconds": f"{runs[-1].seconds:.1f}",
                "peak MB": f"{runs[-1].peak_mb:.0f}",
                "MB written a lake": f"{written / lakes / MB:.2f}",
            }
        )
    yield table(rows)
    small, large = runs
    yield (
        f"`forecast --models BaseLM --draws {DRAWS}`, with the baselines Climatology and RW, on "
        f"{SEASONS} seasons of {WEEKS} weeks. Each further lake takes "
        f"{(large.seconds - small.seconds) / (many - few):.2f} s, and {many} lakes take "
        f"{large.peak_mb / small.peak_mb:.2f} times the memory of {few}."
    )
