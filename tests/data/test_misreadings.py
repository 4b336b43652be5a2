"""Other members of the kinds in tests/faults/test_files.py, and their innocent look-alikes."""

import numpy as np
import pandas as pd
import pytest

from forecastuq.core.errors import InputError
from forecastuq.data import read_driver_ensemble, read_series, sample_table


def values(source, **options):
    return sample_table(read_series(source, **{"value": "chla"} | options))


@pytest.fixture
def steady(lake):
    """A lake that runs at 15."""
    table = lake()
    return table.assign(chla=np.random.default_rng(2).lognormal(2.7, 0.5, len(table)).round(2))


# Pasted exports


@pytest.mark.parametrize(
    "second",
    [
        lambda t: t.to_csv(index=False),
        lambda t: t[["temp", "chla", "date"]].rename(columns=str.upper).to_csv(index=False),
        lambda t: "\nExport of 2021,page 2\n" + t[["date", "temp", "chla"]].to_csv(index=False),
        lambda t: t.assign(ph=7.5, oxygen=9.5)[["date", "ph", "oxygen", "chla", "temp"]].to_csv(
            index=False
        ),
        lambda t: t.rename(columns={"date": "Sample Date", "temp": "water"}).to_csv(index=False),
        lambda t: t[["chla", "date"]].to_csv(index=False),
    ],
)
def test_a_second_export_is_matched_by_name(second, steady, save, cautions):
    series = read_series(save(steady[:20].to_csv(index=False) + second(steady[20:])), value="chla")
    assert sample_table(series)["value"].tolist() == steady["chla"].tolist()
    assert "chla" not in cautions(series)


@pytest.mark.parametrize("header", ["date,chla ({}),temp\n", "date,chla,temp\n,{},C\n"])
def test_a_second_export_in_other_units(header, steady, save):
    later = steady[30:].assign(chla=lambda t: t["chla"] / 1000)
    first, second = (part.to_csv(index=False, header=False) for part in (steady[:30], later))
    text = header.format("ug/L") + first + header.format("mg/L") + second
    np.testing.assert_allclose(values(save(text))["value"], steady["chla"])
    with pytest.raises(InputError, match=r"RFU.*cannot be converted"):
        values(save(text.replace("mg/L", "RFU")))


@pytest.mark.parametrize("columns", [["date", "chla_mgL", "temp"], ["date", "temp", "chla_mgL"]])
def test_a_second_export_that_renames_the_value_is_refused(columns, steady, save):
    second = steady[30:].rename(columns={"chla": "chla_mgL"})[columns]
    with pytest.raises(InputError, match=r"Row 32 .* another header"):
        values(save(steady[:30].to_csv(index=False) + second.to_csv(index=False)))


@pytest.mark.parametrize(
    "footer",
    [
        "date,day of sampling\nchla,ug/L\n",
        "Checked by,Date\nJS,2024-01-02\n",
    ],
)
def test_remarks_and_footers_are_no_headers(footer, steady, save):
    first, second = steady[:30].to_csv(index=False), steady[30:].to_csv(index=False, header=False)
    text = first + "method updated,see notes\n" + second + footer
    assert values(save(text))["value"].tolist() == steady["chla"].tolist()


@pytest.mark.parametrize("cut", [14, 50])
def test_an_export_with_another_delimiter_is_a_caution(cut, steady, save, cautions):
    text = steady[:cut].to_csv(index=False) + steady[cut:].to_csv(index=False, sep=";")
    assert "Left out 14 rows" in cautions(read_series(save(text), value="chla"))


def test_usgs_rdb_of_two_gauges(steady, save):
    def gauge(number, series):
        header = (
            f"# gauge {number}\nagency_cd\tsite_no\tdatetime\t{series}_00060\n5s\t15s\t20d\t14n\n"
        )
        rows = zip(steady["date"], steady["chla"], strict=True)
        return header + "".join(f"USGS\t{number}\t{day:%F}\t{flow}\n" for day, flow in rows)

    series = read_series(save(gauge("01", 55) + gauge("02", 77)), value="55_00060")
    assert series.attrs["units"] == ""
    assert sample_table(series)["value"].tolist() == 2 * steady["chla"].tolist()


# Values that cannot belong


@pytest.mark.parametrize(
    ("rows", "factor", "said"),
    [
        (range(58, 64), 1000, "rows 60, 61, 62, 63, 64, 65), roughly 1,000 times larger"),
        (range(20, 24), 0.001, "rows 22, 23, 24, 25), roughly 1,000 times smaller"),
        (range(32, 64), 1000, "roughly 1,000 times"),
        ([*range(10), *range(40, 50)], 1000, "roughly 1,000 times larger"),
        ([63], 1000, "rows 65)"),
        ([5, 40], 1e5, "rows 7, 42)"),
    ],
)
def test_values_beyond_any_bloom_are_named(rows, factor, said, steady, cautions):
    steady.loc[rows, "chla"] *= factor
    series = read_series(steady, value="chla")
    assert said in cautions(series)
    assert sample_table(series)["value"].tolist() == steady["chla"].tolist()
    assert said in cautions(read_series(steady, value="temp", drivers=["chla"]))


