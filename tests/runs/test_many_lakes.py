"""A run with a file for each site, made small by lowering the limits."""

import shutil

import pandas as pd
import pytest

import forecastuq as fq
from forecastuq.api.runs import run_into
from forecastuq.runs import scheduler
from forecastuq.runs.output import output_folder
from forecastuq.storage.store import ResultsFile

pytestmark = pytest.mark.slow

SMALL = {"models": ["RW"], "draws": 400, "jobs": 1, "baselines": False, "start": 1992}


@pytest.fixture(scope="module")
def table(lake_table, autoregression):
    return lake_table(autoregression((3, 3, 10), 1))


def issue(table, out, newest, progress=None, *, large=True):
    """Forecast from so many samples at each site."""
    rows = table[table.groupby("site").cumcount() < table["site"].map(newest).fillna(0)]
    with pytest.MonkeyPatch.context() as patch:
        if large:
            patch.setattr(output_folder, "MOST_IN_ONE_FILE", 2)
            patch.setattr(scheduler, "FEW_SITES", 2)
        return run_into("forecast", fq.read_series(rows, value="value"), out, SMALL, progress)


FIRST, SECOND = dict.fromkeys(["S1", "S2", "S3"], 24), {"S1": 24, "S2": 25, "S3": 24}


@pytest.fixture(scope="module")
def first_week(table, tmp_path_factory):
    issue(table, out := tmp_path_factory.mktemp("many"), FIRST)
    return out


@pytest.fixture
def out(first_week, tmp_path):
    return shutil.copytree(first_week, tmp_path / "out")


def site_files(out):
    return {file: file.stat().st_mtime_ns for file in out.glob("*.sites/*")}


def tables(out):
    return {file.name: file.read_text() for file in out.glob("*.csv")}


def test_an_update_touches_only_the_lake_with_a_new_sample(table, out, tmp_path):
    before, made = site_files(out), []
    issue(table, out, SECOND, lambda done, site: made.append(site))
    after = site_files(out)
    assert made == ["S2"] and len(after) == 6 and len(before.items() & after.items()) == 4

    for newest in (FIRST, SECOND):
        issue(table, tmp_path / "one_file", newest, large=False)
    assert not site_files(tmp_path / "one_file")
    assert tables(out) == tables(tmp_path / "one_file")


def test_a_killed_update_leaves_last_week_whole_and_resumes(table, out):
    def kill(done, site):
        if site == "S3":
            raise KeyboardInterrupt

    before, everywhere = tables(out), dict.fromkeys(FIRST, 25)
    with pytest.raises(KeyboardInterrupt):
        issue(table, out, everywhere, kill)
    assert tables(out) == before and fq.table(fq.load(out), "archive")["origin"].nunique() == 1
    assert "2 sites already done" in issue(table, out, everywhere).printed_notes[0]
    archive = pd.read_csv(out / "archive.csv")
    assert archive.groupby("site")["origin"].nunique().tolist() == [2, 2, 2]
    assert len(site_files(out)) == 6


def test_a_lake_that_leaves_or_loses_its_results_keeps_its_archive(table, out):
    before = tables(out)["archive.csv"]
    shutil.rmtree(out / "results.sites")
    for _ in range(2):
        issue(table, out, {"S1": 24, "S2": 24})
        assert tables(out)["archive.csv"] == before
    assert set(fq.table(fq.load(out), "forecasts")["site"]) == {"S1", "S2"}


@pytest.mark.parametrize("with_sites", [False, True])
def test_a_restored_archive_is_merged(table, first_week, out, with_sites):
    issue(table, out, SECOND)
    before = tables(out)
    shutil.copy(first_week / "archive.nc", out)
    if with_sites:
        shutil.copytree(first_week / "archive.sites", out / "archive.sites", dirs_exist_ok=True)
    issue(table, out, SECOND)
    assert tables(out)["archive.csv"] == before["archive.csv"] and len(site_files(out)) == 6


def test_a_large_run_is_read_a_site_at_a_time(first_week, monkeypatch, tmp_path):
    read, nodes = [], ResultsFile.nodes
    monkeypatch.setattr(
        ResultsFile, "nodes", lambda s, name, skip: read.append(name) or nodes(s, name, skip)
    )
    results = fq.load(first_week)
    assert not read
    assert fq.select(results, site="S2")["forecast"]["scenario_draws"].std() > 0
    assert read == ["S2"]
    medians = pd.read_csv(first_week / "forecasts.csv")["median"]
    results.to_netcdf(tmp_path / "whole.nc", engine="h5netcdf")
    for each in (results, fq.load(first_week), fq.load(tmp_path / "whole.nc")):
        assert fq.table(each, "forecasts")["median"].tolist() == pytest.approx(list(medians))
