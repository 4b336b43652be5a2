import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from forecastuq.forecasting.quantiles import quantiles

LEVELS = np.array([0, 0.025, 0.25, 0.5, 0.501, 0.975, 1])


@settings(derandomize=True, deadline=None, database=None)
@given(arrays("f4", array_shapes(max_side=20), elements=st.floats(-(2**100), 2**100, width=32)))
def test_any_array_agrees_with_numpy(draws):
    expected = np.moveaxis(np.quantile(draws.astype(float), LEVELS, axis=-1), 0, -1)
    np.testing.assert_allclose(
        quantiles(draws, LEVELS), expected, rtol=1e-6, atol=1e-6 * np.abs(draws).max() + 1e-44
    )


def test_ties_and_long_tails_give_the_exact_order_statistics():
    normal = np.random.default_rng(1).standard_normal((3, 8001))
    for draws in (normal, np.exp(5 * normal), normal.round(), 1e6 + normal):
        ranks = np.array([0, 250, 4000, 4125, 8000])
        expected = np.sort(draws.astype("f4"))[:, ranks]
        np.testing.assert_array_equal(quantiles(draws, ranks / 8000), expected)


def test_an_overflow_spoils_only_the_quantiles_that_reach_it():
    draws = np.array([3.0, np.inf, 1.0, 2.0, 4.0])
    assert quantiles(draws, np.array([0.25, 0.5])).tolist() == [2, 3]
