"""Simulated lakes through a first forecast and an update, with a kill along the way."""

import os
import signal
from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd
from measure import (
    MB,
    Bench,
    BenchmarkError,
    Measured,
    forecastuq,
    megabytes,
    require,
    resident,
    table,
)
from simulated import COLUMNS, LAST_SEASON, WEEKS, warm_up, write_lakes

SEASONS = 4

_STUDY = f'models = ["BaseLM"]\nbaselines = false\nstart = {LAST_SEASON}\n'
_LEFT_OF_SEASON = 10
_FEW_LAKES = 16


def local(bench: Bench) -> Iterator[str]:
    lakes = Lakes(bench)
    killed = lakes.issue(0, kill_when=lambda: lakes.finished() >= bench.lakes // 3)
    kept, resumed = lakes.finished(), lakes.issue(0)
    if kept >= bench.lakes or f"with {kept:,} sites already done" not in resumed.stderr:
        raise BenchmarkError(f"The run did not resume from {kept} lakes:\n{resumed.stderr}")
    rows = [
        _row("first forecast, until it was killed", kept, killed),
        _row("the same command again", bench.lakes - kept, resumed),
    ]
    yield from lakes.updates(rows)


def by_default(bench: Bench) -> Iterator[str]:
    """What a lake costs with no options, on too few lakes to take long."""
    lakes = Lakes(replace(bench, lakes=_FEW_LAKES), study="")
    rows = [_row("first forecast", _FEW_LAKES, lakes.issue(0))]
    yield table([*rows, _row("update of every lake", _FEW_LAKES, lakes.issue(1))])
    yield f"A lake takes {lakes.megabytes_each():.1f} MB."


def cluster(bench: Bench) -> Iterator[str]:
    require("distributed", "distributed")
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=os.cpu_count(), threads_per_worker=1, **loopback) as workers,
        Client(workers) as client,
    ):
        lakes = Lakes(bench, "--scheduler", workers.scheduler_address)
        victims, memory = list(client.run(os.getpid).values())[:1], [0, 0]

        def kill_a_worker() -> bool:
            late = lakes.finished() >= bench.lakes // 3
            memory[late] = max(memory[late], resident(os.getpid()))
            if late and victims:
                os.kill(victims.pop(), signal.SIGKILL)
            return False

        first = lakes.issue(0, kill_when=kill_a_worker)
        yield from lakes.updates([_row("first forecast, with a worker killed", bench.lakes, first)])
    yield (
        f"With the cluster, memory peaked at {memory[0] / MB:,.0f} MB in the first third of the "
        f"lakes, and at {memory[1] / MB:,.0f} MB in the rest. The table has the command's alone."
    )


class Lakes:
    """A file of lakes that gains a sample each week, and the folder of its forecasts."""

    def __init__(self, bench: Bench, *options: object, study: str = _STUDY) -> None:
        if not bench.quick:
            warm_up(bench)
        self._count, self._out, files = bench.lakes, bench.folder(), bench.folder()
        self._data, settings = files / "lakes.csv", files / "study.toml"
        self._samples = pd.read_csv(write_lakes(bench, lakes=bench.lakes, seasons=SEASONS))
        settings.write_text(study + "draws = 400\n" * bench.quick)
        self._options = *COLUMNS, *options, "--study", settings, "--out", self._out

    def finished(self) -> int:
        """How many lakes have all their files."""
        return sum(1 for _ in self._out.rglob("archive.sites/*.nc"))

    def megabytes_each(self) -> float:
        return megabytes(self._out) / self._count

    def issue(
        self, weeks: pd.Series | int, kill_when: Callable[[], bool] | None = None
    ) -> Measured:
        """Forecast from mid-season, and so many more samples."""
        to_come = self._samples.groupby("site").cumcount(ascending=False)
        self._samples[to_come >= _LEFT_OF_SEASON - weeks].to_csv(self._data, index=False)
        return forecastuq("forecast", self._data, *self._options, kill_when=kill_when)

    def updates(self, rows: list[dict[str, object]]) -> Iterator[str]:
        """Update every lake and then a tenth of them, and show that beside the earlier rows."""
        some = self._samples["site"].str.endswith("0")
        rows.append(_row("update of every lake", self._count, self.issue(1)))
        changed = self._samples["site"][some].nunique()
        rows.append(_row("update of one lake in ten", changed, self.issue(1 + some)))
        issued = pd.read_csv(self._out / "archive.csv").groupby("site")["origin"].nunique()
        if issued.sum() != 2 * self._count + changed:
            raise BenchmarkError(f"The archive has lost forecasts:\n{issued.value_counts()}")
        yield table(rows)
        yield (
            f"{self._count:,} lakes of {SEASONS} seasons of {WEEKS} weeks, with BaseLM alone and a "
            f"track record of this season. A lake takes {self.megabytes_each():.2f} "
            "MB. The times a lake include starting up, and reading the whole file."
        )


def _row(work: str, lakes: int, run: Measured) -> dict[str, object]:
    return {
        "work": work,
        "lakes made": f"{lakes:,}",
        "seconds": f"{run.seconds:.1f}",
        "seconds a lake": f"{run.seconds / lakes:.2f}",
        "of which in the main process": f"{run.main_seconds / lakes:.3f}",
        "peak MB": f"{run.peak_mb:,.0f}",
    }
