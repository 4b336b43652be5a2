"""Input that the user can mend gets exit status 2 and a message that names the cause."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

import forecastuq as fq


@pytest.fixture(scope="module")
def lake(lake_table, autoregression, tmp_path_factory):
    path = tmp_path_factory.mktemp("lake") / "lake.csv"
    table = lake_table(autoregression((4, 12), 1), flat=np.ones(48), zeros=np.zeros(48))
    table.assign(site="=SUM(A1)", gappy=table["value"].round()).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def stored(lake, tmp_path_factory):
    out = tmp_path_factory.mktemp("stored")
    models = [fq.LinearModel("@a/b"), fq.LinearModel("-1+1", intercept=False)]
    fq.issue_forecast(fq.read_series(lake, value="value"), models, out=out, jobs=1, efi="m")
    return out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--value valeu", "Did you mean 'value'"),
        ("--value zeros", "zero"),
        ("", "--value"),
        ("--value value --drivers flat", "flat"),
        ("--value value --models Sesonal", "Did you mean 'Seasonal'"),
        ("--value value --models RW,RW", "Two models"),
        ("--value value --models MultiSite", "needs 2 to 30 sites"),
        ("--value value --horizon 0", "horizon"),
        ("--value value --horizon 100000", "horizon"),
        ("--value value --draws 100000000", "200000"),
        ("--value value --draws 200000 --keep all", "limit"),
        ("--value value --keep some", "keep"),
        ("--value value --jobs 0", "--jobs"),
        ("--value value --seed -1", "seed"),
        ("--value value --threshold nan", "threshold"),
        ("--value value --offset -1", "offset"),
        ("--value gappy --offset 0 --jobs 1", "--offset"),
        ("--value value --from 2050", "2050"),
        ("--value value --scale sqrt", "identity"),
        ("--value value --observation-error Cove", "Cove"),
    ],
)
def test_bad_options(command, lake, tmp_path, options, cause):
    status, _, message = command("hindcast", lake, *options.split(), "--out", tmp_path / "out")
    assert status == 2 and cause in message
    assert not list(tmp_path.glob("out/*.*v"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("value = ", "not valid TOML"),
        ("horizen = 3", "Did you mean 'horizon'"),
        ("horizon = 'far'", "horizon"),
        ("models = 3", "models"),
        ("model = [1]", "model"),
        ("[model.A]\ntype = 'seasnal'", "Did you mean 'seasonal'"),
        ("[model.A]\ndriver = ['x']", "Did you mean 'drivers'"),
        ("[model.A]\ndrivers = 'x'", "drivers"),
        ("[model.A]\nintercept = 'no'", "intercept"),
        ("[model.A]\ntype = 'seasonal'\nharmonics = -2", "harmonics"),
        ("[model.A]\nsquared = ['x']", "square"),
        ("[model.A.priors]\nintercep = 0", "Did you mean 'intercept'"),
        ("[priors]\nsd_proces = 1", "Did you mean 'sd_process'"),
        ("[priors]\nbeta_nothing = 1", "beta_nothing"),
        ("[priors]\nsd_process = -1", "sd_process"),
        ("[priors]\nsd_process = {normal = {mean = 0, sd = 1}}", "sd_process"),
        ("[priors]\nintercept = {normal = {mean = 0, sd = -1}}", "sd must be positive"),
        ("[priors]\nintercept = {normal = {mu = 0}}", "takes mean, sd"),
        ("[priors]\nintercept = {cauchy = {}}", "cauchy"),
        ("[priors]\nintercept = \"__import__('os')\"", "is not a prior"),
    ],
)
def test_broken_study_files(command, lake, tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    options = ["--value", "value", "--study", tmp_path / "study.toml", "--out", tmp_path / "out"]
    status, _, message = command("forecast", lake, *options)
    assert status == 2 and cause in message


def truncate(path):
    path.write_bytes(path.read_bytes()[:50_000])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def from_the_future(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


def of_another_program(path):
    h5py.File(path, "w").close()


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (truncate, "damaged"),
        (flip_a_bit, "damaged"),
        (from_the_future, "newer"),
        (of_another_program, "not a forecastuq"),
    ],
)
def test_unusable_results_are_refused_and_left_alone(command, lake, stored, tmp_path, harm, cause):
    path = shutil.copytree(stored, tmp_path / "out") / "results.nc"
    harm(path)
    before = path.read_bytes()
    for arguments in (
        ["report", path.parent],
        ["forecast", lake, "--value", "value", "--out", path.parent],
    ):
        status, _, message = command(*arguments)
        assert status == 2 and cause in message and "results.nc" in message
    assert path.read_bytes() == before


def test_folders_that_cannot_be_used(command, lake, tmp_path):
    assert "no results.nc" in command("report", tmp_path / "nowhere")[2]
    status, _, message = command("forecast", lake, "--value", "value", "--out", lake)
    assert status == 2 and "Cannot write" in message


def test_names_stay_text_in_every_csv_file(stored):
    for path in stored.glob("*.csv"):
        cells = (
            pd.read_csv(path).select_dtypes(exclude=["number", "bool"]).stack().dropna().astype(str)
        )
        assert not cells.str.match(r"[=+@-]").any(), path.name
    assert set(pd.read_csv(stored / "forecasts.csv")["model"]) == {"'@a/b", "'-1+1"}
    assert fq.select(fq.load(stored), model="@a/b", site="=SUM(A1)").attrs["name"] == "@a/b"


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "forecastuq", "--help"],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "hindcast" in run.stdout
    assert " typer\n" in run.stderr and " numpy\n" not in run.stderr
