"""Every sample counts, and each site keeps its own schedule."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from forecastuq.core.errors import InputError
from forecastuq.data import at_sites, describe, grids, read_series, sample_table
from forecastuq.data.timeline import timeline


@pytest.fixture(scope="module")
def state(lake):
    months = pd.date_range("2015-01-01", periods=80, freq="MS")
    return {
        "summer": lake(),
        "south": lake(first="11-01", weeks=20),
        "autumn": lake(first="08-01"),
        "fortnightly": lake(weeks=8, every=14),
        "monthly": pd.DataFrame({"date": months, "chla": range(80), "temp": range(80)}),
        "retired": lake(range(2005, 2010)),
    }


def read(tables, **options):
    table = pd.concat(table.assign(site=site) for site, table in tables.items())
    return read_series(table, value="chla", drivers=["temp:lag1step"], **options)


def test_a_lake_is_read_as_if_it_were_alone(state, tmp_path):
    read(state).to_netcdf(tmp_path / "state.nc", engine="h5netcdf")
    together = xr.load_dataset(tmp_path / "state.nc", engine="h5netcdf")
    assert len(grids(together)) == len(state)
    assert len(sample_table(together)) == sum(map(len, state.values()))
    for site, table in state.items():
        alone, among = read({site: table}), at_sites(together, [site])
        xr.testing.assert_equal(among, alone)
        assert all(among.attrs[name] == alone.attrs[name] for name in ("cadence", "start"))
        line = timeline(together.sel(site=site), 4)
        assert line.origin_date(line.now) == table["date"].max()
    assert "Schedules    6" in describe(together)


def test_sites_of_two_schedules_share_a_grid_only_if_told_to(state):
    two = {site: state[site] for site in ("summer", "autumn")}
    with pytest.raises(InputError, match=r"another schedule.*season_start"):
        timeline(read(two), 4)
    assert grids(read(two, season_start="06-01")) == [("autumn", "summer")]


def test_sites_of_one_programme_share_a_grid(lake):
    sites = {"main": lake(), "gappy": lake().sample(frac=0.7, random_state=1), "new": lake([2021])}
    sites["thursdays"] = lake().assign(date=lambda t: t["date"] + pd.Timedelta(days=2))
    assert len(grids(read(sites | {"once": lake()[5:6]}))) == 1


@pytest.mark.parametrize("own_columns", [False, True])
@pytest.mark.parametrize(("day", "season"), [("2022-05-17", 2022), ("2021-11-30", 2021)])
def test_an_early_or_late_sample_is_the_origin_and_leaves_the_past(day, season, own_columns, lake):
    def line(table):
        if own_columns:
            dates = table["date"].dt
            table = table.assign(season=dates.year, week=dates.isocalendar()["week"].to_numpy())
        return timeline(read_series(table, value="chla", drivers=["temp"], start=2020), 4)

    extra = pd.DataFrame({"date": [pd.Timestamp(day)], "chla": 60.0, "temp": 9.0})
    before, after = line(lake()), line(pd.concat([lake(), extra]))
    last = after.now - 1
    assert (after.origin_date(after.now), after.season[last]) == (np.datetime64(day), season)
    target = after.nominal[after.targets(after.now, 1)[0]]
    assert target - np.datetime64(day) == np.timedelta64(7, "D")
    assert after.opens_season(last) == (season == 2022)
    assert after.find(2022) == last or season == 2021
    assert (after.step[after.begins][:4] == before.step[before.begins][:4]).all()
    place = before.season[before.now - 1], before.step[before.now - 1]
    assert after.fingerprint(after.find(*place)) == before.fingerprint(before.now)


def test_a_window_that_leaves_out_the_newest_sample_says_so(lake, cautions):
    assert "newest row, of 2021-09-14" in cautions(read({"a": lake()}, season_end="08-31"))
    assert cautions(read({"a": lake()})) == ""


def test_a_row_without_its_date_is_a_caution(lake, cautions):
    table = lake().astype({"date": str})
    table.loc[63, "date"] = "Sept 14th, 2O21"
    assert "no readable date (65)" in cautions(read_series(table, value="chla"))


@pytest.mark.parametrize(
    ("headers", "options"),
    [
        (["North", "South"], {"value": "North, South"}),
        (["North", "South"], {"value": "chla", "site": "columns"}),
        (["chla_North", "South chla (mg/L)"], {"value": "chla", "site": "columns"}),
    ],
)
def test_a_column_for_each_site(headers, options, lake):
    north, south = lake(), lake().assign(chla=range(64))[4:]
    wide = north.drop(columns="chla").assign(
        **dict(zip(headers, (north["chla"], south["chla"]), strict=True))
    )
    series = read_series(wide, drivers=["temp:lag1step"], **options)
    expected = read({"North": north, "South": south})
    xr.testing.assert_equal(series["value"], expected["value"])
    xr.testing.assert_equal(series["drivers"][0], expected["drivers"][0])


def test_coordinates_and_sites_of_two_columns(lake):
    parts = [lake().assign(site="a", arm=n, Latitude=43 + n, lon=288) for n in (0, 1)]
    series = read_series(pd.concat(parts), value="chla", site="site,arm")
    assert series["latitude"].to_series().to_dict() == {"a / 0": 43, "a / 1": 44}
    assert series["longitude"].values.tolist() == [-72, -72]
