"""A run's models are as open to ArviZ as a fit is, and no argument is silently ignored."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import forecastuq as fq
from forecastuq.core.compiling import importing

with importing():
    import arviz as az

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")

SMALL = {"draws": 400, "horizon": 2, "baselines": False, "jobs": 1}


@pytest.fixture(scope="module")
def series(lake_table, autoregression):
    table = lake_table(autoregression((2, 4, 12), 1))
    return fq.read_series(table.drop([3, 4]), value="value", start=1993)


@pytest.fixture(scope="module")
def results(series, tmp_path_factory):
    models = [fq.Climatology("Flat", harmonics=0), "MultiSite"]
    return fq.hindcast(series, models, out=tmp_path_factory.mktemp("out"), **SMALL)


def test_loo_takes_a_model_of_a_hindcast(series, results):
    """Without memory or a curve, a sample's likelihood is a normal density."""
    chosen = fq.select(results, model="Flat", site="S2")
    data, offset = fq.to_arviz(chosen), chosen.attrs["offset"]
    y = np.log(series["value"].sel(site="S2", season=slice(1992)).values.ravel() + offset)
    y = y[np.isfinite(y)]
    mean = data["posterior"]["level"].values[..., None] + chosen["posterior"].attrs["centre"]
    right = stats.norm.logpdf(y, mean, data["posterior"]["sd_process"].values[..., None])
    np.testing.assert_allclose(data["log_likelihood"]["observed"], right, atol=1e-4)
    assert az.loo(data) is not None


def test_a_site_of_a_lake_has_the_likelihood_of_its_own_samples(results):
    for site, samples in {"S1": 34, "S2": 36}.items():
        data = fq.to_arviz(fq.select(results, model="MultiSite", site=site))
        assert data["log_likelihood"]["observed"].shape == (4, 100, samples)


def plot(results, **options):
    fq.plots.partition(results, site="S1", ax=Figure().subplots(), **options)


def sample(**options):
    fq.chaos.propagate(lambda x: x, {"x": stats.norm()}, "monte_carlo", samples=100, **options)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("seed", lambda r, s: fq.compare(r, "Flat", "MultiSite", seed=2)),
        ("model", lambda r, s: fq.to_arviz(fq.select(r, site="S1"), model=fq.Seasonal())),
        ("horizon", lambda r, s: plot(r, horizon=2)),
        ("model", lambda r, s: plot(r, by="model", model="Flat")),
        ("degree", lambda r, s: sample(degree=3)),
        ("tolerance", lambda r, s: sample(tolerance=0.5)),
        ("offset", lambda r, s: fq.fit("RW", s, site="S1", scale="identity", offset=1, draws=100)),
    ],
)
def test_an_argument_that_a_release_ignored_gives_a_warning(results, series, name, call):
    with pytest.warns(UserWarning, match=f"{name}= has no effect") as caught:
        call(results, series)
    assert __file__ in [warning.filename for warning in caught]


@pytest.mark.parametrize(
    "several", [{"state": ["a", "b"]}, {"process_sd": {"a": 1, "b": 1}}], ids=str
)
def test_from_pymc_says_that_it_takes_one_state(several):
    usual = {"name": "Two", "state": "a", "process_sd": 1, "start_mean": 0, "start_sd": 1}
    with pytest.raises(fq.InputError, match="takes one state"):
        fq.from_pymc(None, step=None, observation=fq.observations.Normal(1), **usual | several)
