"""The Lake Sunapee demo: first and warm runs, memory and accuracy, and start-up times."""

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pandas as pd
import sunapee
from measure import (
    MB,
    Bench,
    BenchmarkError,
    Measured,
    empty_caches,
    forecastuq,
    measure,
    table,
    timing,
    typical,
)
from simulated import warm_up

_SCORES = ("rmse", "predictive_sd", "predictive_loss", "coverage", "bias", "crps")
_SOURCES = ("initial_conditions", "parameters", "drivers", "process_error")


def models(bench: Bench) -> list[str]:
    """The fitted models that the demo hindcasts."""
    return ["BaseLM", "Wind+GDD"] if bench.quick else list(sunapee.MODELS)


@cache
def warm(bench: Bench) -> tuple[list[Measured], Path]:
    """Runs of the demo with full caches, and the results of the first."""
    warm_up(bench)
    folders = [bench.folder() for _ in range(bench.repeats)]
    return [forecastuq(*_command(bench, out)) for out in folders], folders[0]


def run(bench: Bench) -> Iterator[str]:
    runs, out = warm(bench)
    first = forecastuq(*_command(bench, bench.folder()), env=empty_caches(bench.folder()))
    helping = [forecastuq("--help") for _ in range(5)]
    importing = [measure([sys.executable, "-c", "import forecastuq"]) for _ in range(5)]
    yield table(
        [
            {"run": name, "seconds": timing(each, digits), "peak MB": memory}
            for name, each, digits, memory in [
                ("demo, first run (empty caches)", [first], 1, f"{first.peak_mb:.0f}"),
                ("demo, warm", runs, 1, f"{typical(runs).peak_mb:.0f}"),
                ("`forecastuq --help`", helping, 2, ""),
                ("`import forecastuq`", importing, 2, ""),
            ]
        ]
    )
    fits = pd.read_csv(out / "diagnostics.csv")
    yield (
        f"The first run takes {first.seconds - typical(runs).seconds:.0f} s more than a warm one. "
        f"`results.nc` is {(out / 'results.nc').stat().st_size / MB:.1f} MB. "
        f"Over {fits['fits'].sum()} NUTS fits of {len(fits)} models, "
        f"{(~fits['converged']).sum()} models did not converge; the lowest bulk ESS is "
        f"{fits['ess_bulk'].min():,.0f}, the lowest tail ESS {fits['ess_tail'].min():,.0f}, and "
        f"the lowest ESS of the weights between fits {fits['weights_ess'].min():,.0f}."
    )
    yield table(
        [
            {
                "quantity": name,
                "largest gap from the reference": f"{gap.max():.3f}",
                "at": "{}, horizon {}".format(*gap.idxmax()),
            }
            for name, gap in _gaps(out, models(bench)).items()
        ]
    )


def _command(bench: Bench, out: Path) -> list[object]:
    smaller = ["--models", ",".join(models(bench)), "--draws", 2000] if bench.quick else []
    return ["demo", "--out", out, *smaller]


def _gaps(out: Path, names: list[str]) -> pd.DataFrame:
    keys = ["model", "horizon"]
    reference = pd.read_csv(sunapee.REFERENCE / "sunapee_hindcast.csv", index_col=keys).loc[names]
    shares = pd.read_csv(out / "partition.csv").query("method == 'sequential'")
    found = pd.read_csv(out / "scores.csv", index_col=keys).join(
        shares.pivot(index=keys, columns="term", values="share")
    )
    columns = [*_SCORES, *_SOURCES]
    gaps = (found.reindex(reference.index)[columns] - reference[columns]).abs()
    if gaps.isna().any(axis=None):
        raise BenchmarkError(f"The demo lacks some of the reference's values:\n{gaps}")
    return gaps
