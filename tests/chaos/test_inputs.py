import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from forecastuq import chaos
from forecastuq.chaos.distributions import parse
from forecastuq.core.errors import InputError

DISTRIBUTIONS = {
    "narrow normal": stats.norm(1e6, 1e-3),
    "narrow uniform": stats.uniform(1e6, 1e-2),
    "large lognormal": chaos.lognormal(500, 0.3),
    "shifted lognormal": stats.lognorm(s=0.5, loc=-3, scale=200),
    "beta": stats.beta(2, 5, 10, 3),
    "arcsine beta": stats.beta(0.5, 0.5),
    "narrow beta": stats.beta(3000, 9000),
    "gamma": stats.gamma(3, scale=40),
    "spiked gamma": stats.gamma(0.1),
    "narrow gamma": stats.gamma(1e6),
    "exponential": stats.expon(1, 2),
    "truncated": stats.truncnorm(-1, 2, 5, 3),
    "truncated on one side": stats.truncnorm(-1, np.inf),
    "truncated far away": stats.truncnorm(-1000, 1000, 7),
    "truncated exponential": stats.truncexpon(3),
    "log-uniform": stats.loguniform(0.1, 10),
    "weibull": stats.weibull_min(2),
    "gumbel": stats.gumbel_r(3, 2),
}


@pytest.mark.parametrize("degree", [15, 60, 150])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_an_inputs_own_moments_are_recovered(name, degree):
    x = DISTRIBUTIONS[name]
    mean, variance, skewness = x.stats("mvs")
    result = chaos.propagate(lambda x: x, {"x": x}, degree=degree)
    assert abs(result["mean"] - mean) < 1e-6 * np.sqrt(variance)
    assert_allclose(result["sd"], np.sqrt(variance), rtol=1e-6)
    assert_allclose(result["skewness"], skewness, atol=1e-5)


@pytest.mark.parametrize("name", ["beta", "gamma", "truncated", "large lognormal", "weibull"])
def test_a_curved_model_matches_adaptive_quadrature(name):
    x = DISTRIBUTIONS[name]
    centre, width = x.mean(), 4 * x.std()

    def f(x):
        return np.cos((x - centre) / width)

    expansion = chaos.expand(f, {"x": x}, degree=60)
    assert_allclose(expansion.summary()["mean"], x.expect(f), rtol=1e-6)
    assert_allclose(expansion(x=x.ppf([0.1, 0.8])), f(x.ppf([0.1, 0.8])), atol=1e-4)


@pytest.mark.parametrize("method", ["sparse", "regression", "quasi_monte_carlo"])
def test_other_methods_keep_a_narrow_normal(method):
    inputs = dict.fromkeys("xy", stats.norm(1e6, 1e-3))
    result = chaos.propagate(lambda x, y: x + y, inputs, method)
    assert_allclose(result["sd"], np.sqrt(2) * 1e-3, rtol=0.01)
    assert_allclose(result["sobol_total"], 0.5, atol=0.01)


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="needs SciPy 1.15")
def test_scipys_newer_distributions():
    result = chaos.propagate(lambda x: x, {"x": stats.truncate(stats.Normal(), -1, 2)})
    assert_allclose(result["sd"], stats.truncnorm(-1, 2).std())


def test_discrete_inputs_need_monte_carlo():
    inputs = {"x": stats.poisson(4)}
    with pytest.raises(InputError, match="monte_carlo"):
        chaos.propagate(lambda x: x, inputs)
    result = chaos.propagate(lambda x: x, inputs, "monte_carlo")
    assert abs(result["mean"] - 4) < 4 * result["mean_se"]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({}, "No input is random"),
        ([stats.norm()], "map names"),
        ({"x": stats.norm}, "frozen"),
        ({"x": stats.multivariate_normal([0, 0])}, "one variable"),
        ({"x": stats.norm([0, 1])}, "arrays as parameters"),
        ({"x": stats.norm(0, 0)}, "impossible parameters"),
        ({"x": np.nan}, "finite"),
        ({"a:b": stats.norm()}, "without ':'"),
    ],
)
def test_bad_inputs_are_explained(inputs, message):
    with pytest.raises(InputError, match=message):
        chaos.propagate(lambda **x: 0, inputs)


@pytest.mark.parametrize(
    ("text", "mean", "sd"),
    [
        ("uniform:1,4", 2.5, np.sqrt(0.75)),
        (" Normal(3, 2) ", 3, 2),
        ("lognormal:400,0.5", 400, 200),
        ("gamma:4,0.25", 4, 1),
        ("beta:2,2,1,3", 2, np.sqrt(0.2)),
        ("truncnormal:1,2,1,inf", 1 + np.sqrt(8 / np.pi), 2 * np.sqrt(1 - 2 / np.pi)),
    ],
)
def test_text_is_read(text, mean, sd):
    assert_allclose([parse(text).mean(), parse(text).std()], [mean, sd])


@pytest.mark.parametrize(
    "text", ["", "1,2", "normal:1", "gamma:1,0", "lognormal:-1,1", "norml:0,1"]
)
def test_bad_text_is_refused(text):
    with pytest.raises(InputError):
        parse(text)
