"""Ways in which release a724811 lost or muddled what is in a folder."""

import builtins
import errno
import io
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lakes import warm_lake

import forecastuq as fq
from forecastuq.api.runs import run_into
from forecastuq.runs import tasks
from forecastuq.storage.folder import publishing

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")

LAKE = warm_lake(seasons=4, last=14)
SMALL = {"models": ["RW"], "draws": 200, "horizon": 2, "jobs": 1, "baselines": False}
ALL = {"threshold": 20, "efi": "mine"}
AS_ISSUED = ["model", "origin", "horizon", "median", "upper", "p_exceed"]


def issue(out, lake, **options):
    run_into("forecast", fq.read_series(lake, value="chl"), out, SMALL | options)
    return pd.read_csv(out / "archive.csv")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """A folder as it stood after each of three weeks."""
    folders = [tmp_path_factory.mktemp("week") for _ in range(3)]
    for week, folder in enumerate(folders):
        if week:
            shutil.copytree(folders[week - 1], folder, dirs_exist_ok=True)
        issue(folder, LAKE[: week - 4], **ALL)
    return folders


@pytest.fixture
def out(weeks, tmp_path):
    return shutil.copytree(weeks[-1], tmp_path / "out")


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(tasks, "_perform", lambda task: pytest.fail("It began to fit."))


def test_a_data_file_in_the_output_folder_is_never_overwritten(
    weeks, tmp_path, command, no_fitting
):
    for name in contents(weeks[0]):
        data = tmp_path / name
        LAKE[:-4].to_csv(data, index=False)
        LAKE[:-4].to_csv(tmp_path / "lake.csv", index=False)
        before = contents(tmp_path)
        source = data if data.suffix == ".csv" else tmp_path / "lake.csv"
        flags = "--value", "chl", "--threshold", 20, "--efi", "mine", "--jobs", 1
        status, _, message = command("forecast", source, *flags, "--out", tmp_path)
        assert status == 2 and name in message and contents(tmp_path) == before
        data.unlink()


@pytest.mark.parametrize("ledger", [True, False])
@pytest.mark.parametrize(
    "change",
    [lambda t: t[["date", "site", "value"]], lambda t: t.assign(note="ask the laboratory")],
    ids=["replaced", "annotated"],
)
def test_a_table_that_has_become_the_users_is_kept(out, change, ledger, no_fitting):
    change(pd.read_csv(out / "forecasts.csv")).to_csv(out / "forecasts.csv", index=False)
    if not ledger:
        shutil.rmtree(out / ".forecastuq")
    with pytest.raises(fq.InputError, match=r"forecasts\.csv"):
        issue(out, LAKE[:-1])


def test_another_folders_table_is_kept(weeks, tmp_path, no_fitting):
    shutil.copy(weeks[0] / "scores.csv", tmp_path)
    for _ in range(2):
        with pytest.raises(fq.InputError, match=r"scores\.csv"):
            issue(tmp_path, LAKE)


