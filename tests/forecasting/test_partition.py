"""The partition against closed forms, through the interface for draws made elsewhere."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import forecastuq as fq
from forecastuq.forecasting.partition import METHODS, anova_terms

A, VAR_A, Z, VAR_Z, SD = 0.8, 0.04, 3.0, 1.0, 0.5


def ar1(seed=0, count=100_000, horizon=1, sd=SD, **options):
    rng = np.random.default_rng(seed)
    return fq.simulate(
        lambda z, p, x: p["a"] * z + x.get("x", 0),
        initial=rng.normal(Z, VAR_Z**0.5, count),
        parameters={"a": rng.normal(A, VAR_A**0.5, count)},
        process_sd=sd,
        horizon=horizon,
        seed=seed,
        **options,
    )


def variances(forecast, method, **options):
    return fq.partition(forecast, method, **options)["variance"].isel(horizon=0).to_series()


def test_each_method_matches_its_closed_form():
    forecast = ar1(drivers={"x": [[-0.3], [0.3]]})
    i, p, d, e, both = A**2 * VAR_Z, Z**2 * VAR_A, 0.09, SD**2, VAR_A * VAR_Z
    anova = variances(forecast, "anova")
    np.testing.assert_allclose(anova, [i, p, d, e, both, *[0] * 10], atol=0.012)
    assert anova.index[4] == "initial_conditions:parameters"
    np.testing.assert_allclose(variances(forecast, "sequential"), [i, p + both, d, e], atol=0.012)
    reordered = variances(forecast, "sequential", order=["parameters"])
    np.testing.assert_allclose(reordered, [p, i + both, d, e], atol=0.012)
    np.testing.assert_allclose(
        variances(forecast, "shapley"), [i + both / 2, p + both / 2, d, e], atol=0.012
    )
    np.testing.assert_allclose(variances(forecast, "taylor"), [i, p, d, e], atol=0.012)
    assert anova.sum() == pytest.approx(
        forecast["predictions"]["scenario_variance"][0, -1].item(), rel=1e-12
    )


def test_taylor_carries_sensitivities_forward():
    h = np.arange(1, 6)
    expected = [
        A ** (2 * h) * VAR_Z,
        (h * A ** (h - 1) * Z) ** 2 * VAR_A,
        0 * h,
        SD**2 * np.cumsum(A ** (2 * h - 2)),
    ]
    np.testing.assert_allclose(
        fq.partition(ar1(horizon=5), "taylor")["variance"].T, expected, rtol=0.02
    )


def test_tredennick_figures_initial_conditions_and_parameters_interact():
    """With z[h] = aʰ·z and normal a, every variance follows from the moments of a."""
    from scipy.stats import norm

    forecast, a = ar1(horizon=6, sd=0.05, count=200_000), norm(A, VAR_A**0.5)
    first, second = (np.array([a.moment(k * h) for h in range(1, 7)]) for k in (1, 2))
    terms = fq.partition(forecast, "anova")["variance"]
    interaction = terms.sel(term="initial_conditions:parameters")
    np.testing.assert_allclose(terms.sel(term="parameters"), Z**2 * (second - first**2), rtol=0.05)
    np.testing.assert_allclose(interaction, VAR_Z * (second - A ** (2 * np.arange(1, 7))), rtol=0.2)
    assert interaction[-1] > terms.sel(term="initial_conditions")[-1]


@pytest.mark.parametrize("method", METHODS)
def test_a_source_that_is_lacking_is_exactly_zero(method):
    shares = fq.partition(ar1(count=1000, horizon=3, drivers={"x": [0.1, 0.2, 0.7]}), method)
    lacking = shares.sel(term=["drivers" in term for term in shares["term"].values])
    assert (lacking["share"] == 0).all() and (lacking["share_se"] == 0).all()


def test_correlated_draws_give_a_negative_term_that_is_kept():
    z = np.random.default_rng(1).standard_normal(1000)
    forecast = fq.simulate(
        lambda z, p, x: z + p["b"], initial=z, parameters={"b": -z / 2}, process_sd=0, horizon=1
    )
    share = fq.partition(forecast, "anova")["share"].isel(horizon=0)
    np.testing.assert_allclose(share[[0, 1, 4]], [4, 1, -4])


def test_monte_carlo_errors_match_the_scatter_between_runs():
    runs = [
        fq.partition(ar1(seed, count=2000), "anova").isel(horizon=0, term=[0, 1, 3, 4])
        for seed in range(100)
    ]
    scatter = np.std([run["share"] for run in runs], axis=0)
    np.testing.assert_allclose(
        np.mean([run["share_se"] for run in runs], axis=0), scatter, rtol=0.25
    )


def test_observation_error_is_added_and_never_carried_forward():
    plain, observed = (ar1(horizon=3, observation_sd=sd)["predictions"] for sd in (0, 2))
    np.testing.assert_array_equal(plain["scenario_variance"], observed["scenario_variance"])
    np.testing.assert_allclose(observed["sd"] ** 2 - plain["sd"] ** 2, 4, rtol=0.02)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.floats(0, 100), min_size=16, max_size=16))
def test_the_terms_within_any_scenario_sum_to_its_variance(given_variances):
    terms = anova_terms(np.array(given_variances))
    sums = [sum(terms[t] for t in range(16) if t & s == t) for s in range(16)]
    np.testing.assert_allclose(sums, given_variances, atol=1e-9)
