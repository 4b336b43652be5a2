"""The weekly update, when one more sample has arrived and no refit is due."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import sunapee
from measure import Bench, BenchmarkError, Measured, forecastuq, table, timing, typical
from simulated import warm_up

_CUT = "2016-07-22"


def run(bench: Bench) -> Iterator[str]:
    warm_up(bench)
    files = {"one site": sunapee.ONE_SITE, "four sites": sunapee.FOUR_SITES}
    yield table([{"data": name} | _row(bench, path) for name, path in files.items()])
    yield (
        f"The default suite is fitted to the samples up to {_CUT}. Each update adds the next "
        "sampling date, and is a whole `forecastuq forecast`, report included. An update is timed "
        "only if it reweighted every model and refitted none."
    )


def _row(bench: Bench, source: Path) -> dict[str, object]:
    samples = pd.read_csv(source, dtype=str, keep_default_na=False)
    later = sorted(set(samples["date"][(samples["date"] > _CUT) & (samples["density"] != "")]))
    data, out = bench.folder() / source.name, bench.folder()
    smaller = ["--draws", 1000] if bench.quick else []

    def issue(until: str) -> Measured:
        samples[samples["date"] <= until].to_csv(data, index=False)
        return forecastuq("forecast", data, *sunapee.VALUE, *smaller, "--out", out)

    first = issue(_CUT)
    updates = [issue(date) for date in later[: 2 if bench.quick else 5]]
    timed = [run for run in updates if "reweighting" in run.stderr and "Refitted" not in run.stderr]
    if not timed:
        raise BenchmarkError(f"Every update of {source.name} refitted:\n{updates[-1].stderr}")
    return {
        "first forecast, seconds": timing([first]),
        "update, seconds": timing(timed),
        "update, peak MB": f"{typical(timed).peak_mb:.0f}",
        "updates with no refit": f"{len(timed)} of {len(updates)}",
    }
