"""Shares by name and Sobol indices, against closed forms."""

import numpy as np
import pytest
import xarray as xr

import forecastuq as fq
from forecastuq.forecasting.combination import combine
from forecastuq.forecasting.predictions import at_origin
from forecastuq.forecasting.scenarios import Inputs, Uncertain, simulate
from forecastuq.forecasting.sensitivity import sensitivity

COUNT = 40_000


def normals(count, seed=1):
    return np.random.default_rng(seed).standard_normal((count, COUNT))


def first(forecast, method, column="variance", **options):
    return fq.partition(forecast, method, **options)[column].isel(horizon=0).to_series()


def test_correlated_parameters_get_their_shapley_effects():
    """For a + b with SDs s and t and correlation r, a's is s² + r·s·t + r²·(t² - s²)/2."""
    u, v, w, unused = normals(4)
    s, t, r = 1.0, 2.0, -0.6
    theta = {
        "a": s * u,
        "b": t * (r * u + (1 - r**2) ** 0.5 * v),
        "c": w / 2,
        "twin": u,
        "d": unused,
    }
    forecast = fq.simulate(
        lambda z, p, x: p["a"] + p["b"] + p["c"] + x["hot"] + 2 * x["wet"],
        initial=0,
        parameters=theta,
        process_sd=1,
        horizon=1,
        drivers={"hot": [[1], [1], [-1], [-1]], "wet": [[1], [-1], [1], [-1]]},
    )
    lent = r**2 * (t**2 - s**2) / 2
    expected = {
        "initial_conditions": 0,
        "parameters[a]": s**2 + r * s * t + lent,
        "parameters[b]": t**2 + r * s * t - lent,
        "parameters[c]": 0.25,
        "drivers[hot]": 1,
        "drivers[wet]": 4,
        "process_error": 1,
    }
    found = first(forecast, "shapley", by_name=True)
    assert found.to_dict() == pytest.approx(expected, rel=0.05)
    assert found[1:4].sum() == pytest.approx(first(forecast, "shapley")["parameters"], rel=1e-12)


def test_many_parameters_and_collinear_ones():
    uncorrelated = np.linalg.qr(np.c_[np.ones(COUNT), normals(8).T])[0].T[1:] * COUNT**0.5
    draws = uncorrelated * np.arange(1, 9)[:, None]
    theta = {f"b{k}": row for k, row in enumerate([*draws, draws[0]])}
    forecast = fq.simulate(
        lambda z, p, x: sum(p.values()), initial=0, parameters=theta, process_sd=0, horizon=1
    )
    found = first(forecast, "taylor", by_name=True)[1:10]
    np.testing.assert_allclose(found, [2, *np.arange(2, 9) ** 2, 2], rtol=1e-4)


def test_sobol_indices_of_the_ishigami_function():
    x1, x2, x3 = np.random.default_rng(1).uniform(-np.pi, np.pi, (3, COUNT))
    forecast = fq.simulate(
        lambda z, p, x: np.sin(z) * (1 + 0.1 * x["x3"] ** 4) + 7 * np.sin(p["x2"]) ** 2,
        initial=x1,
        parameters={"x2": x2},
        drivers={"x3": x3[:, None]},
        process_sd=0,
        horizon=1,
    )
    share = first(forecast, "sobol", "share")
    expected = share * 0
    expected[["initial_conditions", "parameters", "initial_conditions:drivers"]] = (
        0.314,
        0.442,
        0.244,
    )
    np.testing.assert_allclose(share, expected, atol=0.02)
    np.testing.assert_allclose(
        first(forecast, "sobol", "total_share")[:4], [0.558, 0.442, 0.244, 0], atol=0.02
    )
    assert (share.filter(like="process_error") == 0).all()
    assert first(forecast, "anova", "share")["initial_conditions"] < 0.05


def test_sobol_indices_condition_on_a_correlated_posterior():
    """For z + b + noise with correlation r, E[level | z] = (1 + r)·z."""
    (z, v), r = normals(2), -0.5
    b = r * z + (1 - r**2) ** 0.5 * v
    forecast = fq.simulate(
        lambda z, p, x: z + p["b"], initial=z, parameters={"b": b}, process_sd=0.5, horizon=1
    )
    found = first(forecast, "sobol")
    terms = ["initial_conditions", "parameters", "process_error", "initial_conditions:parameters"]
    alone = (1 + r) ** 2
    np.testing.assert_allclose(found[terms], [alone, alone, 0.25, 2 + 2 * r - 2 * alone], atol=0.02)
    np.testing.assert_allclose(found.drop(terms), 0, atol=0.002)


def test_the_errors_of_sobol_indices_match_the_scatter_between_runs():
    def run(seed):
        z, a = np.random.default_rng(seed).normal(1, 0.5, (2, 1000))
        forecast = fq.simulate(
            lambda z, p, x: p["a"] * z,
            initial=z,
            parameters={"a": a},
            process_sd=0.5,
            horizon=1,
            seed=seed,
        )
        return fq.partition(forecast, "sobol").isel(horizon=0, term=[0, 1, 3, 4])

    runs = [run(seed) for seed in range(60)]
    scatter = np.std([each["share"] for each in runs], axis=0)
    np.testing.assert_allclose(
        np.mean([each["share_se"] for each in runs], axis=0), scatter, rtol=0.35
    )


def member(name, sd, detailed=True):
    inputs = Inputs(
        count=COUNT,
        initial={},
        parameters={name: Uncertain(sd * normals(1)[0])},
        drivers=[{}],
        step=lambda h, state, p, x, gain: {"z": p[name]},
        levels=lambda state: [state["z"]],
    )
    (summary,) = simulate(inputs, keep=1, observe=lambda latent: latent)
    return at_origin(summary | (sensitivity(inputs)[0] if detailed else {}), 1, {})


def test_a_mixture_is_split_by_the_names_of_its_members():
    mixture = combine({"A": member("a", 1), "B": member("b", 2)}, np.ones((2, 1, 1)))
    found = first(xr.DataTree.from_dict({"predictions": mixture}), "shapley", by_name=True)
    np.testing.assert_allclose(found[["parameters[a]", "parameters[b]"]], [0.5, 2], rtol=0.03)
    with pytest.raises(fq.InputError, match="model=: A, B"):
        first(xr.DataTree.from_dict({"predictions": mixture}), "sobol")


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("sobol", {}, "only for a current forecast"),
        ("shapley", {"by_name": True}, "not with the track record"),
        ("anova", {"by_name": True}, "cannot be split by name"),
        ("sequential", {"order": ["paramters"]}, "Did you mean 'parameters'"),
    ],
)
def test_what_cannot_be_given_is_refused(method, options, cause):
    past = xr.DataTree.from_dict({"predictions": member("a", 1, detailed=False)})
    with pytest.raises(fq.InputError, match=cause):
        fq.partition(past, method, **options)
