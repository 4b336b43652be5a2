import numpy as np
import pandas as pd
import pytest
from scipy import stats

from forecastuq.core.errors import InputError
from forecastuq.data import read_candidates, read_series
from forecastuq.data.screening import screen


@pytest.fixture(scope="module")
def sunapee(root):
    return pd.read_csv(root / "data/sunapee/site1_weekly.csv")


def test_the_eight_drivers_of_the_paper_are_selected_as_scipy_would(sunapee):
    table = screen(read_candidates(sunapee, value="density"))
    training = sunapee.query("season < 2015")
    assert table["selected"].tolist() == [True] * 8
    assert table["rho"].abs().is_monotonic_decreasing
    for row in table.itertuples():
        expected = stats.spearmanr(training["density"], training[row.driver], nan_policy="omit")
        assert (row.rho, row.p) == pytest.approx((expected.statistic, expected.pvalue))
    assert table["p_holm"].min() == pytest.approx(8 * table["p"].min())


def test_held_out_seasons_have_no_say(sunapee):
    edited = sunapee.copy()
    edited.loc[edited["season"] >= 2015, ["density", "gdd"]] = 1e6
    before, after = (screen(read_candidates(t, value="density")) for t in (sunapee, edited))
    pd.testing.assert_frame_equal(before, after)


def test_anomalies_tell_a_cause_from_a_shared_season(sunapee):
    rng = np.random.default_rng(0)
    cycle, cause = sunapee["week"] / 3, rng.normal(size=160)
    table = sunapee.assign(
        density=np.exp(cycle + cause), cause=cause, bystander=cycle + rng.normal(size=160)
    )
    found = screen(read_series(table, value="density", drivers=["cause", "bystander"]))
    found = found.set_index("driver")
    assert found["selected"].all()
    assert found.loc["cause", "anomaly_p_holm"] < 1e-6
    assert found.loc["bystander", "anomaly_p_holm"] > 0.05


def test_sites_are_screened_apart_and_short_ones_skipped(sunapee):
    parts = {"a": sunapee, "b": sunapee.assign(gdd=-sunapee["gdd"]), "c": sunapee[:5]}
    table = pd.concat(part.assign(site=site) for site, part in parts.items())
    found = screen(read_series(table, value="density", drivers=["gdd"]))
    assert found["site"].tolist() == ["a", "b"]
    assert found["rho"].sum() == pytest.approx(0)
    assert found.attrs["notes"][-1].endswith(": c.")


def test_driver_with_nothing_in_training_is_not_selected(sunapee):
    table = sunapee.assign(gdd=sunapee["gdd"].where(sunapee["season"] > 2014))
    found = screen(read_series(table, value="density", drivers=["gdd"])).iloc[0]
    assert (found["n"], found["selected"], np.isnan(found["rho"])) == (0, False, True)


def test_nothing_to_screen(sunapee):
    with pytest.raises(InputError, match="no drivers"):
        screen(read_series(sunapee, value="density"))
    with pytest.raises(InputError, match="start="):
        screen(read_series(sunapee, value="density", drivers=["gdd"], start=2009))
