"""`forecastuq forecast`, run week after week on one folder."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import Future

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import forecastuq as fq
from forecastuq.cli import main
from forecastuq.core import schema
from forecastuq.storage import netcdf

pytestmark = pytest.mark.slow

OPTIONS = ["--value", "value", "--models", "RW,BaseLM,Stacked", "--threshold", "2", "--jobs", "1"]


@pytest.fixture(scope="module")
def table(lake_table, autoregression):
    return lake_table(autoregression((6, 12), 1))


@pytest.fixture(scope="module")
def first_week(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    table[:53].to_csv(folder / "lake.csv", index=False)
    with pytest.raises(SystemExit):
        main(["forecast", str(folder / "lake.csv"), *OPTIONS, "--out", str(folder / "out")])
    return folder / "out"


@pytest.fixture
def out(first_week, tmp_path):
    return shutil.copytree(first_week, tmp_path / "out")


@pytest.fixture
def week(command, out, tmp_path):
    def run(table, *options, into=out):
        table.to_csv(tmp_path / "lake.csv", index=False)
        status, _, notes = command(
            "forecast", tmp_path / "lake.csv", *OPTIONS, *options, "--out", into
        )
        assert status == 0, notes
        return notes

    return run


def read(out, name):
    return pd.read_csv(out / f"{name}.csv")


def test_a_new_row_updates_the_fit_and_scores_the_archive(week, table, out, tmp_path):
    issued = read(out, "forecasts")
    assert len(issued) == 12 and issued["observed"].isna().all() and read(out, "scores").empty
    (out / "notes.txt").write_text("mine")
    notes = week(table[:54])
    assert "Updated the stored fit by reweighting" in notes and "Refitted" not in notes
    assert (out / "notes.txt").read_text() == "mine"

    archive = read(out, "archive")
    assert archive["origin"].nunique() == 2
    pd.testing.assert_frame_equal(
        archive[:12][["model", "mean", "upper"]], issued[["model", "mean", "upper"]]
    )
    np.testing.assert_allclose(archive["value"].dropna(), [table["value"][53]] * 3)
    assert read(out, "scores")[["horizon", "n"]].values.tolist() == [[1, 1]] * 3

    week(table[:54], into=tmp_path / "afresh")
    for name in ("forecasts", "track_record"):
        pd.testing.assert_frame_equal(read(out, name), read(tmp_path / "afresh", name), rtol=1e-5)


def test_an_update_goes_on_from_a_copy_that_xarray_saved(week, table, out, first_week, tmp_path):
    with xr.open_datatree(first_week / "results.nc", engine="h5netcdf") as stored:
        stored.to_netcdf(out / "results.nc", engine="h5netcdf")
    assert "Refitted" not in week(table[:54])
    week(table[:54], into=shutil.copytree(first_week, tmp_path / "untouched"))
    pd.testing.assert_frame_equal(read(out, "forecasts"), read(tmp_path / "untouched", "forecasts"))


@pytest.mark.skipif(os.name != "posix", reason="moves a folder that is in use")
def test_a_lake_is_updated_by_workers_that_cannot_see_its_folder(
    lake_table, autoregression, tmp_path
):
    out, lake = tmp_path / "out", lake_table(autoregression((2, 3, 12), 2))

    class Cluster:
        def nthreads(self):
            return {"worker": 1}

        def submit(self, function, *arguments, pure):
            sent, future = cloudpickle.dumps(arguments), Future()
            out.rename(tmp_path / "hidden")
            try:
                future.set_result(function(*cloudpickle.loads(sent)))
            finally:
                (tmp_path / "hidden").rename(out)
            return future

    def issue(samples, folder, **options):
        series = fq.read_series(lake.groupby("site").head(samples), value="value")
        return fq.issue_forecast(series, "MultiSite", out=folder, baselines=False, **options)

    issue(30, out, jobs=1)
    updated, afresh = issue(31, out, scheduler=Cluster()), issue(31, None, jobs=1)
    assert "reweighting" in updated.attrs["notes"]
    for name in ("forecasts", "track_record"):
        pd.testing.assert_frame_equal(fq.table(updated, name), fq.table(afresh, name), rtol=1e-5)
    with xr.open_datatree(out / "results.nc", engine="h5netcdf") as stored:
        assert "parameters" not in stored["sites/S2/models/MultiSite/calibration"]
    found, right = (fq.select(each, site="S2")["forecast"] for each in (updated, afresh))
    xr.testing.assert_allclose(found["sobol_variance"], right["sobol_variance"])


def test_a_weekly_update_never_imports_pymc(table, out, tmp_path):
    table[:54].to_csv(tmp_path / "lake.csv", index=False)
    arguments = ["forecast", str(tmp_path / "lake.csv"), *OPTIONS[:-2], "--out", str(out)]
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "forecastuq", *arguments],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "reweighting" in run.stderr
    assert " pymc\n" not in run.stderr and " xarray\n" in run.stderr


def test_running_again_without_new_data_changes_nothing(week, table, out):
    before = {
        name: read(out, name) for name in ("forecasts", "archive", "diagnostics", "track_record")
    }
    assert "Nothing has changed at 1 site" in week(table[:53])
    for name, expected in before.items():
        pd.testing.assert_frame_equal(read(out, name), expected, rtol=1e-5)


def test_an_edited_past_value_leads_to_a_refit_and_leaves_the_archive(week, table, out):
    issued = read(out, "forecasts")
    edited = table[:54].copy()
    edited.loc[3, "value"] = 1e-3
    assert "Refitted, because a past value has changed" in week(edited)
    pd.testing.assert_frame_equal(
        read(out, "archive")[:12][["mean", "upper"]], issued[["mean", "upper"]]
    )


def test_a_changed_model_leads_to_a_refit_of_that_model(week, table, tmp_path):
    (tmp_path / "study.toml").write_text(
        "[priors]\nautocorrelation = {uniform = {lower=0, upper=1}}"
    )
    notes = week(table[:54], "--study", tmp_path / "study.toml")
    assert "Refitted, because the model has changed (BaseLM)" in notes
    assert "by reweighting (RW, Climatology)" in notes


def test_a_new_season_is_fitted_and_the_archive_goes_on(week, table, out):
    assert "Refitted, because the training seasons have changed" in week(table[:62])
    assert (
        read(out, "forecasts")["date"].unique().tolist()
        == table["date"][62:66].astype(str).tolist()
    )
    assert read(out, "scores")["n"].tolist() == [1] * 12


def test_a_surprise_that_exhausts_the_weights_leads_to_a_refit(week, table):
    assert "Refitted, because the weights'" in week(
        table[:54].assign(value=[*table["value"][:53], 1e7])
    )


def test_a_respelt_site_keeps_its_history_and_one_that_leaves_its_archive(week, table, out):
    other = table[:54].assign(site="=Other", value=table["value"] ** 2)
    assert "Cove was called S1" in week(pd.concat([table[:54].assign(site="Cove"), other]))
    before = read(out, "archive")
    assert before.groupby("site").size().to_dict() == {"Cove": 24, "'=Other": 12}
    week(other)
    assert set(read(out, "forecasts")["site"]) == {"'=Other"}
    pd.testing.assert_frame_equal(read(out, "archive"), before)
    assert set(read(out, "alert_archive")["site"]) == {"Cove", "'=Other"}


@pytest.mark.parametrize(
    "lost", [["results.nc"], ["archive.nc", "archive.csv"], ["results.nc", "archive.nc"]]
)
def test_the_archive_outlives_any_one_copy(week, table, out, lost):
    week(table[:54])
    before = read(out, "archive")
    for name in lost:
        (out / name).unlink()
    week(table[:55])
    after, as_issued = read(out, "archive"), ["model", "origin", "median", "upper", "p_exceed"]
    pd.testing.assert_frame_equal(after[:24][as_issued], before[as_issued])
    scored = before["crps"].dropna()
    np.testing.assert_allclose(after["crps"][scored.index], scored)
    assert len(after) == 36 and after["crps"].notna().sum() == 9


def test_data_as_of_an_earlier_day_leave_the_archive_and_say_so(week, table, out):
    before = (out / "archive.csv").read_bytes()
    week(table[:53], "--as-of", f"{table['date'][51]:%Y-%m-%d}")
    assert (out / "archive.csv").read_bytes() == before
    assert "not the latest forecast" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t.assign(value=t["value"] / 1000), [], "other units"),
        (lambda t: t.assign(value=t["value"].to_numpy()[::-1]), [], "another lake's"),
        (lambda t: t.assign(site="Pond", value=t["value"] + 1), [], "Pond"),
        (lambda t: t, ["--cadence", "fortnight"], "--cadence week"),
    ],
)
def test_data_that_do_not_go_on_from_the_folder_are_refused(
    command, table, out, tmp_path, change, options, cause
):
    before = (out / "archive.nc").read_bytes()
    change(table[:54]).to_csv(tmp_path / "lake.csv", index=False)
    status, _, message = command(
        "forecast", tmp_path / "lake.csv", *OPTIONS, *options, "--out", out
    )
    assert status == 2 and cause in message
    assert (out / "archive.nc").read_bytes() == before


def test_draws_that_were_left_out_are_made_again(table, first_week):
    series = fq.read_series(table[:53], value="value")
    whole = fq.issue_forecast(series, ["RW", "BaseLM", "Stacked"], threshold=2, jobs=1)
    with xr.open_datatree(first_week / "results.nc", engine="h5netcdf") as stored:
        assert "scenario_draws" not in stored["sites/S1/models/BaseLM/forecast"]
        assert "latent" not in stored["sites/S1/models/BaseLM/posterior"]
    loaded = fq.load(first_week)
    for model in ("RW", "BaseLM", "Stacked"):
        for name, group in fq.select(whole, model=model).children.items():
            found = fq.select(loaded, model=model)[name].to_dataset()
            # Of the sampler's statistics, a weekly folder keeps only the divergences.
            right = group.to_dataset()[
                ["diverging"] if name == "sample_stats" else list(group.data_vars)
            ]
            xr.testing.assert_allclose(found[list(right)], right, atol=1e-6)


@pytest.mark.parametrize("file", ["results.nc", "archive.nc"])
def test_all_that_is_stored_is_named_in_the_schema(first_week, file):
    kinds = [k for k in vars(schema).values() if isinstance(k, type) and hasattr(k, "declared")]
    attributes = {name for kind in kinds for name in kind.declared()}
    groups = [*vars(schema.Group).values(), *schema.TABLES]
    with netcdf.opened(first_week / file) as stored:
        for path, group in netcdf.read(stored).items():
            *_, parent, name = f"./{path}".split("/")
            assert name in groups or parent in ("sites", "models") or path == "."
            assert set(group.attrs) <= attributes, path
            assert set(group) <= set(schema.VARIABLES.get(name, group)), path


def test_a_hindcast_or_another_variable_does_not_spoil_an_archive(command, table, out, tmp_path):
    table.to_csv(tmp_path / "lake.csv", index=False)
    status, _, message = command("hindcast", tmp_path / "lake.csv", *OPTIONS, "--out", out)
    assert status == 2 and "archive" in message
    table.assign(other=table["value"]).to_csv(tmp_path / "lake.csv", index=False)
    status, _, message = command(
        "forecast", tmp_path / "lake.csv", "--value", "other", "--out", out
    )
    assert status == 2 and "forecasts of 'value'" in message


def test_efi_export_holds_the_headline_forecast(week, table, out):
    week(table[:54], "--efi", "my_model")
    rows = read(out, "forecasts").query("model == 'Stacked'")
    export = pd.read_csv(out / f"aquatics-{rows['origin'].iloc[0]}-my_model.csv")
    columns = "project_id model_id datetime reference_datetime duration site_id family parameter"
    assert list(export.columns) == [*columns.split(), "variable", "prediction"]
    assert list(export["datetime"].unique()) == [f"{date} 00:00:00" for date in rows["date"]]
    assert set(export["parameter"]) == set(range(1, 501))
    assert (set(export["duration"]), set(export["family"])) == ({"P1D"}, {"ensemble"})
    logs = np.log(export["prediction"] + fq.load(out)["sites/S1"].attrs["offset"]).groupby(
        export["datetime"]
    )
    np.testing.assert_allclose(logs.mean(), rows["mean"], atol=0.15)
    np.testing.assert_allclose(logs.std(), rows["sd"], rtol=0.12)


def test_the_report_is_rebuilt_from_results_alone(command, out, tmp_path):
    (tmp_path / "alone").mkdir()
    shutil.copy(out / "results.nc", tmp_path / "alone")
    assert command("report", tmp_path / "alone")[0] == 0
    assert (tmp_path / "alone/report.html").read_bytes() == (out / "report.html").read_bytes()
    assert command("report", tmp_path / "alone", "--threshold", "7.25")[0] == 0
    assert "7.25" in (tmp_path / "alone/report.html").read_text()
