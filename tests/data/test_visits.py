"""The rows of one visit: replicates, depths, taxa, and the columns that qualify them."""

import numpy as np
import pandas as pd
import pytest

from forecastuq.core.errors import InputError
from forecastuq.data import read_series, sample_table
from forecastuq.data.timeline import timeline


def stacked(table, column, factors):
    return pd.concat(
        table.assign(**{column: label, "chla": table["chla"] * factor})
        for label, factor in factors.items()
    )


@pytest.fixture(scope="module")
def portal(lake):
    def make(*rows):
        usual = {"MonitoringLocationIdentifier": "X", "CharacteristicName": "Phosphorus"}
        usual |= {"ResultSampleFractionText": "Total", "ResultMeasure/MeasureUnitCode": "mg/L"}
        usual |= dict.fromkeys(["MeasureQualifierCode", "ResultDetectionConditionText"], "")
        usual |= {"DetectionQuantitationLimitMeasure/MeasureValue": 0.5}
        table = pd.DataFrame(
            {"ActivityStartDate": day, "ResultMeasureValue": str(n + 1)} | usual | row
            for n, day in enumerate(lake()["date"])
            for row in rows
        )
        return table

    return make


@pytest.mark.parametrize(
    ("column", "factors"),
    [
        ("Taxon", {"Microcystis": 1, "Dolichospermum": 1}),
        ("unique_id", {"north": 1, "south": 100}),
        ("whatever", {"north": 1, "south": 1}),
        ("x", {"A": 1, "B": 3}),
        ("plot", {101: 1, 102: 3}),
        ("sample_type", {"net": 1, "grab": 3}),
    ],
)
def test_unlike_rows_are_refused_with_the_ways_out(column, factors, lake):
    table = stacked(lake(), column, factors)
    with pytest.raises(InputError, match=f"'{column}'.*where=.*site=.*combine="):
        read_series(table, value="chla")
    for how, rule in {"sum": sum, "max": max, "mean": np.mean}.items():
        read = sample_table(read_series(table, value="chla", combine=how))
        np.testing.assert_allclose(read["value"], lake()["chla"] * rule([*factors.values()]))
        assert set(read["replicates"]) == {1}


def test_two_series_of_one_level_are_told_by_their_own_courses(lake, autoregression):
    courses = np.exp(autoregression((2, 160), 3, a=0.9, error=0.1))
    parts = [
        lake(weeks=40).assign(chla=y / y.mean(), k=k) for k, y in zip("AB", courses, strict=True)
    ]
    with pytest.raises(InputError, match="'k'"):
        read_series(pd.concat(parts), value="chla")


def test_two_series_on_different_days_are_refused_but_a_status_is_not(lake):
    later = lake().assign(arm="south", chla=lambda t: 100 * t["chla"])
    later["date"] += pd.Timedelta(days=2)
    with pytest.raises(InputError, match="one site differ in 'arm'"):
        read_series(pd.concat([lake().assign(arm="north"), later]), value="chla")
    status = lake().assign(beach_is=lambda t: np.where(t["chla"] > 400, "closed", "open"))
    assert read_series(status, value="chla")["value"].count() == 64


@pytest.mark.parametrize(
    ("column", "labels"),
    [("rep", [1, 2]), ("tow", ["A", "B"]), ("time", ["9:00", "9:30"]), ("analyst", ["Jo", "Al"])],
)
def test_true_replicates_are_kept_one_by_one(column, labels, lake, cautions):
    table = stacked(lake(), column, dict.fromkeys(labels, 1))
    table["chla"] *= np.random.default_rng(0).lognormal(0, 0.3, 128)
    series = read_series(table.assign(code=[f"S{n}" for n in range(128)]), value="chla")
    readings = timeline(series, 1).readings
    np.testing.assert_array_equal(np.sort(readings[np.isfinite(readings)]), np.sort(table["chla"]))
    assert (series["replicates"].max(), cautions(series)) == (2, "")


def test_depths_are_averaged_with_a_caution_and_are_no_replicates(lake, cautions):
    table = stacked(lake(), "Depth (m)", {0.5: 1, 8: 3})
    series = read_series(table.assign(zone=np.repeat(["top", "deep"], 64)), value="chla")
    np.testing.assert_allclose(sample_table(series)["value"], 2 * lake()["chla"])
    assert (series["replicates"].max(), series["spread"].count()) == (1, 0)
    assert timeline(series, 1).readings.shape[-1] == 1
    assert "'Depth (m)'" in cautions(series)


