"""The demo, at full size, against JAGS refitted at every origin and against the published table."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import forecastuq as fq
from forecastuq.cli import main
from forecastuq.forecasting.distribution import crps

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    with pytest.raises(SystemExit) as stop:
        main(["demo", "--out", str(out), "--jobs", "1"])
    assert stop.value.code == 0
    return out


@pytest.fixture(scope="module")
def results(folder):
    return fq.load(folder)


@pytest.fixture(scope="module")
def study(root):
    return fq.load_study(root / "models/sunapee.toml")


def reference(root, name):
    return pd.read_csv(root / f"tests/reference/{name}.csv")


def test_posteriors_match_jags(results, study, root):
    ours = fq.table(results, "coefficients").set_index(["model", "parameter"])
    gaps = []
    for row in reference(root, "sunapee_posterior").itertuples():
        drivers = enumerate(study.models[row.model].drivers, start=1)
        names = {f"driver_{k}": f"beta_{name}" for k, name in drivers} | {
            "gdd_squared": "beta_gdd_squared"
        }
        gaps.append(
            abs(ours["mean"][row.model, names.get(row.parameter, row.parameter)] - row.mean)
            / row.sd
        )
    print(f"posterior means: within {max(gaps):.3f} SD")
    assert len(gaps) == 62 and max(gaps) < 0.25


def test_all_models_converge_and_doubtful_drivers_are_flagged(results, study):
    coefficients = fq.table(results, "coefficients").query("model != 'Climatology'")
    assert set(coefficients["model"]) == set(study.models) and len(study.models) == 18
    assert results.attrs["converged"] and (coefficients["rhat"] < 1.01).all()
    doubtful = set(coefficients["model"][coefficients["includes_zero"]])
    assert {"Precip", "DeltaSchmidt"} <= doubtful and "MinWaterTemp" not in doubtful
    assert fq.select(results, model="RW")["posterior"]["latent"].shape[2:] == (6, 20)


def unclipped_crps(results, model):
    """The reference scores what a model puts below zero as it stands, and not as a zero."""
    rows = fq.table(results, "forecasts").query("model == @model").dropna(subset="observed")
    made = fq.select(results, model=model)["predictions"]["predictive_quantile"]
    own = made.sel({name: xr.DataArray(rows[name].to_numpy()) for name in ("origin", "horizon")})
    each = crps(own.values.astype(float), rows["observed"].to_numpy())
    assert (rows["crps"] <= each + 1e-6).all()
    return rows.assign(crps=each).groupby(["model", "horizon"])["crps"].mean()


def test_scores_and_shares_match_jags(folder, results, root):
    expected = reference(root, "sunapee_hindcast").set_index(["model", "horizon"])
    shares = pd.read_csv(folder / "partition.csv").query("method == 'sequential'")
    shares = shares.pivot(index=["model", "horizon"], columns="term", values="share")
    ours = pd.read_csv(folder / "scores.csv").set_index(["model", "horizon"]).join(shares)
    ours["crps"] = pd.concat(unclipped_crps(results, m) for m in expected.index.unique("model"))
    gaps = (ours.loc[expected.index, expected.columns] - expected).abs().max(skipna=False)
    print(gaps)
    assert gaps["n"] == 0
    assert (gaps[["rmse", "predictive_sd", "predictive_loss", "crps"]] < 0.04).all()
    assert (gaps[expected.columns[-4:]] < 0.03).all()


def test_table_3_is_recovered_under_its_two_conventions(results, root):
    forecasts, gaps = fq.table(results, "forecasts"), []
    for row in reference(root, "lofton_table3").query("model != 'Ensemble'").itertuples():
        ours = forecasts[(forecasts["model"] == row.model) & (forecasts["horizon"] == row.horizon)]
        in_week_order = ours.sort_values(["step", "season"])["observed"].to_numpy()
        rmse = np.sqrt(np.nanmean((ours["mean"].to_numpy() - in_week_order) ** 2))

        made = fq.select(results, model=row.model)["predictions"].to_dataset()
        initial = made["scenario_variance"].sel(scenario="initial_conditions")
        # What is left of an error after k steps is what is left of the initial conditions.
        left = (initial / initial.sel(horizon=1)).sel(horizon=slice(2, row.horizon)).sum("horizon")
        made = made.sel(horizon=row.horizon)
        sd = np.sqrt(made["sd"] ** 2 + left * made["observation_variance"]).mean().item()
        gaps.append((rmse - row.rmse, sd - row.predictive_sd))
    print(f"Table 3: RMSE and SD within {np.abs(gaps).max(axis=0)}")
    assert len(gaps) == 26 and np.abs(gaps).max() < 0.06


@pytest.mark.parametrize("model", ["Temp+Wind", "GDD"])
def test_reweighting_agrees_with_refitting_at_every_origin_of_2016(results, study, model):
    options = {"start": 2016, "baselines": False, "fit_only": [], "jobs": 1, "seed": 2}
    refitted = fq.hindcast(study, [study.models[model]], refit=True, **options)
    assert fq.table(refitted, "diagnostics")["fits"].item() == 20
    exact = fq.select(refitted)["predictions"].to_dataset()
    ours = fq.select(results, model=model)["predictions"].to_dataset().sel(origin=exact["origin"])
    assert (ours["weights_ess"] >= 1000).all() and (ours["pareto_k"] <= 0.7).all()
    assert ours["refit"].sum() < 10
    shift, ratio = (
        abs(ours["mean"] - exact["mean"]) / exact["sd"],
        abs(ours["sd"] / exact["sd"] - 1),
    )
    print(f"{model}: means within {shift.max().item():.3f} SD, SDs within {ratio.max().item():.3f}")
    assert shift.max() < 0.07 and ratio.max() < 0.05  # four Monte Carlo errors of each difference


def test_files_keep_the_contract(folder):
    columns = {
        "forecasts": "model site origin date season step horizon observed mean sd "
        "median lower upper p_exceed",
        "scores": "model site horizon n rmse predictive_sd predictive_loss delta_pl "
        "coverage peak_timing bias crps",
        "partition": "model site horizon method term share share_se",
    }
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in columns}
    for name, table in tables.items():
        assert list(table.columns[: len(columns[name].split())]) == columns[name].split()
        assert table["model"].nunique() == 14 and table["converged"].all()
    assert tables["forecasts"]["origin"].nunique() == 40
    sums = tables["partition"].groupby(["model", "horizon", "method"])["share"].sum()
    np.testing.assert_allclose(sums, 1, atol=1e-6)
    assert len(sums) == 14 * 4 * 4
    assert (folder / "results.nc").stat().st_size < 100e6
    with xr.open_dataset(folder / "results.nc", engine="h5netcdf") as top:
        assert (top.attrs["format_version"], top.attrs["seed"], len(top.attrs["input_hash"])) == (
            3,
            1,
            64,
        )
        assert "pymc" in json.loads(top.attrs["versions"])
