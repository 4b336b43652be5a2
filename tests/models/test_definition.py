"""The PyMC definition of every built-in model, and the filter held to it."""

import numpy as np
import pytest
from scipy import special, stats

import forecastuq as fq
from forecastuq import parts
from forecastuq.core.graphs import pm, pt
from forecastuq.inference.kalman import sampling
from forecastuq.priors import LogNormal

# PyMC, PyTensor and Numba remark on their own internals.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

# NUTS on the states diverges where either error can vanish, so both are kept from doing so.
ERRORS = {"sd_observation": LogNormal(-0.9, 0.15)}
BUILT_IN = [
    fq.LinearModel(drivers=["x"], priors=ERRORS),
    fq.Climatology(harmonics=2),
    fq.Seasonal(harmonics=2, priors=ERRORS),
]
LARGER = [
    fq.MultiSite(harmonics=2, priors=ERRORS | {"sd_departure": LogNormal(-0.9, 0.2)}),
    fq.Switching(own_error=True, priors=ERRORS),
    fq.Adaptive(together=False, priors=ERRORS),
]


@pytest.fixture
def lake(lake_table, autoregression):
    def read(sites=1):
        rng, shape = np.random.default_rng(1), (sites, 3, 14)
        x = np.where(rng.random(shape[1:]) < 0.1, np.nan, rng.standard_normal(shape[1:]))
        bloom = 2.0 * (np.arange(14) > 6) + 0.5 * np.nan_to_num(x)
        y = autoregression(shape[1:], 2, a=0.4, error=0, forcing=bloom) + rng.normal(0, 0.5, shape)
        table = lake_table(y, x=np.broadcast_to(x, shape)).drop(index=[5, 20])
        return fq.read_series(table, value="value", drivers=["x"])

    return read


def gaps(fit, trace, names):
    """The largest gap in means, in posterior SDs, and the largest relative gap in SDs."""
    ours, exact = ([each["posterior"][name].values for name in names] for each in (fit, trace))
    spread = np.std(exact, axis=(1, 2))
    shift = np.abs(np.mean(ours, axis=(1, 2)) - np.mean(exact, axis=(1, 2))) / spread
    return shift.max(), np.abs(np.std(ours, axis=(1, 2)) / spread - 1).max()


@pytest.mark.parametrize(
    "model",
    [*BUILT_IN, *(pytest.param(m, marks=pytest.mark.long) for m in LARGER)],
    ids=lambda model: model.name,
)
def test_the_filter_finds_the_posterior_of_the_definition(model, lake):
    series = lake(2 if model.joint else 1)
    fit = fq.fit(model, series, offset=0)
    assert "paths" not in fit["calibration"]
    with fq.to_pymc(model, series, offset=0):
        trace = pm.sample(
            1000,
            tune=500,
            chains=4,
            cores=1,
            nuts_sampler="nutpie",
            random_seed=1,
            progressbar=False,
        )
        if model.name == "Linear":
            again = pm.sample_posterior_predictive(trace, progressbar=False, random_seed=1)
            drawn, latent = again["posterior_predictive"]["observed"], trace["posterior"]["latent"]
            errors = drawn.values[..., :5] - latent.values[..., :5]
            assert errors.std() == pytest.approx(np.exp(-0.9), rel=0.15)
    shift, ratio = gaps(fit, trace, fq.table(fit, "coefficients")["parameter"])
    print(f"{model.name}: means within {shift:.2f} SD, SDs within {ratio:.0%}")
    assert shift < 0.2 and ratio < 0.2
    if model.name != "Climatology":
        ours = fit["posterior"]["latent"].isel(season=-1, step=-1).mean(["chain", "draw"])
        last = trace["posterior"]["latent"].isel(time=-1)
        assert (abs(ours.values - last.mean(["chain", "draw"])) < 0.2 * last.std()).all()


def test_samples_without_error_have_a_definition(lake):
    graph = fq.to_pymc(fq.LinearModel(priors={"sd_observation": 0}), lake(), offset=0)
    point = graph.initial_point()
    logp = graph.compile_logp(graph.observed_RVs, mode="FAST_COMPILE")
    assert logp(point) - 1000 > logp(point | {"state": point["state"] + 0.1}) > -np.inf


def test_the_filter_has_the_density_of_the_definition(lake):
    """The states are normal given the parameters, so Laplace's method integrates them exactly."""
    from forecastuq.api.single import make_problem
    from forecastuq.inference.kalman import marginal
    from forecastuq.models.design import design

    fixed = {"level": 1.0, "curve": 0.3, "autocorrelation": 0.6, "sd_process": 0.5, "sd_year": 0.3}
    fixed |= {"start_sd": 0.8, "sd_observation": 0.4, "sd_driver": 0.9, "beta": 0.4}
    model, series = fq.Seasonal(harmonics=2, drivers=["x"], priors=fixed), lake()
    graph = fq.to_pymc(model, series, offset=0)
    point = graph.initial_point()
    slope, curvature = (
        graph.compile_fn(each, inputs=graph.value_vars, mode="FAST_COMPILE")(point)
        for each in (graph.dlogp(), graph.d2logp(negate_output=False))
    )
    at_point = graph.compile_logp(mode="FAST_COMPILE")(point)
    top = at_point - slope @ np.linalg.solve(curvature, slope) / 2
    exact = top - np.linalg.slogdet(-curvature / (2 * np.pi))[1] / 2
    problem = make_problem(model, series, None, offset=0)
    plan = design(problem, problem.line.now)
    ours = marginal(plan).density(np.zeros(1))[0]
    assert ours == pytest.approx(exact, abs=1e-4)


