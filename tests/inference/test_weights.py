import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from forecastuq.inference import weights


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_pareto_k_recovers_the_tail_of_pareto_weights(shape):
    draws = stats.genpareto(shape).rvs((40, 7500), random_state=np.random.default_rng(1))
    found = [weights.pareto_k(row / row.sum()) for row in draws]
    assert np.mean(found) == pytest.approx(shape, abs=0.05)


def test_equal_weights_are_healthy():
    even = weights.normalised(np.full(1000, -1e4))
    assert weights.effective_size(even) == pytest.approx(1000)
    assert weights.pareto_k(even) == 0


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(-20, 20), min_size=1, max_size=30), st.floats(0, 0.999))
def test_resampling_gives_each_draw_its_share_to_within_one(log_weights, offset):
    shares = weights.normalised(np.array(log_weights))
    counts = np.bincount(weights.resample(shares, 100, offset), minlength=len(shares))
    assert np.abs(counts - 100 * shares).max() < 1 + 1e-9