def test_taxa_are_summed_within_each_replicate_and_depth(lake, cautions):
    taxa = stacked(lake(), "genus", {"a": 1, "b": 2})
    line = timeline(read_series(stacked(taxa, "rep", {1: 1, 2: 2}), value="chla", combine="sum"), 1)
    np.testing.assert_allclose(line.readings[line.sampled, 0], np.outer(lake()["chla"], [3, 6]))
    deep = read_series(stacked(taxa, "depth", {1: 1, 5: 3}), value="chla", combine="sum")
    np.testing.assert_allclose(sample_table(deep)["value"], 6 * lake()["chla"])
    twice = stacked(lake(), "genus", {"a": 1, "Total": 1})
    assert "'total'" in cautions(read_series(twice, value="chla", combine="sum"))


def test_limits_are_combined_as_limits(lake):
    table = stacked(lake(), "taxon", {"a": 1, "b": 1}).astype({"chla": object})
    table.iloc[[0, 64, 1, 65, 2, 66], 1] = ["<1", "<2", "<1", 5, ">9", 5]
    for how, values in {"sum": [3, 5.5, 14], "max": [2, 5, 9]}.items():
        read = sample_table(read_series(table, value="chla", combine=how))[:3]
        assert (read["value"].tolist(), read["side"].tolist()) == (values, ["below", "", "above"])


def test_a_logger_gives_one_reading_and_an_edited_value_overrules_its_readings(lake):
    hours = pd.date_range("2020-01-01", periods=24 * 20, freq="h")
    logger = pd.DataFrame({"date": hours, "chla": range(480), "hour": hours.hour})
    assert timeline(read_series(logger, value="chla"), 1).readings.shape[-1] == 1
    series = read_series(stacked(lake(), "rep", {1: 1, 2: 3}), value="chla")
    line = timeline(series.assign(value=series["value"] * 10), 1)
    np.testing.assert_array_equal(np.fmax.reduce(line.readings, axis=-1), line.value)


def test_a_later_replicate_leaves_the_fingerprint_of_the_past(lake):
    before = timeline(read_series(lake(), value="chla"), 1)
    after = timeline(read_series(pd.concat([lake(), lake()[-1:].assign(chla=1)]), value="chla"), 1)
    assert before.fingerprint(before.now - 1) == after.fingerprint(before.now - 1)
    assert before.fingerprint(before.now) != after.fingerprint(before.now)


def test_effort_is_kept_for_each_reading_and_for_future_rows(lake):
    table = pd.concat([lake().assign(litres=2.0), lake()[:1].assign(chla=1e9, litres=6.0)])
    table.iloc[63, [1, 3]] = [np.nan, 5]
    line = timeline(read_series(table, value="chla", effort="litres"), 1)
    first = line.sampled.argmax()
    assert (line.readings_effort[first, 0].tolist(), line.effort[first, 0]) == ([2, 6], 4)
    assert (line.readings_effort[first + 1, 0, 0], line.effort[line.now, 0]) == (2, 5)
    for wrong in (0, np.nan):
        table.iloc[3, 3] = wrong
        with pytest.raises(InputError, match=r"positive.*\(5\)"):
            read_series(table, value="chla", effort="litres")


def test_units_are_added_converted_or_refused(lake):
    assert read_series(lake(), value="chla", units="RFU").attrs["units"] == "RFU"
    for table in (
        lake().rename(columns={"chla": "chla (mg L-1)"}),
        lake().assign(chla=lake()["chla"].map("{} mg/L".format)),
    ):
        read = sample_table(read_series(table, value="chla", units="µg/L"))
        np.testing.assert_allclose(read["value"], 1000 * lake()["chla"])
        with pytest.raises(InputError, match="cannot be converted to 'RFU'"):
            read_series(table, value="chla", units="RFU")


@pytest.mark.parametrize(
    ("column", "usual", "mark", "value", "limit"),
    [
        ("Units or Notes", "MPN/100 ml", "Result below detection limit", None, 0.5),
        ("anything", "", "Sample not detected", None, 0.5),
        ("qualifier", "J", "U", None, 0.5),
        ("flag", "", "BDL", 0, 0.5),
        ("chla_flag", "", "ND", 3, 3),
        ("remark", "", "<0.2", None, 0.2),
        ("chla censored", 0, 1, 3, 3),
        ("detected", "Y", "N", None, 0.5),
        ("comments", "sunny", "chla under the reporting limit today", 3, 3),
    ],
)
def test_non_detects_marked_beside_the_value(column, usual, mark, value, limit, lake):
    table = lake().assign(sample=range(64), **{column: usual})
    table = table[["sample", "date", "temp", "chla", column]]
    table.loc[[3, 9], ["chla", column]] = [value, mark]
    read = sample_table(read_series(table, value="chla", drivers=["temp"], detection_limit=0.5))
    assert read.query("side == 'below'")["value"].to_dict() == {3: limit, 9: limit}
    assert read["temp"].tolist() == table["temp"].tolist()


