"""Properties that every hindcast must have."""

import filecmp
import inspect
import json

import numpy as np
import pandas as pd
import pytest

import forecastuq as fq
from forecastuq.core.options import declared
from forecastuq.core.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")

SMALL = {"draws": 1000, "jobs": 1, "baselines": False}
FORECAST = ["mean", "sd", "median", "lower", "upper"]


def forecasts(table, models, drivers=(), **options):
    series = fq.read_series(table, value="value", drivers=drivers, start=options.get("start"))
    results = fq.hindcast(series, models, **SMALL | options)
    return fq.table(results, "forecasts").set_index(["model", "site", "origin", "horizon"])


@pytest.fixture(scope="module")
def lakes(lake_table, autoregression):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2, 4, 10))
    y = autoregression(x.shape, 1, forcing=0.4 * x)
    table = lake_table(y, x=np.where(rng.random(x.shape) < 0.1, np.nan, x))
    return table.assign(value=table["value"].mask(table["value"] < 0.3, 0))


@pytest.mark.slow
def test_nothing_after_an_origin_reaches_its_forecast(lakes):
    models = ["Linear", "MultiSite", "Adaptive", "Stacked"]
    origin = lakes["date"].unique()[-6]
    later = lakes["date"] > origin
    changed = lakes.assign(value=lakes["value"].mask(later, 1e-4), x=lakes["x"].mask(later, 50))
    changed = changed.drop(index=changed.index[later][:2])
    extra = changed.tail(3).assign(date=lambda rows: rows["date"] + pd.Timedelta(weeks=4))
    before, after = (
        forecasts(table, models, ["x"], start=1993)[FORECAST]
        for table in (lakes, pd.concat([changed, extra]))
    )
    early = before.index[before.index.get_level_values("origin") <= origin]
    assert len(early) >= 4 * 2 * 6 * 4
    pd.testing.assert_frame_equal(before.loc[early], after.loc[early], check_exact=True)
    assert ((before - after).drop(early).dropna()["mean"] != 0).all()


@pytest.mark.parametrize("scale", ["log", "identity"])
@pytest.mark.slow
def test_a_change_of_units_changes_nothing_else(lakes, scale):
    one = lakes[lakes["site"] == "S1"]
    plain, scaled = (
        forecasts(
            one.assign(value=one["value"] * k),
            ["AC", "Seasonal", "Stacked"],
            ["x"],
            scale=scale,
            threshold=k,
        )
        for k in (1, 1000)
    )
    ends = ["median", "lower", "upper"]
    np.testing.assert_allclose(scaled[ends], 1000 * plain[ends], rtol=1e-4, atol=0.01)
    np.testing.assert_allclose(scaled["p_exceed"], plain["p_exceed"], atol=1e-4)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_files_on_any_number_of_cores(lakes, tmp_path):
    series = fq.read_series(lakes, value="value")
    for name, options in {"one": {}, "two": {"jobs": 2}, "other": {"seed": 5}}.items():
        fq.hindcast(series, ["RW", "BaseLM", "Ensemble"], out=tmp_path / name, **SMALL | options)
    files = [file.name for file in (tmp_path / "one").iterdir() if file.is_file()]
    assert {"results.nc", "report.html", "forecasts.csv"} <= set(files)
    assert filecmp.cmpfiles(tmp_path / "one", tmp_path / "two", files, shallow=False)[0] == files
    assert not filecmp.cmp(
        tmp_path / "one/forecasts.csv", tmp_path / "other/forecasts.csv", shallow=False
    )


def test_a_site_is_fitted_by_itself_and_a_short_one_is_skipped(lakes):
    minor = lakes.tail(5).assign(site="Minor")
    series = fq.read_series(pd.concat([lakes, minor]), value="value")
    results = fq.hindcast(series, "BaseLM", **SMALL)
    assert "Too few samples: 5" in json.loads(results.attrs["skipped"])["Minor"]
    together = fq.table(results, "forecasts").query("site == 'S2'")
    alone = forecasts(lakes[lakes["site"] == "S2"], "BaseLM")
    np.testing.assert_array_equal(together[FORECAST], alone[FORECAST])


