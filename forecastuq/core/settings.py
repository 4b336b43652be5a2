"""Every option, declared once with its type, default, limits, help and flag.

The flags (`cli/flags.py`), the keys of a study file (`study.py`) and the keywords of the public
functions (`with_keywords`) are all made from the three classes here.
"""

import codecs
import re
from collections.abc import Mapping
from datetime import date as Date
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    StrictFloat,
    field_serializer,
    field_validator,
    model_validator,
)

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.options import Flag, option, plain
from forecastuq.core.sources import SOURCES
from forecastuq.core.thresholds import MAX_THRESHOLDS, Threshold, Thresholds, spelled_out

MAX_DRAWS = 200_000
MAX_HORIZON = 400
MAX_JOBS = 1_024
MAX_KEPT = 200_000_000
"""The most scenario draws that one model may keep for one site."""

ObservationName = Literal[
    "normal", "student_t", "zeros", "poisson", "negative_binomial", "binomial", "beta"
]

Cadence = Literal["day", "week", "fortnight", "month", "year"]
Combine = Literal["mean", "sum", "max"]

# The panels of `--help`.
DATA, FILE, GRID = "Data", "Reading the file", "Steps and seasons"
MODELS, FORECAST = "Models", "Forecast and partition"
ALERTS, SAMPLING = "Alerts and scenarios", "Sampling and cores"


