from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecastuq.report import render, tables
from forecastuq.report.cautions import cautions
from forecastuq.report.findings import findings
from forecastuq.report.record import Alerts, Lead, peaks
from forecastuq.report.wording import Terms
from forecastuq.storage.results import Stored

TERMS = Terms("chla", "µg/L", "week", 1.5)
GOOD = Lead(1, 40, 38, 0.3, True, Alerts(4, 1, 1, 34), Alerts(5, 0, 4, 31))


@pytest.fixture(scope="module")
def stored(weekly, cove):
    with Stored(weekly) as results:
        yield results.attrs, results.site(cove)


@pytest.fixture(scope="module")
def sound(stored):
    attrs, site = stored
    found = findings(site, attrs)
    foreseen = found.peaks.assign(missed=False)
    return replace(found, stale=False, settled=True, unconverged=[], leads=[GOOD], peaks=foreseen)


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
        ({"leads": [replace(GOOD, alerts=Alerts(1, 4, 0, 35))]}, ["missed peaks"]),
    ],
)
def test_each_weakness_raises_its_caution_and_no_other(sound, changes, tags):
    assert [caution.tag for caution in cautions(replace(sound, **changes), TERMS)] == tags


@pytest.mark.parametrize(("days", "stale"), [(14, False), (15, True)])
def test_staleness_is_judged_on_the_day_of_the_run(stored, sound, parse, days, stale):
    attrs, site = stored
    issued = sound.last["date"] + pd.Timedelta(days=days)
    document = parse(render(attrs | {"issued": f"{issued:%Y-%m-%d}"}, [site]))
    assert ("15 days before this forecast was run" in document.id("cautions").text) == stale
    assert ("stale" in document.text) == stale


def test_a_forecast_for_next_season_is_not_stale_until_that_begins(stored):
    attrs, site = stored
    site = site.copy()
    table = site["forecasts"].to_dataset()
    site["forecasts"] = table.assign(
        step=table["horizon"], date=table["date"] + pd.Timedelta("280D")
    )
    assert not findings(site, attrs | {"issued": "2024-01-15"}).stale
    assert findings(site, attrs | {"issued": "2024-07-15"}).stale


def test_a_failure_to_converge_comes_first_and_is_in_every_figure(weekly, parse):
    assert not pd.read_csv(weekly / "diagnostics.csv")["converged"].all()
    document = parse((weekly / "report.html").read_text(encoding="utf-8"))
    assert document.all("section")[0].all("li")[0].text.startswith("The model did not converge")
    assert all("Not converged" in image.lettering() for image in document.all("img"))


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


def test_a_long_outlook_keeps_its_riskiest_date(sound):
    rows = sound.outlook.iloc[[0] * 60].assign(horizon=range(1, 61), p_exceed=0.1)
    rows.iloc[2, rows.columns.get_loc("p_exceed")] = 0.7
    table = tables.outlook(replace(sound, outlook=rows), TERMS)
    assert len(table.rows) < 10
    assert "70%" in [row[3] for row in table.rows]
    assert "All 60 dates" in table.note