@pytest.mark.parametrize(
    "ending", [[400], [400, 450, 380, 420], [90, 900, 9000, 20000], [0, 0, 0], [0.01], [-0.3, -0.1]]
)
def test_blooms_and_zeros_raise_no_caution(ending, steady, cautions):
    steady.loc[steady.index[-len(ending) :], "chla"] = ending
    assert cautions(read_series(steady, value="chla")) == ""


def test_the_first_great_bloom_at_sunapee_raises_no_caution(root, cautions):
    table = pd.read_csv(root / "data/sunapee/four_sites.csv")
    day = table.query("site == 'HerrickCoveSouth' and density > 44")["date"].min()
    assert "times" not in cautions(read_series(table, value="density", as_of=day))


def test_sites_and_efforts_may_differ_a_thousandfold(steady, cautions):
    both = pd.concat([steady.assign(x="a"), steady[:14].assign(x="b", chla=steady["chla"] * 1e4)])
    assert cautions(read_series(both, value="chla", site="x")) == ""
    counts = steady.assign(litres=[1] * 60 + [1000] * 4).eval("chla = chla * litres")
    assert cautions(read_series(counts, value="chla", effort="litres")) == ""


@pytest.mark.parametrize("code", [-9, -99, -99.9, -88, -888, -6999, -32768])
def test_a_negative_code_is_missing(code, steady, cautions):
    steady.loc[[4, 31], "chla"] = code
    series = read_series(steady, value="chla")
    assert (series["value"].count(), f"{code} (rows 6, 33)" in cautions(series)) == (62, True)


def test_codes_that_may_be_real_are_kept(steady, cautions):
    steady.loc[[4, 31], ["chla", "temp"]] = [[9999, 999.9], [9999, 999.9]]
    series = read_series(steady, value="chla", drivers=["temp"])
    assert (series["value"].max(), series["drivers"].count()) == (9999, 62)
    assert "9999 (rows 6, 33)" in cautions(series)
    steady.loc[[4, 31], "chla"] = -1
    assert "-1 (rows 6, 33)" in cautions(read_series(steady, value="chla"))
    frost = read_series(steady.assign(chla=np.arange(64) % 30 - 9), value="chla")
    assert (frost["value"].min(), cautions(frost)) == (-9, "")


@pytest.mark.parametrize(
    ("text", "side", "limit"),
    [
        *((text, -1, 2) for text in ("Less Than 2", "below 2", "LT2", "2 or less", "ND (2)")),
        *((text, -1, 0.5) for text in ("less than 0,5", "under 0.5 ug/L", "<LOD (0.5)", "ND<0.5")),
        ("below detection limit of 0.5", -1, 0.5),
        ("0.5 (BDL)", -1, 0.5),
        *((text, 1, 2400) for text in ("greater than 2400", "more than 2 400", "2400+")),
        *((text, -1, 7) for text in ("not detected in 100 mL", "ND (see note 2)", "trace")),
    ],
)
def test_limits_in_words(text, side, limit, steady):
    table = steady.astype({"chla": object})
    table.loc[4, "chla"] = text
    assert values(table, detection_limit=7).loc[4, ["censored", "value"]].tolist() == [side, limit]


def test_a_limit_in_words_beside_a_blank(steady):
    steady.loc[4, ["chla", "comment"]] = [np.nan, "less than 2"]
    assert values(steady).loc[4, ["censored", "value"]].tolist() == [-1, 2]


# Dates


