"""One fit of BaseLM to Lake Sunapee's 2009–2014, by `fq.fit` and by pymc-extras' Kalman filter."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sunapee
from measure import Bench, Measured, empty_caches, measure, require, table

MODEL = "BaseLM"
CHAINS, TUNE = 4, 400  # as `fq.fit` samples

Sampler = Callable[[int], Any]
"""From a seed to a posterior group."""


def run(bench: Bench) -> Iterator[str]:
    require("pymc_extras", "pymc-extras")
    draws = 1000 if bench.quick else 4000
    data = bench.folder() / "training.csv"
    pd.read_csv(sunapee.ONE_SITE).head(sunapee.ORIGINS[0]).to_csv(data, index=False)
    rows, rates = [], {}
    for program in _PROGRAMS:
        command = [sys.executable, __file__, program, draws, data]
        caches, fits = None, {}
        if not bench.quick:
            caches = empty_caches(bench.folder())
            (fits["included, empty caches"],) = _reported(measure([*command, 1], caches))
        fits["included"], fits["left out"] = _reported(measure([*command, 2], caches))
        for compiling, fit in fits.items():
            rates[program, compiling] = fit["ess"] / fit["seconds"]
            rows.append(
                {
                    "program": f"{program} {version(program)}",
                    "compile time": compiling,
                    "seconds": f"{fit['seconds']:.2f}",
                    "ESS": f"{fit['ess']:,.0f}",
                    "ESS a second": f"{rates[program, compiling]:,.1f}",
                    "forecastuq's over this": (
                        f"{rates['forecastuq', compiling] / rates[program, compiling]:.1f}"
                    ),
                    "gap": f"{sunapee.checked_gap(MODEL, fit['means']):.2f}",
                }
            )
    yield table(rows)
    yield (
        f"Both sides fit the same model and priors by nutpie's NUTS: {draws:,} draws in {CHAINS} "
        f"chains, after {TUNE} tuning steps. Compile time is left out by fitting again in the same "
        "process; importing PyMC is never counted. forecastuq's time also covers its diagnostics "
        "and drawing the latent states. ESS is the bulk ESS of the worst parameter, and the gap is "
        "the largest between the posterior means and the reference, in posterior SDs."
    )


def _reported(process: Measured) -> list[dict[str, Any]]:
    return json.loads(process.stdout.splitlines()[-1])


def _with_forecastuq(draws: int, data: Path) -> Sampler:
    import forecastuq as fq

    vague = fq.priors.Normal(0, 0.001**-0.5)
    priors = {
        "intercept": vague,
        "autocorrelation": vague,
        "start_mean": fq.priors.Fixed(sunapee.START_MEAN),
        "start_sd": fq.priors.Fixed(sunapee.START_SD),
        "sd_process": fq.priors.Precision(0.001, 0.001),
        "sd_observation": fq.priors.Precision(15.37, 7.84),
    }
    model = fq.LinearModel(MODEL, priors=priors)
    series = fq.read_series(data, value=sunapee.STUDY["value"])
    options = {"draws": draws, "offset": sunapee.STUDY["offset"]}
    return lambda seed: fq.fit(model, series, seed=seed, **options)["posterior"]


def _with_pymc_extras(draws: int, data: Path) -> Sampler:
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt
    from pymc_extras.statespace.core.statespace import PyMCStateSpace

    samples = pd.read_csv(data)
    y = np.log(samples[[sunapee.STUDY["value"]]].to_numpy() + sunapee.STUDY["offset"])
    # The matrices of a week lead to the next, so a season's last ones start the state afresh.
    last = samples["week"].to_numpy() == sunapee.WEEKS
    names = ("intercept", "autocorrelation", "tau_process", "tau_observation")

    class BaseLM(PyMCStateSpace):
        param_names = names
        state_names = shock_names = ("m",)
        observed_states = ("y",)

        def make_symbolic_graph(self) -> None:
            intercept, autocorrelation, tau_process, tau_observation = (
                self.make_and_register_variable(name, shape=()) for name in names
            )
            self.ssm["initial_state", 0] = sunapee.START_MEAN
            self.ssm["initial_state_cov", 0, 0] = sunapee.START_SD**2
            self.ssm["design", 0, 0] = self.ssm["selection", 0, 0] = 1.0
            self.ssm["obs_cov", 0, 0] = 1 / tau_observation
            varying = {
                "state_intercept": pt.where(last, sunapee.START_MEAN, intercept)[:, None],
                "transition": pt.where(last, 0.0, autocorrelation)[:, None, None],
                "state_cov": pt.where(last, sunapee.START_SD**2, 1 / tau_process)[:, None, None],
            }
            for name, matrix in varying.items():
                self.ssm[name] = matrix
            if hasattr(self.ssm, "declare_time_varying"):  # earlier versions go by the shape
                self.ssm.declare_time_varying(*varying)

    space = BaseLM(k_endog=1, k_states=1, k_posdef=1, measurement_error=True, verbose=False)
    with pm.Model() as model:
        pm.Normal("intercept", 0, tau=0.001)
        pm.Normal("autocorrelation", 0, tau=0.001)
        pm.Gamma("tau_process", 0.001, 0.001)
        pm.Gamma("tau_observation", 15.37, 7.84)
        space.build_statespace_graph(y)
    compiled = nutpie.compile_pymc_model(model, var_names=names)
    options = {"draws": draws // CHAINS, "tune": TUNE, "chains": CHAINS, "progress_bar": False}
    return lambda seed: nutpie.sample(compiled, seed=seed, **options)["posterior"]


_PROGRAMS = {"forecastuq": _with_forecastuq, "pymc-extras": _with_pymc_extras}


def _fits(program: str, draws: int, data: Path, count: int) -> Iterator[dict[str, Any]]:
    """Fits in this process, of which only the first has to compile."""
    for module in ("pymc", "nutpie", "arviz", program.replace("-", "_")):
        __import__(module)
    start = time.perf_counter()
    sample = _PROGRAMS[program](draws, data)
    for seed in range(1, count + 1):
        posterior = sample(seed)
        seconds = time.perf_counter() - start
        found = {name: posterior[name].values for name in sunapee.reference(MODEL).index}
        means = {name: values.mean() for name, values in found.items()}
        yield {"seconds": seconds, "ess": sunapee.lowest_ess(found), "means": means}
        start = time.perf_counter()


if __name__ == "__main__":
    program, draws, data, count = sys.argv[1:]
    print(json.dumps(list(_fits(program, int(draws), Path(data), int(count)))))
