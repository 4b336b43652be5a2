"""`check` and `screen` on the command line."""

import inspect
import io
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from forecastuq import cli
from forecastuq.cli import data
from forecastuq.cli.flags import with_flags
from forecastuq.core.errors import InputError
from forecastuq.data import DataOptions


@pytest.fixture
def run(save):
    app = cli.build_app()

    def invoke(command, table, flags):
        path = save(table.to_csv(index=False))
        return CliRunner().invoke(app, [command, str(path), *flags.split()])

    return invoke


@pytest.mark.parametrize("command", [data.check, data.screen])
def test_every_option_has_a_flag(command):
    assert set(DataOptions.model_fields) < set(inspect.signature(with_flags(command)).parameters)


def test_check_prints_names_as_they_are(run, lake):
    result = run("check", lake().assign(site="[/bold]"), "--value chla --offset 1 --from 2019")
    assert "[/bold]" in result.stdout
    assert "1 season before 2019" in result.stdout


def test_check_csv_keeps_notes_off_stdout_and_formulas_inert(run, lake):
    table = lake().assign(site="=1+1", layer=["top", "top", "mid", "low"] * 16)
    flags = "--value chla --drivers temp --where layer=top --where layer=mid --csv"
    result = run("check", table, flags)
    printed = pd.read_csv(io.StringIO(result.stdout))
    assert list(printed)[:6] == ["site", "date", "season", "step", "value", "censored"]
    assert printed["temp"].tolist() == table.query("layer != 'low'")["temp"].tolist()
    assert set(printed["site"]) == {"'=1+1"}
    assert "removed 16 rows" in result.stderr


def test_check_shows_a_short_file_before_refusing_it(run, lake):
    result = run("check", lake()[:5], "--value chla")
    assert "How it was read" in result.stdout
    assert isinstance(result.exception, InputError)


def test_flags_override_the_study_file(run, lake, save):
    study = save('value = "temp"\nfrom = 2021\n', "study.toml")
    printed = run("check", lake(), f"--study {study} --value chla").stdout
    assert "Values come from 'chla'" in printed
    assert "before 2021" in printed


def test_where_needs_an_equals_sign(run, lake):
    assert "COL=VALUE" in str(run("check", lake(), "--value chla --where top").exception)


def test_screen_tries_every_column_that_varies(run, lake):
    result = run("screen", lake().assign(depth=1, sky="clear"), "--value chla --csv")
    assert pd.read_csv(io.StringIO(result.stdout))["driver"].tolist() == ["temp"]
    assert "Skipped 'depth'" in result.stderr
    assert "seasonality" in result.stderr
    assert "anomaly_rho" in run("screen", lake(), "--value chla").stdout


def test_imports_stay_light():
    code = (
        "import sys, forecastuq.cli.data\n"
        "assert not {'pandas', 'pydantic'} & set(sys.modules)\n"
        "import forecastuq.data, forecastuq.data.screening\n"
        "assert not {'scipy.stats', 'python_calamine', 'charset_normalizer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("flag", ["--sensor", "--value", "--driver-file", "--site"])
def test_a_second_input_is_refused(flag):
    result = CliRunner().invoke(cli.build_app(), ["check", "lake.csv", flag, "a", f"{flag}=b"])
    assert f"{flag} 'a' and {flag} 'b' cannot both be used" in result.exception.message


def test_a_second_setting_replaces_the_first_and_says_so(lake, save):
    flags = "--value chla --value chla --from 2019 --from 2021 --year-round --seasonal"
    path = save(lake().to_csv(index=False))
    result = CliRunner().invoke(cli.build_app(), ["check", str(path), *flags.split()])
    assert "before 2021" in result.stdout
    assert result.stderr.splitlines() == [
        "Note: --from '2021' replaces the earlier --from '2019'.",
        "Note: --seasonal replaces the earlier --year-round.",
    ]
