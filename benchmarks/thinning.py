"""The monitoring advice beside what happens when real records are thinned.

`Adaptive` is fitted to each record's training years, and gives its advice. With those parameters it
then forecasts the later years: from every visit, from every other one, and without the first site.
The records are not shipped. They are read from ../shared/skill.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from measure import ROOT, Bench, MissingPeer, table

import forecastuq as fq
from forecastuq.api.single import make_problem
from forecastuq.forecasting.distribution import crps
from forecastuq.forecasting.monitoring import monitoring
from forecastuq.forecasting.predictions import join_origins
from forecastuq.forecasting.projection import project
from forecastuq.inference.experiments import experiments
from forecastuq.inference.fitting import Fit, restore, sample_posterior

_FOLDER = ROOT.parent / "shared" / "skill"
_HORIZONS = np.array([1, 2, 4])
_ORIGINS = 80
_DRAWS = 400


def run(bench: Bench) -> Iterator[str]:
    if not (_FOLDER / "sets.csv").is_file():
        raise MissingPeer(f"The records are not in {_FOLDER}.")
    sets = pd.read_csv(_FOLDER / "sets.csv")
    sets = sets[sets["name"] == "vansjo"] if bench.quick else sets
    yield from tables(pd.concat(compared(spec) for _, spec in sets.iterrows()))


def tables(found: pd.DataFrame) -> Iterator[str]:
    """The mean over the records, with its standard error, and then each record one step ahead."""
    kinds = ["advised", "SD", "CRPS"]
    yield table(
        [
            {"experiment": name, "records": len(rows), "ahead": horizon}
            | {kind: f"{rows[kind].mean():.1%} ± {rows[kind].sem():.1%}" for kind in kinds}
            for (name, horizon), rows in found.groupby(["experiment", "horizon"])
        ]
    )
    yield table(
        [
            {"experiment": row["experiment"], "record": row["record"]}
            | {kind: f"{row[kind]:.1%}" for kind in kinds}
            for _, row in found[found["horizon"] == 1].sort_values("experiment").iterrows()
        ]
    )


def compared(spec: pd.Series) -> pd.DataFrame:
    """By how much the forecast was said to widen, and by how much its SD and its CRPS grew."""
    series = fq.read_series(_FOLDER / f"{spec['name']}.csv", value="value", cadence=spec["cadence"])
    problem = make_problem("Adaptive", series, None, offset=spec["offset"], draws=_DRAWS)
    line, first = problem.line, problem.line.find(spec["from"])
    fit = sample_posterior(problem, first)
    visits = np.flatnonzero(line.sampled[first:]) + first
    usable = np.array([t + 1 for t in visits[:-1] if not line.opens_season(t + 1)])
    rng = np.random.default_rng(1)
    origins = np.sort(rng.choice(usable, min(len(usable), _ORIGINS), replace=False))

    whole = _forecasts(fit, origins, None)
    advice = [monitoring(*each) for each in zip(whole, experiments(fit), strict=True)]
    designs = {"half_as_often": ([(visits[0::2],), (visits[1::2],)], range(len(line.sites)))}
    if len(line.sites) > 1:
        designs["not_visited"] = [(visits, 0)], range(1)
    rows = []
    for name, (ways, sites) in designs.items():
        thinned = [_forecasts(fit, origins, dropped) for dropped in ways]
        before = sum(_totals(whole[k], fit, origins, k) for k in sites)
        after = sum(_totals(each[k], fit, origins, k) for each in thinned for k in sites)
        variance, error = after / len(ways) / before
        said = pd.concat([advice[k] for k in sites]).query("experiment == @name")
        advised = -said.groupby("horizon")["narrowing"].mean().reindex(_HORIZONS).to_numpy()
        grown = {"advised": advised, "SD": np.sqrt(variance) - 1, "CRPS": error - 1}
        labels = {"record": spec["name"], "experiment": name, "horizon": _HORIZONS}
        rows.append(pd.DataFrame(labels | grown))
    return pd.concat(rows)


def _forecasts(fit: Fit, origins: np.ndarray, dropped: tuple | None) -> list[xr.Dataset]:
    """Each site's forecasts with the same parameters, but without the `dropped` samples."""
    problem = fit.design.problem
    if dropped:
        value, readings = problem.line.value.copy(), problem.line.readings.copy()
        value[dropped] = readings[dropped] = np.nan
        line = replace(problem.line, value=value, readings=readings)
        fit = restore(replace(problem, line=line, rough=True), fit.to_dataset(), fit.origin)
    made = []
    for origin in origins.tolist():
        states, _ = fit.states.filter_update(fit.design.between(fit.origin, origin))
        fit = replace(fit, origin=origin, states=states)
        made.append(project(fit.design, origin, *fit.draws(), record={}, keep=1))
    return [join_origins(site) for site in zip(*made, strict=True)]


def _totals(made: xr.Dataset, fit: Fit, origins: np.ndarray, site: int) -> np.ndarray:
    """By horizon, the summed variance and CRPS of the forecasts from one real visit to another."""
    line, scale = fit.design.problem.line, fit.design.problem.scale
    value = line.value[:, site]
    y = scale.to_model(value.take(origins[:, None] + _HORIZONS - 1, mode="clip"))
    made = made.sel(horizon=_HORIZONS)
    errors = crps(np.maximum(made["predictive_quantile"].values, scale.to_model(0.0)), y)
    scored = np.isfinite(errors) & np.isfinite(value[origins - 1, None])
    return np.sum([made["sd"].values ** 2, errors], axis=1, where=scored)
