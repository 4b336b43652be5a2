"""Models that the Kalman filter cannot serve, so that NUTS draws their states."""

import numpy as np
import pytest

import forecastuq as fq
from forecastuq.priors import Gamma, HalfNormal, LogNormal, Normal, Precision

pytestmark = pytest.mark.slow


def test_both_engines_find_the_same_posterior(lake_table, autoregression):
    """This also bounds the filter's approximations: censoring, and an imputed driver's square."""
    rng = np.random.default_rng(1)
    x = np.sin(np.arange(15) / 3) + 0.4 * rng.standard_normal((4, 15))
    table = lake_table(autoregression((4, 15), 2, forcing=0.6 * x - 0.3 * x**2), x=x)
    table.loc[[5, 22, 23, 41], "x"] = np.nan
    table["value"] = table["value"].astype(str).mask(table["value"] < 0.3, "<0.3")
    series = fq.read_series(table.drop(index=30), value="value", drivers=["x"])

    def step(z, p, x):
        return p["a"] * z + p["b"] * x["x"] + p["c"] * x["x"] ** 2 + p["year"]

    linear = fq.Model(
        "M",
        step=step,
        priors={
            "a": Normal(0.5, 0.3, lower=0, upper=1),
            **dict.fromkeys("bc", Normal(0, 1)),
            "sd": Gamma(8, 12),
            "error": Precision(20, 4),
            "sd_year": HalfNormal(0.2),
        },
        process_sd="sd",
        start_mean=0.0,
        start_sd=1.0,
        observation=fq.observations.CensoredNormal("error"),
        drivers=["x"],
        season_effects={"year": "sd_year"},
    )
    fast, slow = (fq.fit(linear, series, draws=8000, sampler=way) for way in ("auto", "pymc"))
    assert "paths" in slow["calibration"] and "paths" not in fast["calibration"]
    for name, draws in fast["posterior"].data_vars.items():
        ours, exact = draws.astype(float), slow["posterior"][name].astype(float)
        spread = exact.std(["chain", "draw"]) + 1e-4
        assert abs(ours.mean(["chain", "draw"]) - exact.mean(["chain", "draw"])).max() < 1
        assert (abs((ours - exact).mean(["chain", "draw"])) / spread).max() < 0.15, name
        assert abs((ours.std(["chain", "draw"]) + 1e-4) / spread - 1).max() < 0.15, name


def test_a_nonlinear_state_of_two_components_is_updated_by_reweighting(lake_table):
    def step(state, p, x):
        """Ricker growth, held back by last week's density, which has no noise of its own."""
        return {
            "now": state["now"] + p["r"] * (1 - np.exp(state["before"] - p["k"])),
            "before": state["now"],
        }

    rng, truth = np.random.default_rng(3), {"r": 0.6, "k": 5.0}
    state, path = {"now": np.full(4, 3.0), "before": np.full(4, 3.0)}, []
    for _ in range(14):
        path.append(state["now"])
        state = step(state, truth, {})
        state["now"] = state["now"] + 0.15 * rng.standard_normal(4)
    table = lake_table(np.transpose(path))
    table["value"] = rng.poisson(table["value"])
    model = fq.Model(
        "Ricker",
        step=step,
        priors={"r": LogNormal(-0.7, 0.5), "k": Normal(5, 1), "sd": LogNormal(-2, 0.4)},
        process_sd={"now": "sd"},
        start_mean={"now": 3.0, "before": 3.0},
        start_sd={"now": 0.1, "before": 0.1},
        observation=fq.observations.Poisson(),
    )
    fit = fq.fit(model, fq.read_series(table[:-5], value="value"), draws=2000)
    fit = fq.update(fit, fq.read_series(table[:-4], value="value"))
    assert fit.attrs["refitted"] == "" and fit.attrs["weights_ess"] < 2000

    posterior = fit["posterior"]
    for name, value in (truth | {"sd": 0.15}).items():
        assert abs(posterior[name].mean() - value) < 3 * posterior[name].std()
    np.testing.assert_allclose(
        posterior["state_before"][..., 0, 1:], posterior["state_now"][..., 0, :-1]
    )
    forecast = fq.forecast(fit, 4)
    rows = fq.table(forecast, "forecasts")
    assert rows["date"].tolist() == table["date"][-4:].tolist()
    # The posterior, carried forward by hand, gives the same forecast within Monte Carlo error.
    draws = {name: np.tile(posterior[name].values.ravel(), 20) for name in ("r", "k", "sd")}
    origin = posterior.to_dataset().sel(season=rows["season"][0], step=rows["step"][0] - 1)
    state = {name: np.tile(origin[f"state_{name}"].values.ravel(), 20) for name in state}
    for row in rows.itertuples():
        state = step(state, draws, {})
        state["now"] += draws["sd"] * rng.standard_normal(len(draws["sd"]))
        logs = np.log(rng.poisson(np.exp(state["now"])) + 0.5)
        assert abs(row.mean - logs.mean()) < 4 * logs.std() / np.sqrt(2000)
        assert row.sd == pytest.approx(logs.std(), rel=4 / np.sqrt(2 * 2000))
    for method in ("sequential", "anova", "shapley", "taylor"):
        np.testing.assert_allclose(fq.partition(forecast, method)["share"].sum("term"), 1)
    advice = fq.monitoring(forecast)
    assert set(advice.dropna()["experiment"]) == {"current", "perfect_drivers", "floor"}
    assert advice["note"][advice["narrowing"].isna()].str.startswith("cannot be run").all()


def test_a_mistake_in_a_model_is_named(sunapee):
    parts = {"process_sd": 1.0, "start_mean": 0.0, "start_sd": 1.0, "priors": {"a": Normal(0, 1)}}
    parts["observation"] = fq.observations.Normal(1.0)
    with pytest.raises(fq.InputError, match="'b'"):
        fq.fit(fq.Model("M", step=lambda z, p, x: p["b"] * z, **parts), sunapee)
    with pytest.raises(fq.InputError, match=r"np\.where"):
        fq.fit(fq.Model("M", step=lambda z, p, x: z if z > 0 else p["a"], **parts), sunapee)
    with pytest.raises(fq.InputError, match="sigma"):
        fq.Model("M", step=lambda z, p, x: z, **parts | {"process_sd": "sigma"})
