"""The compiled filter against dense linear algebra, quadrature and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import forecastuq as fq
from forecastuq.inference import kernels
from forecastuq.inference.design import Problem, design
from forecastuq.inference.linear_form import is_linear, linear_form, state_names, variables
from forecastuq.inference.polynomial import Polynomial
from forecastuq.models.model import Process
from forecastuq.priors import Fixed, Gamma, HalfNormal, Normal, Precision
from forecastuq.scale import Scale
from forecastuq.settings import Settings
from forecastuq.timeline import timeline

START = {"start_mean": 0.2, "start_sd": 0.8, "sd_process": 0.6, "sd_observation": 0.4}


def form_of(model, table, **options):
    line = timeline(fq.read_series(table, value="value", **options), 1)
    plan = design(Problem(model, line, Scale(True, 0.0), Settings()), line.now)
    return linear_form(plan.process, plan.history(line.now))


def theta_of(form):
    return np.array([[prior.value for prior in form.process.priors.values()]])


def log_likelihood(form):
    shape = 1, len(form.rows), len(state_names(form.process))
    blank = np.zeros(shape), np.zeros((*shape, shape[-1])), np.zeros(1)
    return kernels.absorb(form.packed(), theta_of(form), *blank)[0]


def censor(table, limit, ceiling=np.inf):
    text = table["value"].astype(str).mask(table["value"] < limit, f"<{limit}")
    return table.assign(value=text.mask(table["value"] > ceiling, f">{ceiling}"))


def one_season(steps, a=0.7, intercept=0.1, year=0.0):
    """The mean and covariance of a season's states, as a linear map of independent normals."""
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    carry = np.where(lag >= 0, a ** np.abs(lag), 0)
    later = np.arange(steps) > 0
    mean = carry @ np.where(later, intercept, 0.2)
    effect = carry @ later * year
    return mean, carry * np.where(later, 0.6, 0.8) ** 2 @ carry.T + np.outer(effect, effect)


