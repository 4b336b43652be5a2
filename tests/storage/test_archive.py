"""Which forecasts the archive keeps, as one file follows another. No model is fitted."""

import tarfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import forecastuq as fq
from forecastuq.core import schema
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import timeline
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.verification import ForecastRows
from forecastuq.runs.given_futures import Futures
from forecastuq.runs.output.history import history_of
from forecastuq.runs.plan import plan
from forecastuq.storage.archive import identity, record, recovery, updating
from forecastuq.storage.folder import publishing
from forecastuq.storage.results import table_to_dataset
from forecastuq.storage.samples import samples_group, samples_in
from forecastuq.storage.spreadsheet import to_csv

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

    def run(self, table, as_of="", scale=SCALE, **settings):
        line, self.runs = line_of(table), self.runs + 1
        cells = line.targets(line.now, 2)
        rows = pd.DataFrame(
            {"model": "M", "origin": line.origin_date(line.now).astype("M8[ns]")}
            | {"target": line.nominal[cells].astype("M8[ns]"), "horizon": [1, 2]}
            | {"season": line.season[cells], "step": line.step[cells]}
            | {"mean": float(self.runs), "sd": 1.0, "converged": True, "counts": False}
        )
        today = ForecastRows(rows, np.tile(norm.ppf(LEVELS, self.runs), (2, 1)).astype("f4"))
        chosen = Settings(**settings)
        self.last = updating.amended(self.record, [today], line, scale, chosen, as_of=as_of)
        site = xr.DataTree.from_dict(self.last.groups())
        self.table = record.scored_archive(site, line)
        self.alerts = record.alert_archive(site, line, self.table)
        tables = {"archive": self.table, "alert_archive": self.alerts}
        self.record = self.last.groups() | {k: table_to_dataset(t) for k, t in tables.items()}
        return self

    @property
    def kept(self):
        """The runs whose forecasts stand."""
        return self.table.query("not withdrawn")["mean"].unique().tolist()

    @property
    def withdrawn(self):
        return self.table.query("withdrawn")["mean"].unique().tolist()

    def as_tables(self, folder):
        """The record as it is rebuilt from its CSV files."""
        (folder / "archive.csv").write_text(to_csv(self.table))
        (folder / "alert_archive.csv").write_text(to_csv(self.alerts))
        return recovery.from_csv(folder / "archive.csv", lambda name: SCALE)["site"]


def test_only_the_latest_origin_is_replaced():
    folder = Folder(LAKE[:30], LAKE[:31], LAKE[:31])
    assert folder.kept == [1, 3] and folder.withdrawn == [2]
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
def test_a_mistyped_date_that_is_mended_withdraws_its_forecast(days, mended_with):
    folder = Folder(LAKE[:30], redated(LAKE[:31], 30, days), LAKE[:mended_with], LAKE[:33])
    first = folder.table.query("horizon == 1 and not withdrawn")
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


@pytest.mark.parametrize(
    "older",
    [
        LAKE[:31].assign(chl=LAKE["chl"] * (1 + (LAKE.index == 30))),
        pd.concat([LAKE[:31], redated(LAKE[19:20], 19, 14)]),
        redated(LAKE[:31], 30, -3),
        redated(LAKE[:31], 30, 31),
    ],
    ids=["value since corrected", "stray row since deleted", "early date", "late date"],
)
def test_an_older_copy_with_a_mistake_that_has_been_mended_changes_nothing(older):
    folder = Folder(LAKE[:30], older).run(LAKE[:31], threshold=2).run(LAKE[:32], threshold=2)
    table, alerts = folder.table, folder.alerts
    pd.testing.assert_frame_equal(folder.run(older, threshold=2).table, table)
    pd.testing.assert_frame_equal(*(t.reset_index(drop=True) for t in (folder.alerts, alerts)))
    assert "not the latest forecast" in folder.last.cautions[0]


def test_two_dates_that_were_typed_too_late_do_not_hold_the_archive_up():
    once = redated(LAKE[:31], 30, 31)
    twice = pd.concat([once, redated(LAKE[31:32], 31, 31)])
    folder = Folder(LAKE[:30], once, twice, LAKE[:32])
    assert folder.kept == [1, 4] and folder.withdrawn == [2, 3]


def test_a_forecast_that_a_wrong_file_displaced_stands_again():
    wrong = LAKE[:31].assign(chl=LAKE["chl"] * (1 + (LAKE.index == 30)))
    folder = Folder(LAKE[:30], LAKE[:31], wrong)
    assert folder.kept == [1, 3]
    assert folder.run(LAKE[:32]).kept == [1, 2, 4] and folder.withdrawn == [3]