class DataOptions(BaseModel):
    """Which columns and rows of a table to read, and how. An option left at None is detected.

    >>> DataOptions(value="chla", where={"depth": 0.5}).where
    {'depth': ('0.5',)}
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    value: str | None = option("The column or variable to forecast.", Flag("--value COL", DATA))
    date: str | None = option("The column of dates, if not detected.", Flag("--date COL", DATA))
    site: str | None = option(
        "The column of sites, or `columns` if each has one.", Flag("--site COL", DATA)
    )
    drivers: tuple[str, ...] = option(
        "Driver columns, or derived ones such as temp:min:lag7d.",
        Flag("--drivers COL,COL", DATA, repeatable=True),
        default=(),
    )
    where: dict[str, tuple[str, ...]] = option(
        "Keep only the rows with these values.",
        Flag("--where COL=VALUE", DATA, repeatable=True),
        default={},
        accepts=Mapping[str, object],
    )
    driver_file: Path | None = option(
        "A logger or weather file with the drivers.", Flag("--driver-file FILE", DATA)
    )
    driver_date: str | None = option(
        "The driver file's column of dates.", Flag("--driver-date COL", FILE)
    )
    day_first: bool | None = option(
        "Whether 01/02/2024 is the first of February.", Flag("--day-first/--month-first", FILE)
    )
    decimal: Literal[".", ","] | None = option("The decimal mark.", Flag("--decimal", FILE))
    encoding: str | None = option(
        "The text encoding, such as cp1250.", Flag("--encoding NAME", FILE)
    )
    sheet: str | None = option("The sheet of a workbook.", Flag("--sheet NAME", FILE))
    detection_limit: float | None = option(
        "The limit for ND and BDL.", Flag("--detection-limit X", FILE), gt=0, allow_inf_nan=False
    )
    cadence: Cadence | None = option("The length of a step.", Flag("--cadence STEP", GRID))
    season_start: str | None = option(
        "A day in each season's first step.", Flag("--season-start MM-DD", GRID)
    )
    season_end: str | None = option(
        "Leave out samples after this day.", Flag("--season-end MM-DD", GRID)
    )
    year_round: bool | None = option(
        "Whether a season runs on into the next.", Flag("--year-round/--seasonal", GRID)
    )
    by_date: bool = option(
        "Ignore the file's season and week columns.", Flag("--by-date", GRID), default=False
    )
    combine: Combine | None = option(
        "Make one value of a visit's taxa or depths.", Flag("--combine", DATA)
    )
    units: str | None = option(
        "The value's units. The file's own are converted.", Flag("--units TEXT", DATA)
    )
    effort: str | None = option(
        "The volume, tow or trials behind each count.", Flag("--effort COL", DATA)
    )
    sensor: str | None = option(
        "A second measurement of the same thing.", Flag("--sensor COL", DATA)
    )
    as_of: str | None = option(
        "Use only what was known on this day, as 2024-06-30.", Flag("--as-of DATE", DATA)
    )

    @model_validator(mode="before")
    @classmethod
    def _from_numpy(cls, given: Any) -> Any:
        return plain(given)

    @field_validator("as_of", mode="before")
    @classmethod
    def _a_day(cls, day: object) -> str | None:
        if day is None:
            return None
        if written := re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)(?:[T ].*)?", str(day).strip()):
            return Date(*map(int, written.groups())).isoformat()
        raise ValueError("write it as year, month and day, as in 2024-06-30")

    @field_validator("drivers", mode="before")
    @classmethod
    def _split_drivers(cls, names: object) -> object:
        if isinstance(names, str):
            return [name for name in names.split(",") if name.strip()]
        return () if names is None else names

    @field_validator("drivers")
    @classmethod
    def _distinct_drivers(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip() for name in names))

    @field_validator("where", mode="before")
    @classmethod
    def _list_wanted(cls, where: object) -> object:
        if not isinstance(where, Mapping):
            return {} if where is None else where
        return {
            column: [str(one) for one in (many if isinstance(many, list | tuple | set) else [many])]
            for column, many in where.items()
        }

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(codecs.lookup(name).name)
            except LookupError:
                raise ValueError(f"{name!r} is not an encoding; try utf-8 or cp1252") from None
        return name

    @field_validator("season_start", "season_end")
    @classmethod
    def _month_and_day(cls, text: str | None) -> str | None:
        if text is None:
            return None
        try:
            month, day = re.split("-", text)
            return f"{Date(2001, int(month), int(day)):%m-%d}"
        except (ValueError, OverflowError):
            raise ValueError(f"{text!r} is not a month and day such as 05-15") from None

    @model_validator(mode="after")
    def _season_ends_or_not(self) -> Self:
        if self.year_round and self.season_end:
            raise ValueError("A series that is --year-round has no --season-end")
        return self


class Settings(BaseModel):
    """Everything but the data and the models that decides a result."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True
    )

    seed: int = option(
        "The same seed gives the same results, on any number of cores.",
        Flag("--seed N", SAMPLING),
        default=1,
        ge=0,
        lt=2**63,
    )
    draws: int = option(
        "Posterior draws, over all chains.",
        Flag("--draws N", SAMPLING),
        default=4000,
        ge=100,
        le=MAX_DRAWS,
    )
    scale: Literal["log", "identity"] = option(
        "The scale to fit on.", Flag("--scale", MODELS), default="log"
    )
    offset: float | None = option(
        "Added to the values before their log is taken. By default it is chosen from the data.",
        Flag("--offset X", DATA),
        ge=0,
    )
    observation_error: str = option(
        "Learn the observation error from `replicates`, from the `series`, or at a named site.",
        Flag("--observation-error SITE", MODELS),
        default="replicates",
    )
    refit: bool = option(
        "Run NUTS at every origin, in place of reweighting.",
        Flag("--refit", SAMPLING),
        default=False,
    )
    chains: int = option("Chains of NUTS.", Flag("--chains N", SAMPLING), default=4, ge=2, le=64)
    target_accept: float | None = option(
        "NUTS's target acceptance rate. Raise it to cure divergences.",
        Flag("--target-accept P", SAMPLING),
        gt=0,
        lt=1,
    )
    sampler: Literal["auto", "pymc"] = option(
        "`pymc` samples the PyMC model itself, and never uses the Kalman filter.",
        Flag("--sampler", SAMPLING),
        default="auto",
    )
    observation: ObservationName | None = option(
        "How samples scatter about the true level, for a model that does not say.",
        Flag("--observation KIND", MODELS),
    )

    horizon: int = option(
        "Steps ahead.", Flag("--horizon N", FORECAST), default=4, ge=1, le=MAX_HORIZON
    )
    future_drivers: Literal["history", "resample", "known"] = option(
        "Future drivers come from earlier seasons, widened (`history`) or as they were "
        "(`resample`), or from the data's later rows (`known`).",
        Flag("--future-drivers KIND", FORECAST),
        default="history",
    )
    first_step: Literal["start", "step"] = option(
        "`step` takes one more step from a season's start distribution, as Lofton et al. do.",
        default="start",
    )
    parameters_at: Literal["mean", "median"] = option(
        "Where parameters are held when their uncertainty is switched off.", default="mean"
    )
    partition_scale: Literal["model", "data"] = option(
        "The scale on which the variance is partitioned.",
        Flag("--partition-scale", FORECAST),
        default="model",
    )
    keep: int | Literal["all"] = option(
        "Draws kept of each on/off combination of the sources, at each past origin.",
        Flag("--keep N|all", SAMPLING),
        default=50,
    )

    start: int | None = option(
        "The first season held out from training.", Flag("--from YEAR", GRID)
    )
    thresholds: tuple[Threshold, ...] = option(
        "Alert levels in the data's units, lowest first, or a preset.",
        Flag("--threshold X,Y", ALERTS),
        default=(),
        alias="threshold",
        accepts=Thresholds | None,
    )
    cost_loss: float | None = option(
        "The cost of acting, as a share of the loss it prevents.",
        Flag("--cost-loss R", ALERTS),
        gt=0,
        lt=1,
    )
    interval: float = option(
        "The level of the forecast range.", Flag("--interval P", FORECAST), default=0.95, gt=0, lt=1
    )
    order: tuple[str, ...] = option(
        "The sources that the sequential partition adds first.", default=()
    )
    baselines: bool = option(
        "Whether to run `Climatology` and `RW`, to score skill against.", default=True
    )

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