@pytest.mark.parametrize("weekday", ["MON", "FRI", "SUN"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["year", "text", "season"])
def test_a_calendar_year_beside_an_iso_week(weekday, order, form):
    dates = pd.date_range("2018-01-08", "2023-03-01", freq=f"W-{weekday}")
    table = pd.DataFrame({form: dates.year, "week": dates.isocalendar().week.to_numpy()})
    if form == "text":
        table = pd.DataFrame({"date": dates.strftime("%Y-W%V")})
    read = values(table.assign(chla=range(len(dates)))[::order])
    assert read["value"].tolist() == list(range(len(dates)))


def test_weeks_whose_order_is_lost(cautions):
    dates = pd.date_range("2018-01-01", "2022-03-01", freq="W-MON")
    table = dates.isocalendar()[["year", "week"]].assign(chla=range(len(dates)))
    table = table.reset_index(drop=True)
    assert values(table.sample(frac=1, random_state=1))["value"].is_monotonic_increasing
    series = read_series(table.assign(year=dates.year).sort_values(["year", "week"]), value="chla")
    assert "Week 1 of 2018" in cautions(series)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("stamp", lambda d: d.dt.strftime("%d/%m/%Y 12:30")),
        ("utc", lambda d: d + pd.to_timedelta([25, 12, 12, 12] * 16, "h")),
        ("Lab No", lambda d: pd.date_range("2017-09-22", periods=len(d))),
        ("Sample ID", lambda d: [f"2019-{100 + n}" for n in range(len(d))]),
        ("bottle", lambda d: [f"{43000 + n}-1" for n in range(len(d))]),
        ("Analysed", lambda d: d + pd.Timedelta(days=3)),
    ],
)
def test_the_sampling_date_among_other_dates(name, other, steady, tmp_path):
    table = pd.DataFrame({name: other(steady["date"]), "Taken": steady["date"].dt.date})
    table.assign(chla=steady["chla"]).to_excel(tmp_path / "lake.xlsx", index=False)
    assert values(tmp_path / "lake.xlsx")["date"].tolist() == steady["date"].astype(str).tolist()


def test_dates_that_differ_are_refused(steady):
    table = steady.assign(end=steady["date"] + pd.Timedelta(days=1))
    with pytest.raises(InputError, match="they differ"):
        values(table.rename(columns={"date": "begin"}))


# Sites and units


@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize("name", ["Sample Point Name", "SamplingPoint", "Swim Beach", "stn_id"])
@pytest.mark.parametrize("known", [{}, {"Sample Location": "WADING"}])
def test_sites_under_other_names(name, late, known, steady):
    other = steady.assign(date=steady["date"] + pd.Timedelta(days=late), **{name: "S"})
    table = pd.concat([steady.assign(**{name: "N"}), other]).assign(**known)
    assert values(table)["site"].value_counts().to_dict() == {"N": 64, "S": 64}


def test_columns_that_only_sound_like_sites(steady):
    table = steady.assign(site="A", dew_point=[5, 6] * 32, stn_name=["old"] * 32 + ["new"] * 32)
    table["Algae at Site"] = np.random.default_rng(1).choice(["none", "some", "scum"], 64)
    assert set(values(table)["site"]) == {"A"}


def test_labels_that_take_turns_are_a_caution(steady, cautions):
    assert "'playa'" in cautions(read_series(steady.assign(playa=["N", "S"] * 32), value="chla"))
    assert cautions(read_series(steady.assign(sampler=["N", "S"] * 32), value="chla")) == ""


@pytest.mark.parametrize("name", ["Parameter Unit", "Unit of Measure", "UOM", "chla_units"])
def test_units_under_other_names(name, steady):
    table = steady.assign(**{name: "ug/L", "Depth Unit": "m"})
    table.loc[40:, "chla"] /= 1000
    table.loc[40:, name] = "mg/L"
    np.testing.assert_allclose(values(table)["value"], steady["chla"])


@pytest.mark.parametrize(("ours", "theirs"), [("04087", "4087"), ("42", "USGS-0042")])
def test_a_gauge_number_spelt_two_ways(ours, theirs, steady, save):
    def two(name):
        return pd.concat([steady.assign(site=name), steady.assign(site="9", temp=-steady["temp"])])

    file = save(two(theirs).rename(columns={"temp": "flow"}).to_csv(index=False))
    read = values(two(ours), driver_file=file, drivers=["flow:mean"])
    assert read["flow:mean"].tolist() == two(ours)["temp"].tolist()


# Weather


@pytest.fixture
def summer(steady, save):
    """Read a driver from a weather table, beside the first summer's samples."""

    def read(weather, driver):
        file = save(weather.to_csv(index=False))
        return read_series(steady[:16], value="chla", driver_file=file, drivers=[driver])

    return read


def hourly_rain(freq="h"):
    hours = pd.date_range("2018-05-20", "2018-09-30 23:59", freq=freq)
    rain = np.random.default_rng(4).integers(-30, 30, len(hours)).clip(0)
    return pd.DataFrame({"time": hours, "rain": rain})


def on_tuesdays(weather, how="sum"):
    days = weather.groupby(weather["time"].dt.floor("D"))["rain"].agg(how)
    return days[pd.date_range("2018-06-05", periods=16, freq="7D")].to_numpy(float)


def driver_of(series):
    return sample_table(series).iloc[:, -1].to_numpy()


@pytest.mark.parametrize("trace", ["T", "Tr", "trace"])
def test_a_trace_is_no_rain(trace, summer):
    weather = hourly_rain("D")
    series = summer(weather.astype({"rain": object}).replace({0: trace}), "rain:sum")
    np.testing.assert_array_equal(driver_of(series), on_tuesdays(weather))


