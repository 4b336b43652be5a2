"""The compiled filter against dense linear algebra, quadrature and finite differences."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import special, stats

import forecastuq as fq
from forecastuq import observations, parts
from forecastuq.core.errors import NotLinearError
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import timeline
from forecastuq.inference.kalman import Filtered, marginal, transforms
from forecastuq.inference.kalman.compiled import innovations
from forecastuq.models.design import Problem, design
from forecastuq.priors import Gamma, HalfNormal, LogNormal, Normal, Precision

START = {"start_mean": 0.2, "start_sd": 0.8, "sd_process": 0.6}
WALK = START | {"intercept": 0.1, "autocorrelation": 0.7}
ERROR = {"sd_observation": 0.4}


@njit
def one_count(kind, mean, variance, count, effort, size):
    return innovations.by_quadrature(kind, mean, variance, count, effort, size)


def planned(model, table, **options):
    line = timeline(fq.read_series(table, value="value", **options), 1)
    plan = design(Problem(model, line, Scale(True, 0.0), Settings()), line.now)
    return plan, plan.history(line.now)


def log_likelihood(plan):
    """Of a model whose parameters are all fixed."""
    return marginal(plan).density(np.zeros(1))[0]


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
    priors = WALK | ERROR | ({"sd_year": year} if year else {})
    plan, cells = planned(fq.LinearModel(priors=priors, year_effect=bool(year)), lake_table(y))
    mean, cov = one_season(10, year=year)
    noisy = cov + 0.16 * np.eye(10)
    expected = sum(
        stats.multivariate_normal(mean[seen], noisy[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(y, np.isfinite(y), strict=True)
    )
    assert log_likelihood(plan) == pytest.approx(expected, abs=1e-5)

    filtered, first = Filtered.at_origin(plan, {}, 1), np.zeros(20_000, int)
    paths = filtered.paths(first, cells, np.random.default_rng(0))["state"][:, 10:20]
    seen = np.isfinite(y[1])
    gain = cov[:, seen] @ np.linalg.inv(noisy[np.ix_(seen, seen)])
    np.testing.assert_allclose(paths.mean(0), mean + gain @ (y[1] - mean)[seen], atol=0.02)
    np.testing.assert_allclose(np.cov(paths.T), cov - gain @ cov[seen], atol=0.015)

    precision = np.linalg.inv(noisy)
    miss, sd = precision @ (y[0] - mean) / np.diag(precision), np.diag(precision) ** -0.5
    left_out = filtered.leave_one_out(first[:1], cells)[0, :10]
    np.testing.assert_allclose(left_out, stats.norm.logpdf(miss, 0, sd), atol=1e-5)


def test_multisite_likelihood_matches_the_joint_normal(lake_table, autoregression):
    y = autoregression((3, 3, 8), 2)
    priors = {"level": 0, "curve": 0, "site": 0, "autocorrelation": 0.7, "sd_offset": 1}
    priors |= {"departure_autocorrelation": 0.5, "sd_departure": 0.3, "sd_year": 0.25}
    priors |= {"start_sd": 0.8, "sd_process": 0.6} | ERROR
    plan, cells = planned(fq.MultiSite(priors=priors), lake_table(y))
    lag = np.subtract.outer(np.arange(8), np.arange(8))
    carry = np.where(lag >= 0, 0.5 ** np.abs(lag), 0)
    lake, own = one_season(8)[1] + 0.25**2, 0.09 * carry @ carry.T + 0.16 * np.eye(8)
    cov = np.kron(np.ones((3, 3)), lake) + np.kron(np.eye(3), own)
    expected = sum(stats.multivariate_normal(cov=cov).logpdf(y[:, k].ravel()) for k in range(3))
    assert log_likelihood(plan) == pytest.approx(expected, abs=1e-5)

    precision = np.linalg.inv(cov)
    miss, sd = precision @ y[:, 0].ravel() / np.diag(precision), np.diag(precision) ** -0.5
    left_out = Filtered.at_origin(plan, {}, 1).leave_one_out(np.zeros(1, int), cells)[0, :24]
    expected = stats.norm.logpdf(miss, 0, sd).reshape(3, 8).T.ravel()
    np.testing.assert_allclose(left_out, expected, atol=1e-5)


def test_a_drift_runs_through_the_winter_and_replicates_share_a_state(lake_table, autoregression):
    first, second = (lake_table(autoregression((3, 8), seed)) for seed in (1, 2))
    table = first.merge(second, how="outer")
    priors = {"level": 0, "sd_drift": 0.7, "drift_years": 0.8} | ERROR
    plan, cells = planned(fq.StateSpace(parts.Curve(0) + parts.Drift(), priors=priors), table)
    days = plan.problem.line.nominal[cells.index].astype(float).repeat(2)
    cov = 0.49 * np.exp(-np.abs(days[:, None] - days) / (0.8 * 365.25)) + 0.16 * np.eye(48)
    expected = stats.multivariate_normal(cov=cov).logpdf(np.log(table.sort_values("date")["value"]))
    assert log_likelihood(plan) == pytest.approx(expected, abs=1e-4)


def by_quadrature(cells, chance):
    """The exact log likelihood of `WALK`, on a grid of states."""
    grid, samples = np.linspace(-9, 9, 901), cells.samples
    move, exact, belief = stats.norm.pdf(grid[:, None], 0.1 + 0.7 * grid, 0.6) * 0.02, 0.0, None
    for start, y, side in zip(cells.starts[True], samples.y, samples.side, strict=True):
        belief = stats.norm.pdf(grid, 0.2, 0.8) * 0.02 if start else move @ belief
        belief = belief * chance(y, side, grid)
        exact += np.log(belief.sum())
        belief /= belief.sum()
    return exact


@pytest.mark.parametrize(
    ("observation", "error", "gap"),
    [
        (observations.CensoredNormal(0.4), stats.norm(0, 0.4), 0.002),
        (observations.StudentT(0.4, 4), stats.t(4, 0, 0.4), 0.005),
    ],
)
def test_censored_likelihood_is_close_to_quadrature(
    lake_table, autoregression, observation, error, gap
):
    model = fq.LinearModel(priors=WALK, observation=observation)
    plan, cells = planned(model, censor(lake_table(autoregression((6, 20), 3)), 0.7, 4.0))
    assert (cells.samples.side < 0).mean() > 0.25 and (cells.samples.side > 0).any()
    exact = by_quadrature(
        cells, lambda y, side, z: error.cdf(side * (z - y)) if side else error.pdf(y - z)
    )
    print(f"{observation}: {abs(log_likelihood(plan) - exact) / 120:.5f} a sample")
    assert abs(log_likelihood(plan) - exact) / 120 < gap


def test_an_outlier_keeps_its_likelihood_under_students_t():
    @njit
    def compiled(residual, side, mixture):
        innovations.set_mixture(mixture, 4.0)
        return innovations.student(residual, 0.3, 0.2, side, mixture)[0][0]

    mixture = np.zeros((innovations.MIXTURE + 1, 7))
    for residual, side in product([-900.0, -3.0, 0.2, 900.0], [-1.0, 0.0, 1.0]):
        found = compiled(residual, side, mixture)
        normals = stats.norm(0, np.sqrt(0.3 + 0.2 * mixture[:-1, 0]))
        each = normals.logcdf(-side * residual) if side else normals.logpdf(residual)
        assert found == pytest.approx(special.logsumexp(each, b=mixture[:-1, 1]), abs=1e-8)


def test_the_transform_of_a_competing_sd_keeps_its_prior():
    transform = transforms.variance_transform(LogNormal(-0.4, 0.6))
    v = np.linspace(-12, 900, 200_001)
    weights, log_sd = special.softmax(transform.log_density(v)), np.log(transform.constrain(v))
    assert weights @ log_sd == pytest.approx(-0.4, abs=1e-5)
    assert weights @ (log_sd + 0.4) ** 2 == pytest.approx(0.36, abs=1e-4)


SAMPLED = {
    observations.Poisson(): lambda z: stats.poisson(3 * np.exp(z)),
    observations.NegativeBinomial(4.0): lambda z: stats.nbinom(4, 4 / (4 + 3 * np.exp(z))),
    observations.Binomial(): lambda z: stats.binom(3, special.expit(z)),
    observations.Beta(12.0): lambda z: stats.beta(12 * special.expit(z), 12 * special.expit(-z)),
}


def sampled_table(lake_table, z, observation):
    values = SAMPLED[observation](z).rvs(random_state=1).ravel()
    options = {"effort": "litres"} if observation.takes_effort else {}
    return lake_table(z).assign(value=values, litres=3), options


@pytest.mark.parametrize("observation", SAMPLED, ids=repr)
def test_counts_and_shares_are_close_to_quadrature(lake_table, autoregression, observation):
    table, options = sampled_table(lake_table, autoregression((6, 20), 3, error=0), observation)
    plan, cells = planned(fq.LinearModel(priors=WALK, observation=observation), table, **options)
    density = "pmf" if observation.discrete else "pdf"
    exact = by_quadrature(cells, lambda y, _, z: getattr(SAMPLED[observation](z), density)(y))
    print(f"{observation}: {abs(log_likelihood(plan) - exact) / 120:.5f} a sample")
    assert abs(log_likelihood(plan) - exact) / 120 < 0.002


@pytest.mark.parametrize("sd", [0.05, 0.199, 0.21, 0.5])
@pytest.mark.parametrize("count", [0, 3, 26, 2000])
@pytest.mark.parametrize("kind", [innovations.POISSON, innovations.NEGATIVE_BINOMIAL])
def test_one_count_moves_the_level_as_a_fine_grid_does(kind, count, sd):
    mean = np.log(count + 1) + 0.3
    z = mean + sd * np.linspace(-14, 14, 20_001)
    poisson = kind == innovations.POISSON
    sampled = stats.poisson(np.exp(z)) if poisson else stats.nbinom(30, 30 / (30 + np.exp(z)))
    joint = sampled.pmf(count) * stats.norm.pdf(z, mean, sd) * (z[1] - z[0])
    after = np.average(z, weights=joint)
    variance = np.average((z - after) ** 2, weights=joint)

    (total, g, h, *_), _ = one_count(kind, mean, sd**2 - 1e-6, float(count), 1.0, 30.0)
    assert total == pytest.approx(np.log(joint.sum()), abs=1e-4)
    assert mean + g * sd**2 == pytest.approx(after, abs=1e-3 * np.sqrt(variance))
    assert sd**2 - h * sd**4 == pytest.approx(variance, rel=1e-3)


def test_switching_likelihood_is_close_to_quadrature(lake_table, autoregression):
    y = autoregression((6, 20), 4, a=0.5, forcing=1.5 * (np.arange(20) > 9))
    priors = START | ERROR | {"level": 0, "bloom_height": 3, "autocorrelation": 0.5, "timing": 0}
    model = fq.Switching(priors=priors | {"onset": -2, "persistence": 4})
    plan, cells = planned(model, lake_table(y))
    grid, bloom = np.linspace(-6, 9, 751), special.expit([-2, 2])
    moves = [stats.norm.pdf(grid[:, None], 1.5 * r + 0.5 * grid, 0.6) * 0.02 for r in (0, 1)]
    switch, exact, belief = np.array([1 - bloom, bloom]), 0.0, None
    for start, value in zip(cells.starts[True], cells.samples.y, strict=True):
        if start:
            belief = np.outer(switch[:, 0], stats.norm.pdf(grid, 0.2, 0.8) * 0.02)
        else:
            belief = np.array(
                [move @ row for move, row in zip(moves, switch @ belief, strict=True)]
            )
        belief = belief * stats.norm.pdf(value, grid, 0.4)
        exact += np.log(belief.sum())
        belief /= belief.sum()
    print(f"regimes: {abs(log_likelihood(plan) - exact) / 120:.5f} a sample")
    assert abs(log_likelihood(plan) - exact) / 120 < 0.002


def assert_gradient(posterior, tolerance=1e-5):
    point = posterior.centre + np.random.default_rng(5).normal(0, 0.4, len(posterior.centre))
    gradient = posterior.density(point)[1]
    steps = 1e-6 * np.eye(len(point))
    slopes = [
        (posterior.density(point + e)[0] - posterior.density(point - e)[0]) / 2e-6 for e in steps
    ]
    assert gradient.all()
    np.testing.assert_allclose(gradient, slopes, atol=tolerance, rtol=tolerance)


OTHER_PRIORS = {
    "sd_process": HalfNormal(1),
    "sd_observation": Precision(3, 1),
    "start_sd": Gamma(3, 4),
    "autocorrelation": Normal(0.5, 0.3, lower=0),
}
SLOW = parts.Curve(2) + parts.Trend() + parts.AR1() + parts.Regression(["x"], varying=True)


@pytest.mark.parametrize(
    "model",
    [
        fq.LinearModel(drivers=["x"], squared=["x"], priors=OTHER_PRIORS),
        fq.LinearModel(year_effect=True),
        fq.Climatology(),
        fq.Seasonal(drivers=["x"]),
        fq.MultiSite(drivers=["x"]),
        fq.Switching(drivers=["x"], own_error=True),
        fq.Adaptive(drivers=["x"]),
        fq.StateSpace(SLOW + parts.Sensor(), observations.StudentT()),
    ],
    ids=lambda model: model.name,
)
def test_gradient_matches_finite_differences(lake_table, autoregression, model):
    rng, shape = np.random.default_rng(5), (3 if model.joint else 1, 4, 12)
    x = np.where(rng.random(shape[1:]) < 0.2, np.nan, rng.standard_normal(shape))
    table = lake_table(autoregression(shape, 5), x=x, probe=rng.lognormal(size=shape))
    sensor = {"sensor": "probe"} if model.name == "StateSpace" else {}
    table = censor(table, 0.5, 5.0).drop(index=[7, 20])
    assert_gradient(marginal(planned(model, table, drivers=["x"], **sensor)[0]))


@pytest.mark.parametrize("observation", SAMPLED, ids=repr)
def test_gradient_by_quadrature_matches_finite_differences(lake_table, autoregression, observation):
    table, options = sampled_table(lake_table, autoregression((4, 12), 3, error=0), observation)
    model = fq.Seasonal(harmonics=2, observation=type(observation)())
    assert_gradient(marginal(planned(model, table, **options)[0]), tolerance=2e-3)


def own_model(step):
    return fq.Model(
        "M",
        step=step,
        priors={"a": Normal(0, 1), "b": Normal(0, 1)},
        drivers=["t"],
        process_sd=1.0,
        start_mean=0.0,
        start_sd=1.0,
        observation=observations.Normal(1.0),
    )


@pytest.mark.parametrize(
    ("step", "linear"),
    [
        (lambda z, p, x: p["a"] ** 2 * z / 2 - np.sin(x["step"]) * p["a"] + x["t"] ** 2, True),
        (lambda z, p, x: np.exp(p["a"]) * z / p["b"], True),
        (lambda z, p, x: z * z, False),
        (lambda z, p, x: z * x["t"], False),
        (lambda z, p, x: np.maximum(p["a"], 0) * z, False),
        (lambda z, p, x: np.where(z == 0, 1, z), False),
        (lambda z, p, x: np.clip(z, 0, 1), False),
        (lambda z, p, x: abs(z), False),
    ],
)
def test_only_linear_equations_reach_the_filter(lake_table, autoregression, step, linear):
    table = lake_table(autoregression((2, 8), 1), t=[np.nan, np.nan, *range(14)])
    given = planned(own_model(step), table, drivers=["t"])
    if linear:
        assert np.isfinite(marginal(given[0]).density(np.ones(3))[0])
    else:
        with pytest.raises(NotLinearError):
            marginal(given[0])


def formula(a, b, step):
    waves = np.cos(a * step) * np.tanh(b) - special.expit(a - step / 9) + np.sqrt(1 + b**2) ** a
    return waves + np.log1p(np.square(a)) / (2 + np.sin(b)) - np.expm1(-(b**2)) * (1 + a * a) ** -2


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(-2, 2), st.floats(-2, 2))
def test_the_compiled_program_computes_as_numpy_does(lake_table, autoregression, a, b):
    y = autoregression((2, 8), 1)
    model = own_model(lambda z, p, x: 0 * z + formula(p["a"], p["b"], x["step"]))
    posterior = marginal(planned(model, lake_table(y, t=range(16)), drivers=["t"])[0])
    means = np.append(0, formula(a, b, np.arange(2, 9.0)))
    expected = stats.norm.logpdf(y, means, np.sqrt(2)).sum() - (a * a + b * b) / 2
    at_zero = stats.norm.logpdf(y, np.append(0, formula(0, 0, np.arange(2, 9.0))), np.sqrt(2)).sum()
    found = posterior.density(np.array([a, b, 0]))[0] - posterior.density(np.zeros(3))[0]
    assert found == pytest.approx(expected - at_zero, abs=1e-5)
