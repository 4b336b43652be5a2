"""ArviZ's functions on a fit, and a model that is written in plain PyMC."""

import runpy
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import forecastuq as fq

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz

# ArviZ, PyMC and PyTensor remark on their own internals.
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.slow
def test_arviz_summarises_compares_and_plots_a_fit(lake_table, autoregression):
    series = fq.read_series(lake_table(autoregression((4, 20), 1, a=0.9)), value="value")
    fits = {
        "memory": fq.to_arviz(fq.fit("BaseLM", series, offset=0)),
        "none": fq.to_arviz(fq.fit(fq.Climatology(harmonics=0), series, offset=0), prior=False),
    }
    fit, y = fits["memory"], fits["memory"]["observed_data"]["observed"].values
    assert "sd_process" in arviz.summary(fit).index and len(arviz.summary(fit)) == 6
    assert list(arviz.compare(fits).index) == ["memory", "none"]
    assert arviz.loo(fit, pointwise=True).pareto_k.max() < 0.7
    bfmi = arviz.bfmi(fit)
    assert (np.asarray(bfmi if arviz.__version__ < "1" else bfmi["energy"]) > 0.5).all()
    assert fit["prior"]["autocorrelation"].std() == pytest.approx(0.5, abs=0.05)
    assert fit["prior_predictive"]["observed"].shape == (1, 500, 80)
    latent = fit["states"]["latent"].where(series["value"].squeeze("site", drop=True).notnull())
    latent = latent.stack(cell=["season", "step"]).dropna("cell").values
    error = fit["posterior_predictive"]["observed"] - latent
    assert error.std() == pytest.approx(
        np.sqrt((fit["posterior"]["sd_observation"] ** 2).mean().item()), rel=0.02
    )

    plain = fits["none"]["posterior"].isel(chain=0, draw=0)
    density = stats.norm.logpdf(y, y.mean() + plain["level"].item(), plain["sd_process"].item())
    np.testing.assert_allclose(fits["none"]["log_likelihood"]["observed"][0, 0], density, atol=1e-4)
    assert fits["none"]["posterior_predictive"]["observed"].std() == pytest.approx(y.std(), rel=0.1)

    plt.switch_backend("agg")
    arviz.plot_trace(fit)
    if arviz.__version__ < "1":
        arviz.plot_ppc(fit, num_pp_samples=10)
    else:
        arviz.plot_ppc_dist(fit, num_samples=10)
    assert len(plt.get_fignums()) == 2
    plt.close("all")


@pytest.fixture(scope="module")
def warming(root):
    return runpy.run_path(str(root / "models/hand_written.py"))["WARMING"]


@pytest.mark.slow
@pytest.mark.long
def test_a_hand_written_model_is_hindcast_as_its_twin_in_numpy_is(warming, sunapee, tmp_path):
    from forecastuq.core.graphs import pm
    from forecastuq.priors import LogNormal, Normal

    priors = {"growth": Normal(0, 2), "persistence": pm.Beta.dist(4, 2), "warming": Normal(0, 1)}
    priors |= {"sd_process": LogNormal(0, 0.4), "sd_observation": LogNormal(-0.3, 0.15)}
    given = ("step", "process_sd", "start_mean", "start_sd", "observation", "drivers")
    twin = fq.Model("Twin", priors=priors, **{name: getattr(warming, name) for name in given})
    series = sunapee.sel(season=slice(2013, 2016))
    series = series.assign(
        value=series["value"].where((series["season"] < 2016) | (series["step"] < 7))
    )
    options = {"start": 2016, "jobs": 1, "baselines": False, "draws": 2000, "out": tmp_path}
    results = fq.hindcast(series, [warming, twin], **options)
    rows = fq.table(results, "forecasts").set_index("model")
    np.testing.assert_allclose(rows["mean"]["Warming"], rows["mean"]["Twin"], atol=0.3)
    np.testing.assert_allclose(rows["sd"]["Warming"], rows["sd"]["Twin"], rtol=0.12)
    shares = (fq.partition(results, model=name)["share"] for name in ("Warming", "Twin"))
    np.testing.assert_allclose(*shares, atol=0.04)
    assert fq.table(results, "diagnostics")["fits"].max() < 3
    assert "Warming" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_step_that_is_not_the_hand_written_models_is_refused(warming, sunapee):
    wrong = replace(warming, step=lambda z, p, x: p["persistence"] * z + 2)
    with pytest.raises(fq.InputError, match="Make the two agree"):
        fq.fit(wrong, sunapee.sel(season=[2015, 2016]), draws=200)
