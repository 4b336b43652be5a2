"""The options of a run, and their limits."""

from itertools import pairwise
from typing import Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    field_serializer,
    field_validator,
    model_validator,
)

from forecastuq.errors import InputError, unknown
from forecastuq.sources import SOURCES
from forecastuq.thresholds import MAX_THRESHOLDS, Threshold, spelled_out

MAX_DRAWS = 200_000
MAX_HORIZON = 400
MAX_JOBS = 1_024
MAX_KEPT = 200_000_000
"""The most scenario draws that one model may keep for one site."""

ObservationName = Literal[
    "normal", "student_t", "zeros", "poisson", "negative_binomial", "binomial", "beta"
]


class Settings(BaseModel):
    """Everything but the data and the models that decides a result. See docs/command-line.md."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True
    )

    seed: int = Field(default=1, ge=0, lt=2**63)
    draws: int = Field(default=4000, ge=100, le=MAX_DRAWS)
    scale: Literal["log", "identity"] = "log"
    offset: float | None = Field(default=None, ge=0)
    observation_error: str = "replicates"
    refit: bool = False
    chains: int = Field(default=4, ge=2, le=64)
    target_accept: float | None = Field(default=None, gt=0, lt=1)
    sampler: Literal["auto", "pymc"] = "auto"
    observation: ObservationName | None = None

    horizon: int = Field(default=4, ge=1, le=MAX_HORIZON)
    future_drivers: Literal["history", "resample", "known"] = "history"
    first_step: Literal["start", "step"] = "start"
    parameters_at: Literal["mean", "median"] = "mean"
    partition_scale: Literal["model", "data"] = "model"
    keep: int | Literal["all"] = 50

    start: int | None = None
    thresholds: tuple[Threshold, ...] = Field(default=(), alias="threshold")
    cost_loss: float | None = Field(default=None, gt=0, lt=1)
    interval: float = Field(default=0.95, gt=0, lt=1)
    order: tuple[str, ...] = ()
    baselines: bool = True

    @field_validator("thresholds", mode="before")
    @classmethod
    def _in_any_form(cls, given: Any) -> list[Any]:
        return spelled_out(given)

    @field_validator("thresholds")
    @classmethod
    def _lowest_first(cls, levels: tuple[Threshold, ...]) -> tuple[Threshold, ...]:
        if len(levels) > MAX_THRESHOLDS:
            raise ValueError(f"give at most {MAX_THRESHOLDS} levels")
        if any(a.units == b.units and a.value >= b.value for a, b in pairwise(levels)):
            raise ValueError("give the levels lowest first, and each once")
        return levels

    @field_serializer("thresholds")
    def _as_given(self, levels: tuple[Threshold, ...]) -> Any:
        tables = [level.model_dump(exclude_defaults=True) for level in levels]
        if any(len(table) > 1 for table in tables):
            return tables
        return [level.value for level in levels] if len(levels) > 1 else self.threshold

    @field_validator("interval")
    @classmethod
    def _among_stored_quantiles(cls, level: float) -> float:
        if abs(100 * level - round(100 * level)) > 1e-5 or not 1 <= round(100 * level) <= 99:
            raise ValueError("the stored quantiles give whole percents, from 0.01 to 0.99")
        return round(level, 2)

    @model_validator(mode="after")
    def _something_to_act_on(self) -> "Settings":
        if self.cost_loss is not None and not self.thresholds:
            raise ValueError("--cost-loss turns a chance into advice, so it needs a --threshold")
        return self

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
    def threshold(self) -> float | None:
        """The lowest alert level, to which `p_exceed` refers."""
        return self.thresholds[0].value if self.thresholds else None

    @property
    def kept(self) -> int:
        """How many draws of each scenario a hindcast keeps."""
        return self.draws if self.keep == "all" else min(self.keep, self.draws)

    def of_forecasts(self) -> dict[str, Any]:
        """The settings on which a model's forecast from a given origin depends."""
        readings = {"thresholds", "cost_loss", "interval", "order"}
        return self.model_dump(exclude=readings | {"baselines", "offset", "start"})


def check_kept(draws: int, horizon: int) -> None:
    """Refuse to keep more draws of every scenario, at every horizon, than memory can hold."""
    if (kept := draws * horizon * 2 ** len(SOURCES)) > MAX_KEPT:
        raise InputError(
            f"A model would keep up to {kept:,} draws, and the limit is {MAX_KEPT:,}. "
            "Lower --keep, --draws or --horizon."
        )
