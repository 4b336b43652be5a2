"""How the default model answers samples far beyond a lake's record, where it runs at 15."""

import numpy as np
import pandas as pd
import pytest
from lakes import steady_lake

import forecastuq as fq

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")


def next_week(*endings):
    """A row for each site, whose last samples are one of the endings."""
    sites = (steady_lake(end, seed=k).assign(site=f"S{k}") for k, end in enumerate(endings, 1))
    series = fq.read_series(pd.concat(sites), value="chl")
    fit = fq.fit("Adaptive", series, draws=1000)
    return fq.table(fq.forecast(fit, 1, threshold=100), "forecasts")


@pytest.mark.parametrize(
    ("ending", "median", "chance"),
    [
        pytest.param([400, 380, 420], (180, 700), (0.75, 1), id="bloom"),
        pytest.param([400, 380], (100, 700), (0.45, 1), id="confirmed"),
        pytest.param([40, 100, 250], (100, 700), (0.45, 1), id="growing"),
        pytest.param([0.5, 0.6, 0.5], (0, 3), (0, 0.01), id="crash"),
        pytest.param([400], (12, 40), (0.05, 0.3), id="unsettled"),
        pytest.param([400, 15], (12, 18), (0, 0.02), id="wild"),
    ],
)
def test_a_change_is_believed_once_it_is_confirmed(ending, median, chance):
    row = next_week(ending).iloc[0]
    assert median[0] < row["median"] < median[1] and chance[0] <= row.p_exceed <= chance[1]


def test_a_bloom_at_one_site_stays_there():
    blooming, calm = next_week([400, 380, 420], [14, 16, 15]).itertuples()
    assert blooming.median > 180 and np.log(calm.median / 15) == pytest.approx(0, abs=0.5)
