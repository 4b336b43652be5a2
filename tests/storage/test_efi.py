"""The export, against what the NEON and VERA challenges' validators and processing ask for."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import forecastuq as fq
from forecastuq.core.scale import Scale
from forecastuq.storage.efi import Efi, efi_table, labels_in, members_of

MEMBERS = {"2024-06-04": [1.0, 2.0], "2024-06-11": [3.0, 4.0]}


def rows(cadence="week", reference="2024-05-28", variable="x", **labels):
    efi = Efi(model_id="mine", **labels)
    return efi_table(
        MEMBERS, efi, site="fcre", variable=variable, cadence=cadence, reference=reference
    )


def test_vera_gets_a_depth_even_where_there_is_none():
    assert "depth_m" not in rows()
    assert set(rows(project_id="vera4cast")["depth_m"]) == {"NA"}
    chosen = labels_in({"depth_m": ("1.6",), "project_id": ("vera4cast",), "site": ("a",)})
    assert rows(**chosen)[["project_id", "depth_m"]].values[0].tolist() == ["vera4cast", 1.6]


def test_only_days_and_weeks_are_durations():
    assert set(rows("day")["duration"]) == set(rows("month", duration="P1D")["duration"]) == {"P1D"}
    with pytest.raises(fq.InputError, match="P1D or P1W"):
        rows("fortnight")


def test_a_site_that_is_behind_shares_the_reference_date_and_forecasts_only_past_it():
    behind = rows(reference="2024-06-04")
    assert set(behind["reference_datetime"]) == {"2024-06-04 00:00:00"}
    assert behind[["parameter", "prediction"]].values.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    ("labels", "duration", "first"),
    [
        ({"variable": "chla"}, "P1D", "2024-06-04"),
        ({"variable": "Chla_ugL_mean", "project_id": "vera4cast"}, "P1D", "2024-06-04"),
        ({"variable": "richness"}, "P1W", "2024-06-03"),
        ({"variable": "chla", "duration": "P1W"}, "P1W", "2024-06-04"),
        ({"variable": "chla", "project_id": "ours"}, "P1W", "2024-06-04"),
    ],
)
def test_a_weekly_forecast_has_the_duration_and_date_of_its_target(labels, duration, first):
    assert rows(**labels)[["duration", "datetime"]].values[0].tolist() == [
        duration,
        f"{first} 00:00:00",
    ]


def members(draws):
    dims, dates = ("origin", "horizon"), np.array([list(MEMBERS)], "M8[ns]")
    forecast = xr.Dataset(
        {"mean": (dims, [[0, 0]]), "predictive_draws": ((*dims, "draw"), draws[None])},
        {"target": (dims, dates)},
    )
    return np.array(list(members_of(forecast, Scale()).values()))


def test_members_of_a_heavy_tail_have_a_steady_mean_and_stay_paths():
    rng, error = np.random.default_rng(1), stats.t(4, 3, 0.7)
    paths = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], (30, 4000))
    each = np.array([members(error.ppf(stats.norm.cdf(path.T))) for path in paths])
    within = np.exp(error.ppf(np.linspace(0, 1, 10_001).clip(0.005, 0.995))).mean()
    assert each.mean(axis=2) == pytest.approx(within, rel=0.2)
    assert stats.kstest(np.log(each[0, 0]), error.cdf).statistic < 0.03
    assert np.corrcoef(stats.norm.ppf(error.cdf(np.log(each[0]))))[0, 1] == pytest.approx(
        0.8, abs=0.05
    )
