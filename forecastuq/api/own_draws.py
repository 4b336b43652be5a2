"""Forecast from posterior draws that were made elsewhere. PyMC is never imported."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.options import validated
from forecastuq.core.seeds import stream
from forecastuq.core.settings import Settings, check_kept
from forecastuq.data.posteriors.arguments import Pairing, variables
from forecastuq.data.posteriors.conversion import draws_dataset
from forecastuq.data.posteriors.sampler_files import read_files
from forecastuq.forecasting import scenarios
from forecastuq.forecasting.predictions import to_dataset
from forecastuq.forecasting.scenarios import Inputs, Uncertain
from forecastuq.forecasting.sensitivity import sensitivity
from forecastuq.storage.printing import Result


def read_draws(*paths: Any) -> xr.Dataset:
    """Read posterior draws, with all chains along `draw` and without any warm-up.

    Columns such as `z[3]` or `z.3` become one variable `z`, whose dimension `z_dim_0` keeps the
    file's numbering.

    Args:
        paths: Files: ArviZ's NetCDF, CSV from Stan or R, or CODA from JAGS or BUGS. Or draws in
            memory: a DataFrame, a Dataset, an InferenceData, a fit or the result of `az.extract`.
    """
    given = [one for each in paths for one in (each if isinstance(each, list | tuple) else [each])]
    if not given:
        raise InputError("Name at least one file of draws.")
    parts = read_files([Path(each) for each in given if isinstance(each, str | PathLike)])
    parts += [draws_dataset(each) for each in given if not isinstance(each, str | PathLike)]
    if any(set(part) != set(parts[0]) for part in parts):
        raise InputError("The files of draws do not hold the same variables.")
    if "draw" not in parts[0].dims:
        raise InputError("There are no draws of any variable.")
    try:
        return xr.concat(parts, "draw", data_vars="all", join="exact")
    except ValueError as error:
        raise InputError(f"The variables differ in shape between the files: {error}") from error


def simulate(
    step: Callable[[Any, Mapping[str, Any], Mapping[str, Any]], Any],
    *,
    initial: ArrayLike | Mapping[Any, ArrayLike],
    parameters: Any,
    process_sd: ArrayLike | Mapping[str, ArrayLike],
    horizon: int,
    drivers: Mapping[str, ArrayLike] | None = None,
    observation_sd: ArrayLike = 0.0,
    output: Callable[[Any], Any] | None = None,
    parameters_at: str = "mean",
    seed: int = 1,
) -> xr.DataTree:
    """Forecast under every on/off combination of the sources. Pass the result to `partition`.

    A plain array has the draws along its first axis, in the same order as every other. Named
    dimensions (`chain`, `draw`, `sample`; `member`, `horizon`) may come in any order.

    Args:
        step: `step(state, p, x)` returns the expected next state, as in `Model`. The elements of a
            vector parameter are `p["beta"][0]` and so on.
        initial: Draws of the state at the origin; a dictionary for several components.
        parameters: Draws of each process parameter: a dictionary, or anything in memory that
            `read_draws` takes.
        process_sd: Draws of the SD of the normal process error, by component if there are several.
        drivers: For each driver, known values on (horizon,) or an ensemble on (member, horizon).
        observation_sd: Draws of the SD of normal observation error, for the predictive interval.
        output: The quantity to forecast, from the state, such as `np.exp`. By default the state,
            or its first component.

    Example:
        >>> z = np.random.default_rng(1).normal(10, 1, 1000)
        >>> forecast = simulate(lambda z, p, x: p["a"] * z, initial=z, parameters={"a": 0.5},
        ...                     process_sd=0, horizon=2)
        >>> forecast["predictions"]["mean"].values.round(1)
        array([5. , 2.5])
    """
    settings = validated(
        Settings, {"horizon": horizon, "seed": seed, "parameters_at": parameters_at}
    )
    horizon, components, paired = settings.horizon, variables(initial), Pairing()
    state = {k: _scalar(paired, k, v) for k, v in (components or {"state": initial}).items()}
    sds = variables(process_sd)
    sds = dict.fromkeys(state, process_sd) if sds is None else sds
    for name in sds.keys() - state.keys():
        raise unknown("component", name, state)
    sds = {name: _sd(paired, f"process_sd of {name}", sd) for name, sd in sds.items()}
    scatter = _sd(paired, "observation_sd", observation_sd)
    theta = {name: paired(name, draws) for name, draws in _named("parameters", parameters).items()}
    count = validated(Settings, {"draws": paired.count} if paired.count else {}).draws
    check_kept(count, horizon)
    rng = stream(settings.seed, "simulate")
    pick = rng.random(count)
    noise = [
        {name: sd * rng.standard_normal(count) for name, sd in sds.items()} for _ in range(horizon)
    ]

    def advance(h: int, now: Any, p: Any, x: Any, gain: np.ndarray) -> dict[str, Any]:
        following = step(now, p, x) if components else {"state": step(now["state"], p, x)}
        returned = following.items() if isinstance(following, Mapping) else ()
        if {name for name, value in returned if value is not None} != set(state):
            raise InputError(f"step must return the next value of {', '.join(state)}, and no more.")
        following = {name: _one_each("step", following[name], gain.ndim) for name in state}
        return {name: following[name] + gain * noise[h].get(name, 0.0) for name in state}

    def levels(now: Any) -> list[Any]:
        first = next(iter(now.values()))
        if output is None:
            return [first]
        return [_one_each("output", output(now if components else first), first.ndim)]

    centre = np.median if parameters_at == "median" else np.mean
    futures = _named("drivers", {} if drivers is None else drivers)
    ensembles = {name: paired.driver(name, v, horizon) for name, v in futures.items()}
    inputs = Inputs(
        count=count,
        initial={name: Uncertain(draws) for name, draws in state.items()},
        parameters={
            name: Uncertain(draws, centre(draws, axis=-1)) for name, draws in theta.items()
        },
        drivers=[
            {
                name: Uncertain(members[:, h]) if drawn else Uncertain.among(members[:, h], pick)
                for name, (members, drawn) in ensembles.items()
            }
            for h in range(horizon)
        ],
        step=advance,
        levels=levels,
    )
    error = scatter * np.array([stream(seed, h).standard_normal(count) for h in range(horizon)])
    (summary,) = scenarios.simulate(inputs, keep=count, observe=lambda latent: latent + error)
    predictions = to_dataset(summary | sensitivity(inputs)[0], inputs.sources, ("horizon",))
    return Result.from_dict({"predictions": predictions})


def _named(argument: str, given: Any) -> dict[str, Any]:
    if isinstance(given, xr.DataArray) and given.name:  # as from az.extract of one variable
        return {str(given.name): given}
    if (found := variables(given)) is None:
        raise InputError(f"Give {argument} by name: a dictionary, a table or a dataset.")
    return found


def _scalar(paired: Pairing, name: str, values: Any) -> np.ndarray:
    draws = paired(name, values)
    if draws.size != draws.shape[-1]:
        raise InputError(
            f"{name} has {draws.size // draws.shape[-1]} values in each draw, and needs one. "
            "Select it, or give a dictionary with an entry for each component of the state."
        )
    return draws.ravel()


def _sd(paired: Pairing, name: str, values: Any) -> np.ndarray:
    draws = _scalar(paired, name, values)
    if (draws < 0).any():
        raise InputError(f"The {name} is negative in some draws. Is it the log of an SD?")
    return draws


def _one_each(function: str, values: Any, dimensions: int) -> Any:
    if values is None or np.ndim(values) > dimensions:
        raise InputError(
            f"{function} must return one number for each draw. "
            "Take a vector parameter's elements as p['beta'][0] and so on."
        )
    return values
