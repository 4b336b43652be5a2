"""Scores, chances and advice on which commit a724811 is wrong, each with the right value."""

import json

import numpy as np
import pandas as pd
import pytest
from lakes import known_level, warm_lake, weather, weeks
from scipy import stats

import forecastuq as fq


def last_scored(models, values, **options):
    """The last sample's row for each model."""
    lake = pd.DataFrame({"date": weeks(3), "chl": np.resize(values[::-1], 60)[::-1]})
    options |= {"start": 2023, "horizon": 1, "draws": 2000, "baselines": False, "jobs": 1}
    results = fq.hindcast(fq.read_series(lake, value="chl"), models, **options)
    return fq.table(results, "forecasts").dropna(subset="value").groupby("model").last()


@pytest.fixture
def weekly(tmp_path, command):
    """Forecast a table into one folder. Returns the status, stdout and stderr."""

    def run(lake, *flags, value="chl", kind="forecast"):
        lake.to_csv(tmp_path / "lake.csv", index=False)
        usual = "--value", value, "--draws", 400, "--jobs", 1
        (tmp_path / "lake.toml").write_text('data = "lake.csv"\nbaselines = false\nhorizon = 2\n')
        return command(
            kind, "--study", tmp_path / "lake.toml", *usual, "--out", tmp_path / "out", *flags
        )

    return run


def test_a_forecast_of_zero_that_comes_true_has_no_error():
    model = known_level(-6, fq.observations.Normal(1))
    row = last_scored([model], [0.1, 0.2, 0], offset=1).loc["Known"]
    assert row.upper == 0
    assert [row.crps, row.error, row.log_score] == pytest.approx([0, 0, 0], abs=0.01)


def test_a_heavy_tail_is_scored_as_heavy_alone_and_in_a_mixture():
    models = [known_level(3, fq.observations.StudentT(0.2, df=4)), "Climatology", "Ensemble"]
    values = list(np.exp([3.1, 2.9, 3] * 19 + [3, 3.1, 7]))
    scores = last_scored(models, values, offset=1e-6)["log_score"]
    right = -stats.t.logpdf(7, 4, 3, 0.2)
    assert scores["Known"] == pytest.approx(right, abs=0.1)
    assert scores["Ensemble"] == pytest.approx(right + np.log(2), abs=0.1)
    assert scores["Climatology"] > 100


def test_an_archived_forecast_keeps_its_tail(tmp_path):
    model = known_level(3, fq.observations.StudentT(0.2, df=4))
    lake = pd.DataFrame({"date": weeks(3), "chl": np.exp([3.1, 2.9, 3] * 19 + [3, 7, 3])})
    for end in (58, 59):
        series = fq.read_series(lake[:end], value="chl")
        options = {"horizon": 1, "draws": 1000, "baselines": False, "jobs": 1, "offset": 1e-6}
        results = fq.issue_forecast(series, [model], out=tmp_path, **options)
    (score,) = fq.table(results, "archive")["log_score"].dropna()
    assert score == pytest.approx(-stats.t.logpdf(7, 4, 3, 0.2), abs=0.1)


def test_the_chance_and_the_outcome_are_of_the_same_event():
    rng, date = np.random.default_rng(1), weeks(12).repeat(5)
    lake = pd.DataFrame({"date": date, "chl": np.exp(rng.normal(3, 0.8, len(date)))})
    options = {"threshold": 22, "offset": 0.01, "draws": 1000, "baselines": False, "jobs": 1}
    series = fq.read_series(lake, value="chl")
    results = fq.hindcast(series, ["BaseLM"], start=2021, horizon=1, **options)
    alerts = fq.table(results, "alerts").dropna(subset="exceeded")
    assert alerts.p_exceed.mean() == pytest.approx(alerts.exceeded.mean(), abs=0.1)
    record = fq.table(results, "alert_record").iloc[0]
    assert record.events / record.n == pytest.approx(alerts.exceeded.mean())


def test_frosts_are_not_forecast_as_zero(weekly):
    date = pd.date_range("2018-05-01", "2023-01-10", freq="W-TUE")
    air = 11 - 13 * np.cos(2 * np.pi * (date.day_of_year - 20) / 365)
    air += np.random.default_rng(1).normal(0, 1.5, len(date))
    status, _, message = weekly(pd.DataFrame({"date": date, "air": air.round(1)}), value="air")
    assert status == 2 and "--scale identity" in message


@pytest.mark.parametrize(("last", "cautioned"), [(-0.1, False), (-6, True)])
def test_a_first_negative_value_gets_a_caution_unless_it_is_slight(weekly, last, cautioned):
    lake = warm_lake(3)
    lake.loc[len(lake) - 1, "chl"] = last
    status, said, _ = weekly(lake, "--models", "Climatology")
    assert status == 0 and ("--scale identity" in said) == cautioned


@pytest.mark.parametrize("where", ["ahead", "last sample", "an earlier season", "ensemble"])
def test_a_driver_far_outside_its_record_gives_no_absurd_forecast(weekly, tmp_path, where):
    lake, flags = warm_lake(), []
    if where == "ahead":  # 20.5, mistyped
        lake.loc[len(lake)] = [lake.date.max() + pd.Timedelta(days=7), 205, np.nan]
        flags = ["--future-drivers", "known"]
    elif where == "ensemble":
        members = weather(lake, 20)
        members.loc[members["parameter"] < 3, "prediction"] = 205
        members.to_csv(tmp_path / "met.csv", index=False)
        flags = ["--driver-ensemble", tmp_path / "met.csv"]
    else:
        lake.loc[109 if where == "last sample" else 50, ["temp", "chl"]] = (
            205,
            (15 if where == "last sample" else np.nan),
        )
    status, said, _ = weekly(lake, "--drivers", "temp", "--models", "Linear", *flags)
    assert status == 0 and "The driver 'temp' reaches 205" in said
    assert pd.read_csv(tmp_path / "out/archive.csv").upper.max() < 1e4


def test_a_hindcast_tells_of_a_driver_that_was_held_back_in_any_season(weekly, tmp_path):
    lake = warm_lake()
    lake.loc[85, "temp"] = 40
    flags = "--drivers", "temp", "--models", "Linear", "--future-drivers", "known", "--from", 2022
    status, said, _ = weekly(lake, *flags, kind="hindcast")
    assert status == 0 and said.count("The driver 'temp' reaches 40") == 1


def test_every_action_that_is_due_is_given_at_every_site(command, tmp_path):
    lakes = pd.concat(warm_lake(3, seed=k).assign(site=f"Cove {k}") for k in range(6))
    lakes.to_csv(tmp_path / "lake.csv", index=False)
    (tmp_path / "lake.toml").write_text(
        'data = "lake.csv"\nvalue = "chl"\nmodels = ["Climatology"]\ndraws = 400\n'
        "cost_loss = 0.2\nbaselines = false\nthreshold = [\n"
        '{value = 3, name = "Watch", action = "Sample again"},\n'
        '{value = 8, name = "Warning", action = "Post the beach"},\n'
        '{value = 1e4, action = "Close the beach"}]\n'
    )
    out = tmp_path / "out"
    _, said, _ = command("forecast", "--study", tmp_path / "lake.toml", "--jobs", 1, "--out", out)
    both, text = "Post the beach. Sample again.", (out / "summary.txt").read_text()
    assert said.count(both) == text.count(both) == 6 and "Close the" not in said + text
    assert (out / "report.html").read_text().count(both) == 12
    for site in json.loads((out / "summary.json").read_text())["sites"]:
        assert (site["advice"], site["actions"]) == (both, ["Post the beach", "Sample again"])
