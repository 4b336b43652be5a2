"""Public data sets, read as published."""

import pandas as pd
import pytest

from forecastuq.data import UnusableSeriesError, read_driver_ensemble, read_series


@pytest.mark.parametrize("value", ["Particulate Microcystin", "extracted chlorophyll a"])
def test_lake_erie(value, outside_data):
    path = outside_data("lakes/erie_glerl_2012_2018.csv")
    series = read_series(path, value=value, where={"Sample Depth (category)": "Surface"})
    assert [series.attrs[name] for name in ("cadence", "units", "start")] == ["week", "µg/L", 2017]
    assert series["value"].sel(site="WE2").count() > 120
    assert series["censored"].any() == ("Microcystin" in value)


def test_bison_and_its_ensemble(outside_data):
    series = read_series(outside_data("bison/counts.csv"), value="count", drivers=["jan_precip_in"])
    assert series["value"].shape == (1, 48, 1)
    ensemble = read_driver_ensemble(outside_data("bison/precip_ensemble.csv"), series)
    assert ensemble.shape == (1, 132, 7, 1, 1)
    assert ensemble.notnull().all()


def test_measles(outside_data):
    series = read_series(outside_data("measles/china_monthly.csv"), value="cases")
    assert (series["value"].shape, series["value"].count()) == ((1, 14, 12), 153)


def test_efi_targets_and_forecast(outside_data):
    series = read_series(
        outside_data("formats/efi_aquatics-targets.csv.gz"),
        value="chla",
        where={"site_id": "BARC"},
        drivers=["temperature"],
    )
    assert (series.attrs["cadence"], series["value"].count()) == ("day", 1676)
    path = outside_data("formats/aquatics-2023-03-07-GLEON_JRabaey_temp_physics.csv.gz")
    ensemble = read_driver_ensemble(path, series)
    rows = pd.read_csv(path).query("site_id == 'BARC'")
    assert ensemble.attrs["issued"] == "2023-03-07"
    assert ensemble.sum() == pytest.approx(rows["prediction"].sum())


def test_water_quality_portal_sample_is_too_short(outside_data):
    with pytest.raises(UnusableSeriesError, match="too short") as refusal:
        read_series(outside_data("formats/wqp_legacy_export.csv"), value="CFC-12")
    assert refusal.value.series["value"].count() > 0
