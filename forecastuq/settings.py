"""The options of a run, and their limits."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from forecastuq.errors import InputError, unknown
from forecastuq.sources import SOURCES

MAX_DRAWS = 200_000
MAX_HORIZON = 400
MAX_JOBS = 1_024
MAX_KEPT = 200_000_000
"""The most scenario draws that one model may keep for one site."""

FITTING = ("seed", "draws", "scale", "offset", "observation_error", "refit")
FORECASTING = (
    "seed",
    "threshold",
    "future_drivers",
    "first_step",
    "parameters_at",
    "partition_scale",
)

Options = TypeVar("Options", bound=BaseModel)


class Settings(BaseModel):
    """Everything but the data and the models that decides a result. See docs/command-line.md."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=1, ge=0, lt=2**63)
    draws: int = Field(default=4000, ge=100, le=MAX_DRAWS)
    scale: Literal["log", "identity"] = "log"
    offset: float | None = Field(default=None, ge=0)
    observation_error: str = "replicates"
    refit: bool = False

    horizon: int = Field(default=4, ge=1, le=MAX_HORIZON)
    future_drivers: Literal["history", "known"] = "history"
    first_step: Literal["start", "step"] = "start"
    parameters_at: Literal["mean", "median"] = "mean"
    partition_scale: Literal["model", "data"] = "model"
    keep: int | Literal["all"] = 50

    start: int | None = None
    threshold: float | None = None
    order: tuple[str, ...] = ()
    baselines: bool = True

    @field_validator("keep")
    @classmethod
    def _some_draws(cls, keep: int | str) -> int | str:
        if isinstance(keep, int) and keep < 1:
            raise ValueError("keep at least one draw")
        return keep

    @field_validator("order")
    @classmethod
    def _known_sources(cls, order: tuple[str, ...]) -> tuple[str, ...]:
        for source in set(order) - set(SOURCES):
            raise unknown("source", source, SOURCES)
        return order

    @property
    def kept(self) -> int:
        """How many draws of each scenario a hindcast keeps."""
        return self.draws if self.keep == "all" else min(self.keep, self.draws)

    def of_forecasts(self) -> dict[str, Any]:
        """The settings on which a model's forecast from a given origin depends."""
        return self.model_dump(exclude={"threshold", "order", "baselines", "offset", "start"})


def check_kept(draws: int, horizon: int) -> None:
    """Refuse to keep more draws of every scenario, at every horizon, than memory can hold."""
    if (kept := draws * horizon * 2 ** len(SOURCES)) > MAX_KEPT:
        raise InputError(
            f"A model would keep up to {kept:,} draws, and the limit is {MAX_KEPT:,}. "
            "Lower --keep, --draws or --horizon."
        )


def validated(kind: type[Options], given: Mapping[str, Any], among: Sequence[str] = ()) -> Options:
    """Check options, or just those `among` them, and report the first bad one in plain words."""
    for name in given.keys() - set(among or kind.model_fields):
        raise unknown("option", name, among or kind.model_fields)
    try:
        return kind(**given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]) if first["loc"] else "options"
        reason = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"{name} = {first['input']!r}: {reason}.") from None
