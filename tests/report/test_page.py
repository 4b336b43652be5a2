import json
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import forecastuq as fq
from forecastuq.report.page.study_toml import study_toml
from forecastuq.storage.store import ResultsFile


def text_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def numbers(cell):
    return [float(part.replace("−", "-").replace(",", "")) for part in cell.split(" to ")]


def share(cell):
    return float(cell.removeprefix("under ").removeprefix("over ").partition("%")[0]) / 100


def test_the_numbers_are_those_of_the_tables(weekly, parse):
    forecasts, alerts = (
        pd.read_csv(weekly / f"{name}.csv").query("model == 'Ensemble'")
        for name in ("forecasts", "alerts")
    )
    articles = parse(text_of(weekly)).all("article")
    assert len(articles) == 2
    for article in articles:
        name = article.all("h2")[0].text
        rows = forecasts[forecasts["site"] == name]
        for shown, row in zip(article.rows("chla"), rows.itertuples(), strict=True):
            assert pd.Timestamp(shown[0]) == pd.Timestamp(row.date)
            wanted = [row.median, row.lower, row.upper]
            assert numbers(shown[1]) + numbers(shown[2]) == pytest.approx(
                wanted, rel=0.05, abs=row.upper / 200
            )
        assert f"Expect about {article.rows('chla')[0][1]} µg/L" in article.text
        cells = [cell for row in article.rows("Chance") for cell in row[1:]]
        for cell, row in zip(cells, alerts[alerts["site"] == name].itertuples(), strict=True):
            assert share(cell) == pytest.approx(row.p_exceed, abs=0.01)
            assert ("▲" in cell) == row.act
            assert row.horizon == 1 or f"{row.p_exceed_by:.0%} by then" in cell


def test_sites_to_act_on_come_first_and_then_the_highest_chance(weekly, parse):
    alerts = pd.read_csv(weekly / "alerts.csv").query("model == 'Ensemble'")
    due = alerts.query("horizon == 1").groupby("site")["act"].sum()
    ever = alerts.groupby("site")["p_exceed_by"].max()
    links = parse(text_of(weekly)).id("overview").all("table")[0].all("a")
    assert [link.text for link in links] == sorted(due.index, key=lambda s: (-due[s], -ever[s]))


@pytest.mark.parametrize(
    ("ratio", "advice"),
    [(0.999, "No action now"), (0.5, "Sample again"), (1e-9, "Act now: Close. Sample again.")],
)
def test_the_advice_is_that_of_every_level_due(weekly, parse, tmp_path, cove, ratio, advice):
    shutil.copy(weekly / "results.nc", tmp_path)
    now = (
        pd.read_csv(weekly / "forecasts.csv").query("model == 'Ensemble' and site == @cove").iloc[0]
    )
    levels = [
        {"value": now["lower"], "action": "Sample again"},
        {"value": now["upper"], "name": "Close"},
    ]
    page = fq.write_report(tmp_path, threshold=levels, cost_loss=ratio, site=cove)
    assert [path.name for path in tmp_path.glob("report*")] == [page.name] != ["report.html"]
    assert parse(page.read_text(encoding="utf-8")).kind("advice")[0].text == advice


def test_another_threshold_and_interval_change_the_page(weekly, parse, tmp_path, cove):
    shutil.copy(weekly / "results.nc", tmp_path)
    page = fq.write_report(tmp_path, threshold=0.8, cost_loss=0.5, interval=0.5, site=cove)
    document = parse(page.read_text(encoding="utf-8"))
    results = fq.load(weekly)
    quantiles = fq.select(results, site=cove)["forecast"]["predictive_quantile"][0, 0]
    wanted = (
        np.exp(quantiles.sel(level=[0.25, 0.75])) - fq.select(results, site=cove).attrs["offset"]
    )
    assert numbers(document.rows("chla")[0][2]) == pytest.approx(wanted.values, rel=0.05)
    assert "50% range" in document.text

    past = fq.table(results, "hindcast").dropna(subset="value")
    past = past[(past["site"] == cove) & (past["model"] == "Ensemble") & (past["horizon"] == 1)]
    hits, misses, false_alarms = map(int, document.rows("Alerts")[0][1:4])
    assert hits + misses == (past["value"] > 0.8).sum()
    assert hits + false_alarms == (past["median"] > 0.8).sum()


def test_names_and_actions_stay_text_in_every_file(weekly, parse, render, cove):
    document = parse(text_of(weekly))
    assert {article.all("h2")[0].text for article in document.all("article")} == {cove, "_north 湖"}
    assert "=Sample </script> again" in document.text
    assert "1.5 µg/L (<i>Watch)" in document.text
    assert any(cove in svg.attrs["aria-label"] for svg in document.all("svg"))
    assert "Cove" not in [bold.text for bold in document.all("b")]
    assert "'=Sample </script> again" in (weekly / "alerts.csv").read_text(encoding="utf-8")
    with ResultsFile(weekly) as stored:
        text = render(stored.attrs, stored.sites(), "summary.json")
        email = render(stored.attrs | {"title": "A\nBcc: b\x1b"}, stored.sites(), "summary.txt")
    assert "<" not in text
    assert json.loads(text)["thresholds"][0]["action"] == "=Sample </script> again"
    assert email.startswith("A Bcc: b . As of")
    assert cove in email


