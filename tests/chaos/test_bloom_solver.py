import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import simpson, solve_ivp, trapezoid

from forecastuq import chaos
from forecastuq.chaos import bloom
from forecastuq.core.errors import InputError

CLOSED = {"alpha": 0, "eta": 0}
GROWTH = np.array([0.3, 0.8, 1.0, 1.4, 5.0])  # The first gives no bloom.


def test_trajectories_and_peaks_match_separate_solutions():
    times = np.linspace(0, 150, 16)
    together, peaks = bloom.simulate(times, B=GROWTH), bloom.peak(B=GROWTH)
    for b, path, peak in zip(GROWTH, together, peaks, strict=True):
        alone = solve_ivp(
            lambda t, x, b: [
                0.00075 - b * x[0] * x[1] - 0.0005 * x[0],
                (0.8 * b * x[0] - 0.1) * x[1],
            ],
            (0, 150),
            [0.22, 0.001],
            "DOP853",
            times,
            events=lambda t, x, b: 0.8 * b * x[0] - 0.1,
            args=(b,),
            rtol=1e-12,
            atol=1e-20,
        )
        assert_allclose(path, alone.y.T, rtol=1e-6)
        turns = zip(alone.y_events[0], alone.t_events[0], strict=True)
        highest = max([(0.001, 0), *((state[1], day) for state, day in turns)])
        assert_allclose(peak, highest, rtol=1e-6)


def test_a_bloom_still_rising_peaks_on_the_last_day():
    assert_allclose(bloom.peak(20), [bloom.simulate([20])[0, 1], 20])


def test_stiff_parameters_are_solved():
    assert_allclose(bloom.peak(B=1e5, **CLOSED)[0], bloom.peak_height(B=1e5), rtol=1e-6)


@pytest.mark.parametrize("others", [{}, {"N0": 0.5, "P0": 0.02, "gamma": 0.4, "delta": 0.2}])
def test_closed_forms_agree_with_the_solver(others):
    given, times = {"B": GROWTH, **others}, np.linspace(0, 1500, 30_001)
    nutrients, algae = bloom.simulate(times, **given, **CLOSED).transpose(2, 0, 1)
    assert_allclose(bloom.peak_height(**given), bloom.peak(1500, **given, **CLOSED)[:, 0], 1e-6)
    assert_allclose(bloom.remaining_nutrients(**given), nutrients[:, -1], 1e-6)
    # All the algae that ever live also die.
    deaths = others.get("delta", 0.1) * simpson(algae, x=times)
    assert_allclose(bloom.total_algae(**given), deaths, 1e-6)


@pytest.mark.parametrize(
    ("shift", "direction"), [(0.999, "underestimates"), (1.001, "overestimates")]
)
def test_the_bias_in_the_peak_changes_sign_at_the_root_of_e(shift, direction):
    result = bloom.jensen_bias(stats.uniform(0.99, 0.02), N0=0.125 * np.sqrt(np.e) * shift)
    assert result["direction"].sel(feature="peak_height") == direction


def test_a_fixed_rate_leaves_too_few_nutrients_wherever_they_end_below_half_the_threshold():
    rng, checked = np.random.default_rng(0), 0
    for n0, p0 in zip(rng.uniform(0.13, 0.6, 12), rng.uniform(1e-4, 0.05, 12), strict=True):
        result = bloom.jensen_bias(stats.uniform(0.95, 0.1), N0=n0, P0=p0)
        left = bloom.simulate([3000], N0=n0, P0=p0, **CLOSED)[0, 0]
        assert_allclose(list(result.attrs.values()), [n0 / 0.125, left / 0.125], 1e-5)
        if left < 0.125 / 2:
            assert result["direction"].values[1:].tolist() == ["underestimates", "overestimates"]
            checked += 1
    assert checked > 5


@pytest.mark.parametrize("n0", [0.16, 0.22])
def test_the_size_of_the_bias_matches_a_plain_average(n0):
    rates = 0.6 + 0.8 * (np.arange(20_000) + 0.5) / 20_000
    result = bloom.jensen_bias(stats.uniform(0.6, 0.8), N0=n0)
    for name in result["feature"].values:
        f = getattr(bloom, name)
        assert_allclose(result["bias"].sel(feature=name), f(N0=n0) - f(B=rates, N0=n0).mean(), 1e-5)


def test_the_distribution_of_the_peak():
    growth, heights = stats.uniform(0.6, 0.8), np.linspace(0.003, 0.015, 400)
    solved = bloom.peak(600, B=growth.ppf((np.arange(500) + 0.5) / 500), N0=0.16, **CLOSED)[:, 0]
    result = bloom.peak_distribution(heights, growth, N0=0.16)
    assert_allclose(result["cdf"], (solved[:, None] <= heights).mean(axis=0), atol=1 / 500)
    assert_allclose(trapezoid(result["density"], heights), np.ptp(result["cdf"].values), 1e-4)
    # Growth rates below 0.1 / (0.8 × 0.16) give no bloom.
    edges = bloom.peak_distribution([0, 0.001, 1], growth, N0=0.16)
    assert_allclose(edges["cdf"], [0, growth.cdf(0.78125), 1])


def test_figure_4_the_three_methods_agree():
    times, inputs = np.arange(0, 151.0, 2), {"B": stats.uniform(0.8, 0.4), **CLOSED}
    coords = {"t": times, "state": ["N", "P"]}

    def model(**values):
        return bloom.simulate(times, **values)

    sampled = chaos.propagate(model, inputs, "monte_carlo", samples=10_000, coords=coords)
    collocated = chaos.propagate(model, inputs, degree=6, coords=coords)
    intrusive = chaos.galerkin(bloom.rates, {"N": 0.22, "P": 0.001}, inputs, times, 5).summary()
    assert collocated.attrs["runs"] == 7
    for name in ("mean", "sd"):
        size = collocated[name].max("t")
        assert (abs(intrusive[name] - collocated[name]) < 0.01 * size).all()
        allowed = 4 * sampled[f"{name}_se"] + 1e-4 * size
        assert (abs(sampled[name] - collocated[name]) < allowed).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bloom.simulate([1], P0=0), "P0 must be positive"),
        (lambda: bloom.simulate([1], n0=1), "Did you mean 'N0'"),
        (lambda: bloom.simulate([2, 1]), "increasing"),
        (lambda: bloom.simulate([1], B=1e300), "could not be solved"),
        (lambda: bloom.peak(0), "days"),
        (lambda: bloom.peak_height(alpha=1), "no parameter 'alpha'"),
        (lambda: bloom.jensen_bias(stats.norm(1, 0.5)), "stays positive"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
