"""Posteriors as inputs."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from forecastuq import chaos
from forecastuq.core.errors import ConvergenceWarning, InputError

COV = np.array([[1, 1.2, -0.2], [1.2, 4, 0.3], [-0.2, 0.3, 0.25]])
SLOPES = np.array([1.0, -0.5, 3.0])


def linear(a, b, c):
    return np.column_stack([a, b, c]) @ SLOPES


def gaussian_shapley(slopes, cov):
    """From the conditional covariance of a normal, over every order."""

    def left(known):
        gain = cov[:, known] @ np.linalg.inv(cov[np.ix_(known, known)]) @ cov[known]
        return slopes @ (cov - gain) @ slopes

    orders, effects = list(map(list, permutations(range(len(cov))))), np.zeros(len(cov))
    for order in orders:
        effects[order] -= np.diff([left(order[:k]) for k in range(len(cov) + 1)])
    return effects / len(orders) / left([])


@pytest.fixture(scope="module")
def table():
    draws = np.random.default_rng(1).multivariate_normal([1, 2, 3], COV, 4000)
    return pd.DataFrame(draws, columns=list("abc"))


@pytest.fixture(scope="module")
def posterior(table):
    variables = {name: (("chain", "draw"), table[name].values.reshape(4, -1)) for name in table}
    return xr.Dataset(
        variables | {"latent": (("chain", "draw", "t"), np.full((4, 1000, 2), np.nan))}
    )


@pytest.mark.parametrize("method", [None, "quasi_monte_carlo"])
def test_a_linear_gaussian_model_has_its_closed_form(method):
    normal = stats.multivariate_normal([1, 2, 3], COV)
    result = chaos.propagate(linear, normal, method, quantiles=[0.05, 0.9], threshold=[8, 11])
    truth = stats.norm(9, np.sqrt(SLOPES @ COV @ SLOPES))
    assert_allclose([result["mean"], result["sd"]], [truth.mean(), truth.std()], rtol=1e-9)
    assert_allclose(result["shapley"], gaussian_shapley(SLOPES, COV), atol=1e-8)
    assert_allclose(result["quantiles"], truth.ppf([0.05, 0.9]), atol=0.02)
    assert_allclose(result["p_exceed"], truth.sf([8, 11]), atol=0.003)
    assert "sobol" not in result


def test_every_form_of_the_draws_gives_one_answer(table, posterior):
    forms = [
        table,
        table.assign(chain=1),
        table.to_xarray(),
        dict(table.items()),
        {name: table[name].tolist() for name in table},
        posterior,
        posterior.transpose("draw", ...),
        posterior.stack(sample=("chain", "draw")),
        xr.DataTree.from_dict({"posterior": posterior}),
        xr.DataTree.from_dict({"posterior": posterior})["posterior"],
    ]
    for form in forms:
        result = chaos.propagate(linear, form)
        assert result["input"].values.tolist() == ["a", "b", "c"]
        assert result.attrs["runs"] < 40
        assert_allclose(result["sd"], linear(*table.values.T).std())
        assert_allclose(result["shapley"], gaussian_shapley(SLOPES, table.cov().values), atol=0.003)
    assert chaos.propagate(lambda **p: p["a"], posterior).sizes["input"] == 3


def test_skew_and_curved_dependence_are_kept():
    def f(rate, yield_):
        return np.column_stack([rate * yield_ / (1 + rate), np.log(rate) + yield_, 0 * rate + 0.1])

    rng = np.random.default_rng(2)
    score = rng.normal(size=5000)
    draws = {"rate": np.exp(0.7 * score), "yield_": score**2 + rng.gamma(2, 0.5, 5000)}
    exact = f(**draws)[:, :2]
    result = chaos.propagate(f, draws, quantiles=[0.025, 0.975], threshold=3)
    assert result.attrs["runs"] < 250
    assert result["sd"][2] == 0 and result["shapley"][2].isnull().all()
    result = result.isel(output=[0, 1])
    assert_allclose(result["mean"], exact.mean(axis=0), rtol=1e-3)
    assert_allclose(result["sd"], exact.std(axis=0), rtol=1e-3)
    assert_allclose(result["skewness"], stats.skew(exact), rtol=0.01)
    assert_allclose(result["quantiles"], np.quantile(exact, [0.025, 0.975], axis=0), atol=0.01)
    assert_allclose(result["p_exceed"], (exact > 3).mean(axis=0), atol=0.002)
    assert_allclose(result["shapley"].sum("input"), 1)


def test_shapley_effects_see_dependence_without_correlation():
    """With y = x² + e, x alone explains 2/3 of y, and y explains it all."""
    x, e = np.random.default_rng(3).normal(size=(2, 20_000))
    result = chaos.propagate(lambda x, y: y, {"x": x, "y": x**2 + e})
    assert_allclose(result["shapley"], [1 / 3, 2 / 3], atol=0.01)


def test_a_product_of_correlated_lognormals():
    """Var E[xy | x] = E[xy]²·(exp((s + r·t)²) − 1), where s and t are the SDs of the logs."""
    s, t, r = 0.3, 0.5, 0.6
    logs = stats.multivariate_normal([0, 0], [[s * s, r * s * t], [r * s * t, t * t]])
    x, y = np.exp(logs.rvs(40_000, random_state=4)).T
    by_x, by_y, both = np.expm1([(s + r * t) ** 2, (t + r * s) ** 2, s * s + t * t + 2 * r * s * t])
    result = chaos.propagate(lambda x, y: x * y, {"x": x, "y": y})
    assert_allclose(result["shapley"][0], (1 + (by_x - by_y) / both) / 2, atol=0.01)


def test_independent_draws_give_the_effects_of_their_distributions(ishigami):
    draws = np.random.default_rng(5).uniform(-np.pi, np.pi, (3, 20_000))
    result = chaos.propagate(ishigami.f, dict(zip("xyz", draws, strict=True)), "monte_carlo")
    assert_allclose(result["shapley"], ishigami.shapley, atol=0.02)


def test_many_inputs_sample_the_orders():
    """Six independent pairs, so that each pair's effects follow from its own closed form."""
    pair, slopes = np.array([[1, 0.7], [0.7, 1]]), np.arange(1.0, 13)
    normal = stats.multivariate_normal(cov=np.kron(np.eye(6), pair))
    result = chaos.propagate(lambda beta: beta @ slopes, {"beta": normal.rvs(8000, random_state=6)})
    parts = np.ravel([gaussian_shapley(s, pair) * (s @ pair @ s) for s in slopes.reshape(6, 2)])
    assert_allclose(result["shapley"], parts / parts.sum(), atol=0.015)
    assert_allclose(result["shapley"].sum(), 1)