def test_a_driver_that_one_site_lacks_costs_it_that_model_only(lakes):
    table = lakes.assign(x=lakes["x"].where(lakes["site"] == "S1"))
    results = fq.hindcast(
        fq.read_series(table, value="value", drivers=["x"]), ["x", "RW", "Ensemble"], **SMALL
    )
    models = fq.table(results, "scores").groupby("site")["model"].unique()
    assert list(models["S1"]) == ["x", "RW", "Ensemble"] and list(models["S2"]) == [
        "RW",
        "Ensemble",
    ]
    assert (
        "x was left out: The driver 'x' is constant or empty" in results["sites/S2"].attrs["notes"]
    )


def test_a_year_round_series_is_forecast_across_new_year(autoregression):
    months = pd.date_range("2010-01-15", periods=72, freq="MS") + pd.Timedelta(days=14)
    y = autoregression((1, 72), 2, a=0.9, process=0.3, error=0.1)[0]
    table = pd.DataFrame({"date": months, "value": np.exp(y), "x": np.cos(np.arange(72))})
    rows = forecasts(table, ["RW", "Seasonal"], ["x"], start=2014).reset_index()
    across = rows[(rows["origin"] == "2014-12-15") & (rows["model"] == "RW")]
    assert list(zip(across["season"], across["step"], strict=True)) == [
        (2015, k) for k in (1, 2, 3, 4)
    ]
    np.testing.assert_allclose(across["mean"], y[58], atol=0.25)
    assert set(rows[rows["origin"] == "2014-11-15"]["season"]) == {2014, 2015}


def test_one_season_is_forecast_by_the_models_that_can(lake_table, autoregression):
    series = fq.read_series(lake_table(autoregression((1, 16), 3)), value="value")
    results = fq.issue_forecast(series, draws=1000, jobs=1)
    assert list(fq.table(results, "forecasts")["model"].unique()) == ["RW", "BaseLM", "Stacked"]
    assert (
        "Seasonal was left out: A curve needs an earlier season"
        in results["sites/S1"].attrs["notes"]
    )
    with pytest.raises(fq.InputError, match="needs an earlier season"):
        fq.hindcast(series, "Climatology", **SMALL)


def test_known_drivers_have_no_uncertainty_and_forecast_better(lake_table, autoregression):
    x = np.random.default_rng(4).standard_normal((5, 14))
    table = lake_table(autoregression(x.shape, 4, process=0.3, error=0.2, forcing=x), x=x)
    series = fq.read_series(table, value="value", drivers=["x"])
    history, known = (
        fq.hindcast(series, "x", future_drivers=mode, **SMALL) for mode in ("history", "known")
    )
    # Past the last row of a season the driver is not known, and is as uncertain as ever.
    shares = fq.partition(known, by_origin=True)["share"].sel(term="drivers").values.ravel()
    rows = fq.table(known, "forecasts").assign(share=shares[np.isfinite(shares)])
    unknown = rows["value"].isna() & (rows["step"] > 1)  # no driver acts on a season's start
    assert (rows["share"][~unknown] == 0).all()
    assert unknown.any() and (rows["share"][unknown] > 0.5).all()
    assert (fq.partition(history)["share"].sel(term="drivers") > 0.5).all()
    assert (fq.table(known, "scores")["crps"] < 0.7 * fq.table(history, "scores")["crps"]).all()


def test_all_draws_are_kept_on_request(lakes):
    series = fq.read_series(lakes[lakes["site"] == "S1"], value="value")
    kept = fq.select(fq.hindcast(series, "BaseLM", keep="all", partition_scale="data", **SMALL))[
        "predictions"
    ]
    assert kept["scenario_draws"].shape[2:] == (16, 1000) and kept["scenario_draws"].min() >= 0
    np.testing.assert_allclose(
        kept["scenario_draws"].var("draw"), kept["scenario_variance"], rtol=1e-3, atol=1e-7
    )


