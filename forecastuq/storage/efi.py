"""Forecasts in the format of the Ecological Forecasting Initiative's challenges.

The rules are those of `forecast_output_validator.R` in the NEON and VERA challenges' repositories,
and of `process_submissions.R` and `prep-scoring.R` in eco4cast/neon4cast-ci. The targets' durations
are in each repository's `challenge_configuration.yaml`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel, ConfigDict, Field

from forecastuq.core.errors import InputError
from forecastuq.core.scale import Scale
from forecastuq.core.schema import Predicted
from forecastuq.forecasting.distribution import in_data_units
from forecastuq.forecasting.predictions import LEVELS, thinned

Members = dict[str, list[float]]
"""The draws of a sample, by the date that they are for."""

_MOST_MEMBERS = 500
_DURATIONS = {"day": "P1D", "week": "P1W"}
_NEON, _VERA = "neon4cast", "vera4cast"
_WEEKLY_TARGETS = ("abundance", "richness", "amblyomma_americanum")  # NEON's beetles and ticks


class Efi(BaseModel):
    """How a submission is labelled."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    model_id: str = Field(pattern=r"^[A-Za-z0-9_]{1,100}$")
    project_id: str = _NEON
    theme: str = Field("aquatics", pattern=r"^[A-Za-z0-9_]{1,100}$")
    depth_m: float | None = None
    duration: Literal["P1D", "P1W"] | None = None

    def file_name(self, reference: str) -> str:
        return f"{self.theme}-{reference}-{self.model_id}.csv"

    def is_weekly_target(self, variable: str) -> bool:
        return self.project_id == _NEON and variable in _WEEKLY_TARGETS

    def duration_of(self, cadence: str, variable: str = "") -> str:
        """The period that a value stands for. A challenge scores only that of its own target.

        A weekly forecast is of one sample, so it is a forecast of a daily target on its date.
        """
        if not self.duration and cadence not in _DURATIONS:
            raise InputError(
                f"--efi: the challenges take a duration of P1D or P1W, and the step here is a "
                f"{cadence}. Set --cadence week, or give `duration` in the table `efi` of a study."
            )
        if self.duration or self.project_id not in (_NEON, _VERA):
            return self.duration or _DURATIONS[cadence]
        return _DURATIONS[cadence] if self.is_weekly_target(variable) else "P1D"


def labels_in(where: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """The `project_id` and `depth_m` of a submission, if `--where` selects one of each."""
    chosen = {column.casefold(): values[0] for column, values in where.items() if len(values) == 1}
    return {
        name: chosen[name] for name in ("project_id", "depth_m") if chosen.get(name, "NA") != "NA"
    }


def members_of(forecast: xr.Dataset, scale: Scale) -> Members:
    """A current forecast as ensemble members, observation error included.

    In the data's units one far draw can outweigh the rest. So the members are evenly spaced
    quantiles within `LEVELS`, in the order of some of the draws, which keeps them paths in time.
    """
    made = np.isfinite(forecast["mean"].values[0])
    draws = forecast["predictive_draws"].values[0, made].astype(float)
    count = min(draws.shape[1], _MOST_MEMBERS)
    # Consecutive draws of a mixture take its members in turn; a stride could fall in step with it.
    chosen = np.arange(count) if "member" in forecast.dims else thinned(draws.shape[1], count)
    levels = np.clip((np.arange(count) + 0.5) / count, LEVELS[0], LEVELS[-1])
    spaced = np.quantile(draws, levels, axis=1, method="nearest").T
    ranks = draws[:, chosen].argsort(kind="stable").argsort()
    members = np.take_along_axis(spaced, ranks, axis=1)
    values = in_data_units(members, scale, np.array(Predicted(forecast).counts))
    dates = np.datetime_as_string(forecast["target"].values[0, made], "D")
    return dict(zip(dates.tolist(), values.tolist(), strict=True))


def efi_table(
    members: Members, efi: Efi, *, site: str, variable: str, cadence: str, reference: str
) -> pd.DataFrame:
    """A site's rows of a submission, for the dates after the `reference` date."""
    duration = efi.duration_of(cadence, variable)
    if duration == "P1W" and cadence != "day" and efi.is_weekly_target(variable):
        members = {_monday(date): draws for date, draws in members.items()}
    ahead = {date: draws for date, draws in members.items() if date > reference}
    # VERA's validator asks for the column even where a variable has no depth.
    depth = {"depth_m": "NA" if efi.depth_m is None else efi.depth_m}
    return pd.DataFrame(
        {
            "project_id": efi.project_id,
            "model_id": efi.model_id,
            "datetime": [f"{date} 00:00:00" for date, draws in ahead.items() for _ in draws],
            "reference_datetime": f"{reference} 00:00:00",
            "duration": duration,
            "site_id": site,
            **(depth if efi.depth_m is not None or efi.project_id == _VERA else {}),
            "family": "ensemble",
            "parameter": [k + 1 for draws in ahead.values() for k in range(len(draws))],
            "variable": variable,
            "prediction": [draw for draws in ahead.values() for draw in draws],
        }
    )


def _monday(date: str) -> str:
    """The date that NEON gives to a week."""
    return str(np.busday_offset(date, 0, roll="backward", weekmask="Mon"))
