"""One small fit by each route, which `make newest` and `make lowest` run under other versions."""

import numpy as np
import pytest

import forecastuq as fq
from forecastuq.core.compiling import importing

with importing():
    import arviz
    import pymc as pm

MODEL = fq.LinearModel(priors={"sd_observation": 0.3})


@pytest.fixture(scope="module")
def series(lake_table, autoregression):
    return fq.read_series(lake_table(autoregression((3, 15), seed=1, error=0.3)), value="value")


@pytest.fixture(scope="module")
def fit(series):
    return fq.fit(MODEL, series)


@pytest.mark.slow
def test_the_filter_and_pymc_find_the_same_posterior(series, fit):
    filtered, sampled = (
        fq.table(each, "coefficients").set_index("parameter").query("sd > 0")
        for each in (fit, fq.fit(MODEL, series, sampler="pymc"))
    )
    error = np.sqrt(sum(t["sd"] ** 2 / t["ess_bulk"] for t in (filtered, sampled)))
    assert (abs(filtered["mean"] - sampled["mean"]) < 4 * error).all()
    assert isinstance(fq.to_pymc(MODEL, series), pm.Model)


def test_arviz_takes_a_fit(fit):
    ours = fq.table(fit, "coefficients").set_index("parameter").loc["autocorrelation", "mean"]
    summary = arviz.summary(fq.to_arviz(fit, prior=False), var_names=["autocorrelation"])
    assert float(summary["mean"].iloc[0]) == pytest.approx(ours, abs=0.02)


def test_a_run_is_stored_and_opens_again(series, tmp_path):
    made = fq.issue_forecast(series, ["RW"], baselines=False, threshold=2, jobs=1, out=tmp_path)
    loaded = fq.load(tmp_path)
    assert fq.table(loaded, "forecasts").equals(fq.table(made, "forecasts"))
    shares = fq.partition(loaded, "shapley")["share"]
    np.testing.assert_allclose(shares.sum("term"), 1, atol=1e-5)
