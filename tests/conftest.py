import gc
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib.externals import loky
from threadpoolctl import threadpool_limits

import forecastuq as fq
from forecastuq.cli import main

ROOT = Path(__file__).parent.parent
SAMPLERS = ("pymc", "pytensor", "nutpie", "forecastuq.inference.kalman.compiled.kernels")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Skip the tests that need a sampler.")


def pytest_configure(config):
    """No list says which tests are quick: one is skipped at the moment that it asks for more."""
    gc.set_threshold(100_000)  # as the command line does, which makes compiling much quicker
    if config.getoption("quick"):
        sys.meta_path.insert(0, NoSamplers)
        loky.ProcessPoolExecutor.__init__ = not_quick
        # Looking in these for doctests would leave them half imported.
        sampling = [
            ROOT / "forecastuq" / name
            for name in ("core/graphs.py", "models/definition", "inference")
        ]
        config.option.ignore = [*(config.option.ignore or ()), *sampling]


def pytest_collection_finish(session):
    threadpool_limits(1)  # tests run side by side, so BLAS's own threads would only spin
    if session.config.getoption("quick"):
        subprocess.Popen.__init__ = no_other_python  # no sooner: pytest starts its own workers


def not_quick(*_, **__):
    pytest.skip("needs a sampler or another process", allow_module_level=True)


class NoSamplers:
    @staticmethod
    def find_spec(name, path, target=None):
        if name in SAMPLERS:
            not_quick()


def no_other_python(process, args, *others, start=subprocess.Popen.__init__, **options):
    if Path(args[0]).parent == Path(sys.executable).parent:
        not_quick()
    start(process, args, *others, **options)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def outside_data():
    """Look up a public data set that the project does not ship, or skip the test."""

    def find(name):
        path = ROOT.parent / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"{name} is not shipped with the project and was not found beside it")
        return path

    return find


@pytest.fixture(scope="session")
def sunapee():
    drivers = ["water_temp_min", "wind_dir_lag2", "gdd"]
    return fq.read_series(ROOT / "data/sunapee/site1_weekly.csv", value="density", drivers=drivers)


@pytest.fixture(scope="session")
def lake_table():
    """Make a table of weekly samples from log values on (season, step) or (site, season, step)."""

    def make(y, **columns):
        y = np.reshape(y, (-1, *np.shape(y)[-2:]))
        site, season, step = (index.ravel() for index in np.indices(y.shape))
        dates = np.datetime64("1990-05-17") + (np.round(season * 52.18) + step).astype(int) * 7
        table = {"site": [f"S{i + 1}" for i in site], "date": dates, "value": np.exp(y.ravel())}
        return pd.DataFrame(table | {name: np.ravel(values) for name, values in columns.items()})

    return make


@pytest.fixture(scope="session")
def autoregression():
    """Simulate the log of samples from an AR(1) state, which starts each season at random."""

    def simulate(shape, seed, a=0.7, process=0.6, error=0.4, forcing=0.0):
        rng = np.random.default_rng(seed)
        state = process * rng.standard_normal(shape) + forcing
        for t in range(1, shape[-1]):
            state[..., t] += a * state[..., t - 1]
        return state + error * rng.standard_normal(shape)

    return simulate


@pytest.fixture
def command(capsys):
    """Run the command line in this process, and return its exit status, stdout and stderr."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
