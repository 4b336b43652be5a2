"""Small inputs on which 0.1 was wrong, each with the right value."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from lakes import (
    checked,
    command,
    forecast_with,
    portal,
    steady_counts,
    warm_lake,
    weather,
    weekly,
    weeks,
)

import forecastuq as fq
from forecastuq.core.compiling import importing
from forecastuq.priors import HalfNormal, Normal

with importing():
    import arviz as az

# Most of these fits are too short to converge.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")]

# A sample is dropped


def test_a_season_that_starts_early_is_forecast(tmp_path):
    lake = warm_lake(last=20)
    lake.loc[len(lake)] = [pd.Timestamp("2024-05-21"), 20, 60]
    done, archive = weekly(tmp_path, lake)
    assert done.returncode == 0 and archive.date.min().startswith(
        "2024-05"
    )  # the release forecasts October 2023


def test_a_non_detect_marked_in_another_column_is_censored(tmp_path):
    lake = warm_lake().assign(notes="ug/L")
    lake.loc[[3, 9, 30], ["chl", "notes"]] = [np.nan, "Under the detection limit"]
    _, read = checked(tmp_path, lake, "--value", "chl", "--detection-limit", 0.5)
    assert (read.censored == -1).sum() == 3


# The record of issued forecasts is lost or changed


def test_the_archive_outlives_a_damaged_results_file(tmp_path):
    lake = warm_lake()
    for rows in (-2, -1):
        _, before = weekly(tmp_path, lake[:rows])
    (tmp_path / "out/results.nc").unlink()  # as the message about a damaged file advises
    _, after = weekly(tmp_path, lake)
    assert set(before.origin) <= set(after.origin)


def test_a_change_of_units_does_not_rescore_old_forecasts(tmp_path):
    lake = warm_lake()
    weekly(tmp_path, lake[:-1].rename(columns={"chl": "chl (ug/L)"}))
    done, archive = weekly(
        tmp_path, lake.assign(chl=lake.chl / 1000).rename(columns={"chl": "chl (mg/L)"})
    )
    assert (
        "mg/L" in done.stderr
        if done.returncode == 2
        else (archive.value / archive["median"]).min() > 0.05
    )


def test_an_older_copy_of_the_file_changes_no_scored_forecast(tmp_path):
    lake = warm_lake()
    for rows in (-2, -1):
        _, before = weekly(tmp_path, lake[:rows])
    _, after = weekly(tmp_path, lake[:-2], "--seed", 2)
    assert list(after["median"]) == list(before["median"])


# An input is accepted, then not used


def test_weather_issued_two_days_after_the_sample_is_used(tmp_path):
    lake = warm_lake()
    done, forecasts = forecast_with(tmp_path, lake, weather(lake, mean=29, issued_after=2))
    assert done.returncode == 0 and forecasts["median"].min() > 120  # the release gives 12


def test_weather_in_kelvin_is_converted_or_refused(tmp_path):
    lake = warm_lake()
    done, forecasts = forecast_with(tmp_path, lake, weather(lake, mean=293.15))
    assert "temp" in done.stderr if done.returncode == 2 else forecasts["median"].max() < 30


def test_an_edited_equation_is_the_one_fitted():
    rng, date = np.random.default_rng(1), weeks(3)
    series = fq.read_series(
        pd.DataFrame({"date": date, "chl": np.exp(rng.normal(1, 0.1, len(date)))}), value="chl"
    )

    def shift(threshold):
        model = fq.Model(
            "Shift",
            step=lambda z, p, x: p["a"] + np.where(np.exp(z) * 70 > threshold, 0.7, 0.0),
            priors={"a": Normal(0, 2)},
            process_sd=0.1,
            start_mean=1.0,
            start_sd=0.1,
            observation=fq.observations.Normal(0.02),
        )
        return float(fq.fit(model, series, offset=0.001, draws=400)["posterior"]["a"].mean())

    assert shift(100) == pytest.approx(0.3, abs=0.1)
    assert shift(300) == pytest.approx(1.0, abs=0.1)


# Unlike things are averaged


def test_total_and_dissolved_phosphorus_are_not_averaged(tmp_path):
    table = portal(
        [
            {"ResultMeasureValue": 0.1},
            {"ResultMeasureValue": 0.01, "ResultSampleFractionText": "Dissolved"},
        ]
    )
    done, _ = checked(tmp_path, table, "--value", "Phosphorus")
    assert done.returncode == 2 and "Dissolved" in done.stderr


def test_a_qualifier_of_not_detected_censors(tmp_path):
    table = portal([{"ResultMeasureValue": 0.1}])
    table.loc[3, "MeasureQualifierCode"] = "U"
    _, read = checked(tmp_path, table, "--value", "Phosphorus")
    assert (read.censored.fillna(0) != 0).sum() == 1


def test_two_series_under_an_unusual_heading_are_not_replicates(tmp_path):
    lake = warm_lake()
    table = pd.concat(
        [lake.assign(unique_id="north"), lake.assign(unique_id="south", chl=lake.chl * 100)]
    )
    done, read = checked(tmp_path, table, "--value", "chl")
    assert "unique_id" in done.stderr if done.returncode == 2 else read.site.nunique() == 2


def test_warm_up_draws_of_stan_are_left_out(tmp_path):
    def rows(value):
        return "".join(f"-1,0.9,{value + i / 1e4}\n" for i in range(200))

    (tmp_path / "chain.csv").write_text(
        "#     num_samples = 200\n#     num_warmup = 200\n"
        "#     save_warmup = true\n#     thin = 1 (Default)\n"
        f"lp__,accept_stat__,a\n{rows(50)}# Adaptation terminated\n{rows(1)}"
    )
    assert float(fq.read_draws(tmp_path / "chain.csv")["a"].mean()) == pytest.approx(1.01, abs=0.01)


# A probability or a score is wrong


@pytest.mark.parametrize(("mean", "right"), [(4, 0.371), (2, 0.323)])
def test_exceeding_a_count_means_more_than_it(mean, right):
    date = weeks(2, last=10)
    series = fq.read_series(
        pd.DataFrame({"date": date, "n": np.random.default_rng(1).poisson(mean, len(date))}),
        value="n",
    )
    forecast = fq.forecast(fq.fit(steady_counts(mean), series), 1, threshold=mean)
    assert fq.table(forecast, "forecasts").p_exceed.iloc[0] == pytest.approx(right, abs=0.03)


def test_replicates_do_not_bias_the_forecast():
    rng, date = np.random.default_rng(1), weeks(8, last=10).repeat(5)
    series = fq.read_series(
        pd.DataFrame({"date": date, "chl": np.exp(rng.normal(3, 0.8, len(date)))}), value="chl"
    )
    forecast = fq.forecast(fq.fit(fq.LinearModel(), series, offset=0.01), 4)
    assert np.log(fq.table(forecast, "forecasts")["median"].iloc[-1]) == pytest.approx(
        3, abs=0.1
    )  # the release gives 3.18


def test_a_step_that_works_in_place_gives_the_same_forecast():
    def in_place(z, p, x):
        growth = p["a"]
        growth *= 0.5
        return z + growth

    rng = np.random.default_rng(1)
    forecast = fq.simulate(
        in_place,
        initial=rng.normal(10, 1, 1000),
        parameters={"a": rng.normal(1, 0.1, 1000)},
        process_sd=0.1,
        horizon=3,
    )
    assert forecast["predictions"]["mean"].values == pytest.approx([10.5, 11, 11.5], abs=0.1)


def test_named_dimensions_decide_which_axis_is_the_horizon():
    rain = xr.DataArray(np.repeat([[1.0], [2.0], [3.0]], 3, axis=1), dims=("horizon", "member"))
    forecast = fq.simulate(
        lambda z, p, x: 0 * z + x["rain"],
        initial=np.zeros(300),
        parameters={},
        process_sd=0.01,
        horizon=3,
        drivers={"rain": rain},
    )
    assert forecast["predictions"]["mean"].values == pytest.approx([1, 2, 3], abs=0.05)


# An ordinary input is refused


def test_results_saved_again_by_xarray_still_open(tmp_path):
    fq.hindcast(
        fq.read_series(warm_lake(), value="chl"), ["BaseLM"], draws=400, out=tmp_path / "run"
    )
    with xr.open_datatree(tmp_path / "run/results.nc") as tree:
        (tmp_path / "again").mkdir()
        tree.load().to_netcdf(tmp_path / "again/results.nc")
    done = command("report", tmp_path / "again")
    assert done.returncode == 0, done.stderr[-300:]


def test_numpy_integers_and_boolean_drivers_are_numbers():
    lake = warm_lake().assign(storm=lambda lake: lake.temp < 19)
    model = fq.LinearModel(drivers=["storm"], priors={"sd_process": HalfNormal(np.int64(1))})
    assert (
        fq.fit(model, fq.read_series(lake, value="chl", drivers=["storm"]), draws=400)["posterior"][
            "beta_storm"
        ].mean()
        < 0
    )


@pytest.mark.parametrize("name", ["summary", "loo", "bfmi"])
def test_arviz_takes_a_fit(name):
    fit = fq.fit(fq.LinearModel(), fq.read_series(warm_lake(), value="chl"), draws=400)
    assert getattr(az, name)(fq.to_arviz(fit) if hasattr(fq, "to_arviz") else fit) is not None
