import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from forecastuq import chaos
from forecastuq.core.errors import InputError

TRUTH = stats.lognorm(0.5)


@pytest.fixture(scope="module")
def surrogate():
    """Its first output follows TRUTH, and its second is constant."""
    return chaos.expand(
        lambda x, y: np.column_stack([np.exp(x) * y, 0 * x]),
        {"x": stats.norm(0, 0.3), "y": stats.lognorm(0.4)},
    )


def test_it_stands_in_for_the_model_even_after_pickling(surrogate):
    values = pickle.loads(pickle.dumps(surrogate))(x=[-0.5, 0, 0.5], y=2)
    assert_allclose(values[:, 0], 2 * np.exp([-0.5, 0, 0.5]), rtol=1e-6)


def test_quantiles_exceedance_and_density(surrogate):
    levels, at = [0.05, 0.5, 0.95], [0.7, 1.5, 3]
    assert_allclose(surrogate.quantile(levels)[:, 0], TRUTH.ppf(levels), rtol=0.005)
    assert_allclose(surrogate.exceedance(2), [TRUTH.sf(2), 0], atol=0.002)
    density = surrogate.density(at)
    assert_allclose(density[:, 0], TRUTH.pdf(at), atol=0.03)
    assert density[:, 1].isnull().all()


def test_it_refuses_what_it_cannot_answer(surrogate):
    with pytest.raises(InputError, match="each of x, y"):
        surrogate(x=1)
    with pytest.raises(InputError, match="only for y from 0"):
        surrogate(x=1, y=-1)
    with pytest.raises(InputError, match="from 0 to 1"):
        surrogate.quantile(95)


@pytest.mark.parametrize("method", ["collocation", "sparse", "regression"])
def test_a_low_degree_warns_at_the_callers_line(ishigami, method):
    with pytest.warns(chaos.TruncationWarning, match="Raise the degree") as caught:
        chaos.propagate(ishigami.f, ishigami.inputs, method, 4)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("degree", [6, 7])
@pytest.mark.parametrize("f", [np.sin, np.cos])
def test_symmetry_does_not_hide_the_error(f, degree):
    with pytest.warns(chaos.TruncationWarning):
        chaos.expand(lambda x: f(8 * x), {"x": stats.uniform(-1, 2)}, degree=degree)


@pytest.mark.parametrize("method", ["collocation", "regression"])
def test_the_estimated_error_is_of_the_true_size(method):
    def f(x, y):
        return 1 / (1 + (x + y) ** 2)

    inputs = {"x": stats.norm(), "y": stats.uniform()}
    expansion = chaos.expand(f, inputs, method, tolerance=1)
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=20_000), rng.random(20_000)
    true = np.mean((expansion(x=x, y=y) - f(x, y)) ** 2) / f(x, y).var()
    assert true / 3 < expansion.truncation_error < 3 * true