def test_our_files_are_known_without_the_ledger_and_after_a_spreadsheet(out):
    shutil.rmtree(out / ".forecastuq")
    with publishing(out) as staging:
        staging.reserve(contents(out))
    before = issue(out, LAKE[:-2], **ALL)
    for file in out.glob("*.csv"):
        table = pd.read_csv(file)
        table.to_csv(file, sep=";", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    pd.testing.assert_frame_equal(issue(out, LAKE[:-2], **ALL), before)


def test_only_our_own_stale_tables_are_deleted(out):
    (out / "alerts.csv").write_text("lake,phone\nSunapee,555\n")
    issue(out, LAKE[:-1])
    assert "555" in (out / "alerts.csv").read_text() and not (out / "alert_record.csv").exists()


def test_a_report_replaces_only_its_own_pages(out):
    (out / "report-site.html").write_text("<p>Mine")
    with pytest.raises(fq.InputError, match=r"report-site\.html"):
        fq.write_report(out, site="site")


@pytest.mark.parametrize("release", ["3ee2510", "a724811"])
def test_every_file_of_a_released_folder_is_known(root, release, tmp_path):
    with tarfile.open(root / f"tests/releases/{release}/stored.tar.xz") as stored:
        stored.extractall(tmp_path, filter="data")
    for folder in (tmp_path / "weekly", tmp_path / "hindcast"):
        with publishing(folder) as staging:
            assert all(map(staging.ledger.may_replace, map(folder.joinpath, contents(folder))))


@pytest.mark.parametrize(
    "restored", [["archive.nc"], ["results.nc", "archive.csv"], ["archive.nc", "results.nc"]]
)
def test_restoring_a_backup_erases_no_later_forecast(weeks, out, restored):
    before = {name: pd.read_csv(out / f"{name}.csv") for name in ("archive", "alert_archive")}
    for name in restored:
        shutil.copy(weeks[0] / name, out)
    issue(out, LAKE[:-2], **ALL)
    for name, table in before.items():
        pd.testing.assert_frame_equal(pd.read_csv(out / f"{name}.csv"), table, rtol=1e-5)


def test_a_table_that_alone_holds_some_forecasts_and_cannot_be_read_is_kept(weeks, out, no_fitting):
    for name in ("archive.nc", "results.nc"):
        shutil.copy(weeks[0] / name, out)
    table = pd.read_csv(out / "archive.csv", parse_dates=["origin", "date"])
    table.to_csv(out / "archive.csv", index=False, date_format="%m/%d/%Y")
    with pytest.raises(fq.InputError, match="all that is left"):
        issue(out, LAKE[:-1])


def test_a_backup_from_before_a_site_was_respelt_is_merged(weeks, out):
    before = issue(out, LAKE[:-2].assign(site="Cove"), **ALL)
    shutil.copy(weeks[0] / "archive.nc", out)
    pd.testing.assert_frame_equal(issue(out, LAKE[:-2].assign(site="Cove"), **ALL), before)


@pytest.mark.parametrize("seed", [1])
@pytest.mark.slow
def test_after_any_history_nothing_is_lost_and_the_folder_equals_a_fresh_one(seed, weeks, out):
    rng, lake, rows = np.random.default_rng(seed), LAKE.copy(), len(LAKE) - 2
    backups, models = [contents(folder) for folder in weeks], ["RW", "BaseLM"]
    said = pd.read_csv(out / "archive.csv")[AS_ISSUED]
    events = rng.permutation(["sample", "correction", "older", "restore"]).tolist()
    # A correction or an older copy leads to a refit, which would hide what Stacked lacks.
    for event in [*events, "rerun", "Stacked", "sample"]:
        rows += event == "sample"
        models += ["Stacked"] * (event == "Stacked")
        if event == "correction":
            lake.loc[rows - rng.integers(1, 4), "chl"] *= 1.2
        if event == "restore":
            for name in rng.choice(["archive.nc", "results.nc", "archive.csv"], 2, replace=False):
                (out / name).write_bytes(backups[rng.integers(len(backups))][name])
        file = LAKE[: rows - 1] if event == "older" else lake[:rows]
        archive = issue(out, file, models=models, threshold=20)
        pairs = said.reset_index().merge(archive, on=AS_ISSUED[:3])
        same = [np.isclose(pairs[f"{name}_x"], pairs[f"{name}_y"]) for name in AS_ISSUED[3:]]
        assert pairs["index"][np.all(same, axis=0)].nunique() == len(said), event
        assert not archive.query("not withdrawn").duplicated(AS_ISSUED[:3]).any(), event
        said = archive[AS_ISSUED]
        backups.append(contents(out))
    issue(fresh := out.parent / "fresh", lake[:rows], models=models, threshold=20)
    for name in {*contents(fresh)} - {"archive.csv", "alert_archive.csv", "scores.csv"}:
        if name.endswith(".csv"):
            found, right = (pd.read_csv(folder / name) for folder in (out, fresh))
            pd.testing.assert_frame_equal(found, right, rtol=1e-4, atol=1e-6, obj=name)


def test_scores_on_two_scales_are_not_averaged(out):
    for rows in (-1, None):
        archive = issue(out, LAKE[:rows], scale="identity", **ALL).query("horizon == 1")
    scores = pd.read_csv(out / "scores.csv").query("horizon == 1")
    assert scores[["scale", "n"]].values.tolist() == [["log", 3], ["identity", 1]]
    np.testing.assert_allclose(scores["crps"], archive.groupby("scale", sort=False)["crps"].mean())


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs Linux to list open files")
def test_results_are_closed_so_that_windows_can_replace_them(out):
    series = fq.read_series(LAKE[:-1], value="chl")
    held = [fq.issue_forecast(series, out=out, **SMALL), fq.load(out), fq.load(out / "results.nc")]
    fq.write_report(out)
    with pytest.raises(fq.InputError) as refusal:
        fq.load(out / "archive.nc")
    assert refusal.traceback
    assert not [link for link in Path("/proc/self/fd").iterdir() if out in link.resolve().parents]
    draws = fq.select(held[0])["predictions"]["scenario_draws"].values
    issue(out, LAKE)
    np.testing.assert_array_equal(fq.select(held[1])["predictions"]["scenario_draws"], draws)


def lock(monkeypatch, file, *, to_writing=False):
    """As Windows treats a file that Excel has open: it cannot be moved, replaced or deleted."""

    def guarded(call, denies=lambda *arguments, **_: True):
        def checked(*arguments, **options):
            if denies(*arguments, **options) and str(file) in map(str, arguments[:2]):
                raise PermissionError(errno.EACCES, "Access is denied", str(file))
            return call(*arguments, **options)

        return checked

    for name in ("replace", "rename", "unlink", "link"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    if to_writing:
        opening = guarded(builtins.open, lambda path, mode="r", *_, **__: mode not in ("r", "rb"))
        monkeypatch.setattr(io, "open", opening)


@pytest.mark.parametrize("name", ["alerts.csv", "monitoring.csv", "track_record.csv"])
def test_a_file_that_is_opened_during_a_run_leaves_the_folder_wholly_old(out, name, monkeypatch):
    before = contents(out)
    with monkeypatch.context() as patch:
        lock(patch, out / name)
        with pytest.raises(fq.InputError, match=f"{name}.*Excel.*Earlier results are kept"):
            issue(out, LAKE[:-1], efi="mine")
    with publishing(out):
        assert contents(out) == before
    assert issue(out, LAKE[:-1])["origin"].nunique() == 4 and not (out / "alerts.csv").exists()


def test_a_file_that_is_open_already_is_refused_before_any_fitting(out, monkeypatch, no_fitting):
    lock(monkeypatch, out / "scores.csv", to_writing=True)
    with pytest.raises(fq.InputError, match=r"scores\.csv.*Excel"):
        issue(out, LAKE[:-1])


def test_a_folder_that_a_killed_run_left_mixed_is_called_so_until_it_is_whole(
    weeks, out, monkeypatch
):
    shutil.copytree(weeks[1], out / ".forecastuq/ready", ignore=shutil.ignore_patterns(".*"))
    with monkeypatch.context() as patch:
        lock(patch, out / "scores.csv")
        with pytest.raises(fq.InputError, match="files of two runs"), publishing(out):
            pass
    with publishing(out):
        assert contents(weeks[1]).items() <= contents(out).items()
