"""Yellowstone bison (Tredennick et al.): Gompertz growth after the winter's removals.

Usage: python models/bison.py COUNTS.csv PRECIPITATION_ENSEMBLE.csv

Both files are from github.com/atredennick/bison_forecast. The first has the columns year, count,
removed and jan_precip_in; the second has year, member and jan_precip_in.
"""

import sys

import numpy as np

import forecastuq as fq
from forecastuq.priors import Normal, Uniform


def grow(log_bison, p, x):
    left = np.log(np.maximum(np.exp(log_bison) - x["removed"], 1))
    return left + p["r"] + p["b0"] * left + p["b1"] * x["jan_precip_in"]


BISON = fq.Model(
    "Bison",
    step=grow,
    priors={
        "r": Normal(0.1, 0.02),
        "b0": Normal(0, 2, lower=-2, upper=2),
        "b1": Normal(0, 100),
        "sigma_process": Uniform(0, 5),
        "kappa": Uniform(0, 50),
    },
    process_sd="sigma_process",
    start_mean=np.log(342.5),
    start_sd=0.5,
    observation=fq.observations.NegativeBinomial(size="kappa"),
    drivers=["jan_precip_in"],
    controls=["removed"],
)


def study(counts, precipitation, last_year=2010):
    """Fit up to `last_year`; forecast seven years with the known removals and the ensemble."""
    series = fq.read_series(counts, value="count", drivers=["jan_precip_in", "removed"])
    training = series.assign(value=series["value"].where(series["season"] <= last_year))
    fit = fq.fit(BISON, training, draws=20_000)
    ensemble = fq.read_driver_ensemble(precipitation, series)
    return fit, fq.forecast(fit, 7, driver_ensemble=ensemble, partition_scale="data")


if __name__ == "__main__":
    fit, forecast = study(*sys.argv[1:])
    print(fq.table(fit, "coefficients").to_string())
    print(fq.table(forecast, "forecasts")[["season", "median", "lower", "upper"]].round())
    print(fq.partition(forecast, "anova")["share"].to_pandas().T.round(2).to_string())
