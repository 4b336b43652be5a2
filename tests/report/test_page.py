import gc
import json
import shutil
import subprocess
import sys
import tomllib
import weakref

import matplotlib
import pandas as pd
import pytest
import xarray as xr

import forecastuq as fq
from forecastuq.report import page, render
from forecastuq.report.recipe import study_file
from forecastuq.storage.results import Stored


def text_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def numbers(cell):
    return [float(part.replace("−", "-").replace(",", "")) for part in cell.split(" to ")]


def test_the_numbers_are_those_of_forecasts_csv(weekly, parse):
    forecasts = pd.read_csv(weekly / "forecasts.csv")
    articles = parse(text_of(weekly)).id("outlook").all("article")
    assert len(articles) == 2
    for article in articles:
        rows = forecasts[forecasts["site"] == article.all("h3")[0].text]
        rows = rows[rows["model"] == "Ensemble"]
        assert len(rows) == 4
        for shown, row in zip(article.rows(), rows.itertuples(), strict=True):
            assert pd.Timestamp(shown[0]) == pd.Timestamp(row.date)
            wanted = [row.median, row.lower, row.upper]
            assert numbers(shown[1]) + numbers(shown[2]) == pytest.approx(wanted, rel=0.005)
            chance = float(shown[3].split()[-1].rstrip("%")) / 100
            assert chance == pytest.approx(row.p_exceed, abs=0.01 if " " in shown[3] else 0.005)
        assert f"Expect about {article.rows()[0][1]} µg/L" in article.text


def test_the_overview_puts_the_highest_chance_first(weekly, parse):
    forecasts = pd.read_csv(weekly / "forecasts.csv").query("model == 'Ensemble'")
    highest = forecasts.groupby("site")["p_exceed"].max().sort_values(ascending=False)
    rows = [row for row in parse(text_of(weekly)).id("overview").rows() if len(row) == 3]
    for row, (site, chance) in zip(rows, highest.items(), strict=True):
        assert row[0].startswith(site)
        assert row[2].startswith(f"{chance:.0%}")


def test_another_threshold_changes_the_chances_and_the_alerts(weekly, parse, tmp_path, cove):
    shutil.copy(weekly / "results.nc", tmp_path)
    fq.write_report(tmp_path, threshold=0.8)
    before, after = parse(text_of(weekly)), parse(text_of(tmp_path))
    for old, new in zip(before.id("outlook").rows(), after.id("outlook").rows(), strict=True):
        assert old[:3] == new[:3]
        assert int(new[3].rstrip("%")) > int(old[3].split()[-1].rstrip("%"))
    assert "threshold, 0.8" in after.all("img")[0].lettering()

    past = fq.table(fq.load(weekly), "hindcast").dropna(subset="value")
    past = past[(past["site"] == cove) & (past["model"] == "Ensemble") & (past["horizon"] == 1)]
    for document, threshold in ((before, 1.5), (after, 0.8)):
        hits, misses, false_alarms, quiet = map(int, document.rows("Alerts")[0][1:])
        assert hits + misses == (past["value"] > threshold).sum()
        assert hits + false_alarms == (past["median"] > threshold).sum()
        assert hits + misses + false_alarms + quiet == len(past)


def test_names_appear_as_typed(weekly, parse, cove):
    document = parse(text_of(weekly))
    articles = document.id("outlook").all("article")
    for article, name in zip(articles, [cove, "_north 湖"], strict=True):
        (image,) = article.all("img")
        assert article.all("h3")[0].text == name
        assert name in image.attrs["alt"]
        assert name in image.lettering()
    assert "Cove" not in [bold.text for bold in document.all("b")]


def test_the_page_owes_nothing_to_the_users_style(weekly):
    with Stored(weekly) as stored, matplotlib.rc_context({"font.size": 30, "axes.grid": True}):
        assert render(stored.attrs, stored.sites()) == text_of(weekly)
        assert matplotlib.rcParams["font.size"] == 30


def test_a_hindcast_opens_with_its_track_record(monthly, parse):
    document = parse(text_of(monthly))
    sections = [section.attrs["id"] for section in document.all("section")]
    assert sections == ["cautions", "trust", "sources", "analyst"]
    (scores,) = pd.read_csv(monthly / "scores.csv").itertuples()
    held = round(scores.coverage * scores.n / 100)
    assert f"1 month ahead held {held} of {scores.n} samples" in document.id("trust").text
    assert "was not compared with the usual level" in document.id("cautions").text
    assert numbers(document.rows("Scores")[0][1]) == pytest.approx([scores.crps], rel=0.005)


def test_shares_and_experiments_are_those_of_the_tables(monthly, parse):
    sources = parse(text_of(monthly)).id("sources")
    shares = pd.read_csv(monthly / "partition.csv").query("method == 'sequential'")
    (bar,) = [e for e in sources.all("div") if e.attrs.get("role") == "img"]
    for row in shares[shares["share"] > 0].itertuples():
        style = f"background:{fq.plots.SOURCE_COLORS[row.term]};flex-grow:{100 * row.share:.2f}"
        assert style in [part.attrs["style"] for part in bar.all("span")]
    gains = pd.read_csv(monthly / "monitoring.csv").set_index("experiment")["narrowing"]
    assert dict(sources.rows())["Sampling half as often"] == f"{-gains['half_as_often']:.0%} wider"
    assert f"by more than {gains['floor']:.0%}" in sources.text


def test_many_sites_get_a_row_each_and_are_not_kept(weekly, parse, monkeypatch, cove):
    monkeypatch.setattr(page, "DETAILED_SITES", 1)
    seen = []

    def sites(model):
        for number in range(6):
            site = model.copy()
            site.attrs["name"] = name = f"Lake {number}"
            site["observed_data"] = model["observed_data"].to_dataset().assign_coords(site=[name])
            seen.append(weakref.ref(site))
            if number == 5:
                gc.collect()
                assert [ref() for ref in seen[:4]] == [None] * 4
            yield site

    with Stored(weekly) as stored:
        document = parse(render(stored.attrs, sites(stored.site(cove))))
    assert sum(row[0].startswith("Lake") for row in document.id("overview").rows()) == 6
    assert len(document.id("outlook").all("article")) == 1
    assert "Only the first 1 of the 6 sites" in document.id("overview").text


def test_sites_without_a_forecast_are_named_at_the_top(weekly, parse, cove):
    with Stored(weekly) as stored:
        archive = {"archive": stored.site(cove)["archive"].copy()}
        old = xr.DataTree(xr.Dataset(attrs={"name": "Old", "notes": "[]"}), archive)
        attrs = stored.attrs | {"skipped": json.dumps({"Pond": "It has 3 samples."})}
        document = parse(render(attrs, [old, stored.site(cove)]))
    assert "There is no forecast. At Pond and Old." in document.id("cautions").text
    assert "No forecast at Pond. It has 3 samples." in document.id("overview").text


def test_a_forecast_without_a_track_record_says_so(weekly, parse, cove):
    with Stored(weekly) as stored:
        site = stored.site(cove)
        for name in ("hindcast", "track_record", "comparisons", "monitoring"):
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
    assert tomllib.loads(study_file(study | {"start": None})) == study


def test_importing_the_report_loads_nothing_slow():
    code = "import sys, forecastuq.report; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib", "pymc", "numba"} & set(loaded.stdout.split())
