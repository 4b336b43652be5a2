"""Columns, sites, replicates, long tables and refusals."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from forecastuq.core.errors import InputError
from forecastuq.data import (
    DataOptions,
    UnusableSeriesError,
    bounds,
    describe,
    read_series,
    sample_table,
)

LEGACY = """MonitoringLocationIdentifier ActivityStartDate ActivityTypeCode CharacteristicName
ResultMeasureValue ResultMeasure/MeasureUnitCode ResultDetectionConditionText
DetectionQuantitationLimitMeasure/MeasureValue DetectionQuantitationLimitMeasure/MeasureUnitCode"""
WQX3 = """Location_Identifier Activity_StartDate Activity_TypeCode Result_Characteristic
Result_Measure Result_MeasureUnit Result_ResultDetectionCondition DetectionLimit_MeasureA
DetectionLimit_MeasureUnitA"""


def test_keywords_are_the_options():
    assert set(inspect.signature(read_series).parameters) == {
        "source",
        "start",
        *DataOptions.model_fields,
    }


@pytest.mark.parametrize("drivers", [[], ["temp"]])
def test_series_survives_netcdf(drivers, lake, tmp_path):
    series = read_series(lake(), value="chla", drivers=drivers)
    series.to_netcdf(tmp_path / "series.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "series.nc", engine="h5netcdf"), series)


def test_values_are_read_exactly(lake):
    table = lake().assign(chla=np.random.default_rng(0).lognormal(0, 9, 64))
    assert sample_table(read_series(table, value="chla"))["value"].equals(table["chla"])


def test_replicates_and_extra_visits(lake):
    table = lake().astype({"chla": object})
    table.loc[:3, "chla"] = [2, 3, "<1", "<1"]
    more = table[:4].assign(chla=[8, 5, 2.5, "<3"])
    more.loc[1, "date"] += pd.Timedelta(days=2)
    series = read_series(pd.concat([table, more]), value="chla")
    cells = series.isel(site=0, season=0).dropna("step", subset=["value"]).isel(step=slice(4))
    assert cells["value"].values.tolist() == [5, 4, 1.5, 2]
    assert cells["censored"].values.tolist() == [0, 0, 0, -1]
    assert cells["replicates"].values.tolist() == [2, 1, 2, 2]
    np.testing.assert_allclose(cells["spread"], [18**0.5, np.nan, np.nan, np.nan])
    assert cells["log_spread"][0] == pytest.approx(np.log(4) / 2**0.5)
    assert cells["date"][1] == more["date"][1]
    assert cells["readings"].values.tolist() == [[2, 8], [3, 5], [1, 2.5], [1, 3]]
    assert cells["readings_censored"].values.tolist() == [[0, 0], [0, 0], [-1, 0], [-1, -1]]


def test_where_combines_columns_with_and_values_with_or(lake):
    parts = [lake().assign(site=site, depth=depth) for site in "abc" for depth in (0.5, 4)]
    series = read_series(
        pd.concat(parts), value="chla", where={"Depth": "0.50", "site": ["A", "c"]}
    )
    assert series["site"].values.tolist() == ["a", "c"]
    assert series["replicates"].max() == 1


def test_stations_of_different_lakes_stay_apart(lake):
    parts = [lake().assign(lake=name, station=number) for name in "AB" for number in (1, 2)]
    sites = read_series(pd.concat(parts), value="chla")["site"].values.tolist()
    assert sites == ["A / 1", "A / 2", "B / 1", "B / 2"]


def test_spellings_of_a_site_are_merged_and_minor_sites_named(lake):
    series = read_series(lake().assign(site=["Cove", "cove "] * 31 + ["Dock", ""]), value="chla")
    assert series["site"].values.tolist() == ["Cove", "Dock"]
    assert "under 12 samples: Dock" in describe(series)
    assert "row 65: no site" in describe(series)


def test_long_table_is_the_wide_one(lake):
    wide = lake().assign(site_id="BARC").rename(columns={"date": "datetime"})
    long = wide.melt(["datetime", "site_id"], value_name="observation").assign(duration="P1D")
    expected = read_series(wide, value="chla", drivers=["temp"])
    xr.testing.assert_equal(read_series(long, value="CHLA", drivers=["temp"]), expected)
    chosen = read_series(long, value="observation", where={"variable": "chla"}, drivers=["temp"])
    xr.testing.assert_equal(chosen, expected)
    with pytest.raises(InputError, match="several variables"):
        read_series(long, value="observation")


@pytest.mark.parametrize("header", [LEGACY, WQX3])
def test_water_quality_portal(header, lake):
    table = pd.DataFrame(
        [
            ["USGS-1", day, "Sample-Routine", "Chlorophyll a", 5.0 + n, "ug/l", "", 0.2, "ug/l"]
            for n, day in enumerate(lake()["date"])
        ],
        columns=header.split(),
        dtype=object,
    )
    table.iloc[1, 4:6] = [0.007, "mg/L"]
    table.iloc[2, 4:] = ["", "", "Not Detected", 0.001, "mg/l"]
    table.iloc[3, 4:] = ["", "", "Present Above Quantification Limit", 500, "mg/m3"]
    table.iloc[4, 2] = "Quality Control Sample-Field Blank"
    table.iloc[5, 3] = "pH"
    series = read_series(table, value="chlorophyll a")
    read = sample_table(series)[:5]
    assert read["value"].tolist() == [5, 7, 1, 500, 11]
    assert read["side"].tolist() == ["", "", "below", "above", ""]
    assert (series.attrs["units"], json.loads(series.attrs["left_out"])[0][0]) == ("ug/l", 6)
    table.iloc[9, 5] = "RFU"
    with pytest.raises(InputError, match=r"'RFU'.*cannot be converted"):
        read_series(table, value="chlorophyll a")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"value": "chlaa"}, "Did you mean 'chla'"),
        ({}, {"value": None}, "value=.*chla, temp"),
        ({}, {"value": "date"}, "when or where"),
        ({}, {"drivers": ["tmp:min"]}, "Did you mean 'temp'"),
        ({}, {"drivers": ["chla"]}, "cannot drive itself"),
        ({}, {"drivers": ["temp:lag2"]}, "lag2d"),
        ({}, {"driver": "temp"}, "Did you mean 'drivers'"),
        ({}, {"season_start": "May"}, "season_start=.*05-15"),
        ({}, {"encoding": "rot13"}, "encoding="),
        ({"layer": "Surface"}, {"where": {"layer": "surfac"}}, "Did you mean 'Surface'"),
        ({"temp": 4}, {"drivers": ["temp"]}, "'temp' is constant"),
        ({"temp": np.nan}, {"drivers": ["temp"]}, "'temp' is empty"),
        ({"temp": "warm"}, {"drivers": ["temp"]}, "does not hold numbers"),
        ({"chla": 0}, {}, "is zero"),
        ({"chla": "<1"}, {}, "non-detect"),
        ({"chla": "NA"}, {}, "is empty"),
        ({"TP (ug/L)": 1, "TP (mg/L)": 2}, {"value": "tp"}, "could mean"),
    ],
)
def test_refusals_name_the_cause(changes, options, message, lake):
    table, options = lake().assign(**changes), {"value": "chla"} | options
    with pytest.raises(InputError, match=message):
        read_series(table, **options)


@pytest.mark.parametrize("rows", [1, 2, 11])
def test_short_series_is_refused_but_can_be_shown(rows, lake):
    with pytest.raises(UnusableSeriesError, match="too short") as refusal:
        read_series(lake()[:rows], value="chla")
    assert len(sample_table(refusal.value.series)) == rows
    assert "Too short" in describe(refusal.value.series)


@pytest.mark.parametrize("limit", ["MAX_SITES", "MAX_GRID_CELLS", "MAX_TABLE_CELLS"])
def test_limits(limit, lake, monkeypatch):
    monkeypatch.setattr(bounds, limit, 1)
    with pytest.raises(InputError, match="limit is 1"):
        read_series(lake().assign(site=["a", "b"] * 32), value="chla")


def test_a_column_of_negative_decimals_is_not_taken_for_the_dates():
    years = np.arange(1991, 2021)
    table = pd.DataFrame({"year": years, "count": years - 1990, "anomaly": -1 / (years - 1984)})
    series = read_series(table, value="count", drivers=["anomaly"])
    assert series["season"].values.tolist() == years.tolist()


@pytest.mark.parametrize("pasted", [1, 2, 3])
@pytest.mark.parametrize(("mean", "replicates"), [(0.1, 2), (0.3, 4), (2, 3), (50, 2)])
def test_counts_that_agree_are_replicates_and_pasted_rows_are_not(
    lake_table, mean, replicates, pasted
):
    table = pd.concat([lake_table(np.zeros((4, 15)))] * replicates)
    table["value"] = np.random.default_rng(0).poisson(mean, len(table))
    series = read_series(pd.concat([table] * pasted), value="value")
    assert series["value"].mean() == pytest.approx(table["value"].mean())
    assert series["replicates"].sum() == len(table)


def test_a_site_is_described_with_its_count_of_censored_samples(lake):
    table = lake().astype({"chla": str})
    table.loc[[3, 5, 7, 9], "chla"] = ["<0.1", "<0.1", "<0.1", ">90"]
    header, row = describe(read_series(table, value="chla")).split("Sites: 1\n")[1].split("\n")[:2]
    assert dict(zip(header.split(), row.split(), strict=True))["censored"] == "4"
