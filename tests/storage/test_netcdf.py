"""Our files are ordinary NetCDF: other readers find in them what we wrote."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import forecastuq as fq
from forecastuq.storage import netcdf

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz
    import netCDF4  # noqa: F401


@pytest.fixture
def tree():
    dates = np.array(["1950-01-02", "NaT", "2100-12-31"], dtype="M8[ns]")
    child = xr.Dataset(
        {
            "large": (("name", "draw"), np.arange(600_000, dtype="f4").reshape(3, -1)),
            "flag": ("name", [True, False, True]),
            "nothing": (("name", "none"), np.empty((3, 0))),
            "text": ("name", np.array(["", "µg/L", "=1"], dtype=object)),
        },
        {"name": np.array(["a", "<b>", "é"], dtype=object), "date": ("name", dates)},
        {"number": 1.5, "count": 2, "words": "µ", "blank": ""},
    )
    return xr.DataTree.from_dict({"one/child": child, "two": xr.Dataset({"x": ("name", [1, 2])})})


@pytest.mark.parametrize("engine", ["ours", "h5netcdf", "netcdf4"])
def test_round_trip(tree, tmp_path, engine):
    (tmp_path / "tree.nc").write_bytes(netcdf.image(netcdf.nodes_of(tree)))
    if engine == "ours":
        with netcdf.opened(tmp_path / "tree.nc") as file:
            xr.testing.assert_identical(xr.DataTree.from_dict(netcdf.read(file)), tree)
    else:
        with xr.open_datatree(tmp_path / "tree.nc", engine=engine) as found:
            xr.testing.assert_identical(found, tree)


def test_a_group_that_trees_share_is_stored_once(tmp_path):
    first, other = np.random.default_rng(1).random((2, 50_000))
    trees = {
        name: {".": xr.Dataset(), "fit": xr.Dataset({"x": ("draw", x)}, attrs={"season": 2016})}
        for name, x in {"a": first, "b": first.copy(), "c": other}.items()
    }
    with (tmp_path / "trees.nc").open("w+b") as file, netcdf.writing(file) as writer:
        for name, tree in trees.items():
            writer.add(tree, name, once=("fit",))
    with xr.open_datatree(tmp_path / "trees.nc", engine="netcdf4") as found:
        assert [name for name in trees if "x" in found[f"{name}/fit"]] == ["a", "c"]
        found.to_netcdf(tmp_path / "copy.nc")
    for path in tmp_path.iterdir():
        with netcdf.opened(path) as file:
            for name, tree in trees.items():
                xr.testing.assert_identical(netcdf.read(file[name])["fit"], tree["fit"])


def test_results_open_with_xarray_and_arviz(sunapee, tmp_path):
    results = fq.hindcast(sunapee, "BaseLM", out=tmp_path, start=2016, jobs=1, baselines=False)
    with xr.open_datatree(tmp_path / "results.nc") as found:
        assert found.equals(results)
    summary = arviz.summary(
        arviz.from_netcdf(tmp_path / "results.nc"), var_names=["autocorrelation"]
    )
    ours = fq.table(results, "coefficients").set_index("parameter")["mean"]["autocorrelation"]
    assert float(summary["mean"].iloc[0]) == pytest.approx(ours, abs=0.01)


def test_a_file_in_memory_can_be_left_open_at_exit(tree, tmp_path):
    (tmp_path / "tree.nc").write_bytes(netcdf.image(netcdf.nodes_of(tree)))
    script = """
import gc, pathlib, sys
from forecastuq.storage.site_files import as_nodes
nodes = as_nodes(pathlib.Path(sys.argv[1]))
nodes["cycle"] = nodes
gc.freeze()
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "tree.nc"]).returncode == 0
