"""Which forecasts the archive keeps, as one file follows another. No model is fitted."""

import tarfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import forecastuq as fq
from forecastuq import schema
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.verification import Issued
from forecastuq.scale import Scale
from forecastuq.settings import Settings
from forecastuq.storage.results import table_to_dataset
from forecastuq.storage.spreadsheet import to_csv
from forecastuq.timeline import timeline
from forecastuq.workflow.given_futures import Futures
from forecastuq.workflow.plan import plan
from forecastuq.workflow.weekly import archive, identity, salvage
from forecastuq.workflow.weekly.earlier_runs import history_of

DAYS = np.concatenate([pd.date_range(f"{y}-06-01", periods=20, freq="W-TUE") for y in (2022, 2023)])
LAKE = pd.DataFrame({"date": DAYS, "chl": np.random.default_rng(1).lognormal(size=40)})
SCALE = Scale(True, 0.1)


def line_of(table, site="site"):
    return line_of_rows(tuple(zip(table["date"], table["chl"], strict=True)), site)


@cache
def line_of_rows(rows, site):
    table = pd.DataFrame(rows, columns=["date", "chl"]).assign(site=site)
    return timeline(fq.read_series(table, value="chl", cadence="week"), 2)


def redated(table, row, days):
    return table.assign(date=table["date"] + pd.to_timedelta(days * (table.index == row), "D"))


class Folder:
    """Each run forecasts a standard normal about its own number, so the runs can be told apart."""

    def __init__(self, *tables):
        self.record, self.runs = {}, 0
        for table in tables:
            self.run(table)

    def run(self, table, as_of="", **settings):
        line, self.runs = line_of(table), self.runs + 1
        cells = line.targets(line.now, 2)
        rows = pd.DataFrame(
            {"model": "M", "origin": line.origin_date(line.now).astype("M8[ns]")}
            | {"target": line.nominal[cells].astype("M8[ns]"), "horizon": [1, 2]}
            | {"season": line.season[cells], "step": line.step[cells]}
            | {"mean": float(self.runs), "sd": 1.0, "converged": True, "counts": False}
        )
        today = Issued(rows, np.tile(norm.ppf(LEVELS, self.runs), (2, 1)).astype("f4"))
        chosen = Settings(**settings)
        self.last = archive.amended(self.record, [today], line, SCALE, chosen, as_of=as_of)
        site = xr.DataTree.from_dict(self.last.groups)
        self.table, self.alerts = (
            archive.scored_archive(site, line),
            archive.alert_archive(site, line),
        )
        self.record = self.last.groups | {"archive": table_to_dataset(self.table)}
        return self

    @property
    def kept(self):
        return self.table["mean"].unique().tolist()


def test_only_the_latest_origin_is_replaced():
    folder = Folder(LAKE[:30], LAKE[:31], LAKE[:31])
    assert folder.kept == [1, 3]
    before = folder.table
    pd.testing.assert_frame_equal(folder.run(LAKE[:30]).table, before)
    assert "not the latest forecast" in folder.last.cautions[0]
    assert folder.run(LAKE[:32]).kept == [1, 3, 5] and not folder.last.cautions


def test_a_second_visit_leaves_one_forecast_for_its_step():
    twice = pd.concat([LAKE[:30], redated(LAKE[29:30], 29, 2).assign(chl=5)])
    folder = Folder(LAKE[:30], twice, LAKE[:30], pd.concat([twice, LAKE[30:31]]))
    assert folder.kept == [2, 4] and folder.table["crps"].notna().sum() == 1


@pytest.mark.parametrize("days", [-2, 2, 7, 31, 366])
@pytest.mark.parametrize("mended_with", [31, 32])
def test_a_mistyped_date_that_is_mended_leaves_no_trace(days, mended_with):
    folder = Folder(LAKE[:30], redated(LAKE[:31], 30, days), LAKE[:mended_with], LAKE[:33])
    first = folder.table[folder.table["horizon"] == 1]
    assert first["date"].is_unique and first["origin"].max() == LAKE["date"][32]
    assert {1, 3, 4} <= set(folder.kept)
    scored = folder.table.dropna(subset="value")
    np.testing.assert_allclose(scored["value"], LAKE.set_index("date")["chl"][scored["date"]])


