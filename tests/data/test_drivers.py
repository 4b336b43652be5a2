"""Drivers from the table, from a logger, and from an ensemble forecast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from forecastuq.core.errors import InputError
from forecastuq.data import read_driver_ensemble, read_scenario, read_series
from forecastuq.data.timeline import timeline

DAY = pd.Timestamp("2021-07-06")


def days(number):
    return pd.Timedelta(days=number)


def at(series, name, day):
    """A variable in the one cell of the first site that is dated `day`."""
    return series[name].values[0][series["step_date"].values == day][0]


@pytest.fixture(scope="module")
def logger():
    times = pd.date_range("2020-05-01", "2021-09-14 18:00", freq="6h")
    rng = np.random.default_rng(2)
    columns = {"water": rng.uniform(2, 25, len(times)), "wind": rng.uniform(0, 360, len(times))}
    return pd.DataFrame(columns, index=pd.Index(times, name="timestamp"))


@pytest.fixture
def read(lake, tmp_path):
    def with_logger(logger, drivers, table=None):
        logger.to_csv(tmp_path / "logger.csv")
        table = lake([2020, 2021]) if table is None else table
        return read_series(
            table, value="chla", drivers=drivers, driver_file=tmp_path / "logger.csv"
        )

    return with_logger


def test_derived_values_and_when_they_are_known(logger, read):
    daily = logger["water"].resample("D")
    low, high, mean, total = daily.min(), daily.max(), daily.mean(), daily.sum()
    wind = logger.loc["2021-07-04", "wind"]
    expected = {
        "water": (mean[DAY - days(6) : DAY].mean(), 0),
        "water:min": (low[DAY], 0),
        "water:max:lag7d": (high[DAY - days(7)], 7),
        "water:max:lag1step": (high[DAY - days(7)], 7),
        "water:ma3d": (mean[DAY - days(2) : DAY].mean(), 0),
        "water:sum3d:lag1d": (total[DAY - days(3) : DAY - days(1)].sum(), 1),
        "water:median:diff7d": (daily.median().diff(7)[DAY], 0),
        "water:gdd12": (((low + high) / 2 - 12).clip(lower=0)["2021":DAY].sum(), 0),
        "wind:sector270-90:lag2d": (((wind >= 270) | (wind <= 90)).mean(), 2),
    }
    series = read(logger, list(expected))
    values, lags = zip(*expected.values(), strict=True)
    np.testing.assert_allclose(at(series, "drivers", DAY), values)
    assert list(at(series, "known_from", DAY)) == [DAY - days(lag) for lag in lags]
    assert (series["drivers"].isnull() == series["known_from"].isnull()).all()


def test_later_readings_change_nothing_that_was_known(logger, read):
    drivers = ["water", "water:ma7d", "water:gdd4", "water:sum7d", "water:min:lag9d"]
    whole, cut = read(logger, drivers), read(logger[:"2021-07-09"], drivers)
    whole, cut = xr.align(whole, cut)
    known = whole["drivers"].where(whole["known_from"] <= pd.Timestamp("2021-07-09"))
    xr.testing.assert_equal(cut["drivers"], known)


def test_lagged_values_reach_past_the_last_sample(logger, read):
    series = read(logger, ["water:min:lag14d", "temp:lag2steps", "water:min"])
    ahead = at(series, "drivers", pd.Timestamp("2021-09-28"))
    assert np.isnan(ahead).tolist() == [False, False, True]


def test_gaps_are_not_filled(logger, read):
    gappy = logger.drop(logger.loc["2021-07-01":"2021-07-04"].index)
    series = read(gappy, ["water:sum7d", "water:ma7d", "water:ma3d"])
    assert np.isnan(at(series, "drivers", DAY)).tolist() == [True, True, False]


def test_step_lags_cross_new_year_only_when_year_round(lake):
    months = pd.date_range("2018-01-01", periods=36, freq="MS")
    table = pd.DataFrame({"date": months, "chla": range(36), "temp": range(36)})
    series = read_series(table, value="chla", drivers=["temp:lag1step"])
    assert series["drivers"].sel(season=[2019, 2021], step=1).values.ravel().tolist() == [11, 35]
    seasonal = read_series(lake(), value="chla", drivers=["temp:lag1step"])
    assert seasonal["drivers"].sel(step=1).isnull().all()


def test_rows_without_a_value_keep_their_drivers(lake):
    table = lake()
    table.loc[[5, 62, 63], "chla"] = np.nan
    series = read_series(table, value="chla", drivers=["temp"])
    assert (series["value"].count(), series["drivers"].count()) == (61, 64)


def test_loggers_are_matched_to_sites(logger, read, lake):
    table = pd.concat(lake([2020, 2021]).assign(site=site) for site in "abc")
    two = pd.concat([logger.assign(site="A"), (logger + 1).assign(site="b")])
    values = read(two, ["water:min"], table)["drivers"]
    assert (values.sel(site="b") - values.sel(site="a")).mean() == pytest.approx(1)
    assert values.sel(site="c").isnull().all()
    shared = read(logger.assign(station="airport"), ["water:min"], table)["drivers"]
    np.testing.assert_array_equal(shared.sel(site="c"), values.sel(site="a"))
    with pytest.raises(InputError, match="Name them alike"):
        read(two.assign(site=two["site"] + "x"), ["water:min"], table)


@pytest.fixture(scope="module")
def efi():
    return pd.DataFrame(
        {
            "model_id": "weather",
            "datetime": f"{pd.Timestamp('2021-09-15') + days(lead)}",
            "reference_datetime": "2021-09-14 00:00:00",
            "site_id": "airport",
            "family": "ensemble",
            "parameter": member,
            "variable": "water",
            "prediction": member + lead / 2,
        }
        for member in range(1, 12)
        for lead in range(16)
    )


def test_efi_ensemble_is_derived_like_the_logger(efi, logger, read):
    series = read(logger, ["water", "water:max:lag2d", "water:gdd4", "temp"])
    ensemble = read_driver_ensemble(efi, series)
    assert ensemble.dims == ("site", "member", "season", "step", "driver")
    assert ensemble["driver"].values.tolist() == ["water", "water:max:lag2d"]
    assert (ensemble.attrs["issued"], ensemble["season"].item()) == ("2021-09-14", 2021)
    tenth = ensemble.sel(member=10).squeeze().dropna("step", how="all")
    assert tenth.values.tolist() == [[11.5, 12], [15, 15.5]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"family": "normal"}, "must be an ensemble"),
        ({"reference_datetime": ["2021-09-13", "2021-09-14"] * 88}, "issued on"),
        ({"variable": "oxygen"}, "none of the drivers"),
        ({"datetime": "2010-01-01"}, "no step"),
    ],
)
def test_unusable_ensembles(changes, message, efi, lake):
    series = read_series(lake().rename(columns={"temp": "water"}), value="chla", drivers=["water"])
    with pytest.raises(InputError, match=message):
        read_driver_ensemble(efi.assign(**changes), series)


def weather(first, temp, header="temp", **columns):
    dates = pd.date_range(first, periods=28).repeat(2)
    return pd.DataFrame({"date": dates, "member": [1, 2] * 28, header: temp, **columns})


@pytest.fixture(scope="module")
def cove(lake):
    table = lake().assign(site="Cove").rename(columns={"temp": "temp (°C)"})
    return read_series(table, value="chla", drivers=["temp"], as_of="2021-09-16")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (weather("2021-09-15", 293.15), "in K"),
        (weather("2021-09-15", 68), "in °F"),
        (weather("2021-09-15", 2000), "other units"),
        (weather("2021-09-15", 20, "temp (mm)"), "cannot be converted"),
        (weather("2021-09-15", 20, site_id="Dam"), "'Dam'.*'Cove'"),
        (weather("2022-09-15", 20), "another year"),
        (weather("2021-09-18", 20, reference_datetime="2021-09-17"), "not known.*as_of"),
    ],
)
def test_ensembles_for_other_units_places_and_times(table, message, cove):
    with pytest.raises(InputError, match=message):
        read_driver_ensemble(table, cove)


def test_stated_units_are_converted_and_a_heat_wave_is_a_caution(cove, cautions):
    ensemble = read_driver_ensemble(weather("2021-09-15", 303.15, "temp (K)", site="cove"), cove)
    assert ensemble.min() == ensemble.max() == pytest.approx(30)
    assert "around 30" in cautions(ensemble)


def test_a_scenario_needs_no_member_and_may_be_extreme(cove):
    scenario = read_scenario(weather("2021-09-15", 50).drop(columns="member"), cove)
    assert (scenario.sizes["member"], scenario.max()) == (1, 50)
    with pytest.raises(InputError, match="in K"):
        read_scenario(weather("2021-09-15", 293), cove)


def test_an_ensemble_lands_on_each_sites_own_steps(lake):
    table = pd.concat([lake().assign(site="a"), lake(weeks=5, every=28).assign(site="b")])
    series = read_series(table, value="chla", drivers=["temp"])
    ensemble = read_driver_ensemble(weather("2021-10-01", 20), series)
    for site in "ab":
        line = timeline(series.sel(site=site), 8)
        steps = ensemble.sel(site=site, season=2021, member=1).squeeze().dropna("step")["step"]
        dates = line.nominal[(line.season == 2021) & np.isin(line.step, steps)]
        slack = {"a": 3, "b": 16}[site]
        assert len(dates) == len(steps) > 0
        assert (abs(dates - np.datetime64("2021-10-15")).astype(int) <= 14 + slack).all()


def test_an_ensemble_reaches_the_season_after_a_closed_one(sunapee):
    futures = weather("2017-05-20", 18, "water_temp_min")
    assert read_driver_ensemble(futures, sunapee)["season"].values.tolist() == [2017]


def test_a_sensor_is_averaged_up_to_each_date_and_moves_the_origin(logger, lake, tmp_path):
    def line(until):
        logger[:until].to_csv(tmp_path / "logger.csv")
        options = {"sensor": "water", "driver_file": tmp_path / "logger.csv"}
        return timeline(read_series(lake([2020, 2021])[:22], value="chla", **options), 4)

    daily = logger["water"].resample("D").mean()
    soon, later, winter = line("2021-07-08"), line("2021-07-18"), line(None)
    assert (soon.driver_names, soon.origin_date(soon.now)) == ((), DAY)
    assert soon.sensor[soon.now - 1, 0] == pytest.approx(daily[DAY - days(6) : DAY].mean())
    assert (later.now, later.origin_date(later.now)) == (soon.now + 2, DAY + days(12))
    assert later.sensor[later.now - 1, 0] == pytest.approx(daily["2021-07-14":"2021-07-18"].mean())
    assert len(later.targets(later.now, 4)) == 4
    assert soon.fingerprint(soon.now) == later.fingerprint(soon.now)
    assert winter.step[np.isfinite(winter.sensor[:, 0])].max() <= 18


def test_as_of_is_the_file_cut_at_that_day(logger, lake, tmp_path):
    table = pd.concat([lake([2019, 2020, 2021]).assign(site="a"), lake([2021]).assign(site="b")])
    options = {"value": "chla", "drivers": ["temp", "water:min:lag7d"]}
    logger.to_csv(tmp_path / "whole.csv")
    logger[:"2020-07-30"].to_csv(tmp_path / "cut.csv")
    then = read_series(table, driver_file=tmp_path / "whole.csv", as_of="2020-07-30", **options)
    cut = read_series(
        table.query("date <= '2020-07-30'"), driver_file=tmp_path / "cut.csv", **options
    )
    xr.testing.assert_equal(then, cut)
    assert (then.attrs["start"], then.attrs["as_of"]) == (cut.attrs["start"], "2020-07-30")
    for day, cause in [("2001-01-01", "before"), ("7/4/2020", "2024-06-30"), ("2020-02-31", "day")]:
        with pytest.raises(InputError, match=f"as_of.*{cause}"):
            read_series(table, value="chla", as_of=day)


def test_plain_ensemble_serves_every_site():
    years = pd.DataFrame({"year": range(2000, 2015), "count": range(15), "snow": range(15)})
    table = pd.concat(years.assign(site=site) for site in "ab")
    series = read_series(table, value="count", drivers=["snow"])
    futures = pd.DataFrame({"year": [2015, 2016] * 2, "member": list("xxyy"), "Snow": range(4)})
    ensemble = read_driver_ensemble(futures, series)
    assert ensemble["season"].values.tolist() == [2015, 2016]
    assert ensemble.squeeze().values.tolist() == [[[0, 1], [2, 3]]] * 2
    assert ensemble.attrs["issued"] == ""
