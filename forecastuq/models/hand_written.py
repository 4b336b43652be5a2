"""A state-space model that is already written in plain PyMC."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.quantities import Quantity, Values, driver_sd
from forecastuq.models.own import Model
from forecastuq.observations import Observation
from forecastuq.priors import Fixed, InPyMC, Prior
from forecastuq.priors.training import Training

Build = Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class HandWritten(Model):
    """A model whose posterior comes from the user's own `pm.Model`."""

    _: KW_ONLY
    pymc: Build
    state: str

    takes_parts: ClassVar[bool] = False

    def usual_priors(self, data: Training) -> dict[str, Prior]:
        """Fix each driver's SD at its training value, which the user's model does not estimate."""
        return {driver_sd(name): Fixed(1) for name in self.drivers}

    def graph(self, table: pd.DataFrame) -> Any:
        """Build the user's `pm.Model` for a table of steps."""
        return _built(self.pymc, table, self.state)


def from_pymc(
    build: Build,
    *,
    name: str,
    state: str,
    step: Callable[[Any, Values, Values], Any],
    process_sd: Quantity,
    start_mean: Quantity,
    start_sd: Quantity,
    observation: Observation,
    drivers: Sequence[str] = (),
    controls: Sequence[str] = (),
) -> Model:
    """Forecast, partition, hindcast and report a model that you have written in PyMC.

    Your model is sampled as it is. The other arguments tell the forecaster how to go on from its
    last state, and are those of `forecastuq.Model`. A fit is refused if its states do not move as
    `step` and `process_sd` say.

    Args:
        build: `build(data)` returns your `pm.Model`. `data` is a DataFrame with a row for each
            step: `date`, `season`, `step`, `first` (true where the state starts anew), `y` (the
            sample as `observation` takes it, or NaN), each driver as a z-score, and each control.
        state: The name of the variable in your model that holds the state at each row.
        step: `step(state, p, x)` is the expected next state. `p` holds your model's variables by
            name, and the elements of a vector as `p["beta[0]"]`.
    """
    from forecastuq.core.graphs import graph_key

    several = any(isinstance(each, Mapping) for each in (process_sd, start_mean, start_sd))
    if several or not isinstance(state, str):
        raise InputError(
            "from_pymc takes one state: give `state` as the name of one variable, with one "
            "process_sd, start_mean and start_sd. For several states, use forecastuq.Model."
        )
    # A variable whose shape does not follow the data's is a parameter.
    short, long = (_built(build, _example(rows, [*drivers, *controls]), state) for rows in (7, 11))
    shapes = _shapes(short).items() & _shapes(long).items()
    prior = InPyMC(graph_key([short.logp(), *short.deterministics]))
    names = [
        label(variable, index) for variable, shape in sorted(shapes) for index in np.ndindex(shape)
    ]
    for parameter in observation.parameters() - set(names):
        raise unknown("variable in the PyMC model named", parameter, names)
    return HandWritten(
        name,
        pymc=build,
        state=state,
        step=step,
        priors=dict.fromkeys(names, prior),
        process_sd=process_sd,
        start_mean=start_mean,
        start_sd=start_sd,
        observation=observation,
        drivers=drivers,
        controls=controls,
    )


def label(variable: str, index: tuple[int, ...]) -> str:
    """The name of one element of a variable.

    >>> label("beta", (0,)), label("sigma", ())
    ('beta[0]', 'sigma')
    """
    return f"{variable}[{','.join(map(str, index))}]" if index else variable


def _built(build: Build, table: pd.DataFrame, state: str) -> Any:
    model = build(table)
    if not hasattr(model, "free_RVs"):
        raise InputError(f"build must return a pm.Model, not {type(model).__name__}.")
    shapes = _shapes(model)
    if state not in shapes:
        raise unknown("variable in the PyMC model named", state, shapes)
    if shapes[state] != (len(table),):
        raise InputError(f"{state} must have one value for each row of the data.")
    return model


def _shapes(model: Any) -> Mapping[str, tuple[int, ...]]:
    variables = [*model.free_RVs, *model.deterministics]
    return {v.name: tuple(v.shape.eval(mode="FAST_COMPILE").tolist()) for v in variables}


def _example(rows: int, inputs: Sequence[str]) -> pd.DataFrame:
    """A small synthetic table with a missing value, in seasons of three steps."""
    row = np.arange(rows)
    return pd.DataFrame(
        {
            "date": np.datetime64("2000-06-01") + row // 3 * 365 + row % 3 * 7,
            "season": 2000 + row // 3,
            "step": row % 3 + 1,
            "first": row % 3 == 0,
            "y": np.where(row % 4 == 1, np.nan, 1.0 + row % 2),
            **dict.fromkeys(inputs, np.cos(row) ** 2),
        }
    )