@pytest.mark.parametrize("seed", range(4))
def test_the_record_only_grows_through_any_history(seed, tmp_path):
    """Samples arrive and are corrected, dates are mistyped, and older files and backups return."""
    rng, folder, truth, rows = np.random.default_rng(seed), Folder(), LAKE.copy(), 24
    files, backups, said = [LAKE[:22]], [], pd.DataFrame()
    for _ in range(14):
        event = rng.choice(["sample", "sample", "correction", "typo", "older", "restore"])
        rows += event in ("sample", "typo")
        if event == "correction":
            truth.loc[rng.integers(rows - 3, rows), "chl"] *= 1.5
        file = truth[:rows].copy()
        if event == "typo":
            file = redated(file, rows - 1, rng.choice([-2, 7, 31]))
        if event == "older":
            file = files[rng.integers(len(files))]
        if event == "restore" and backups:
            left = folder.as_tables(tmp_path) if rng.random() < 0.5 else folder.record
            folder.record = updating.merged([backups[rng.integers(len(backups))], left])
        standing = folder.kept if folder.runs else []
        folder.run(file, threshold=2)
        if event == "older" and folder.last.cautions:
            assert folder.kept == standing
        files.append(file), backups.append(folder.record)

        now = folder.table[["origin", "horizon", "mean", "median", "upper", "p_exceed"]].round(
            dict.fromkeys(["median", "upper", "p_exceed"], 3)
        )
        said = pd.concat([said, now]).drop_duplicates()
        assert len(said) == len(now) == len(folder.alerts)
        assert (
            not folder.table.query("not withdrawn").duplicated(["season", "step", "horizon"]).any()
        )
        assert folder.table.query("withdrawn")["crps"].isna().all()
        assert folder.alerts["withdrawn"].sum() == folder.table["withdrawn"].sum()

    # Whatever went before, the true file is taken, and every score is against it.
    folder.run(truth[: rows + 2])
    assert folder.runs in folder.kept
    scored = folder.table.dropna(subset="value")
    np.testing.assert_allclose(scored["value"], truth.set_index("date")["chl"][scored["date"]])


@pytest.mark.parametrize(
    "change",
    [{"scale": Scale(log=False)}, {"scale": Scale(True, 2)}, {"threshold": 9}, {"interval": 0.5}],
    ids=str,
)
def test_scores_under_other_terms_have_rows_of_their_own(change):
    folder = Folder().run(LAKE[:30], threshold=2).run(LAKE[:31], threshold=2)
    for rows in (32, 33):
        folder.run(LAKE[:rows], **{"threshold": 2} | change)
    scores = record.archive_scores(folder.table).query("horizon == 1")
    crps = folder.table.query("horizon == 1")["crps"].to_numpy()
    assert scores["n"].tolist() == [2, 1]
    np.testing.assert_allclose(scores["crps"], [crps[:2].mean(), crps[2]])


def test_an_archive_rebuilt_from_its_table_scores_as_the_whole_one_would(tmp_path):
    whole, rebuilt = Folder(LAKE[:30], LAKE[:31]), Folder()
    whole.run(LAKE[:32], scale=Scale(log=False), interval=0.8, threshold=[2, 9], cost_loss=0.5)
    rebuilt.record, rebuilt.runs = whole.as_tables(tmp_path), whole.runs
    np.testing.assert_allclose(
        rebuilt.run(LAKE[:34]).table["crps"], whole.run(LAKE[:34]).table["crps"], rtol=1e-4
    )
    pd.testing.assert_frame_equal(rebuilt.alerts, whole.alerts, check_dtype=False)
    (tmp_path / "archive.csv").write_text(to_csv(whole.table)[:-160])
    with pytest.raises(fq.InputError, match="all that is left"):
        recovery.from_csv(tmp_path / "archive.csv", lambda name: SCALE)


def test_a_site_is_known_by_its_samples_and_not_by_its_zeros():
    sparse = LAKE.assign(chl=LAKE["chl"].where(LAKE.index % 4 == 0, 0))
    seen = samples_group(samples_in(line_of(sparse[:30])), "week")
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
    with publishing(out) as staging, history_of(staging, planned) as history:
        tables = []
        for name, site in planned.sites.items():
            samples = samples_group(samples_in(site.line), "week")
            groups = xr.DataTree.from_dict(history.record(name) | {"samples": samples})
            tables.append(record.scored_archive(groups, site.line))
    before, after = pd.read_csv(out / "archive.csv"), pd.concat(tables, ignore_index=True)
    as_issued = ["model", "site", "horizon", "mean", "median", "lower", "upper", "p_exceed"]
    pd.testing.assert_frame_equal(after[as_issued], before[as_issued], check_dtype=False)
    assert after["crps"].notna().sum() > before["crps"].notna().sum() > 0