def test_a_sampler_that_has_not_converged_says_so_everywhere(lakes, tmp_path):
    series = fq.read_series(lakes[lakes["site"] == "S1"], value="value")
    with pytest.warns(fq.ConvergenceWarning):  # 100 draws cannot be worth 400
        results = fq.issue_forecast(
            series, ["RW", "AC", "Ensemble"], out=tmp_path, efi="m", **SMALL | {"draws": 100}
        )
    assert not results.attrs["converged"]
    for name in (
        "forecasts",
        "partition",
        "coefficients",
        "diagnostics",
        "archive",
        "monitoring",
        "track_record",
    ):
        assert not pd.read_csv(tmp_path / f"{name}.csv")["converged"].any()
    export = pd.read_csv(next(tmp_path.glob("aquatics-*-m.csv")))
    assert set(export["model_id"]) == {"m"} and not export["converged"].any()
    assert "converge" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_each_site_of_a_lake_is_forecast_from_its_own_newest_sample(lakes):
    last = lakes["date"].unique()[-4:]
    table = lakes[lakes["date"] <= lakes["site"].map({"S1": last[0], "S2": last[2]})]
    later = table.assign(value=table["value"].mask(table["date"] > last[0], 50))
    first, second = (
        fq.table(
            fq.issue_forecast(
                fq.read_series(each, value="value"),
                ["RW", "MultiSite", "Ensemble"],
                start=1993,
                **SMALL | {"draws": 400},
            ),
            "forecasts",
        )
        for each in (table, later)
    )
    origins = first.groupby("site")["origin"].unique()
    assert [list(origins[site]) for site in ("S1", "S2")] == [[last[0]], [last[2]]]
    behind = first["site"] == "S1"
    pd.testing.assert_frame_equal(first[behind], second[behind])
    assert (first["mean"] < second["mean"])[~behind & (first["horizon"] == 1)].all()


def test_what_a_run_could_not_use_is_refused_before_any_fit(lakes, monkeypatch):
    monkeypatch.delattr("forecastuq.runs.scheduler.perform")
    one = lakes[lakes["site"] == "S1"]
    series = fq.read_series(one[:-4], value="value", drivers=["x"])

    def ensemble(rows):
        members = [rows[["date"]].assign(member=k, x=k / 10) for k in range(3)]
        return fq.read_driver_ensemble(pd.concat(members), series)

    for options, cause in [
        ({"models": "MultiSite"}, "needs 2 to 30 sites that"),
        ({"models": "RW", "driver_ensemble": ensemble(one[-4:])}, "none of the models"),
        ({"models": "RW", "scenarios": {"warm": {"x": 1}}}, "none of the models"),
        ({"models": "x", "driver_ensemble": ensemble(one[-14:-10])}, "steps to be forecast"),
        ({"driver_ensemble": ensemble(one[-4:]), "future_drivers": "known"}, "no use"),
        ({"horizn": 2}, "Did you mean 'horizon'"),
    ]:
        with pytest.raises(fq.InputError, match=cause):
            fq.issue_forecast(series, **options)
    late = ensemble(one[-4:]).assign_attrs(issued=f"{one['date'].iloc[-4]:%Y-%m-%d}")
    with pytest.raises(fq.InputError, match="issued after every origin"):
        fq.hindcast(series, "x", driver_ensemble=late)


def test_every_setting_is_a_documented_keyword():
    for function in (fq.hindcast, fq.issue_forecast):
        keywords = inspect.signature(function).parameters
        assert set(declared(Settings)) < set(keywords)
        assert all(f" {name}: " in fq.hindcast.__doc__ + function.__doc__ for name in keywords)
