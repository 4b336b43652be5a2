import shutil
import subprocess
import sys

import pandas as pd
import pytest
import typer
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

from forecastuq.chaos.bloom import jensen_bias
from forecastuq.cli.bloom import bloom
from forecastuq.core.errors import InputError
from forecastuq.storage.folder import publishing


def run(out, options=""):
    app = typer.Typer()
    app.command()(bloom)
    return CliRunner().invoke(app, ["--out", str(out), *options.split()], catch_exceptions=False)


def test_the_default_is_figure_5(tmp_path, figure_5):
    with publishing(tmp_path) as staging:
        (staging / "bloom_scenarios.csv").write_text("from an earlier run")
    printed = run(tmp_path).output
    assert "0.0110 with random parameters, 0.0122 with fixed" in printed
    assert "Note" not in printed
    files = {file.name for file in tmp_path.iterdir() if file.is_file()}
    assert files == {"bloom.csv", "bloom.nc", "bloom.png", "bloom_peak.png"}
    shutil.rmtree(tmp_path / ".forecastuq")
    with publishing(tmp_path) as staging:
        assert all(staging.ledger.may_replace(tmp_path / name) for name in files)

    table = pd.read_csv(tmp_path / "bloom.csv")
    assert list(table) == list(figure_5)
    ours = table[table["t"].isin(figure_5["t"])]
    for name in ("mean", "sd"):
        assert_allclose(ours[name], figure_5[name], atol=0.01 * figure_5[name].max(), rtol=0)
    assert_allclose(ours.filter(like="S_"), figure_5.filter(like="S_"), atol=0.02, rtol=0)
    assert_allclose(ours["skewness"], figure_5["skewness"], atol=0.05)
    stored = xr.load_dataset(tmp_path / "bloom.nc", engine="h5netcdf")
    assert stored.attrs["format_version"] == 1
    assert_allclose(stored["mean"], table["mean"])


@pytest.mark.slow
def test_scenarios_and_their_warning(tmp_path):
    printed = run(tmp_path, "--scenarios --n0 0.2 --p0 0.002 --days 60 --degree 4").output
    assert "cv_N0=0.5" in printed
    table = pd.read_csv(tmp_path / "bloom_scenarios.csv")
    start = table[table["t"] == 0]
    assert len(start) == 9
    assert_allclose(start["sd"], 0.002 * start["cv_P0"], rtol=1e-3)
    assert_allclose(start["S_P0"], 1)
    assert len(list(tmp_path.glob("bloom_scenarios*.png"))) == 3


@pytest.mark.slow
def test_the_nutrients_and_the_papers_other_figures(tmp_path):
    options = "--closed --beta uniform:0.9,1.4 --n0 0.22 --p0 0.001 --days 600 --degree 30"
    assert "Nutrients on day 600" in run(tmp_path, options + " --nutrients --paper").output
    exact = jensen_bias(stats.uniform(0.9, 0.5))["random"].sel(feature="remaining_nutrients")
    assert_allclose(pd.read_csv(tmp_path / "bloom_nutrients.csv")["mean"].iloc[-1], exact, 1e-4)
    drawn = {file.stem for file in tmp_path.glob("*.png")}
    assert drawn >= {"bloom_nutrients", "criteria", "epidemic", *(f"figure_{k}" for k in "1234")}


def test_any_parameter_can_be_fixed_or_random(tmp_path):
    options = "--gamma beta:2,2,0.7,0.9 --delta gamma:0.1,0.1 --beta 1 --closed --days 20"
    run(tmp_path, options + " --method quasi_monte_carlo --samples 256")
    last = pd.read_csv(tmp_path / "bloom.csv").iloc[-1]
    assert last["S_B"] == last["S_B_N0"] == 0
    assert pd.isna(last["S_N0_P0"]) and pd.notna(last["S_gamma"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--beta normal:1,0.5", "B must be positive"),
        ("--beta uniform:2,1", "impossible parameters"),
        ("--beta 1 --n0 1 --p0 1", "No input is random"),
        ("--closed --eta 0.1", "closed model has no eta"),
        ("--days 0", "days"),
    ],
)
def test_mistakes_write_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, options)
    assert not list(tmp_path.iterdir())


def test_imports_stay_light():
    script = (
        "import sys, forecastuq.cli.bloom; assert 'scipy' not in sys.modules;"
        "import forecastuq.chaos.bloom; assert not {'pymc', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
