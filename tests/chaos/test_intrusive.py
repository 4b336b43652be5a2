import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from scipy import linalg, stats

from forecastuq import chaos
from forecastuq.chaos import bloom
from forecastuq.core.errors import InputError

RATE = {"k": stats.uniform(0.5, 1)}


def test_it_solves_the_textbook_system():
    """For x' = -k·x with k uniform on (-1, 1), the coefficients obey c' = -J·c."""
    band = [k / np.sqrt(4 * k**2 - 1) for k in (1, 2, 3)]
    exact = linalg.expm(-4 * (np.diag(band, 1) + np.diag(band, -1)))[:, 0]
    inputs = {"k": stats.uniform(-1, 2)}
    found = chaos.galerkin(lambda t, x, k: -k * x, {"x": 1}, inputs, [0, 4], 3, tolerance=1)
    k = np.linspace(-1, 1, 7)
    assert_allclose(found(k=k)[:, 1, 0], legendre.legval(k, exact * np.sqrt([1, 3, 5, 7])), 1e-6)


def test_a_cubic_with_a_random_start_matches_its_exact_solution():
    inputs, times = RATE | {"x0": chaos.lognormal(1, 0.1)}, np.array([0, 0.5, 2])
    found = chaos.galerkin(lambda t, x, k: [-k * x[0] ** 3], {"x": "x0"}, inputs, times, 7)
    exact = chaos.propagate(
        lambda k, x0: (x0[:, None] ** -2 + 2 * np.outer(k, times)) ** -0.5, inputs, degree=15
    )
    summary = found.summary().sel(state="x")
    for name in ("mean", "sd", "skewness", "sobol"):
        assert_allclose(summary[name], exact[name], atol=1e-5)


@pytest.mark.parametrize("solver", ["DOP853", "LSODA"])
def test_an_oscillator_with_forcing_and_a_state_that_starts_at_zero(solver):
    def rates(t, state, k):
        x, v, _ = state
        return [v, -(k**2) * x, np.cos(t)]

    found = chaos.galerkin(rates, {"x": 1, "v": 0, "w": 0}, RATE, [0, 3], 8, solver=solver)
    end = found.summary().sel(t=3)
    assert_allclose(end["mean"].sel(state="x"), (np.sin(4.5) - np.sin(1.5)) / 3, atol=1e-7)
    assert_allclose(end["mean"].sel(state="w"), np.sin(3), atol=1e-7)
    assert end["sobol"].sel(state="w").isnull().all()


@pytest.mark.slow
def test_it_converges_on_figure_5_where_the_plain_system_diverges(figure_5):
    starts = {"N0": chaos.lognormal(0.22, 0.3), "P0": chaos.lognormal(0.001, 0.3)}
    inputs, errors = {"B": stats.uniform(0.6, 0.8), **starts}, []
    reference = figure_5[["mean", "sd"]]
    for degree in (4, 10):
        found = chaos.galerkin(
            bloom.rates, {"N": "N0", "P": "P0"}, inputs, np.arange(151), degree, tolerance=1
        ).summary()
        assert found.attrs["clipped"]
        algae = found[["mean", "sd"]].sel(state="P", t=figure_5["t"].values, drop=True)
        errors.append(abs(algae.to_pandas().values - reference).max() / reference.max())
    assert (errors[1] < errors[0] / 5).all() and (errors[-1] < 0.01).all()


@pytest.mark.parametrize(
    ("rates", "initial", "times", "message"),
    [
        (lambda t, x, k: [np.sin(x[0])], {"x": 1}, [0, 1], "whole powers"),
        (lambda t, x, k: [x[0] / (k + x[0])], {"x": 1}, [0, 1], "whole powers"),
        (lambda t, x, k: [x[0] ** 0.5], {"x": 1}, [0, 1], "whole powers"),
        (lambda t, x, k: [k * x[0] ** 2], {"x": 1}, [0, 9], "diverged"),
        (lambda t, x, k: [-k * x[0] ** 2 - 1], {"x": 1}, [0, 9], "diverged"),
        (lambda t, x, k: [np.log(k - 1) * x[0]], {"x": 1}, [0, 1], "NaN.* k=0.5"),
        (lambda t, x, k: [k, k], {"x": 1}, [0, 1], "each of 1 states"),
        (lambda t, x: [0], {"x": 1}, [0, 1], "does not match"),
        (lambda t, x, k: [k], {"x": "x0"}, [0, 1], "no input 'x0'"),
        (lambda t, x, k: [k], {"x": 1}, [1, 0], "increasing"),
    ],
)
def test_mistakes_are_explained(rates, initial, times, message):
    with pytest.raises(InputError, match=message):
        chaos.galerkin(rates, initial, RATE, times)
