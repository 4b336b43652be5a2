"""The default model at two sites, after a bloom and a crash: the filter against the definition.

NUTS takes many minutes over that definition. But with the parameters fixed, the levels are normal,
and Student's t is a mixture of normals, so a Gibbs sampler gives its exact posterior.
"""

import numpy as np
import pytest
from scipy import stats

import forecastuq as fq
from forecastuq.api.single import make_problem
from forecastuq.core.quantities import state_variable
from forecastuq.models.design import design

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

ENDINGS = {
    "unsettled": ([0, 0, 3.3], [0, 0, 0]),
    "confirmed": ([0, 3.3, 3.2], [0, -3, -3]),
    "wild": ([0, 3.3, 0], [3.3, 3.2, 3.3]),
    "growing": ([1, 1.9, 2.8], [1, 1.9, 2.8]),
}


@pytest.fixture
def fixed(lake_table, autoregression):
    """The model with every parameter fixed, the series, its design and its steps."""

    def make(ending):
        y = autoregression((2, 3, 12), 1, a=0.6, process=0.25, error=0.15)
        y[:, -1, -3:] = ending
        series = fq.read_series(lake_table(y), value="value")
        usual = {"sd": 0.15, "start": 0.2, "autocorrelation": 0.6, "drift": 1.5, "jump": 0.25}
        usual |= {"volatility": 0.1, "lingering": 0.3}
        free = planned(fq.Adaptive(), series).equations.free
        model = fq.Adaptive(priors={name: usual.get(name.split("_")[0], 0.0) for name in free})
        plan = planned(model, series)
        return model, series, plan, plan.history(plan.origin)

    return make


def planned(model, series):
    problem = make_problem(model, series, None, offset=0)
    return design(problem, problem.line.now)


def simulated(plan, cells, shocks):
    """From shocks on (step, state, …): the states, their SDs, and the levels on (step, site, …)."""
    equations, p, steps = plan.equations, plan.equations.fixed, []
    state = dict.fromkeys(equations.states, 0.0)
    for t, now in enumerate(shocks):
        x, starts = ({k: v[t] for k, v in each.items()} for each in (cells.x, cells.starts))
        means, sds = zip(*equations.moments(state, p, x, starts).values(), strict=True)
        state = {k: m + sd * e for k, m, sd, e in zip(state, means, sds, now, strict=True)}
        steps.append((list(state.values()), sds, equations.levels(state, p, x)))
    states, sds, levels = map(np.array, zip(*steps, strict=True))
    return states, sds, plan.centre + levels


def error_scales(plan, cells):
    """On (step, site)."""
    varied = (plan.equations.varied(plan.equations.fixed, cells.x, site) for site in range(2))
    return np.column_stack([p["sd_observation"] for p in varied])


def test_the_definition_has_that_density(fixed):
    model, series, plan, cells = fixed(ENDINGS["confirmed"])
    names, graph = list(plan.equations.states), fq.to_pymc(model, series, offset=0)
    shocks = np.random.default_rng(1).standard_normal((len(cells), len(names)))
    states, sds, levels = simulated(plan, cells, shocks)
    drawn = [names.index(name) for name in graph.coords["component"]]
    point = {f"{state_variable(k)}_z": shocks[:, i] for i, k in enumerate(names) if i not in drawn}
    found = graph.compile_logp(mode="FAST_COMPILE")(point | {"states": states[:, drawn]})
    prior = stats.norm.logpdf(shocks).sum() - np.log(sds[:, drawn]).sum()
    samples = stats.t.logpdf(cells.samples.y, 4, levels.ravel(), error_scales(plan, cells).ravel())
    assert found == pytest.approx(prior + samples.sum(), abs=1e-4)


LAGS = pytest.mark.xfail(reason="The filter takes samples singly, and is 0.7 SD low.", strict=True)


@pytest.mark.parametrize(
    "ending", ["unsettled", "confirmed", "wild", pytest.param("growing", marks=LAGS)]
)
def test_the_filter_finds_todays_level(fixed, ending):
    model, series, plan, cells = fixed(ENDINGS[ending])
    shape, rng = (len(cells), len(plan.equations.states)), np.random.default_rng(2)
    basis = np.eye(np.prod(shape), np.prod(shape) + 1, 1).reshape(*shape, -1)
    levels = simulated(plan, cells, basis)[2].reshape(2 * len(cells), -1)
    mean, root = levels[:, 0], levels[:, 1:] - levels[:, :1]
    precision = np.linalg.inv(root @ root.T)
    y, scale = cells.samples.y, error_scales(plan, cells).ravel()
    weights, draws = scale**-2, []
    for _ in range(4000):
        upper = np.linalg.cholesky(precision + np.diag(weights)).T
        whitened = np.linalg.solve(upper.T, precision @ mean + weights * y)
        draws.append(np.linalg.solve(upper, whitened + rng.standard_normal(len(y))))
        weights = rng.gamma(5 / 2, 2 / (4 * scale**2 + (y - draws[-1]) ** 2))
    exact = np.array(draws)[200:, -2:]

    latent = fq.fit(model, series, offset=0, draws=2000)["posterior"]["latent"]
    ours = latent.isel(season=-1, step=-1).values.reshape(-1, 2)
    shift = np.abs(ours.mean(0) - exact.mean(0)) / exact.std(0)
    ratio = np.abs(ours.std(0) / exact.std(0) - 1)
    print(f"{ending}: means within {shift.max():.2f} SD, SDs within {ratio.max():.0%}")
    assert shift.max() < 0.2 and ratio.max() < 0.2
