"""The analysis in the paper's Figure 5, for any choice of random parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from forecastuq.chaos.bloom.parameters import DEFAULTS, complete
from forecastuq.chaos.bloom.solver import peak, simulate
from forecastuq.chaos.distributions import lognormal, parse
from forecastuq.chaos.expansion import TOLERANCE, warn_if_truncated
from forecastuq.chaos.guards import check_count
from forecastuq.chaos.inputs import IndependentInputs
from forecastuq.chaos.propagation import propagate
from forecastuq.chaos.sequences import generator
from forecastuq.core.errors import InputError, unknown

FORMAT_VERSION = 1
_FIGURE_5 = {"B": "uniform:0.6,1.4", "N0": "lognormal:0.22,0.3", "P0": "lognormal:0.001,0.3"}
_SCENARIO_CVS = [0.1, 0.3, 0.5]
_PEAKS = 2048
_SHOWN = 16
_NUTRIENTS, _ALGAE = 0, 1


def study(
    parameters: Mapping[str, Any] | None = None,
    *,
    closed: bool = False,
    days: int = 150,
    method: str = "collocation",
    degree: int | None = None,
    samples: int | None = None,
    seed: int | None = 0,
    scenarios: bool = False,
    nutrients: bool = False,
) -> xr.Dataset:
    """Daily statistics of the algae when parameters are random. The default is Figure 5.

    `parameters` replaces any of the defaults with a number, a distribution, or text such as
    "lognormal:0.22,0.5". `closed` sets alpha and eta to zero. The result holds what `propagate`
    gives, along `t`, and:

    - `fixed`, the algae with every parameter at its mean;
    - `time_average` and `fixed_time_average`;
    - `peak_height` and `peak_time` along `sample`, `fixed_peak_height` and `fixed_peak_time`;
    - `examples`, a few single runs along `example`;
    - with `scenarios`, the statistics again as `scenario_mean` and so on, for lognormal N0 and P0
      with each pair of the CVs 0.1, 0.3 and 0.5, along `cv_N0` and `cv_P0`;
    - with `nutrients`, their statistics as `nutrient_mean`, `nutrient_fixed` and so on.
    """
    settings = _settings(parameters or {}, closed)
    inputs = {name: parse(x) if isinstance(x, str) else x for name, x in settings.items()}
    given = IndependentInputs.read(inputs)
    means = given.fixed | {name: float(inputs[name].mean()) for name in given.names}
    complete(means)
    times = np.arange(check_count("number of days", days, 1, 36_500) + 1.0)
    points = given.draw(_PEAKS, generator(seed))

    def analyse(state: int, inputs: Mapping[str, Any], **options: Any) -> xr.Dataset:
        return propagate(
            lambda **values: simulate(times, **values)[..., state],
            inputs,
            method,
            degree,
            samples=samples,
            seed=seed,
            coords={"t": times},
            **options,
        )

    def through_time(state: int) -> xr.Dataset:
        examples = simulate(times, **given.keywords(points[:_SHOWN]))[..., state]
        return analyse(state, inputs).assign(
            fixed=("t", simulate(times, **means)[:, state]), examples=(("example", "t"), examples)
        )

    result = through_time(_ALGAE)
    if scenarios:
        result.update(_scenarios(partial(analyse, _ALGAE), inputs, means))
    if nutrients:
        result.update({f"nutrient_{name}": x for name, x in through_time(_NUTRIENTS).items()})
    result["time_average"] = result["mean"].integrate("t") / days
    result["fixed_time_average"] = result["fixed"].integrate("t") / days

    # The peak's day jumps from 0 to weeks where a bloom becomes possible. No polynomial follows
    # that, so peaks come from runs of the model itself.
    heights, peak_days = peak(days, **given.keywords(points)).T
    result["peak_height"], result["peak_time"] = ("sample", heights), ("sample", peak_days)
    result["fixed_peak_height"], result["fixed_peak_time"] = peak(days, **means)
    result["t"].attrs["long_name"] = "days from the start"
    described = {name: _describe(value) for name, value in settings.items()}
    return result.assign_attrs(described, format_version=FORMAT_VERSION, seed=str(seed))


def _settings(parameters: Mapping[str, Any], closed: bool) -> dict[str, Any]:
    for name in parameters:
        if name not in DEFAULTS:
            raise unknown("parameter", name, DEFAULTS)
        if closed and name in ("alpha", "eta"):
            raise InputError(f"The closed model has no {name}. Leave out one or the other.")
    sealed = {"alpha": 0.0, "eta": 0.0} if closed else {}
    return {**DEFAULTS, **_FIGURE_5, **sealed, **parameters}


def _scenarios(analyse: Callable, inputs: dict[str, Any], means: dict[str, float]) -> xr.Dataset:
    def scenario(cv_n0: float, cv_p0: float) -> xr.Dataset:
        starts = {"N0": lognormal(means["N0"], cv_n0), "P0": lognormal(means["P0"], cv_p0)}
        return analyse(inputs | starts, tolerance=np.inf).expand_dims(cv_N0=[cv_n0], cv_P0=[cv_p0])

    grid = [[scenario(cv_n0, cv_p0) for cv_p0 in _SCENARIO_CVS] for cv_n0 in _SCENARIO_CVS]
    result = xr.concat([xr.concat(row, "cv_P0") for row in grid], "cv_N0")
    if "truncation_error" in result:
        warn_if_truncated(result["truncation_error"], TOLERANCE, stacklevel=4)
    # The scenarios have terms of their own when N0 or P0 is fixed in the main case.
    return result.rename(
        {name: f"scenario_{name}" for name in [*result.data_vars, "term", "input"]}
    )


def _describe(value: Any) -> str:
    if isinstance(value, str | Real) or not hasattr(value, "dist"):
        return str(value)
    arguments = [*map(str, value.args), *(f"{key}={x}" for key, x in value.kwds.items())]
    return f"scipy.stats.{value.dist.name}({', '.join(arguments)})"
