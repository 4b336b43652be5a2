import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import forecastuq as fq

VALUES = np.random.default_rng(1).normal(1, 0.1, (200, 3)).round(4)


def rows(prefix=""):
    return "".join(
        prefix.format(k) + ",".join(map(str, row)) + "\n" for k, row in enumerate(VALUES)
    )


@pytest.mark.parametrize(
    "text",
    [
        '"","a","z[1]","z[2]"\n' + rows('"{}",'),
        "# model = m\nlp__,a,z.1,z.2\n# Adaptation terminated\n" + rows("-{},") + "# Elapsed\n",
        ".chain,a,z.1.,z.2.\r\n" + rows("1,"),
        ("a,z[1],z[2]\n" + rows()).replace(",", ";").replace(".", ","),
    ],
    ids=["jags", "stan", "r", "semicolons"],
)
def test_csv_files_of_other_samplers(text, tmp_path):
    (tmp_path / "draws.csv").write_text(text, encoding="utf-8-sig")
    draws = fq.read_draws(tmp_path / "draws.csv", tmp_path / "draws.csv")
    assert set(draws) == {"a", "z"}
    np.testing.assert_array_equal(draws["z"].sel(z_dim_0=2), np.tile(VALUES[:, 2], 2))


def test_an_arviz_file_is_forecast_without_pymc(tmp_path):
    chains = VALUES.reshape(2, 100, 3)
    posterior = {
        "z": (("chain", "draw"), chains[..., 0]),
        "b": (("chain", "draw", "k"), chains[..., 1:]),
    }
    xr.Dataset(posterior, {"chain": [0, 1], "draw": range(100)}).to_netcdf(
        tmp_path / "fit.nc", group="posterior", engine="h5netcdf"
    )
    script = """
import sys, forecastuq as fq
draws = fq.read_draws(sys.argv[1])
step = lambda z, p, x: p["b"][0] + p["b"][1] * z
forecast = fq.simulate(step, initial=draws["z"], parameters=draws[["b"]], process_sd=0, horizon=2)
print(fq.partition(forecast, "shapley")["variance"][0].sum().item())
assert not {"pymc", "pytensor", "nutpie"} & set(sys.modules)
"""
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit.nc"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert float(run.stdout) == pytest.approx(np.var(VALUES[:, 1] + VALUES[:, 2] * VALUES[:, 0]))


def test_a_state_of_several_components():
    forecast = fq.simulate(
        lambda s, p, x: {"level": s["level"] + s["slope"], "slope": s["slope"]},
        initial={"level": VALUES[:, 0], "slope": VALUES[:, 1]},
        parameters={},
        process_sd={"slope": 0},
        horizon=3,
        output=lambda state: 2 * state["level"],
    )
    np.testing.assert_allclose(
        forecast["predictions"]["predictive_draws"][2], 2 * VALUES @ [1, 3, 0], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"parameters": {"a": VALUES[:150, 0]}}, "numbers of draws differ"),
        ({"process_sd": np.nan}, "not all finite"),
        ({"process_sd": {"other": 1.0}}, "other"),
        ({"drivers": {"x": [1.0]}}, "2 horizons"),
        ({"output": np.log, "initial": -VALUES[:, 0]}, "NaN or infinity"),
    ],
)
def test_draws_that_do_not_fit_together_are_refused(changes, cause):
    given = {"initial": VALUES[:, 0], "parameters": {}, "process_sd": 0.1, "horizon": 2}
    with pytest.raises(fq.InputError, match=cause):
        fq.simulate(lambda z, p, x: z, **given | changes)


def test_a_cell_that_is_no_number_is_named(tmp_path):
    (tmp_path / "draws.csv").write_text("a,b\n1,2\n3,oops\n")
    with pytest.raises(fq.InputError, match="column b holds 'oops'"):
        fq.read_draws(tmp_path / "draws.csv")


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "NA", ""])
def test_a_spoilt_draw_is_named_and_not_taken_for_a_comment(cell, tmp_path):
    (tmp_path / "draws.csv").write_text(f"# Stan\na,b\n#Adaptation terminated\n1,2\n{cell},4\n")
    with pytest.raises(fq.InputError, match=f"column a holds '{cell}'"):
        fq.read_draws(tmp_path / "draws.csv")
