from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecastuq.core.thresholds import Threshold
from forecastuq.report.findings import findings
from forecastuq.report.page import tables
from forecastuq.report.past import HorizonRecord, peaks
from forecastuq.report.words.cautions import cautions
from forecastuq.report.words.wording import Wording
from forecastuq.storage.store import ResultsFile

TERMS = Wording("chla", "µg/L", "week", (Threshold(value=1.5),), 0.2)
GOOD = HorizonRecord(1, 40, 38, 0.3, True)


def record(**changes):
    row = {"threshold": 1.5, "horizon": 1, "events": 5, "hits": 4, "misses": 1, "cost": 2}
    row |= {"cost_last_sample": 3, "cost_always": 8, "cost_never": 5}
    return pd.DataFrame([row | changes])


@pytest.fixture(scope="module")
def stored(weekly, cove):
    with ResultsFile(weekly) as results:
        yield results.attrs, results.site(cove)


@pytest.fixture(scope="module")
def sound(stored):
    found = findings(stored[1], "forecast")
    foreseen = found.peaks.assign(missed=False)
    return replace(
        found, alert_record=record(), settled=True, unconverged=[], leads=[GOOD], peaks=foreseen
    )


@pytest.mark.parametrize(
    ("changes", "tags"),
    [
        ({}, []),
        ({"settled": False, "unconverged": ["RW"]}, ["not converged"]),
        ({"unconverged": ["Climatology"]}, ["comparison not converged"]),
        ({"model": "Climatology"}, ["no skill"]),
        ({"leads": []}, ["untested"]),
        ({"leads": [replace(GOOD, skill=-0.1)]}, ["no skill"]),
        ({"leads": [GOOD, replace(GOOD, horizon=2, skill=-0.1)]}, ["no skill in part"]),
        ({"leads": [replace(GOOD, clear=False)]}, ["skill unproven"]),
        ({"leads": [replace(GOOD, skill=np.nan, clear=False)]}, ["skill unproven"]),
        ({"leads": [replace(GOOD, covered=30)]}, ["ranges too narrow"]),
        ({"alert_record": record(hits=1, misses=4)}, ["missed peaks"]),
        ({"alert_record": record(cost_last_sample=2)}, ["advice no better"]),
    ],
)
def test_each_weakness_raises_its_caution_and_no_other(sound, changes, tags):
    assert [caution.tag for caution in cautions(replace(sound, **changes), TERMS)] == tags


@pytest.mark.parametrize(("days", "stale"), [(14, False), (15, True)])
def test_staleness_is_judged_on_the_day_of_the_run(stored, sound, parse, render, days, stale):
    attrs, site = stored
    issued = sound.last["date"] + pd.Timedelta(days=days)
    document = parse(render(attrs | {"issued": f"{issued:%Y-%m-%d}"}, [site]))
    assert ("15 days before this forecast was made" in document.id("cautions").text) == stale
    assert ("stale" in document.text) == stale


def test_a_forecast_for_next_season_is_not_stale_until_that_begins(stored, render):
    attrs, site = stored
    site = site.copy()
    table = site["forecasts"].to_dataset()
    later = table["date"] + pd.Timedelta("280D")
    site["forecasts"] = table.assign(step=table["horizon"], season=table["season"] + 1, date=later)
    assert "stale" not in render(attrs | {"issued": "2024-01-15"}, [site], "summary.txt")
    assert "stale" in render(attrs | {"issued": "2024-07-15"}, [site], "summary.txt")


@pytest.mark.parametrize("file", ["report.html", "summary.txt", "summary.json"])
def test_a_doubt_about_the_data_is_in_every_file(stored, render, file):
    attrs, site = stored
    site = site.copy()
    site.attrs["cautions"] = '["The file is older than the archive."]'
    text = render(attrs | {"cautions": '["Depths were averaged."]'}, [site], file)
    assert "Depths were averaged." in text
    assert "The file is older than the archive." in text


def test_coverage_is_judged_against_the_runs_own_interval(sound):
    found = replace(sound, leads=[replace(GOOD, covered=30)])
    assert cautions(found, replace(TERMS, interval=0.8)) == []


def test_a_failure_to_converge_comes_first_and_is_in_every_figure(weekly, parse):
    assert not pd.read_csv(weekly / "diagnostics.csv")["converged"].all()
    document = parse((weekly / "report.html").read_text(encoding="utf-8"))
    assert document.id("cautions").all("li")[0].text.startswith("The model did not converge")
    flagged = [
        a for a in document.all("article") if "model did not converge" in a.kind("answer")[0].text
    ]
    drawings = [drawing for article in flagged for drawing in article.kind("drawing")]
    assert drawings
    assert all("Not converged" in drawing.text for drawing in drawings)


def test_a_wide_range_does_not_excuse_a_missed_peak():
    past = pd.DataFrame(
        {
            "value": [1, 20, 18, 1, 10, 1, 1, 8, 1, 1, 3, 1],
            "median": [1, 2, 15, 1, 7, 1, 1, 6, 1, 1, 1, 1],
            "upper": [50] * 7 + [7] + [50] * 4,
        }
    ).assign(horizon=1, censored=0)
    found = peaks(past)
    assert dict(zip(found["value"], found["missed"], strict=True)) == {20: True, 10: False, 8: True}


def test_a_negative_share_is_spelt_out():
    shares = pd.DataFrame({1: {"initial_conditions": 1.2, "parameters": -0.2}})
    (bar,) = tables.bars(shares, TERMS.steps)
    assert [label for *_, label in bar.parts] == ["120%"]
    assert bar.negative == "The model's settings −20%"


def test_the_worth_of_a_sensor_is_shown_only_where_there_is_one():
    names = ["replicates", "without_sensor", "sensor_alone"]
    gains = pd.DataFrame({"experiment": names, "narrowing": [0.04, -0.12, -0.03]})
    gains = gains.assign(horizon=1, note="")
    for rows, wanted in ((gains, ["12% wider", "3% wider"]), (gains[:1], [])):
        table = tables.experiments(rows, TERMS, drivers=False, log=True)
        assert [cell for name, cell in table.rows if "sensor" in name] == wanted


def test_a_long_outlook_keeps_its_riskiest_date(sound):
    rows = sound.outlook.iloc[[0] * 60].assign(horizon=range(1, 61), p_exceed=0.1)
    rows.iloc[2, [rows.columns.get_loc(name) for name in ("p_exceed", "median")]] = 0.7, 77
    table = tables.outlook(replace(sound, outlook=rows), TERMS)
    assert len(table.rows) < 10
    assert "77" in [row[1] for row in table.rows]
    assert "All 60 dates" in table.note
