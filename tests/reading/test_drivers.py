"""Drivers from the table, from a logger, and from an ensemble forecast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from forecastuq.errors import InputError
from forecastuq.reading import read_driver_ensemble, read_series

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
            "prediction": 100.0 * member + lead,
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
    assert tenth.values.tolist() == [[1003, 1004], [1010, 1011]]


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


def test_plain_ensemble_serves_every_site():
    years = pd.DataFrame({"year": range(2000, 2015), "count": range(15), "snow": range(15)})
    table = pd.concat(years.assign(site=site) for site in "ab")
    series = read_series(table, value="count", drivers=["snow"])
    futures = pd.DataFrame({"year": [2015, 2016] * 2, "member": list("xxyy"), "Snow": range(4)})
    ensemble = read_driver_ensemble(futures, series)
    assert ensemble["season"].values.tolist() == [2015, 2016]
    assert ensemble.squeeze().values.tolist() == [[[0, 1], [2, 3]]] * 2
    assert ensemble.attrs["issued"] == ""
