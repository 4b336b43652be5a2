"""Where samples land, and that later rows cannot move them."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from forecastuq.core.errors import InputError
from forecastuq.data import extend, read_series, sample_table

INFERRED = ("cadence", "continuous", "closed", "usual_steps", "calendar")


def read(dates, **options):
    table = pd.DataFrame({"date": pd.to_datetime(dates), "y": np.arange(len(dates)) + 1.0})
    return read_series(table, value="y", **options)


def left_out(series):
    return [row - 2 for row, _ in json.loads(series.attrs["left_out"])]


@pytest.fixture(scope="module")
def site1(root):
    return pd.read_csv(root / "data/sunapee/site1_weekly.csv", parse_dates=["date"])


def test_own_seasons_and_weeks(site1):
    series = read_series(site1, value="density", drivers=["gdd"])
    assert dict(series.sizes) == {"site": 1, "season": 8, "step": 20, "driver": 1}
    assert [series.attrs[name] for name in ("closed", "continuous", "start")] == [1, 0, 2015]
    for name, column in {"date": "date", "value": "density", "drivers": "gdd"}.items():
        np.testing.assert_array_equal(series[name].values.ravel(), site1[column])
    assert extend(series, 4) is series


def test_own_columns_with_a_season_under_way(site1):
    series = read_series(site1[:145], value="density")
    ahead = series["step_date"].sel(season=2016, step=[5, 6]).values
    np.testing.assert_array_equal(ahead, pd.to_datetime(["2016-06-23", "2016-06-30"]))
    first = extend(read_series(site1[:15], value="density"), 4)
    assert (first.attrs["closed"], first.sizes["step"]) == (0, 19)
    assert first["step_date"][0, -1] == pd.Timestamp("2009-09-29")


def test_own_numbers_without_dates(site1):
    table = site1.drop(columns="date").eval("season = season - 2008").eval("week = week + 20")
    series = read_series(table, value="density")
    assert series["season"].values.tolist() == list(range(1, 9))
    np.testing.assert_array_equal(series["value"].values.ravel(), site1["density"])


@pytest.mark.parametrize(("column", "typo"), [("season", 215), ("season", 20155), ("week", 9999)])
def test_mistyped_own_numbers(column, typo, site1):
    table = site1.copy()
    table.loc[5, column] = typo
    with pytest.raises(InputError, match=f"Row 7 .*{typo}"):
        read_series(table, value="density")


def test_sunapee_as_sampled_matches_the_weekly_table(root, site1):
    series = read_series(root / "data/sunapee/four_sites.csv", value="density")
    cove = sample_table(series.sel(site=["HerrickCoveSouth"]))
    weekly = site1.dropna(subset="density")
    both = pd.merge_asof(
        weekly, cove.astype({"date": weekly["date"].dtype}), on="date", direction="nearest"
    )
    assert ((both["step"] - both["week"]).groupby(both["season_x"]).nunique() == 1).all()
    assert left_out(series) == []
    assert set(series["step_date"].to_series().dropna().dt.day_name()) == {"Thursday"}


@pytest.mark.parametrize(
    ("frequency", "periods", "cadence", "steps"),
    [
        ("D", 1500, "day", 366),
        ("W-MON", 260, "week", 53),
        ("14D", 130, "fortnight", 27),
        ("MS", 60, "month", 12),
        ("ME", 60, "month", 12),
        ("YS-JUL", 20, "year", 1),
    ],
)
def test_year_round_cadences(frequency, periods, cadence, steps):
    dates = pd.date_range("2000-03-01", periods=periods, freq=frequency)
    series = extend(read(dates), 60)
    assert (series.attrs["cadence"], series.attrs["continuous"]) == (cadence, 1)
    assert series.sizes["step"] == steps
    exists = series["step_date"].notnull().values
    sampled = np.flatnonzero(series["value"].notnull().values[0][exists])
    assert (np.diff(sampled) == 1).all()
    assert exists.sum() - sampled[-1] > 60
    np.testing.assert_array_equal(series["step_date"].values[exists][sampled], dates)
    assert (series["step_date"].dt.year == series["season"]).values[exists].all()


def test_year_and_week_or_month_columns():
    weeks = [(y, w) for y in range(2012, 2017) for w in range(1, 54 if y == 2014 else 53)]
    table = pd.DataFrame(weeks, columns=["year", "week"]).assign(cases=range(len(weeks)))
    placed = sample_table(read_series(table, value="cases"))
    assert list(zip(placed["season"], placed["step"], strict=True)) == weeks
    months = pd.period_range("2010-01", periods=30, freq="M")
    for labels in (months, months.strftime("%Y-%m"), months.strftime("%b-%y")):
        series = read_series(pd.DataFrame({"month": labels, "cases": range(30)}), value="cases")
        assert series["value"].sel(season=2011, step=2) == 13


@pytest.mark.parametrize(
    ("years", "start"), [(1, 2010), (2, 2011), (3, 2012), (4, 2012), (8, 2016)]
)
@pytest.mark.parametrize("first", ["06-01", "11-01", "01-01"])
def test_default_start_and_seasons_that_cross_new_year(years, start, first, lake):
    series = read(lake(range(2010, 2010 + years), 20, first)["date"])
    assert (series.attrs["start"], series.attrs["continuous"]) == (start, 0)
    assert series["season"].values.tolist() == list(range(2010, 2010 + years))
    assert (series["value"].count("step") == 20).all()
    assert series.sizes["step"] <= 21


def test_yearly_data_holds_out_a_fifth_and_keeps_winters_whole():
    series = read([f"{y}-12-28" if y % 2 else f"{y + 1}-01-03" for y in range(2000, 2020)])
    assert series["value"].values.ravel().tolist() == list(range(1, 21))
    assert series.attrs["start"] == 2016


@pytest.mark.parametrize("every", [7, 14])
def test_drifting_weekday_does_not_collide(every, lake):
    dates = lake(range(2010, 2018), 12, every=every)["date"]
    drift = np.random.default_rng(3).choice([-2, -1, 0, 0, 0, 1, 2], len(dates))
    placed = sample_table(read(dates + pd.to_timedelta(drift, "D")))
    assert len(placed) == len(dates)
    assert (placed.groupby("season")["step"].diff().dropna() == 1).all()


def test_visits_around_the_first_of_the_month():
    dates = pd.date_range("2010-02-01", periods=60, freq="MS")
    assert read(dates + pd.to_timedelta([-2, 1, 2] * 20, "D"))["value"].count() == 60


def test_skipped_year_late_season_and_winter_visits(lake):
    usual = lake([2015, 2016, 2018, 2019])["date"].tolist()
    late = lake([2020], 40)["date"].tolist()
    series = read(["2016-02-10", "2018-12-20", *usual, *late])
    assert series["value"].count(["site", "step"]).values.tolist() == [16, 17, 0, 17, 16, 40]
    assert sample_table(series).set_index("value")["step"][[1, 2]].tolist() == [-16, 29]
    assert (series.attrs["usual_steps"], series["step"][-1]) == (16, 40)


def test_minor_sites_do_not_shape_the_grid(lake):
    main = lake().assign(site="main")
    minor = lake([2018], 5, "03-01").assign(site="minor")
    alone, both = (read_series(t, value="chla") for t in (main, pd.concat([main, minor])))
    assert all(alone.attrs[name] == both.attrs[name] for name in INFERRED)
    assert both["site"].values.tolist() == ["main", "minor"]


def test_season_window_and_cadence_options(lake):
    dates = lake()["date"]
    summer = sample_table(read(dates, season_start="07-01", season_end="08-31"))
    assert summer["date"].str[5:].between("06-25", "08-31").all()
    assert read(dates, season_start="07-01").sizes["step"] <= 13
    assert sample_table(read(dates, season_start="05-01"))["step"].min() >= 5
    assert read(dates, cadence="month").sizes["step"] == 4
    assert read(dates, year_round=True).sizes["step"] == 53


def test_year_round_record_that_begins_in_summer_loses_nothing():
    series = read(pd.date_range("2020-07-07", periods=75, freq="7D"))
    assert (series["value"].count(), series.attrs["continuous"]) == (75, 1)


def test_extend_adds_only_empty_dated_cells(lake):
    series = read_series(lake(), value="chla", drivers=["temp"])
    longer = extend(series, 4)
    xr.testing.assert_identical(longer.sel(step=series["step"]), series)
    assert longer["value"][0, -1, -4:].isnull().all()
    assert (longer["step_date"].diff("step") == pd.Timedelta(days=7)).all()
    assert longer["censored"].dtype == np.int8
    assert extend(longer, 4) is longer


def test_first_season_is_stable_week_by_week(lake):
    dates = lake([2020], 30)["date"] + pd.to_timedelta([0] * 12 + [2] * 18, "D")
    early, late = read(dates[:12]), read(dates)
    assert all(early.attrs[name] == late.attrs[name] for name in INFERRED)
    xr.testing.assert_equal(late.sel(step=early["step"]), early)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    every=st.sampled_from([1, 7, 14, 30]),
    first=st.integers(0, 364),
    length=st.integers(130, 365),
    later=st.lists(st.integers(0, 700), max_size=40),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_later_rows_never_move_earlier_samples(every, first, length, later, seed):
    rng = np.random.default_rng(seed)
    days = np.concatenate([np.arange(0, length, every) + first + 365 * year for year in range(6)])
    days = (days + rng.integers(-2, 3, len(days)))[rng.random(len(days)) < 0.9]
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(np.sort(days), "D")
    whole = read(dates, start=2014)
    placed = sample_table(whole)
    cut = max(pd.Timestamp(placed.query("season >= 2014")["date"].min()), pd.Timestamp("2014"))
    edited = read([*dates[dates <= cut], *(cut + pd.to_timedelta(later, "D"))], start=2014)
    assert all(whole.attrs[name] == edited.attrs[name] for name in INFERRED)
    pd.testing.assert_frame_equal(
        sample_table(edited).query("season < 2014"), placed.query("season < 2014")
    )
    distance = (whole["date"] - whole["step_date"]).to_series().abs().max().days
    assert distance <= max(every, 3)