class StudyOptions(BaseModel):
    """The other options of a study: its files and models, where it runs and what it exports."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    title: str = option("The report's title.", default="")
    data: Path | None = option("The table of samples.")
    driver_ensemble: Path | None = option(
        "A forecast of the drivers.", Flag("--driver-ensemble FILE", FORECAST)
    )
    scenarios: dict[str, Path | dict[str, StrictFloat]] = option(
        "Another future of the drivers.",
        Flag("--scenario NAME=FILE", ALERTS, repeatable=True),
        default={},
    )
    models: tuple[str, ...] = option(
        "The models to run, such as RW,Seasonal,Stacked.",
        Flag("--models NAME,NAME", MODELS),
        default=(),
    )
    fit_only: tuple[str, ...] = option("Models that are fitted and make no forecasts.", default=())
    priors: dict[str, Any] = option(
        "By parameter, for every built-in model that has no prior of its own for it.", default={}
    )
    model: dict[str, dict[str, Any]] = option("Definitions of models, by name.", default={})
    jobs: int | None = option("Local cores. By default, all.", Flag("--jobs N", SAMPLING))
    scheduler: str | None = option(
        "The Dask cluster to run on.", Flag("--scheduler ADDRESS", SAMPLING)
    )
    efi: str | dict[str, Any] | None = option(
        "Export in the EFI format too.", Flag("--efi MODEL_ID", FORECAST)
    )

    @field_validator("models", "fit_only", mode="before")
    @classmethod
    def _split(cls, names: object) -> object:
        if isinstance(names, str):
            return [name.strip() for name in names.split(",") if name.strip()]
        return names

    @field_validator("scenarios", mode="before")
    @classmethod
    def _by_name(cls, given: object) -> object:
        if not isinstance(given, list):
            return given
        pairs = [str(each).partition("=")[::2] for each in given]
        if not all(name and file for name, file in pairs):
            raise ValueError("write each as NAME=FILE")
        if len(dict(pairs)) < len(pairs):
            raise ValueError("give each scenario a name of its own")
        return dict(pairs)


OPTIONS = (DataOptions, Settings, StudyOptions)


def check_kept(draws: int, horizon: int) -> None:
    """Refuse to keep more draws of every scenario, at every horizon, than memory can hold."""
    if (kept := draws * horizon * 2 ** len(SOURCES)) > MAX_KEPT:
        raise InputError(
            f"A model would keep up to {kept:,} draws, and the limit is {MAX_KEPT:,}. "
            "Lower --keep, --draws or --horizon."
        )
