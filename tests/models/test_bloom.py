"""models/bloom.py: its equations, recovery, and the reading of real springs."""

import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import forecastuq as fq
from forecastuq.chaos import bloom

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def worked(root):
    return runpy.run_path(str(root / "models/bloom.py"))


def test_its_step_is_the_papers_model(worked):
    path = worked["bloom_model"](0.03, 0.2).step.solve(
        {"N": 0.22, "P": 0.001}, np.arange(0, 106, 7), **worked["TRUTH"]
    )
    assert_allclose(path, bloom.simulate(np.arange(0, 106, 7)), rtol=0.01)


@pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")
@pytest.mark.long
def test_it_recovers_simulated_blooms_and_their_peak(worked):
    fit = fq.fit(
        worked["bloom_model"](0.03, 0.2), worked["simulate"](), offset=0, draws=400, chains=2
    )
    found = worked["recovery"](fit)
    assert (abs(found["mean"] - found["truth"]) < 0.75 * (found["upper"] - found["lower"])).all()
    # These are learnt from the samples: their priors span a factor of 5 or more.
    learnt = found.loc[["B", "N0", "head_start", "delta"]]
    assert (learnt["upper"] < 2 * learnt["lower"]).all()

    def peak(B, N0, P0, head_start, delta, alpha):
        gamma = worked["conversion"]({"head_start": head_start, "delta": delta, "B": B, "N0": N0})
        return bloom.peak(B=B, N0=N0, P0=P0, gamma=gamma, delta=delta, alpha=alpha)

    result = fq.chaos.propagate(peak, fit)
    assert (abs(result["mean"] - bloom.peak()) < 3 * result["sd"]).all()


def test_it_reads_the_last_springs_of_one_site(worked, tmp_path):
    dates = pd.date_range("2001", "2013-12", freq="14D")
    table = pd.DataFrame({"site": ["a", "b"] * len(dates), "date": dates.repeat(2), "value": 1.0})
    table.to_csv(tmp_path / "lake.csv")
    springs = worked["read_springs"](tmp_path / "lake.csv", "b")
    assert set(springs["site"]) == {"b"} and springs["date"].min().year == 2004
    assert set(springs["date"].dt.month) == {2, 3, 4, 5, 6}
    with pytest.raises(fq.InputError, match="a, b"):
        worked["read_springs"](tmp_path / "lake.csv")