def test_pymcs_own_tools_work_and_the_prior_is_the_model(lake):
    fixed = {"level": 1.0, "autocorrelation": 0.6, "sd_process": 0.8, "start_sd": 1.0}
    fixed |= {"sd_drift": 0.5, "drift_years": 1.0, "sd_observation": LogNormal(-1, 0.1)}
    model = fq.StateSpace(parts.Curve(0) + parts.Drift() + parts.AR1(), priors=fixed)
    with fq.to_pymc(model, lake(), offset=0) as graph:
        prior = pm.sample_prior_predictive(2000, random_seed=1)
    assert graph.named_vars_to_dims["state"] == graph.named_vars_to_dims["latent"] == ("time",)
    assert {"y_observed", "x_days_elapsed"} <= {data.name for data in graph.data_vars}
    assert "sd_observation -> observed" in pm.model_to_graphviz(graph).source
    latent = prior["prior"]["latent"].values[0]
    assert latent.mean() == pytest.approx(1, abs=0.05)
    winter = (prior["prior"]["time"][14] - prior["prior"]["time"][13]) / np.timedelta64(1, "D")
    cov = np.cov(latent[:, 12:15].T)
    expected = [1.25, 0.6 + 0.25 * np.exp(-7 / 365.25), 0.25 * np.exp(-winter.item() / 365.25)]
    np.testing.assert_allclose([cov[0, 0], cov[0, 1], cov[1, 2]], expected, atol=0.1)
    errors = prior["prior_predictive"]["observed"].values[0, :, :5] - latent[:, :5]
    assert errors.std() == pytest.approx(np.exp(-1), rel=0.1)


@pytest.mark.parametrize(
    ("observation", "exact"),
    [
        (fq.observations.Normal(0.5), stats.norm(0.3, 0.5)),
        (fq.observations.StudentT(0.5, 4), stats.t(4, 0.3, 0.5)),
        (fq.observations.Poisson(), stats.poisson(5 * np.exp(0.3))),
        (fq.observations.NegativeBinomial(2.0), stats.nbinom(2, 2 / (2 + 5 * np.exp(0.3)))),
        (fq.observations.Binomial(), stats.binom(5, special.expit(0.3))),
        (fq.observations.Beta(9.0), stats.beta(*9 * special.expit([0.3, -0.3]))),
    ],
    ids=lambda each: type(each).__name__,
)
def test_an_observations_density_draws_and_pymc_form_agree_with_scipy(observation, exact):
    x, y = {"sampling effort": 5.0, "beyond limit": 0}, exact.ppf([0.05, 0.5, 0.99])
    expected = exact.logpmf(y) if observation.discrete else exact.logpdf(y)
    np.testing.assert_allclose(observation.log_density(y, 0.3, {}, x), expected)
    native = observation.in_pymc(pm, pt.as_tensor(0.3).astype(float), {}, x)
    np.testing.assert_allclose(pm.logp(native, y).eval(mode="FAST_COMPILE"), expected, rtol=1e-6)
    draws = observation.draw(np.full(20_000, 0.3), {}, x, np.random.default_rng(1))
    np.testing.assert_allclose((draws[:, None] <= y).mean(axis=0), exact.cdf(y), atol=0.01)


def test_a_pymc_distribution_is_a_prior(sunapee):
    expected = {"a": stats.beta(2, 5), "b": stats.expon(scale=0.5)}
    model = fq.Model(
        "Priors",
        step=lambda z, p, x: z,
        priors={"a": pm.Beta.dist(2, 5), "b": pm.Exponential.dist(2)},
        process_sd=1.0,
        start_mean=0.0,
        start_sd=1.0,
        observation=fq.observations.Normal(1.0),
    )
    posterior = fq.fit(model, sunapee)["posterior"]
    for name, distribution in expected.items():
        assert stats.kstest(posterior[name].values.ravel(), distribution.cdf).statistic < 0.04
    graph = fq.to_pymc(model, sunapee)
    assert pm.logp(graph["a"], 0.3).eval() == pytest.approx(expected["a"].logpdf(0.3))
    with pytest.raises(fq.InputError, match="allows negative"):
        fq.Seasonal(priors={"sd_process": pm.Normal.dist(1, 1)}).prior_names()


def test_pm_sample_takes_over_if_a_library_has_changed(lake, monkeypatch):
    model, series = fq.Climatology(harmonics=0), lake()
    fast = fq.fit(model, series, offset=0)
    monkeypatch.setattr(sampling, "from_pyfunc", None)
    with pytest.warns(RuntimeWarning, match=r"pm\.sample is used"):
        slow = fq.fit(model, series, offset=0, draws=2000, chains=2)
    assert "paths" in slow["calibration"] and "energy" in slow["sample_stats"]
    assert max(gaps(fast, slow, ["level", "sd_process"])) < 0.15
    rows = (fq.table(fq.forecast(each), "forecasts")["sd"] for each in (fast, slow))
    np.testing.assert_allclose(*rows, rtol=0.08)


@pytest.mark.parametrize("error", [TypeError(), ValueError(), ImportError(name="forecastuq.x")])
def test_a_fault_of_our_own_is_not_hidden_by_a_slow_run(lake, monkeypatch, error):
    def broken(*_):
        raise error

    monkeypatch.setattr(sampling, "sample", broken)
    with pytest.raises(type(error)):
        fq.fit(fq.Climatology(harmonics=0), lake(), offset=0)