def test_the_json_summary_has_the_rows_of_alerts_csv(weekly, render):
    with ResultsFile(weekly) as stored:
        summary = json.loads(render(stored.attrs, stored.sites(), "summary.json"))
    alerts = pd.read_csv(weekly / "alerts.csv").query("model == 'Ensemble'")
    assert len(summary["sites"]) == 2
    for site in summary["sites"]:
        found = pd.DataFrame(alert for step in site["forecast"] for alert in step["alerts"])
        wanted = alerts[alerts["site"] == site["name"]][found.columns].reset_index(drop=True)
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False)


def test_a_hindcast_opens_with_its_track_record(monthly, parse):
    document = parse(text_of(monthly))
    sections = [section.attrs["id"] for section in document.all("section")]
    assert sections == ["cautions", "trust", "sources", "analyst", "about"]
    (scores,) = pd.read_csv(monthly / "scores.csv").itertuples()
    held = round(scores.coverage * scores.n / 100)
    assert f"1 month ahead held {held} of {scores.n} samples" in document.id("trust").text
    assert "was not compared with the usual level" in document.id("cautions").text
    assert numbers(document.rows("Scores")[0][1]) == pytest.approx([scores.crps], rel=0.005)


def test_shares_and_experiments_are_those_of_the_tables(monthly, parse):
    sources = parse(text_of(monthly)).id("sources")
    shares = pd.read_csv(monthly / "partition_by_state.csv").query("method == 'shapley'")
    (bar,) = [e for e in sources.all("div") if e.attrs.get("role") == "img"]
    for row in shares[shares["share"] > 0].itertuples():
        color = fq.plots.SOURCE_COLORS[row.term.removesuffix("[level]")]
        style = f"background:{color};flex-grow:{100 * row.share:.2f}"
        assert style in [part.attrs["style"] for part in bar.all("span")]
    gains = pd.read_csv(monthly / "monitoring.csv").set_index("experiment")["narrowing"]
    assert dict(sources.rows())["Sampling half as often"] == f"{-gains['half_as_often']:.0%} wider"
    assert f"by more than {gains['floor']:.0%}" in sources.text


def test_500_lakes_get_a_row_a_plot_and_a_dot_and_only_the_riskiest_are_read(many_lakes, parse):
    files, read = many_lakes
    overview = parse(files["report.html"]).id("overview")
    lakes = json.loads(files["summary.json"])["sites"]
    chances = [lake["forecast"][-1]["alerts"][0]["p_exceed_by"] for lake in lakes]
    assert chances == sorted(chances, reverse=True)
    assert read == [lake["name"] for lake in lakes[:12]]
    assert len(overview.kind("plot")) == len(overview.all("circle")) == 500
    assert len(files["report.html"]) < 2_000_000
    assert len(files["summary.txt"].splitlines()) < 50

    dots = {dot.text.partition(":")[0]: dot.attrs for dot in overview.all("circle")}
    x, y = np.array(
        [[dots[lake["name"]][axis] for axis in ("cx", "cy")] for lake in lakes], float
    ).T
    east, north = (np.array([lake[name] for lake in lakes]) for name in ("longitude", "latitude"))
    across, down = np.polyfit(east, x, 1)[0], np.polyfit(north, y, 1)[0]
    assert across > 0
    assert across / -down == pytest.approx(np.cos(np.radians(44)), rel=0.02)


def test_sites_without_a_forecast_are_named_at_the_top(weekly, parse, render, cove):
    with ResultsFile(weekly) as stored:
        archive = {"archive": stored.site(cove)["archive"].copy()}
        old = xr.DataTree(xr.Dataset(attrs={"name": "Old", "notes": "[]"}), archive)
        attrs = stored.attrs | {"skipped": json.dumps({"Pond": "It has 3 samples."})}
        document = parse(render(attrs, [old, stored.site(cove)]))
    assert "There is no forecast. At Pond and Old." in document.id("cautions").text
    assert "No forecast at Pond. It has 3 samples." in document.id("overview").text


def test_a_forecast_without_a_track_record_says_so(weekly, parse, render, cove):
    with ResultsFile(weekly) as stored:
        site = stored.site(cove)
        for name in ("hindcast", "track_record", "comparisons", "monitoring", "alert_record"):
            site[name] = site[name].to_dataset().isel(row=slice(0))
        document = parse(render(stored.attrs, [site]))
    assert "No sample could be checked" in document.id("cautions").text
    assert len(document.id("outlook").rows()) == 4
    assert not document.id("trust").all("table")


def test_the_printed_study_is_the_runs(weekly, parse, tmp_path):
    document = parse(text_of(weekly))
    (tmp_path / "study.toml").write_text(document.id("study").raw, encoding="utf-8")
    study = fq.load_study(tmp_path / "study.toml")
    assert (study.settings.threshold, study.settings.draws) == (1.5, 400)
    assert study.contents.models == ("BaseLM", "RW", "Ensemble")
    assert study.models["RW"] == fq.LinearModel("RW", intercept=False, autocorrelation=False)
    assert document.id("command").text.startswith("forecastuq forecast DATA")


def test_any_study_survives_as_toml():
    prior = {"normal": {"mean": -1e-7, "sd": float("inf")}}
    study = {
        "title": 'A "lake"\\\n\x7f 湖 🌊',
        "where": {"depth (m)": ["0.5"]},
        "refit": True,
        "model": {"a.b+c": {"drivers": [], "priors": {"beta_x y": prior}}},
    }
    assert tomllib.loads(study_toml(study | {"start": None})) == study


def test_importing_the_report_loads_nothing_slow():
    code = "import sys, forecastuq.report; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib", "pymc", "numba"} & set(loaded.stdout.split())
