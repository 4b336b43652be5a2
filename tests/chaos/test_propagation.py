import os

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy import stats

from forecastuq import chaos
from forecastuq.core.errors import InputError

METHODS = ["collocation", "sparse", "regression", "monte_carlo", "quasi_monte_carlo"]
NORMAL = {"x": stats.norm()}


def never(**inputs):
    raise AssertionError("the model was run")


@pytest.mark.parametrize(
    ("method", "degree"), [("collocation", 16), ("sparse", 20), ("regression", 12)]
)
def test_expansions_find_ishigamis_indices(ishigami, method, degree):
    result = chaos.propagate(ishigami.f, ishigami.inputs, method, degree)
    assert result["term"].values.tolist() == ishigami.terms
    assert_allclose(result["sobol"], ishigami.sobol, atol=1e-4)
    assert_allclose(result["sobol_total"], ishigami.total, atol=1e-4)
    assert_allclose(result["shapley"], ishigami.shapley, atol=1e-4)
    assert_allclose([result["mean"], result["sd"]], [ishigami.mean, ishigami.sd], rtol=1e-4)


@pytest.mark.parametrize("method", METHODS[3:])
def test_sampling_finds_ishigamis_indices(ishigami, method):
    result = chaos.propagate(ishigami.f, ishigami.inputs, method)
    truth = {"mean": ishigami.mean, "sd": ishigami.sd, "skewness": 0, "shapley": ishigami.shapley}
    for name, value in (truth | {"sobol": ishigami.sobol, "sobol_total": ishigami.total}).items():
        assert (abs(result[name] - value) <= 4 * result[f"{name}_se"] + 1e-12).all(), name


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[3:])
def test_standard_errors_match_the_scatter_between_seeds(method):
    inputs = {"x": stats.uniform(), "y": stats.uniform()}
    results = [
        chaos.propagate(lambda x, y: x * np.exp(2 * y), inputs, method, samples=512, seed=seed)
        for seed in range(30)
    ]
    results = xr.concat(results, "seed")
    for name in ("mean", "sd", "cv", "skewness", "sobol", "sobol_total"):
        # An SD from 30 values is uncertain by 13%, so this allows about three standard errors.
        assert_allclose(results[name].std("seed", ddof=1), results[f"{name}_se"].mean("seed"), 0.4)


def test_shapley_effects_need_no_runs_for_the_interactions():
    inputs = dict.fromkeys("abcd", stats.uniform(-np.sqrt(3), np.sqrt(12)))
    result = chaos.propagate(lambda a, b, c, d: a * b * c + d, inputs, "quasi_monte_carlo")
    assert_allclose(result["shapley"], [1 / 6, 1 / 6, 1 / 6, 1 / 2], atol=0.01)
    assert_allclose(result["shapley"].sum(), 1)


@pytest.mark.parametrize("method", METHODS)
def test_quantiles_and_the_chance_of_passing_a_threshold(method):
    result = chaos.propagate(lambda x: np.exp(x / 2), NORMAL, method, quantiles=0.9, threshold=2)
    assert_allclose(result["quantiles"], stats.lognorm(0.5).ppf(0.9), rtol=0.03)
    assert_allclose(result["p_exceed"], stats.lognorm(0.5).sf(2), atol=0.01)
    assert "monte_carlo" in method or result["held_out_error"] < 1e-9


def test_held_out_runs_catch_what_the_nodes_miss():
    """This cubic is zero at all three nodes."""
    with pytest.warns(chaos.TruncationWarning):
        result = chaos.propagate(lambda x: x + (x**3 - 3 * x), NORMAL, degree=2, held_out=16)
    assert result.attrs["runs"] == 19


def test_indices_match_salib():
    def f(a, b, c):
        return np.exp(a * b) + c * a**2

    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1], [-1, 2], [1, 3]]}
    runs = f(*salib_sample.sample(problem, 8192, seed=1).T)
    theirs = salib_analyze.analyze(problem, runs, num_resamples=2, seed=1)
    ours = chaos.propagate(
        f, {"a": stats.uniform(0, 1), "b": stats.uniform(-1, 3), "c": stats.uniform(1, 2)}
    )
    expected = [*theirs["S1"], *theirs["S2"][np.triu_indices(3, 1)]]
    assert_allclose(ours["sobol"][:6], expected, atol=0.005)
    assert_allclose(ours["sobol_total"], theirs["ST"], atol=0.005)


@pytest.mark.parametrize("method", ["sparse", "regression"])
def test_a_polynomial_in_twelve_inputs_is_recovered_exactly(method):
    inputs = {f"x{i}": stats.norm() for i in range(12)}
    result = chaos.propagate(
        lambda **x: sum(x.values()) + 2 * x["x0"] * x["x11"], inputs, method, 2, tolerance=1
    )
    assert result.attrs["runs"] <= 512
    assert_allclose(result["sd"], 4)
    assert_allclose(result["sobol"].sel(term=["x3", "x0:x11"]), [1 / 16, 4 / 16])


