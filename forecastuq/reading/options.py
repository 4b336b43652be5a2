"""The options that say how a table is to be read."""

import codecs
import re
from collections.abc import Mapping, Sequence
from datetime import date as Date
from pathlib import Path
from typing import Any, Literal, Self, TypedDict

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from forecastuq.validation import plain

Cadence = Literal["day", "week", "fortnight", "month", "year"]
Combine = Literal["mean", "sum", "max"]


class DataOptions(BaseModel):
    """Which columns and rows to read, and how to settle what the file leaves open.

    An option left at None is detected. docs/data.md describes each one.

    >>> DataOptions(value="chla", where={"depth": 0.5}).where
    {'depth': ('0.5',)}
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    value: str | None = None
    date: str | None = None
    site: str | None = None
    drivers: tuple[str, ...] = ()
    where: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    driver_file: Path | None = None
    driver_date: str | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    detection_limit: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    cadence: Cadence | None = None
    season_start: str | None = None
    season_end: str | None = None
    year_round: bool | None = None
    by_date: bool = False
    combine: Combine | None = None
    units: str | None = None
    effort: str | None = None
    sensor: str | None = None
    as_of: str | None = None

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


class DataKeywords(TypedDict, total=False):
    """The fields of `DataOptions` other than `value`, as keyword arguments."""

    date: str | None
    site: str | None
    drivers: Sequence[str]
    where: Mapping[str, object]
    driver_file: str | Path | None
    driver_date: str | None
    day_first: bool | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None
    detection_limit: float | None
    cadence: Cadence | None
    season_start: str | None
    season_end: str | None
    year_round: bool | None
    by_date: bool
    combine: Combine | None
    units: str | None
    effort: str | None
    sensor: str | None
    as_of: str | Date | None
