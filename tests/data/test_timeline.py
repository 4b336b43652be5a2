"""A series, whole or cut, laid end to end."""

import numpy as np
import pytest

import forecastuq as fq
from forecastuq.data.timeline import timeline


@pytest.fixture(scope="module")
def series(lake_table, autoregression):
    table = lake_table(autoregression((2, 5, 14), 1), temp=autoregression((2, 5, 14), 2))
    return fq.read_series(table, value="value", drivers=["temp"])


@pytest.mark.parametrize(
    "cut",
    [
        lambda s: s.sel(season=1992),
        lambda s: s.sel(season=[1993, 1990]),
        lambda s: s.sel(site="S2"),
        lambda s: s.drop_dims("driver"),
        lambda s: s.sel(site="S1", season=1991, driver="temp"),
        lambda s: s.sel(step=slice(4, 9)),
        lambda s: s.where(s["value"] > 1),
        lambda s: s.where(s["season"] != 1992, drop=True),
        lambda s: s.where(s["date"] < np.datetime64("1993-07-01")),
    ],
)
def test_a_cut_series_keeps_its_samples_in_their_cells(cut, series):
    part = cut(series)
    line = timeline(part, 4)
    cell, site = np.nonzero(np.isfinite(line.value))
    assert len(cell) == part["value"].count()
    for c, s in zip(cell[::7], site[::7], strict=True):
        whole = series.sel(site=line.sites[s], season=line.season[c], step=line.step[c])
        assert (line.value[c, s], line.nominal[c]) == (whole["value"], whole["step_date"])
    assert len(line.targets(line.now, 4)) == 4
    assert set(line.step[line.begins]) == {1}
    np.testing.assert_array_equal(line.readings[..., 0], line.value)