def test_a_replay_adds_forecasts_and_changes_none_that_was_issued_later():
    folder = Folder()
    for rows in (30, 31):
        folder.run(LAKE[:rows], as_of=f"{LAKE['date'][rows - 1]:%Y-%m-%d}")
    assert folder.run(LAKE[:32]).kept == [1, 2, 3]
    for rows in (31, 32):
        assert folder.run(LAKE[:rows], as_of=f"{LAKE['date'][rows - 1]:%Y-%m-%d}").kept == [1, 2, 3]


def test_scores_outlive_the_seasons_that_are_cut_from_the_file():
    folder = Folder(LAKE[:14], LAKE[:15], LAKE[:36])
    before = folder.table
    pd.testing.assert_frame_equal(folder.run(LAKE[20:37]).table[:4], before[:4])
    assert before["crps"][:4].notna().all()


def test_alerts_keep_the_terms_of_their_day():
    folder = Folder().run(LAKE[:30], threshold=[2, 9], cost_loss=0.5).run(LAKE[:31], threshold=3)
    alerts = folder.run(LAKE[:32]).alerts.query("horizon == 1")
    assert alerts["threshold"].tolist() == [2, 9, 3]
    right = norm.sf(np.log([2.1, 9.1, 3.1]), [1, 1, 2])
    np.testing.assert_allclose(alerts["p_exceed"], right, atol=1e-3)
    np.testing.assert_array_equal(alerts["act"], [1, 0, np.nan])


def test_an_archive_rebuilt_from_its_table_scores_as_the_whole_one_would(tmp_path):
    whole, rebuilt = Folder(LAKE[:30], LAKE[:31]), Folder()
    (tmp_path / "archive.csv").write_text(to_csv(whole.table))
    rebuilt.record = salvage.from_csv(tmp_path / "archive.csv", lambda name: None)["site"]
    rebuilt.runs = whole.runs
    np.testing.assert_allclose(
        rebuilt.run(LAKE[:34]).table["crps"], whole.run(LAKE[:34]).table["crps"], rtol=1e-4
    )
    (tmp_path / "archive.csv").write_text(to_csv(whole.table)[:-160])
    with pytest.raises(fq.InputError, match="all that is left"):
        salvage.from_csv(tmp_path / "archive.csv", lambda name: SCALE)


def test_a_site_is_known_by_its_samples_and_not_by_its_zeros():
    sparse = LAKE.assign(chl=LAKE["chl"].where(LAKE.index % 4 == 0, 0))
    seen = archive.samples_group(archive.samples_in(line_of(sparse[:30])), "week")
    corrected = sparse.assign(chl=sparse["chl"].mask(sparse.index == 4, 9).round(3))
    other = sparse.assign(chl=sparse["chl"] * 1.5)
    assert (
        identity.agree(seen, line_of(corrected)) and identity.agree(seen, line_of(other)) is False
    )
    arrived = {"A": line_of(other, "A"), "B": line_of(sparse, "B")}
    assert identity.respelt({"Old": seen}, arrived) == {"B": "Old"}


@pytest.mark.parametrize(("units", "refused"), [("µg/l", False), ("ppb", False), ("mg/L", True)])
def test_other_units_are_refused_and_another_spelling_is_not(tmp_path, units, refused):
    before = schema.Archive({"variable": "chl", "units": "ug/L"})
    try:
        identity.check_quantity(tmp_path, before, schema.Series({"name": "chl", "units": units}))
    except fq.InputError as error:
        assert refused and units in str(error)
    else:
        assert not refused


@pytest.mark.parametrize("lost", [[], ["results.nc"]])
def test_a_folder_from_the_first_release_gives_its_archive(root, tmp_path, lost):
    with tarfile.open(root / "tests/releases/3ee2510/stored.tar.xz") as stored:
        stored.extractall(tmp_path, filter="data")
    out, series = tmp_path / "weekly", fq.read_series(tmp_path / "lake.csv", value="density")
    for name in lost:
        (out / name).unlink()
    planned = plan("forecast", series, Settings(), Futures(), models=["RW"])
    with history_of(out, planned) as history:
        tables = [
            archive.scored_archive(xr.DataTree.from_dict(history.record(name)), site.own.line)
            for name, site in planned.sites.items()
        ]
    before, after = pd.read_csv(out / "archive.csv"), pd.concat(tables, ignore_index=True)
    as_issued = ["model", "site", "horizon", "mean", "median", "lower", "upper", "p_exceed"]
    pd.testing.assert_frame_equal(after[as_issued], before[as_issued], check_dtype=False)
    assert after["crps"].notna().sum() > before["crps"].notna().sum() > 0
