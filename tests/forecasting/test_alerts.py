"""Chances against closed forms, and the record of alerts against counts made by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import forecastuq as fq
from forecastuq.core.options import validated
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import timeline
from forecastuq.forecasting.decisions.alert_record import alert_record, reliability
from forecastuq.forecasting.decisions.alerts import alerts, in_units
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.verification import ForecastRows

WEEK = np.timedelta64(7, "D")
LOG = Scale(True, 0.0)


def line_of(*seasons):
    dates = [
        date
        for year, values in enumerate(seasons)
        for date in pd.date_range("2020-06-04", periods=len(values), freq="7D") + 52 * year * WEEK
    ]
    table = pd.DataFrame({"date": dates, "value": [v for values in seasons for v in values]})
    return timeline(fq.read_series(table, value="value"), 4)


def forecasts(origins, horizons, quantiles, running_max=None):
    origins = origins.astype("M8[ns]")
    rows = {
        "model": "M",
        "origin": origins,
        "horizon": horizons,
        "target": origins + horizons * WEEK,
    }
    return ForecastRows(
        pd.DataFrame(rows | {"converged": True, "counts": False}), quantiles, running_max
    )


def test_chances_at_a_step_and_by_it_for_independent_lognormal_samples():
    line, steps = line_of(*[np.arange(1.0, 13)] * 3), np.arange(1, 5)
    each = np.tile(stats.norm.ppf(LEVELS), (4, 1))
    largest = stats.norm.ppf(LEVELS ** (1 / steps[:, None]))
    made = forecasts(np.repeat(line.nominal[0], 4), steps, each, largest)
    table = alerts(made, line, LOG, Settings(threshold=[1.5, 4], cost_loss=0.2))

    assert list(table)[:8] == [
        "model",
        "site",
        "origin",
        "horizon",
        "threshold",
        "p_exceed",
        "p_exceed_by",
        "act",
    ]
    below = stats.norm.cdf(np.log(table["threshold"]))
    assert table["p_exceed"].to_numpy() == pytest.approx(1 - below, abs=1e-4)
    assert table["p_exceed_by"].to_numpy() == pytest.approx(1 - below ** table["horizon"], abs=1e-3)
    assert table["act"].tolist() == [True, False] * 4
    assert table["exceeded"].tolist() == [1, 0, 1, 0, 1, 0, 1, 1]
    assert alerts(made, line, LOG, Settings(threshold=4))["act"].isna().all()


def test_the_record_counts_outcomes_costs_and_onsets():
    #         a false alarm, an onset caught, a hit, a false alarm, and an onset missed at the end
    second = [1, 1, 1, 9, 9, 1, 1, 1, 1, 1, 1, 9]
    warned = [0, 1, 0, 1, 1, 1, 0, 0, 0, 0, 0, 0]
    line = line_of([1, 2] * 6, [2, 1] * 5 + [1, 9], second)
    targets = line.date[line.sampled, 0][-12:]
    quantiles = np.log(np.where(warned, 9, 1))[:, None] + 0.1 * stats.norm.ppf(LEVELS)
    past = alerts(
        forecasts(targets - WEEK, np.ones(12, int), quantiles), line, LOG, Settings(threshold=4)
    )

    (row,) = alert_record(past, line, [0.25]).itertuples()
    assert (row.n, row.events, row.hits, row.misses, row.false_alarms) == (12, 3, 2, 1, 2)
    assert (row.onsets, row.onsets_caught) == (2, 1)
    assert (row.cost, row.cost_always, row.cost_never, row.cost_perfect) == (2, 3, 3, 0.75)
    # It acts twice and misses both onsets. The 9 that ended the season before does not count.
    assert row.cost_last_sample == 2.5
    assert row.value == pytest.approx(1 / 2.25)


def test_a_level_under_the_detection_limit_is_not_judged():
    line = line_of(*[["<2", 5] * 6] * 3)
    origins = line.date[line.sampled, 0][:8]
    made = forecasts(origins, np.ones(8, int), np.tile(stats.norm.ppf(LEVELS), (8, 1)))
    past = alerts(made, line, LOG, Settings(threshold=[1, 4]))
    assert alert_record(past, line, [0.5])["threshold"].tolist() == [4]


def test_honest_chances_lie_on_the_diagonal_and_overstated_ones_below_it():
    rng = np.random.default_rng(1)
    chance = rng.random(40_000)
    past = pd.DataFrame({"model": "M", "site": "S", "p_exceed": chance, "converged": True})
    for truth in (1, 0.5):
        found = reliability(
            past.assign(threshold=4, exceeded=1.0 * (rng.random(len(past)) < truth * chance))
        )
        assert found["frequency"].to_numpy() == pytest.approx(truth * found["p_exceed"], abs=0.02)
        assert found["n"].sum() == len(past)


@pytest.mark.parametrize(
    ("preset", "units", "values"),
    [
        ("epa-microcystin", "ug/L", [8]),
        ("epa-microcystin", "mg/L", [0.008]),
        ("who-2003-chlorophyll", "mg/m3", [10, 50]),
        ("who-2003-cells", "cells/L", [2e7, 1e8]),
    ],
)
def test_a_preset_is_converted_once_to_the_datas_units(preset, units, values):
    converted = in_units(validated(Settings, {"threshold": preset}), units)
    assert [level.value for level in converted.thresholds] == values
    assert in_units(converted, units) == converted


@pytest.mark.parametrize(
    ("levels", "units", "said"),
    [
        ("epa-microcystin", "", "have no units"),
        ("who-2003-cells", "colonies/L", "cannot be converted"),
        ("1,epa-microcystin", "mg/L", "lowest first"),
    ],
)
def test_a_preset_that_does_not_fit_the_data_is_refused(levels, units, said):
    with pytest.raises(fq.InputError, match=said):
        in_units(validated(Settings, {"threshold": levels}), units)


def test_each_replicate_is_a_sample_in_the_alerts_and_their_record():
    dates = pd.date_range("2020-06-04", periods=40, freq="7D")
    visits = [[1 + k / 99, 2, 20] if k % 2 else [3 + k / 99] for k in range(40)]  # a mean over 4
    table = pd.DataFrame({"date": dates, "value": visits}).explode("value")
    line = timeline(fq.read_series(table, value="value"), 1)
    quantiles = np.tile(stats.norm.ppf(LEVELS, 5), (10, 1))
    made = forecasts(dates.values[:10], np.ones(10, int), quantiles)
    past = alerts(made, line, LOG, Settings(threshold=4))
    assert past["exceeded"].tolist() == pytest.approx([1 / 3, 0] * 5)
    (row,) = alert_record(past, line, [0.25]).itertuples()
    assert (row.n, row.events, row.hits, row.false_alarms, row.cost) == (20, 5, 5, 15, 5)