@pytest.mark.parametrize(
    ("column", "mark", "doubt"),
    [
        ("state", "ND", False),
        ("temp_flag", "BDL", False),
        ("below dam", "yes", False),
        ("notes", "temp below detection", False),
        ("notes", "below the advisory limit", False),
        ("notes", "above detection limit", False),
        ("notes", "odour not detected", True),
    ],
)
def test_marks_that_are_about_something_else(column, mark, doubt, lake, cautions):
    table = lake()[["date", "temp", "chla"]].assign(**{column: [mark] + [""] * 63})
    series = read_series(table, value="chla")
    assert (series["censored"].any(), mark in cautions(series)) == (False, doubt)


@pytest.mark.parametrize("value", [np.nan, 0.01])
@pytest.mark.parametrize(("place", "mark"), [(3, "not detected"), (2, "<")])
def test_a_qualifier_serves_the_column_whose_values_say_so(place, mark, value, lake):
    table = lake()
    table.insert(place, "flag", "")
    table.loc[[3, 9, 30], ["chla", "flag"]] = [value, mark]
    read = sample_table(read_series(table, value="chla", drivers=["temp"]))
    assert read.index[read["censored"] == -1].tolist() == [3, 9, 30]
    assert read["temp"].tolist() == table["temp"].tolist()


def test_a_substance_that_is_never_found_marks_nothing(lake):
    table = lake()[["date", "chla"]].assign(toxin="BDL", mdl="<0.5")
    table.loc[3, "chla"] = np.nan
    assert not read_series(table, value="chla")["censored"].any()


def test_over_range_takes_the_latest_upper_limit_or_is_a_caution(lake, cautions):
    table = lake().astype({"chla": object})
    table.loc[:2, "chla"] = ["TNTC", ">2400", "too numerous to count"]
    series = read_series(table, value="chla")
    assert sample_table(series).query("side == 'above'")["value"].tolist() == [2400, 2400]
    assert "over range with no limit stated (rows 2)" in cautions(series)


def test_portal_qualifiers_and_conditions(portal):
    table = portal({})
    table.loc[:4, "MeasureQualifierCode"] = ["U", "J;BQL", "DL", "R", "J"]
    table.loc[[1, 2, 5, 6], "ResultMeasureValue"] = ["0.1", "", "*Non-detect", ""]
    table.loc[6, "ResultDetectionConditionText"] = "Not Present"
    read = sample_table(read_series(table, value="Phosphorus"))[:7]
    assert read["value"].tolist() == [1, 0.5, 0.5, 5, 0.5, 0.5, 8]
    assert read["censored"].tolist() == [-1, -1, -1, 0, -1, -1, 0]


def test_where_spares_drivers_and_non_detects_without_a_unit(portal):
    fraction, unit = "ResultSampleFractionText", "ResultMeasure/MeasureUnitCode"
    warmth = {"CharacteristicName": "Temperature", fraction: "", unit: "deg C"}
    table = portal({}, {fraction: "Dissolved"}, {unit: "mg/kg"}, warmth)
    table.loc[0, ["ResultMeasureValue", unit]] = ""
    table.loc[0, "ResultDetectionConditionText"] = "Not Detected"
    options = {"value": "Phosphorus", "drivers": ["Temperature"]}
    with pytest.raises(InputError, match="'Dissolved'"):
        read_series(table, where={unit: "mg/L"}, **options)
    read = sample_table(read_series(table, where={unit: "mg/L", fraction: "Total"}, **options))
    assert read["value"].tolist() == [0.5, *range(2, 65)]
    assert read["Temperature"].tolist() == list(range(1, 65))


def test_a_change_of_fraction_between_visits_is_refused(portal):
    table = portal({})
    table.loc[40:, "ResultSampleFractionText"] = "Dissolved"
    with pytest.raises(InputError, match="one site differ"):
        read_series(table, value="Phosphorus")