@pytest.mark.parametrize("year", [0.0, 0.3])
def test_likelihood_and_smoother_match_the_joint_normal(lake_table, autoregression, year):
    y = autoregression((3, 10), 1)
    y[1, [3, 4]] = np.nan
    priors = (
        START | {"intercept": 0.1, "autocorrelation": 0.7} | ({"sd_year": year} if year else {})
    )
    form = form_of(fq.LinearModel(priors=priors, year_effect=bool(year)), lake_table(y))
    mean, cov = one_season(10, year=year)
    noisy = cov + 0.16 * np.eye(10)
    expected = sum(
        stats.multivariate_normal(mean[seen], noisy[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(y, np.isfinite(y), strict=True)
    )
    assert log_likelihood(form) == pytest.approx(expected, abs=1e-5)

    theta = np.repeat(theta_of(form), 20_000, axis=0)
    paths = kernels.smooth(form.packed(), theta, np.random.default_rng(0))[:, 10:20, 0]
    seen = np.isfinite(y[1])
    gain = cov[:, seen] @ np.linalg.inv(noisy[np.ix_(seen, seen)])
    np.testing.assert_allclose(paths.mean(0), mean + gain @ (y[1] - mean)[seen], atol=0.02)
    np.testing.assert_allclose(np.cov(paths.T), cov - gain @ cov[seen], atol=0.015)


def test_multisite_likelihood_matches_the_joint_normal(lake_table, autoregression):
    y = autoregression((3, 3, 8), 2)
    priors = {"level": 0, "curve": 0, "site": 0, "autocorrelation": 0.7, "sd_offset": 1}
    priors |= {"departure_autocorrelation": 0.5, "sd_departure": 0.3, "sd_year": 0.25}
    priors |= {key: START[key] for key in ("start_sd", "sd_process", "sd_observation")}
    form = form_of(fq.MultiSite(priors=priors), lake_table(y))
    lag = np.subtract.outer(np.arange(8), np.arange(8))
    carry = np.where(lag >= 0, 0.5 ** np.abs(lag), 0)
    lake, own = one_season(8)[1] + 0.25**2, 0.09 * carry @ carry.T + 0.16 * np.eye(8)
    joint = stats.multivariate_normal(cov=np.kron(np.ones((3, 3)), lake) + np.kron(np.eye(3), own))
    expected = sum(joint.logpdf(y[:, season].ravel()) for season in range(3))
    assert log_likelihood(form) == pytest.approx(expected, abs=1e-5)


def test_censored_likelihood_is_close_to_quadrature(lake_table, autoregression):
    y = autoregression((6, 20), 3)
    model = fq.LinearModel(priors=START | {"intercept": 0.1, "autocorrelation": 0.7})
    form = form_of(model, censor(lake_table(y), 0.7, 4.0))
    assert (form.cells.side < 0).mean() > 0.25 and (form.cells.side > 0).any()
    grid = np.linspace(-7, 7, 701)
    move, exact = stats.norm.pdf(grid[:, None], 0.1 + 0.7 * grid, 0.6) * 0.02, 0.0
    for start, (value,), (side,) in zip(
        form.cells.start, form.cells.y, form.cells.side, strict=True
    ):
        belief = stats.norm.pdf(grid, 0.2, 0.8) * 0.02 if start else move @ belief  # noqa: F821
        chance = (
            stats.norm.cdf(side * (grid - value) / 0.4)
            if side
            else stats.norm.pdf(value, grid, 0.4)
        )
        exact += np.log(belief @ chance)
        belief = belief * chance / (belief @ chance)
    assert abs(log_likelihood(form) - exact) / 120 < 0.002


def test_switching_likelihood_is_close_to_quadrature(lake_table, autoregression):
    y = autoregression((6, 20), 4, a=0.5, forcing=1.5 * (np.arange(20) > 9))
    priors = START | {"level": 0, "bloom_height": 3, "autocorrelation": 0.5, "timing": 0}
    form = form_of(fq.Switching(priors=priors | {"onset": -2, "persistence": 4}), lake_table(y))
    grid, bloom = np.linspace(-6, 9, 751), special.expit([-2, 2])
    moves = [stats.norm.pdf(grid[:, None], 1.5 * r + 0.5 * grid, 0.6) * 0.02 for r in (0, 1)]
    switch, exact, belief = np.array([1 - bloom, bloom]), 0.0, None
    for start, (value,) in zip(form.cells.start, form.cells.y, strict=True):
        if start:
            belief = np.outer(switch[:, 0], stats.norm.pdf(grid, 0.2, 0.8) * 0.02)
        else:
            belief = np.array(
                [move @ row for move, row in zip(moves, switch @ belief, strict=True)]
            )
        belief = belief * stats.norm.pdf(value, grid, 0.4)
        exact += np.log(belief.sum())
        belief /= belief.sum()
    assert abs(log_likelihood(form) - exact) / 120 < 0.002


OTHER_PRIORS = {
    "sd_process": HalfNormal(1),
    "sd_observation": Precision(3, 1),
    "start_sd": Gamma(3, 4),
    "autocorrelation": Normal(0.5, 0.3, lower=0),
}


@pytest.mark.parametrize(
    "model",
    [
        fq.LinearModel(drivers=["x"], squared=["x"], priors=OTHER_PRIORS),
        fq.LinearModel(year_effect=True),
        fq.Climatology(),
        fq.Seasonal(drivers=["x"]),
        fq.MultiSite(drivers=["x"]),
        fq.Switching(drivers=["x"]),
    ],
    ids=lambda model: model.name,
)
def test_gradient_matches_finite_differences(lake_table, autoregression, model):
    rng, shape = np.random.default_rng(5), (3 if model.joint else 1, 4, 12)
    x = np.where(rng.random(shape[1:]) < 0.2, np.nan, rng.standard_normal(shape))
    table = censor(lake_table(autoregression(shape, 5), x=x), 0.5, 5.0).drop(index=[7, 20])
    form = form_of(model, table, drivers=["x"])
    layout, packed = variables(form.process.priors), form.packed()
    point = np.concatenate([rng.normal(0, 0.4, layout.normals), layout.shapes])
    gradient, spare = np.empty((2, len(point)))
    kernels.likelihood(point, gradient, packed)
    ends = [
        [kernels.likelihood(point + s * e, spare, packed) for s in (1, -1)]
        for e in 1e-6 * np.eye(len(point))
    ]
    assert np.count_nonzero(gradient) == len(form.process.priors) - (model.name == "Climatology")
    np.testing.assert_allclose(gradient, -np.diff(ends)[:, 0] / 2e-6, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize(
    ("step", "linear"),
    [
        (lambda z, p, x: p["a"] ** 2 * z / 2 - np.sin(x["step"]) * p["a"] + x["t"] ** 2, True),
        (lambda z, p, x: z * z, False),
        (lambda z, p, x: z * x["t"], False),
        (lambda z, p, x: np.exp(p["a"]) * z, False),
        (lambda z, p, x: z / p["a"], False),
        (lambda z, p, x: np.where(z == 0, 1, z), False),
        (lambda z, p, x: np.clip(z, 0, 1), False),
        (lambda z, p, x: abs(z), False),
    ],
)
def test_only_linear_equations_reach_the_filter(step, linear):
    process = Process(
        "M",
        step=step,
        priors={"a": Normal(0, 1), "sd_driver_t": Fixed(1)},
        drivers=["t"],
        process_sd=1.0,
        start_mean=0.0,
        start_sd=1.0,
        observation=fq.observations.Normal(1.0),
    )
    assert is_linear(process, 1) is linear


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_polynomials_compute_as_numbers_do(numbers):
    def formula(a, b):
        return (numbers[2] - a * b) ** 2 - (b + numbers[3]) * a / 4

    traced = formula(*(Polynomial.symbol("parameter", name) for name in "ab"))
    value = traced.at(0, dict(zip("ab", numbers, strict=False)))
    assert value == pytest.approx(formula(*numbers[:2]), abs=1e-9)
