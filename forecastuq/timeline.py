"""A series laid end to end, as plain arrays.

An origin is an index into the timeline: cells before it are the past, and it is the first target.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from forecastuq.errors import InputError, unknown
from forecastuq.reading import MIN_SAMPLES, extend
from forecastuq.seeds import digest

_STEPS_A_YEAR = {"day": 365, "week": 52, "fortnight": 26, "month": 12, "year": 1}
_BY_SITE = (
    "value",
    "censored",
    "replicates",
    "spread",
    "log_spread",
    "date",
    "drivers",
    "known_from",
)


@dataclass(frozen=True)
class Timeline:
    """The variables of a series on (cell, site), and `drivers` on (cell, site, driver)."""

    sites: tuple[str, ...]
    driver_names: tuple[str, ...]
    continuous: bool
    closed: bool
    steps: int
    """The usual length of a season."""
    season: np.ndarray
    step: np.ndarray
    nominal: np.ndarray
    visited: np.ndarray
    """The latest date in each cell at any site of the whole series, or else its nominal date."""
    value: np.ndarray
    censored: np.ndarray
    replicates: np.ndarray
    spread: np.ndarray
    log_spread: np.ndarray
    date: np.ndarray
    drivers: np.ndarray
    known_from: np.ndarray

    def select(self, sites: Sequence[str]) -> "Timeline":
        """The same cells at some of the sites."""
        for site in set(sites) - set(self.sites):
            raise unknown("site", site, self.sites)
        columns = [self.sites.index(site) for site in sites]
        arrays = {name: getattr(self, name)[:, columns] for name in _BY_SITE}
        return replace(self, sites=tuple(sites), **arrays)

    @cached_property
    def sampled(self) -> np.ndarray:
        """Whether each cell has a sample at any site."""
        return np.isfinite(self.value).any(axis=1)

    @property
    def now(self) -> int:
        """The origin that follows the last sample."""
        return int(np.flatnonzero(self.sampled).max(initial=-1)) + 1

    @property
    def earliest_origin(self) -> int | None:
        """The first origin with enough samples before it to fit a model."""
        cells = np.flatnonzero(self.sampled)
        return int(cells[MIN_SAMPLES - 1]) + 1 if len(cells) >= MIN_SAMPLES else None

    def driver(self, name: str) -> np.ndarray:
        """A driver's values, averaged over the sites that measured it."""
        if name not in self.driver_names:
            raise unknown("driver", name, self.driver_names)
        values = self.drivers[:, :, self.driver_names.index(name)]
        counts = np.isfinite(values).sum(axis=1)
        return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)

    def targets(self, origin: int, horizon: int) -> np.ndarray:
        """The cells forecast from an origin. Only a year-round series runs on into a new season."""
        cells = np.arange(origin, min(origin + horizon, len(self.step)))
        return cells if self.continuous else cells[self.season[cells] == self.season[origin]]

    def opens_season(self, origin: int) -> bool:
        """Whether the state at this origin owes nothing to earlier samples."""
        return not self.continuous and self.step[origin] == 1

    def origin_date(self, origin: int) -> np.datetime64:
        """The date of the last sample that a forecast may use; before a season, a step earlier."""
        if not self.opens_season(origin):
            return self.visited[origin - 1]
        first = self.visited[origin] if self.closed else self.nominal[origin]
        return min(first, self.nominal[origin]) - np.diff(self.nominal).min()

    def place(self, origin: int) -> tuple[int, int]:
        """An origin as its season and the steps of it that are past. This survives a new grid."""
        return int(self.season[origin]), int(self.step[origin]) - 1

    def find(self, season: int, past: int = 0) -> int:
        """The first origin at or after a place."""
        before = (self.season < season) | ((self.season == season) & (self.step <= past))
        return int(before.sum())

    def fingerprint(self, origin: int) -> str:
        """A hash of the data before an origin, to which empty cells add nothing."""
        used = self.sampled | np.isfinite(self.drivers).any(axis=(1, 2))
        cells = np.flatnonzero(used[:origin])
        arrays = [self.season, self.step, self.nominal, *(getattr(self, n) for n in _BY_SITE)]
        layout = (self.sites, self.driver_names, self.continuous, self.steps)
        return digest(layout, *(array[cells] for array in arrays))


def timeline(series: xr.Dataset, horizon: int) -> Timeline:
    """Flatten a series, leaving room for a forecast after every sample."""
    if not isinstance(series, xr.Dataset) or not {"value", "step_date"} <= set(series.variables):
        raise InputError("Expected a series from read_series.")
    if "site" not in series.dims:
        series = series.assign({name: series[name].expand_dims("site") for name in _BY_SITE})
    series = extend(series, horizon).transpose("season", "step", "site", "driver")
    season, step = np.meshgrid(series["season"].values, series["step"].values, indexing="ij")
    nominal = series["step_date"].values.astype("M8[D]")
    exists = ~np.isnat(nominal)
    arrays = {name: series[name].values for name in _BY_SITE}
    arrays |= {name: arrays[name].astype("M8[D]") for name in ("date", "known_from")}
    arrays = {name: array[exists] for name, array in arrays.items()}
    arrays |= {"season": season[exists], "step": step[exists], "nominal": nominal[exists]}
    continuous, closed = bool(series.attrs["continuous"]), bool(series.attrs["closed"])
    if closed:
        arrays = _with_next_season(arrays)
    latest = np.fmax.reduce(arrays["date"], axis=1)
    usual = _STEPS_A_YEAR[series.attrs["cadence"]] if continuous and not closed else None
    return Timeline(
        sites=tuple(map(str, series["site"].values)),
        driver_names=tuple(map(str, series["driver"].values)),
        continuous=continuous,
        closed=closed,
        steps=usual or int(series.attrs["usual_steps"]),
        visited=np.where(np.isnat(latest), arrays["nominal"], latest),
        **arrays,
    )


def _with_next_season(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Where the last step of a season is fixed, the forecast after it is for the next season."""
    last = arrays["season"] == arrays["season"][-1]
    blanks = {"f": np.nan, "M": "NaT"}
    following = {
        name: np.full_like(array[last], blanks.get(array.dtype.kind, 0))
        for name, array in arrays.items()
    }
    following |= {
        "season": arrays["season"][last] + 1,
        "step": arrays["step"][last],
        "nominal": arrays["nominal"][last] + np.timedelta64(365, "D"),
    }
    return {name: np.concatenate([arrays[name], following[name]]) for name in arrays}


def halved(line: Timeline) -> np.ndarray:
    """The values, with each non-detect at half its limit."""
    return np.where(line.censored < 0, line.value / 2, line.value)