@pytest.mark.parametrize("vectorized", [True, False])
def test_vectors_constants_and_distributions_join_the_draws(table, vectorized):
    beta = xr.DataArray(table[["a", "b"]].values.T, {"lake": ["N", "S"]}, ("lake", "draw"))
    inputs = {"beta": beta, "k": np.full(4000, 2.0), "c": 3, "e": stats.norm(0, 2)}
    result = chaos.propagate(
        lambda beta, k, c, e: k * beta[..., 0] + c + e, inputs, vectorized=vectorized
    )
    assert result["input"].values.tolist() == ["beta[N]", "beta[S]", "e"]
    assert_allclose(result["mean"], 2 * table["a"].mean() + 3)
    assert_allclose(result["shapley"], [0.41, 0.09, 0.5], atol=0.02)


def test_indexed_columns_are_one_argument(table):
    result = chaos.propagate(lambda z: z @ SLOPES, table.set_axis(["z[1]", "z[2]", "z[3]"], axis=1))
    assert result["input"].values.tolist() == ["z[1]", "z[2]", "z[3]"]
    assert_allclose(result["mean"], table.mean() @ SLOPES)


def test_two_normals_are_independent_of_each_other():
    pair = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    result = chaos.propagate(lambda a, b, c, d: a + c, {("a", "b"): pair, ("c", "d"): pair})
    assert_allclose(result["sd"], np.sqrt(2), rtol=0.02)


