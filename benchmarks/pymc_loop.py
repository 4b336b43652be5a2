"""A plain PyMC loop that rebuilds the model and samples at each origin, against the warm demo."""

import json
import sys
import time
from collections.abc import Iterator
from statistics import mean
from typing import Any

import demo
import numpy as np
import sunapee
from measure import Bench, measure, table, typical

MODEL = "MinWaterTemp"  # one driver, as the study's median model has
CHAINS, TUNE = 4, 500


def run(bench: Bench) -> Iterator[str]:
    draws = 1000 if bench.quick else sunapee.STUDY["draws"]
    origins = [sunapee.ORIGINS[k] for k in ([0, 20] if bench.quick else [0, 7, 20, 33])]
    loop = measure([sys.executable, __file__, draws, *origins])
    first, *fits = json.loads(loop.stdout.splitlines()[-1])
    gap = sunapee.checked_gap(MODEL, first["means"])
    yield table(
        [
            {
                "weeks of data": origin,
                "seconds to build and sample": f"{each['seconds']:.1f}",
                "lowest bulk ESS": f"{each['ess']:,.0f}",
                "divergences": each["divergences"],
            }
            for origin, each in zip(origins[1:], fits, strict=True)
        ]
    )
    refits = len(demo.models(bench)) * len(sunapee.ORIGINS)
    seconds = refits * mean(each["seconds"] for each in fits)
    ours = typical(demo.warm(bench)[0]).seconds
    yield (
        f"**Extrapolated** from these {len(fits)} fits of {MODEL} ({draws:,} draws in {CHAINS} "
        f"chains, {TUNE} tuning steps, `pm.sample`'s default sampler), the study's {refits} refits "
        f"would take {seconds:,.0f} s: {seconds / ours:.0f} times the warm demo's {ours:.1f} s. "
        "The loop makes no forecasts. Not counted are its imports and a first fit, of 2009–2014, "
        f"which fills the compile caches. That took {first['seconds']:.0f} s, and its means are "
        f"within {gap:.2f} posterior SDs of the reference."
    )


def _build(origin: int) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    terms = sunapee.MODELS[MODEL]
    past, (driver,) = sunapee.history(terms, origin), terms.drivers
    x, usual = past.drivers[driver], past.usual[driver]
    seen, known = np.flatnonzero(np.isfinite(past.y)), np.isfinite(x)
    with pm.Model() as model:
        intercept, autocorrelation, beta = (
            pm.Normal(name, 0, tau=0.001) for name in ("intercept", "autocorrelation", "driver_1")
        )
        tau_process = pm.Gamma("tau_process", 0.001, 0.001)
        tau_observation = pm.Gamma("tau_observation", 15.37, 7.84)
        tau_driver = pm.Gamma("tau_driver", 0.01, 0.01)
        pm.Normal("x", usual[known], tau=tau_driver, observed=x[known])
        imputed = pm.Normal("imputed", usual[~known], tau=tau_driver)
        filled = pt.as_tensor(np.nan_to_num(x))[np.flatnonzero(~known)].set(imputed)

        m = pm.Flat("m", shape=origin)
        expected = intercept + autocorrelation * m[np.arange(origin) - 1] + beta * filled
        step = pm.Normal.dist(
            pt.where(past.first, sunapee.START_MEAN, expected),
            pt.where(past.first, sunapee.START_SD, tau_process**-0.5),
        )
        pm.Potential("process", pm.logp(step, m))
        pm.Normal("y", m[seen], tau=tau_observation, observed=past.y[seen])
    return model


def _fit(origin: int, draws: int) -> dict[str, Any]:
    import pymc as pm

    start = time.perf_counter()
    with _build(origin):
        trace = pm.sample(
            draws // CHAINS,
            tune=TUNE,
            chains=CHAINS,
            cores=2,
            random_seed=origin,
            progressbar=False,
            compute_convergence_checks=False,
        )
    seconds = time.perf_counter() - start
    found = {name: trace["posterior"][name].values for name in sunapee.reference(MODEL).index}
    return {
        "seconds": seconds,
        "ess": sunapee.lowest_ess(found),
        "divergences": int(trace["sample_stats"]["diverging"].sum()),
        "means": {name: values.mean() for name, values in found.items()},
    }


if __name__ == "__main__":
    print(json.dumps([_fit(int(origin), int(sys.argv[1])) for origin in sys.argv[2:]]))
