"""A fit as xarray groups with ArviZ's names."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.quantities import Values, variable_name
from forecastuq.core.schema import Group
from forecastuq.core.seeds import stream
from forecastuq.inference import weights
from forecastuq.inference.fitting import Fit
from forecastuq.inference.trace import CHECKS
from forecastuq.models.design import Cells, Design
from forecastuq.models.named import Named
from forecastuq.models.own import Model
from forecastuq.parts.part import REGIME
from forecastuq.priors import Precision

_BATCH = 500  # draws of every state's whole path at a time, which bounds the memory

Draws = dict[str, np.ndarray]


def posterior(fit: Fit, count: int) -> dict[str, xr.Dataset]:
    """The `posterior` and `sample_stats` groups, with `count` equally weighted draws."""
    plan, trace = fit.design, fit.trace
    chains, cells = len(trace.diverging), plan.history(fit.origin)
    chosen = evenly_weighted(fit, count)
    batches = [described(plan, cells, *batch) for batch in in_batches(fit, cells, chosen)]
    statistics = {k: ("draw", values.ravel()[chosen]) for k, values in trace.statistics.items()}
    attrs = trace.summary | schema.Posterior.encode(
        centre=plan.centre, spread=1.0, observation_error_informed_by=plan.informed_by
    )
    return {
        Group.POSTERIOR: in_chains(batches, chains).assign_attrs(attrs),
        Group.SAMPLE_STATS: in_chains([xr.Dataset(statistics)], chains),
    }


def evenly_weighted(fit: Fit, count: int) -> np.ndarray:
    """Which draws to take for an unweighted sample of about `count`, in chains of one length."""
    chains = len(fit.trace.diverging)
    return weights.resample(fit.weights, chains * -(-min(count, len(fit.weights)) // chains))


def in_batches(fit: Fit, cells: Cells, chosen: np.ndarray) -> Iterator[tuple[Values, Draws]]:
    """Draws of the parameters, and of whole paths on (draw, step), a few hundred at a time."""
    rng = stream(*fit.design.problem.key(fit.origin), "paths")
    for batch in np.array_split(chosen, -(-len(chosen) // _BATCH)):
        yield fit.parameters(batch), fit.states.paths(batch, cells, rng)


def on_paths(plan: Design, cells: Cells, parameters: Values, paths: Draws) -> tuple[dict, dict]:
    """The parameters and inputs that go with paths on (draw, step), to give to the equations."""
    p = {name: np.asarray(values)[..., None] for name, values in parameters.items()}
    p |= {name: paths[name] for name in plan.equations.effects}
    return p, cells.x | {name: paths[f"driver {name}"] for name in plan.drivers}


def described(plan: Design, cells: Cells, parameters: Values, paths: Draws) -> xr.Dataset:
    """Draws under the names that users know, with paths laid out by season and step."""
    equations, line, model = plan.equations, plan.problem.line, plan.problem.model
    seasons, rows = np.unique(line.season[cells.index], return_inverse=True)
    step, count = line.step[cells.index], len(next(iter(paths.values())))
    steps = np.arange(min(step.min(), 1), step.max() + 1)

    def on_grid(path: np.ndarray) -> xr.Variable:
        grid = np.full((count, len(seasons), len(steps)), np.nan, dtype=np.float32)
        grid[:, rows, step - steps[0]] = path
        return xr.Variable(("draw", "season", "step"), grid)

    variables: dict[str, Any] = {k: ("draw", v) for k, v in _estimated(plan, parameters).items()}
    effort = plan.effort(cells.index, plan.origin).T
    levels = equations.levels(paths, *on_paths(plan, cells, parameters, paths))
    latent = [
        on_grid(plan.reported(plan.centre + z, e)) for z, e in zip(levels, effort, strict=True)
    ]
    variables["latent"] = xr.Variable.concat(latent, "site").transpose("draw", ...)
    if len(equations.states) > 1 and (isinstance(model, Model) or not isinstance(model, Named)):
        variables |= {f"state_{name}": on_grid(paths[name]) for name in equations.states}
    if REGIME in paths and equations.switch:
        variables[REGIME] = on_grid(paths[REGIME])
    for name in equations.effects:
        variables[f"effect_{name}"] = (("draw", "season"), paths[name][:, cells.new_season])
    for name, driver in plan.drivers.items():
        variables[f"driver_{name}"] = on_grid(driver.mean + driver.sd * paths[f"driver {name}"])
    grid = {"site": list(line.sites), "season": seasons, "step": steps}
    return xr.Dataset({variable_name(name): v for name, v in variables.items()}, grid)


def in_chains(batches: list[xr.Dataset], chains: int) -> xr.Dataset:
    """Join batches along `draw`, and divide that into chains."""
    variables = {}
    for name, first in batches[0].data_vars.items():
        values = np.concatenate([batch.variables[name].values for batch in batches])
        variables[name] = (("chain", *first.dims), values.reshape(chains, -1, *values.shape[1:]))
    each = sum(batch.sizes["draw"] for batch in batches) // chains
    return xr.Dataset(
        variables, {"chain": np.arange(chains), "draw": np.arange(each), **batches[0].coords}
    )


def coefficients(fit: Fit) -> pd.DataFrame:
    """Each parameter's summary and diagnostics, and whether a driver's interval includes zero."""
    parameters = fit.parameters(weights.resample(fit.weights, len(fit.weights)))
    rows, checks = [], fit.trace.checks
    for name, draws in _estimated(fit.design, parameters).items():
        lower, upper = np.quantile(draws, [0.025, 0.975])
        checked = checks.get(name) or checks[f"sd_{name.removeprefix('tau_')}"]
        doubtful = name.startswith("beta_") and lower < 0 < upper
        rows.append((name, draws.mean(), draws.std(ddof=1), lower, upper, *checked, doubtful))
    columns = ["parameter", "mean", "sd", "lower", "upper", *CHECKS, "includes_zero"]
    return pd.DataFrame(rows, columns=columns)


def _estimated(plan: Design, parameters: Mapping[str, np.ndarray]) -> Draws:
    """The free parameters, and the precision beside an SD whose prior was put on that."""
    draws = {}
    for name in plan.equations.free:
        draws[name] = parameters[name]
        if isinstance(plan.equations.priors[name], Precision) and name.startswith("sd_"):
            draws[f"tau_{name.removeprefix('sd_')}"] = draws[name] ** -2
    return draws