@pytest.mark.parametrize("method", METHODS[:3])
def test_skewness_of_a_lognormal_product(method):
    inputs = {"x": chaos.lognormal(2, 0.3), "y": chaos.lognormal(5, 0.4)}
    result = chaos.propagate(lambda x, y: x * y, inputs, method)
    cv = np.sqrt(1.09 * 1.16 - 1)
    assert_allclose([result["cv"], result["skewness"]], [cv, 3 * cv + cv**3], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_layout_with_fixed_inputs_and_an_output_that_does_not_vary(method):
    result = chaos.propagate(
        lambda x, c, y: np.column_stack([c, x + y]),
        {"x": stats.norm(), "c": 0.3, "y": stats.uniform()},
        method,
        coords={"t": [5, 6]},
    )
    assert result["sobol"].dims == ("t", "term")
    assert result["input"].values.tolist() == ["x", "y"]
    constant = result.sel(t=5)
    assert (constant["mean"], constant["sd"]) == (0.3, 0)
    assert constant["sobol"].isnull().all() and constant["skewness"].isnull()
    assert_allclose(result["sobol"].sel(t=6).sum(), 1)


@pytest.mark.parametrize(("order", "terms", "runs"), [(0, 0, 1), (None, 4, 6), (2, 10, 12)])
def test_the_order_sets_the_cost_of_monte_carlo(order, terms, runs):
    inputs = dict.fromkeys("abcd", stats.norm())
    result = chaos.propagate(lambda **x: x["a"], inputs, "monte_carlo", samples=100, order=order)
    assert (result.sizes.get("term", 0), result.attrs["runs"]) == (terms, 100 * runs)


def test_one_sample_at_a_time_in_other_processes():
    def f(x, y):
        assert type(x) is float
        return [x * y, os.getpid()]

    inputs = {"x": stats.norm(1, 1), "y": stats.norm(2, 1)}
    result = chaos.propagate(f, inputs, degree=3, vectorized=False, jobs=2, tolerance=np.inf)
    assert_allclose(result["sd"][0], np.sqrt(6))
    assert result["mean"][1] != os.getpid()


def test_a_model_may_overwrite_its_arguments():
    def f(x):
        x += 1
        return x

    assert_allclose(chaos.propagate(f, NORMAL)["mean"], 1)


@pytest.mark.parametrize("inputs", [8, 400])
def test_a_huge_grid_is_refused_before_any_run(inputs):
    with pytest.raises(InputError, match=rf"11\^{inputs} runs.*method='sparse'"):
        chaos.propagate(never, {f"x{i}": stats.norm() for i in range(inputs)})


@pytest.mark.parametrize("method", ["sparse", "regression"])
def test_other_methods_refuse_too(method):
    with pytest.raises(InputError, match="Lower the degree"):
        chaos.propagate(never, {f"x{i}": stats.norm() for i in range(30)}, method)


def test_a_huge_output_is_refused_after_two_runs():
    runs = []

    def f(x, y, z):
        runs.append(len(x))
        return np.zeros((len(x), 10**6))

    with pytest.raises(InputError, match="GB"):
        chaos.propagate(f, dict.fromkeys("xyz", stats.norm()))
    assert runs == [2]


@pytest.mark.parametrize("vectorized", [True, False])
def test_nan_is_reported_with_its_inputs(vectorized):
    # The last of three Gauss–Hermite nodes is √3.
    with pytest.raises(InputError, match=r"NaN.* x=1\.73205\d+, c=2\.0"):
        chaos.propagate(
            lambda x, c: np.where(x > 1, np.nan, x),
            NORMAL | {"c": 2},
            degree=2,
            vectorized=vectorized,
        )


def test_an_exception_in_a_single_run_names_its_inputs():
    with pytest.raises(ZeroDivisionError) as caught:
        chaos.propagate(lambda x: 1 / x, NORMAL, vectorized=False)
    assert caught.value.__notes__ == ["The model was run with x=0.0."]


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (never, {"method": "colocation"}, "Did you mean 'collocation'"),
        (never, {"method": "galerkin"}, "call chaos.galerkin"),
        (never, {"degree": 0}, "degree must be"),
        (never, {"degree": 2.5}, "degree must be"),
        (never, {"jobs": 0}, "jobs"),
        (never, {"samples": 100}, "takes no samples"),
        (never, {"order": 1}, "takes no order"),
        (never, {"method": "monte_carlo", "samples": 3}, "at least 64"),
        (never, {"method": "monte_carlo", "seed": -1}, "seed"),
        (never, {"method": "regression", "samples": 5}, "11 coefficients"),
        (lambda y: y, {}, "does not match the inputs"),
        (lambda x: x.sum(), {}, "one row for each sample"),
        (lambda x: [x, x], {}, "one row for each sample"),
        (lambda x: None, {}, "real numbers"),
        (lambda x: x * 1j, {}, "real numbers"),
        (lambda x: x, {"coords": {"t": [1, 2]}}, "coords describes"),
        (lambda x: x[:, None], {"coords": {"term": [1]}}, "Choose another"),
    ],
)
def test_mistakes_are_explained(f, options, message):
    with pytest.raises(InputError, match=message):
        chaos.propagate(f, NORMAL, **options)