def test_units_near_collinearity_repeats_and_two_valued_inputs_do_no_harm():
    x, e, u = np.random.default_rng(7).normal(size=(3, 500)).repeat(4, axis=1)
    draws = {"a": 1e9 + 1e3 * x, "b": 1e-12 * (x + 1e-3 * e), "wet": u > 0}

    def f(a, b, wet):
        return (1e3 * (1e12 * b - (a - 1e9) / 1e3)) ** 2 + wet

    result = chaos.propagate(f, draws)
    assert_allclose(result["sd"], f(**draws).std(), rtol=1e-4)
    assert_allclose(result["shapley"][0], result["shapley"][1], atol=0.03)


def test_the_held_out_error_is_of_the_true_size_and_warns(table):
    def f(a, b):
        return np.sin(2 * a) + 0.3 * b

    with pytest.warns(chaos.TruncationWarning):
        expansion = chaos.expand(f, table, degree=2, held_out=400)
    exact = f(table["a"].values, table["b"].values)
    true = np.mean((expansion(a=table["a"], b=table["b"]) - exact) ** 2) / exact.var()
    assert true / 2 < expansion.summary()["held_out_error"] < 2 * true
    assert_allclose(expansion.sample(), expansion(a=table["a"], b=table["b"]))


def test_an_unconverged_fit_says_so(posterior):
    with pytest.warns(ConvergenceWarning):
        chaos.propagate(linear, posterior.assign_attrs(converged=0))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[:10], {}, "too few draws: 10"),
        (lambda t: t[:0], {}, "too few draws: 0"),
        (lambda t: t.iloc[np.arange(4000) % 20], {}, "too few draws: 20"),
        (lambda t: t[:60], {"degree": 5}, "too few draws"),
        (lambda t: t * 0, {}, "constant"),
        (lambda t: t.assign(c=1 - 2 * t["a"]), {}, "inputs a, c are perfectly collinear"),
        (lambda t: t.assign(c=t["c"].where(t.index > 1)), {}, "'c' hold 2 missing"),
        (lambda t: t.assign(c="x"), {}, "no number"),
        (lambda t: t[["a", "b"]], {}, "takes c, which the draws lack"),
        (lambda t: {**t, "c": t["c"][:99]}, {}, "numbers of draws differ"),
        (lambda t: stats.multivariate_normal([0, 0]), {}, "2 variables"),
        (
            lambda t: stats.multivariate_normal(cov=np.ones((3, 3)), allow_singular=True),
            {},
            "collinear",
        ),
        (lambda t: t, {"method": "collocation"}, "needs independent inputs"),
        (lambda t: t, {"samples": 4}, "4 coefficients"),
        (lambda t: t, {"method": "monte_carlo", "samples": 5000}, "from 50 to 4000"),
        (lambda t: t, {"method": "monte_carlo", "order": 1}, "no order"),
        (lambda t: t, {"quantiles": 95}, "from 0 to 1"),
        (lambda t: t, {"threshold": "high"}, "must be a number"),
        (lambda t: t, {"max_memory": 1e5}, "Thin the draws"),
    ],
)
def test_mistakes_are_explained_before_any_run(table, change, options, message):
    with pytest.raises(InputError, match=message):
        chaos.propagate(lambda a, b, c: pytest.fail("the model was run"), change(table), **options)


def test_a_failed_run_names_its_draw(table):
    with pytest.raises(InputError, match=r"NaN or infinity at a=4\.\d+, b="):
        chaos.propagate(lambda a, b: np.where(a > 4, np.nan, a), table)