@pytest.mark.parametrize("layout", ["labelled", "last", "first", "overlap"])
def test_rain_is_counted_once(layout, summer):
    weather = hourly_rain()
    totals = weather.resample("D", on="time").sum().reset_index()
    table = {
        "labelled": pd.concat([weather.assign(kind="FM-15"), totals.assign(kind="SOD")]),
        "last": pd.concat([weather, totals]),
        "first": pd.concat([totals, weather]),
        "overlap": pd.concat([weather[:2000], weather[1000:]]),
    }[layout]
    np.testing.assert_array_equal(driver_of(summer(table, "rain:sum")), on_tuesdays(weather))
    means = driver_of(summer(table, "rain:mean"))
    np.testing.assert_allclose(means, on_tuesdays(weather, "mean"))


def test_a_running_total_is_a_caution(summer, cautions):
    weather = hourly_rain()
    assert cautions(summer(weather, "rain:sum")) == ""
    running = weather.assign(rain=weather.groupby(weather["time"].dt.date)["rain"].cumsum())
    assert "rain:max" in cautions(summer(running, "rain:sum"))


@pytest.mark.parametrize("how", ["sum", "max"])
def test_a_part_of_a_day_is_not_a_whole_one(how, summer, notes):
    weather = hourly_rain()
    time = weather["time"]
    lost = time.between("2018-06-20", "2018-07-10 15:00") | (time > "2018-09-18 09:00")
    series, expected = summer(weather[~lost], f"rain:{how}"), on_tuesdays(weather, how)
    expected[[3, 4, 5, 15]] = np.nan
    np.testing.assert_array_equal(driver_of(series), expected)
    assert "2018-07-10, 2018-09-18" in notes(series)


def test_a_slower_logger_and_a_gauge_that_writes_only_rain_lose_no_day(summer):
    fast, slow = hourly_rain(), hourly_rain("6h")
    slowed = pd.concat([fast.query("time < '2018-07-09'"), slow.query("time >= '2018-07-09'")])
    tips = fast[np.random.default_rng(5).random(len(fast)) < 0.25]
    for weather in (slowed, tips):
        np.testing.assert_array_equal(driver_of(summer(weather, "rain:sum")), on_tuesdays(weather))


@pytest.mark.parametrize("driver", ["WindDir", "WindDir:mean", "WindDir:ma3d:lag1d"])
def test_directions_are_averaged_round_the_compass(driver, summer):
    time = hourly_rain()["time"]
    about = np.where(time < "2018-07-18", 355, 5)
    weather = pd.DataFrame(
        {"time": time, "WindDir": (about + np.resize([-20, 20], len(time))) % 360}
    )
    series = summer(weather, driver)
    np.testing.assert_allclose(driver_of(series), [355] * 7 + [5] * 9)
    future = read_driver_ensemble(weather.assign(member=1), series)
    np.testing.assert_allclose(future.values.ravel()[:16], driver_of(series))
    with pytest.raises(InputError, match="sector"):
        summer(weather, "WindDir:max")


# Schedules


def schedule(dates):
    dates = sorted(set(dates))
    series = read_series(pd.DataFrame({"date": dates, "y": range(len(dates))}), value="y")
    return series.attrs["cadence"], series.attrs["continuous"]


@pytest.mark.parametrize(
    ("extra", "cadence"),
    [
        (pd.date_range("2016-07-01", periods=60), "fortnight"),
        (pd.date_range("2018-07-01", periods=45), "fortnight"),
        (pd.bdate_range("2015-06-01", periods=100), "fortnight"),
        (
            [d for y in range(2015, 2021) for d in pd.date_range(f"{y}-07-01", periods=20)],
            "fortnight",
        ),
        (pd.date_range("2018-05-01", "2018-10-01"), "day"),
    ],
)
def test_a_spell_of_daily_visits_does_not_set_the_step(extra, cadence, lake):
    """Unless the last training season shows that the programme has changed."""
    usual = lake(range(2015, 2021), 12, "05-01", every=14)["date"]
    assert schedule([*usual, *extra]) == (cadence, 0)


@pytest.mark.parametrize(("every", "weeks"), [(7, 24), (14, 12), (28, 6)])
@pytest.mark.parametrize(
    ("winters", "continuous"),
    [([2016], 0), ([2017], 0), (range(2014, 2021), 1), (range(2017, 2021), 1)],
)
def test_one_winter_does_not_make_a_lake_year_round(every, weeks, winters, continuous, lake):
    """But a programme that has taken up winter sampling is."""
    usual = lake(range(2014, 2021), weeks, "05-01", every)["date"]
    visits = [d for y in winters for d in pd.date_range(f"{y}-10-20", periods=10, freq="20D")]
    assert schedule([*usual, *visits])[1] == continuous
