"""Killed runs, full disks, rival runs, failing lakes and dying workers."""

import errno
import filecmp
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest

import forecastuq as fq
from forecastuq.api.runs import run_into
from forecastuq.runs import tasks
from forecastuq.storage.folder import publishing

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")]

SMALL = {"models": ["RW"], "draws": 1000, "jobs": 1, "baselines": False}


@pytest.fixture(scope="module")
def series(lake_table, autoregression):
    return fq.read_series(lake_table(autoregression((6, 4, 10), 1)), value="value")


@pytest.fixture(scope="module")
def finished(series, tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    run_into("hindcast", series, out, SMALL)
    return out


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.is_file()}


def test_an_interrupted_run_keeps_earlier_results_and_resumes(
    series, finished, tmp_path, monkeypatch
):
    def interrupt(done, model):
        if done > 0.6:
            raise KeyboardInterrupt

    run_into("hindcast", series.isel(site=[0]), tmp_path, SMALL | {"seed": 2})
    earlier = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        run_into("hindcast", series, tmp_path, SMALL, interrupt)
    assert contents(tmp_path) == earlier

    fitted, sample = set(), tasks.sample_posterior
    monkeypatch.setattr(
        tasks, "sample_posterior", lambda p, n: fitted.update(p.line.sites) or sample(p, n)
    )
    run_into("hindcast", series, tmp_path, SMALL)
    assert fitted == {"S4", "S5", "S6"}
    assert contents(tmp_path) == contents(finished)
    assert not list((tmp_path / ".forecastuq").rglob("*.nc"))


def test_one_failing_lake_is_reported_and_the_others_finish(series, monkeypatch):
    sample = tasks.sample_posterior
    monkeypatch.setattr(
        tasks, "sample_posterior", lambda p, n: 1 / 0 if p.line.sites == ("S2",) else sample(p, n)
    )
    with pytest.warns(RuntimeWarning, match="S2 was skipped. It failed with ZeroDivisionError"):
        results = fq.hindcast(series, **SMALL)
    assert list(json.loads(results.attrs["skipped"])) == ["S2"]
    assert fq.table(results, "scores")["site"].nunique() == 5


@pytest.mark.parametrize("room", [1_000, 100_000, 1_500_000])
def test_a_full_disk_leaves_the_earlier_results(series, finished, room):
    resource = pytest.importorskip("resource")
    before, limits = contents(finished), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(fq.InputError, match=os.strerror(errno.EFBIG)):
            run_into("hindcast", series, finished, SMALL | {"seed": 2})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(finished) == before


def test_a_second_run_on_a_folder_is_turned_away(series, finished):
    before = contents(finished)
    with publishing(finished), pytest.raises(fq.InputError, match="Another run is writing"):
        run_into("hindcast", series, finished, SMALL)
    assert contents(finished) == before


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize(("moment", "expected"), [("writing", "old"), ("moving", "new")])
def test_a_killed_writer_leaves_whole_files_and_no_lock(tmp_path, moment, expected):
    with publishing(tmp_path) as staging:
        for name in "ab":
            (staging / name).write_text("old")
    script = f"""
import os, pathlib
from forecastuq.storage.folder import publishing
die = lambda *_: os.kill(os.getpid(), 9)
with publishing({str(tmp_path)!r}) as staging:
    for name in "ab":
        (staging / name).write_text("new")
        {moment == "writing"} and die()
    pathlib.Path.replace = lambda self, target: die(os.replace(self, target))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert set(contents(tmp_path).values()) <= {b"old", b"new"}
    with publishing(tmp_path):
        pass
    assert contents(tmp_path) == dict.fromkeys("ab", expected.encode())


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_gives_the_same_files_though_a_worker_is_killed(series, finished, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(3000):
                if busy := [worker for worker, held in client.processing().items() if held]:
                    time.sleep(1)
                    os.kill(pids[busy[0]], signal.SIGKILL)
                    return killed.append(busy[0])
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        run_into("hindcast", series, tmp_path, SMALL | {"scheduler": cluster.scheduler_address})
        killer.join()
        survivors = client.run(os.getpid)
    assert killed and killed[0] not in survivors
    for name in contents(finished):
        assert filecmp.cmp(finished / name, tmp_path / name, shallow=False), name
    assert pd.read_csv(tmp_path / "scores.csv")["site"].nunique() == 6


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_brief_work_is_shared_among_copies_of_the_process_though_it_has_a_lambda():
    script = """
import os
from forecastuq.runs.workers import executor
with executor(2, None, brief=True) as (submit, _):
    done = [wait() for wait in [submit(lambda k: (k, os.getpid()), k) for k in range(3)]]
assert [k for k, _ in done] == [0, 1, 2] and os.getpid() not in dict(done).values(), done
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
