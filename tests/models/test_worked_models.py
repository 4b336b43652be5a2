"""The models in models/, on their public data where that is at hand, and on simulated data."""

import runpy

import numpy as np
import pandas as pd
import pytest

import forecastuq as fq

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bison(root):
    return runpy.run_path(str(root / "models/bison.py"))


@pytest.fixture(scope="module")
def measles(root):
    return runpy.run_path(str(root / "models/measles.py"))


def test_bison_matches_jags(bison, root, outside_data):
    fit, forecast = bison["study"](
        *map(outside_data, ["bison/counts.csv", "bison/precip_ensemble.csv"])
    )
    posterior = fit["posterior"].to_dataset()
    posterior["log_z_2010"] = posterior["latent"].sel(season=2010, step=1)
    for row in pd.read_csv(root / "tests/reference/bison_posterior.csv").itertuples():
        assert abs(posterior[row.parameter].mean() - row.mean) < 0.25 * row.sd
    main = fq.partition(forecast, "anova")["share"].sel(horizon=[1, 7])[:, :4]
    print(main.values.round(3))
    np.testing.assert_allclose(
        main, [[0.50, 0.01, 0.02, 0.39], [0.13, 0.10, 0.03, 0.53]], atol=0.05
    )


@pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")
def test_bison_model_follows_a_simulated_herd_and_compares_removals(bison):
    counts, ensemble = bison["simulate"]()
    fit, forecast = bison["study"](counts, ensemble, draws=2000)
    found = fq.table(fit, "coefficients").set_index("parameter")
    for name, value in bison["TRUTH"].items():
        assert abs(found["mean"][name] - value) < 3 * found["sd"][name]
    first = fq.table(forecast, "scenarios").query("horizon == 1")
    # Each animal that is spared grows to about e^r of them.
    np.testing.assert_allclose(first["difference"], np.exp(0.1) * np.array([300, 150, -100]), 0.15)


@pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")
def test_measles_model_hindcasts_simulated_months_with_gaps(measles, tmp_path):
    table, truth = measles["simulated"](), measles["TRUTH"]
    results = measles["study"](table.drop(index=[30, 31, 90])[:-7], tmp_path, start=2023, jobs=1)
    coefficients = (
        fq.table(results, "coefficients").query("model == 'Measles'").set_index("parameter")
    )
    for name, value in truth.items():
        assert abs(coefficients["mean"][name] - value) < 3 * coefficients["sd"][name]
    assert fq.table(results, "scores")["n"].tolist() == [5, 4, 3, 2]
    assert fq.table(results, "diagnostics")["fits"][0] < 6
    assert "Measles" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")
def test_measles_in_china(measles, outside_data):
    results = measles["study"](outside_data("measles/china_monthly.csv"), jobs=1)
    scores = fq.table(results, "scores")
    assert (scores["coverage"] > 75).all() and (scores["skill_climatology"] > 0).all()
    shares = fq.partition(results, "shapley")["share"]
    assert shares.sel(horizon=4).idxmax() == "process_error"
