"""Monthly measles in China: seasonal transmission, and negative binomial counts.

Usage: python models/measles.py CASES.csv OUT

The file has the columns month and cases, and may lack months. The national reports of the China
CDC are compiled at github.com/xmusphlkg/CNIDS.
"""

import sys

import numpy as np

import forecastuq as fq
from forecastuq.priors import HalfNormal, LogNormal, Normal


def transmit(log_cases, p, x):
    """Next month's cases are β(month) × cases^mixing, with β a sum of two yearly waves."""
    angle = 2 * np.pi * x["step"] / 12
    waves = sum(p[f"sin{k}"] * np.sin(k * angle) + p[f"cos{k}"] * np.cos(k * angle) for k in (1, 2))
    # Measured from 1,000 cases, so that the two parameters are not needlessly correlated.
    typical = np.log(1000)
    return typical + p["growth"] + waves + p["mixing"] * (log_cases - typical)


MEASLES = fq.Model(
    "Measles",
    step=transmit,
    priors={
        "growth": Normal(0, 0.5),
        "mixing": Normal(0.95, 0.1),
        **{f"{wave}{k}": Normal(0, 0.5) for wave in ("sin", "cos") for k in (1, 2)},
        "sigma_process": HalfNormal(0.5),
        "size": LogNormal(np.log(30), 0.5),
    },
    process_sd="sigma_process",
    start_mean=np.log(1500),
    start_sd=1.0,
    observation=fq.observations.NegativeBinomial(size="size"),
)


def study(cases, out=None, **options):
    """Hindcast the last two years, one to four months ahead, refitting each month."""
    series = fq.read_series(cases, value="cases")
    return fq.hindcast(series, [MEASLES], out=out, **options)


if __name__ == "__main__":
    results = study(*sys.argv[1:])
    print(fq.table(results, "scores")[["horizon", "n", "crps", "coverage", "skill_rw"]].round(2))
    print(fq.partition(results, "shapley")["share"].to_pandas().round(2))
