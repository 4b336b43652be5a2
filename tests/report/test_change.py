"""What the report says has changed since the last forecast, and why."""

from types import SimpleNamespace

import pandas as pd
import pytest

from forecastuq.report.past import revision
from forecastuq.report.words import prose
from forecastuq.report.words.wording import Wording

TERMS = Wording("chla", "µg/L", "week")
DAYS = pd.date_range("2024-07-04", periods=3, freq="7D")


def last_week(sample, median=2.0):
    """A forecast of 2 for today, when `sample` came, and of `median` for next week."""
    rows = {"origin": DAYS[0], "date": DAYS[1:], "horizon": [1, 2], "median": [2.0, median]}
    rows |= {"lower": 0.5, "upper": 8.0, "value": [sample, None], "censored": 0}
    table = pd.DataFrame(rows).astype({"value": float})
    return table.assign(
        bias=table["median"] - table["value"],
        covered=table["value"].between(0.5, 8),
        pit=table["value"] / (table["value"] + 2),
    )


@pytest.mark.parametrize(
    ("archive", "replay", "now", "said"),
    [
        (
            last_week(9),
            last_week(9),
            5,
            "forecast of 4 Jul, the expected level is up from 2, "
            "because the latest sample, 9 µg/L, was far above the 2 expected.",
        ),
        (
            pd.DataFrame(),
            last_week(1),
            1,
            "replayed forecast of 4 Jul, the expected level is down from 2, because",
        ),
        (
            last_week(1),
            last_week(1),
            5,
            "was below the 2 expected. So the change has another cause",
        ),
        (last_week(None), last_week(None), 2.1, "about the same. There is no new sample"),
        (last_week(2), last_week(2, median=4), 4, "the model have also changed"),
        (last_week(3)[:1], last_week(3)[:1], 3, "The latest sample, 3 µg/L, was"),
        (pd.DataFrame(), last_week(3)[:0], 3, "no earlier forecast"),
    ],
)
def test_a_change_is_put_down_to_its_cause(archive, replay, now, said):
    outlook = pd.DataFrame([{"origin": DAYS[1], "date": DAYS[2], "horizon": 1, "median": now}])
    before = revision(outlook.iloc[0], archive, replay)
    found = SimpleNamespace(revision=before, outlook=outlook, earlier_chance=None)
    assert said in prose.change(found, TERMS)
