"""A fit as xarray groups with ArviZ's names, and back again."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.inference import kernels, weights
from forecastuq.inference.fitting import Calibration, Fit
from forecastuq.inference.linear_form import linear_form, state_names
from forecastuq.models.model import REGIME, Model
from forecastuq.priors import Fixed, Precision
from forecastuq.seeds import stream

_CHECKS = ["rhat", "ess_bulk", "ess_tail"]


def posterior(fit: Fit, count: int) -> dict[str, xr.Dataset]:
    """The `posterior` and `sample_stats` groups, with `count` equally weighted draws."""
    plan, calibration = fit.design, fit.calibration
    process, line = plan.process, plan.problem.line
    chains = len(calibration.diverging)
    each = -(-min(count, len(fit.weights)) // chains)
    chosen = weights.resample(fit.weights, chains * each)
    cells = plan.history(fit.origin)
    paths = _paths(fit, chosen)
    seasons, rows = np.unique(line.season[cells.index], return_inverse=True)
    steps = line.step[cells.index]

    def on_grid(path: np.ndarray) -> xr.Variable:
        grid = np.full((len(chosen), len(seasons), steps.max()), np.nan, dtype=np.float32)
        grid[:, rows, steps - 1] = path
        shape = (chains, each, *grid.shape[1:])
        return xr.Variable(("chain", "draw", "season", "step"), grid.reshape(shape))

    variables: dict[str, Any] = {
        name: xr.Variable(("chain", "draw"), values[chosen].reshape(chains, each))
        for name, values in _estimated(fit).items()
    }
    levels = [on_grid(process.centre + process.spread * z) for z in process.levels(paths)]
    variables["latent"] = xr.Variable.concat(levels, "site").transpose("chain", "draw", ...)
    if isinstance(plan.problem.model, Model) and len(process.components) > 1:
        variables |= {f"state_{name}": on_grid(paths[name]) for name in process.components}
    if process.switch:
        variables[REGIME] = on_grid(paths[REGIME])
    for name in process.season_effects:
        effect = paths[name][:, cells.new_season].reshape(chains, each, -1)
        variables[f"effect_{name}"] = xr.Variable(("chain", "draw", "season"), effect)
    for name, driver in plan.drivers.items():
        variables[f"driver_{name}"] = on_grid(driver.mean + driver.sd * paths[f"driver {name}"])

    index = {"chain": np.arange(chains), "draw": np.arange(each)}
    grid = {"site": list(line.sites), "season": seasons, "step": np.arange(1, steps.max() + 1)}
    attrs = calibration.summary | {
        "centre": process.centre,
        "spread": process.spread,
        "observation_error_informed_by": plan.informed_by,
    }
    diverging = calibration.diverging.ravel()[chosen].reshape(chains, each)
    variables = {name.replace("/", "_"): variable for name, variable in variables.items()}
    return {
        "posterior": xr.Dataset(variables, index | grid, attrs),
        "sample_stats": xr.Dataset({"diverging": (("chain", "draw"), diverging)}, index),
    }


def coefficients(fit: Fit) -> pd.DataFrame:
    """Each parameter's summary and diagnostics, and whether a driver's interval includes zero."""
    chosen = weights.resample(fit.weights, len(fit.weights))
    rows = []
    for name, values in _estimated(fit).items():
        draws = values[chosen]
        lower, upper = np.quantile(draws, [0.025, 0.975])
        checks = fit.calibration.checks
        checked = checks.get(name) or checks[f"sd_{name.removeprefix('tau_')}"]
        doubtful = name.startswith("beta_") and lower < 0 < upper
        rows.append((name, draws.mean(), draws.std(ddof=1), lower, upper, *checked, doubtful))
    columns = ["parameter", "mean", "sd", "lower", "upper", *_CHECKS, "includes_zero"]
    return pd.DataFrame(rows, columns=columns)


def calibration_to_dataset(calibration: Calibration) -> xr.Dataset:
    """NUTS's own draws, from which a later run goes on."""
    data: dict[str, tuple] = {
        "parameters": (("parameter", "chain", "draw"), list(calibration.parameters.values())),
        "diverging": (("chain", "draw"), calibration.diverging),
        "checks": (("checked", "check"), np.reshape(list(calibration.checks.values()), (-1, 3))),
    }
    coords = {
        "parameter": list(calibration.parameters),
        "checked": list(calibration.checks),
        "check": _CHECKS,
    }
    if calibration.paths:
        data["paths"] = (("path", "chain", "draw", "cell"), list(calibration.paths.values()))
        coords["path"] = list(calibration.paths)
    if calibration.second_site:
        data["second_site"] = (("evidence",), list(calibration.second_site))
    season, past = calibration.place
    return xr.Dataset(data, coords, {"season": season, "past": past} | calibration.summary)


def calibration_from_dataset(stored: xr.Dataset) -> Calibration:
    """The inverse of `calibration_to_dataset`."""

    def named(dimension: str, variable: str) -> dict:
        if variable not in stored:
            return {}
        return dict(zip(map(str, stored[dimension].values), stored[variable].values, strict=True))

    return Calibration(
        (int(stored.attrs["season"]), int(stored.attrs["past"])),
        named("parameter", "parameters"),
        named("path", "paths"),
        stored["diverging"].values,
        {name: tuple(values) for name, values in named("checked", "checks").items()},
        bool(stored.attrs["converged"]),
        tuple(stored["second_site"].values) if "second_site" in stored else None,
    )


def _estimated(fit: Fit) -> dict[str, np.ndarray]:
    """The free parameters, and the precision beside an SD whose prior was put on that."""
    draws = {}
    for name, prior in fit.design.process.priors.items():
        if not isinstance(prior, Fixed):
            draws[name] = fit.calibration.parameters[name].ravel()
        if isinstance(prior, Precision) and name.startswith("sd_"):
            draws[f"tau_{name.removeprefix('sd_')}"] = draws[name] ** -2
    return draws


def _paths(fit: Fit, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Whole paths on (draw, cell). A linear model's are drawn here, given its parameters."""
    plan, calibration = fit.design, fit.calibration
    if calibration.paths:
        return {name: v.reshape(-1, v.shape[-1])[chosen] for name, v in calibration.paths.items()}
    form = linear_form(plan.process, plan.history(fit.origin))
    rng = stream(*plan.problem.key(fit.origin), "paths")
    theta = calibration.theta[chosen]
    states = kernels.smooth(form.packed(), theta, rng)
    drivers = form.imputed(dict(zip(calibration.parameters, theta.T, strict=True)), states, rng)
    paths = dict(zip([*state_names(plan.process), REGIME], np.moveaxis(states, 2, 0), strict=True))
    return paths | {f"driver {name}": values for name, values in drivers.items()}
