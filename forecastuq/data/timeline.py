"""A series as plain arrays, with its seasons end to end along one axis of cells.

An origin is an index into the timeline: cells before it are the past, and it is the first target.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import unknown
from forecastuq.core.quantities import split_site
from forecastuq.core.schema import CELL_VARIABLES, READING_VARIABLES
from forecastuq.core.seeds import digest
from forecastuq.data import (
    MIN_SAMPLES,
    STEP_DAYS,
    STEPS_A_YEAR,
    at_sites,
    with_room,
)


@dataclass(frozen=True)
class Timeline:
    """The variables of a series on (cell, site), some with a last axis of drivers or readings."""

    sites: tuple[str, ...]
    driver_names: tuple[str, ...]
    cadence: str
    continuous: bool
    closed: bool
    steps: int
    """The usual length of a season."""
    season: np.ndarray
    step: np.ndarray
    """The time of year. A season that starts early has steps of 0 and less."""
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
    effort: np.ndarray
    """The mean effort behind a cell's readings, or that planned for it. NaN if not given."""
    sensor: np.ndarray
    sensor_date: np.ndarray
    readings: np.ndarray
    """A cell's single samples, or their limits, padded with NaN."""
    readings_censored: np.ndarray
    readings_effort: np.ndarray

    def select(self, sites: Sequence[str]) -> "Timeline":
        """The same cells at some of the sites."""
        for site in set(sites) - set(self.sites):
            raise unknown("site", site, self.sites)
        columns = [self.sites.index(site) for site in sites]
        arrays = {
            name: getattr(self, name)[:, columns] for name in CELL_VARIABLES + READING_VARIABLES
        }
        return replace(self, sites=tuple(sites), **arrays)

    @cached_property
    def sampled(self) -> np.ndarray:
        """Whether each cell has a sample at any site."""
        return np.isfinite(self.value).any(axis=1)

    @cached_property
    def begins(self) -> np.ndarray:
        """Whether each cell is the first of its season."""
        return np.diff(self.season, prepend=self.season[0] - 1) > 0

    @property
    def now(self) -> int:
        """The origin that follows the last sample, or the last step that a sensor has reached."""
        # A reading soon after a sample must not use up the step that is still to be forecast.
        half = np.timedelta64(int(STEP_DAYS[self.cadence] / 2), "D")
        sensed = (self.sensor_date >= self.nominal[:, None] - half).any(axis=1)
        return int(np.flatnonzero(self.sampled | sensed).max(initial=-1)) + 1

    @property
    def earliest_origin(self) -> int | None:
        """The first origin with enough samples before it to fit a model."""
        cells = np.flatnonzero(self.sampled)
        return int(cells[MIN_SAMPLES - 1]) + 1 if len(cells) >= MIN_SAMPLES else None

    @property
    def varied_from(self) -> int:
        """The first origin with unequal values before it, as after a toxin's first detection.

        It is 0 if the values never vary.
        """
        values = halved(self)
        highest = np.fmax.accumulate(np.fmax.reduce(values, axis=1))
        varied = highest > np.fmin.accumulate(np.fmin.reduce(values, axis=1))
        return int(varied.argmax()) + 1 if varied.any() else 0

    def driver(self, name: str) -> np.ndarray:
        """A driver's values, averaged over the sites that measured it unless its name has one."""
        values = self._of_driver(self.drivers, name)
        counts = np.isfinite(values).sum(axis=1)
        return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)

    def driver_known_from(self, name: str) -> np.ndarray:
        """The date from which each of those values was known."""
        return np.fmax.reduce(self._of_driver(self.known_from, name), axis=1)

    def _of_driver(self, values: np.ndarray, name: str) -> np.ndarray:
        name, site = split_site(name)
        if name not in self.driver_names:
            raise unknown("driver", name, self.driver_names)
        return values[:, slice(None) if site is None else [site], self.driver_names.index(name)]

    def targets(self, origin: int, horizon: int) -> np.ndarray:
        """The cells forecast from an origin. Only a year-round series runs on into a new season."""
        cells = np.arange(origin, min(origin + horizon, len(self.step)))
        return cells if self.continuous else cells[self.season[cells] == self.season[origin]]

    def opens_season(self, origin: int) -> bool:
        """Whether the origin starts a season of a seasonal series, where the state restarts."""
        return not self.continuous and bool(self.begins[origin])

    def origin_date(self, origin: int) -> np.datetime64:
        """The date of the last sample that a forecast may use; before a season, a step earlier."""
        if not self.opens_season(origin):
            return self.visited[origin - 1]
        first = self.visited[origin] if self.closed else self.nominal[origin]
        step = np.timedelta64(int(STEP_DAYS[self.cadence]), "D")
        return min(first, self.nominal[origin]) - step

    def place(self, origin: int) -> tuple[int, int]:
        """An origin as (season, steps past), which stays valid if the grid changes."""
        return int(self.season[origin]), int(self.step[origin]) - 1

    def find(self, season: int, past: int | None = None) -> int:
        """The first origin at or after (season, steps past), or else the season's first."""
        before = self.season < season
        if past is not None:
            before |= (self.season == season) & (self.step <= past)
        return int(before.sum())

    def fingerprint(self, origin: int) -> str:
        """A hash of the data before an origin, ignoring empty cells and padding."""
        used = self.sampled | np.isfinite(self.drivers).any(axis=(1, 2))
        used |= (np.isfinite(self.sensor) | np.isfinite(self.effort)).any(axis=1)
        cells = np.flatnonzero(used[:origin])
        arrays = [self.season, self.step, self.nominal, *(getattr(self, n) for n in CELL_VARIABLES)]
        taken = np.isfinite(self.readings[cells])
        readings = [getattr(self, name)[cells][taken] for name in READING_VARIABLES]
        layout = (self.sites, self.driver_names, self.continuous, self.steps)
        return digest(layout, *(array[cells] for array in arrays), taken.sum(axis=2), *readings)


def timeline(series: xr.Dataset, horizon: int) -> Timeline:
    """Flatten a series of one grid, leaving room for a forecast after every sample."""
    series = at_sites(series)
    about = schema.Series(series)
    series = with_room(series, horizon)
    series = series.transpose("season", "step", "site", ...)
    season, step = np.meshgrid(series["season"].values, series["step"].values, indexing="ij")
    nominal = series["step_date"].values.astype("M8[D]")
    exists = ~np.isnat(nominal)
    arrays = _with_optional_variables(
        {
            name: series[name].values[exists]
            for name in CELL_VARIABLES + READING_VARIABLES
            if name in series
        }
    )
    arrays |= {"season": season[exists], "step": step[exists], "nominal": nominal[exists]}
    latest = np.fmax.reduce(np.fmax(arrays["date"], arrays["sensor_date"]), axis=1)
    usual = STEPS_A_YEAR[about.cadence] if about.continuous and not about.closed else None
    return Timeline(
        sites=tuple(map(str, series["site"].values)),
        driver_names=tuple(map(str, series["driver"].values)),
        cadence=about.cadence,
        continuous=about.continuous,
        closed=about.closed,
        steps=usual or about.usual_steps,
        visited=np.where(np.isnat(latest), arrays["nominal"], latest),
        **arrays,
    )


def _with_optional_variables(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Add the variables that a series holds only when it needs them, and settle the types."""
    shape = arrays["value"].shape
    blank, undated = np.full(shape, np.nan), np.full(shape, "NaT", "M8[D]")
    arrays = {"effort": blank, "sensor": blank, "sensor_date": undated} | arrays
    types = {"censored": "i1", "replicates": "i4"}
    types |= dict.fromkeys(("date", "known_from", "sensor_date"), "M8[D]")
    arrays |= {name: arrays[name].astype(kind) for name, kind in types.items()}
    return arrays | _readings(arrays)


def _readings(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each cell's single samples. If they disagree with an edited value, that value alone."""
    value = arrays["value"]
    readings = arrays.get("readings", value[..., None])
    sides = arrays.get("readings_censored", arrays["censored"][..., None])
    taken = np.isfinite(readings)
    mixed = (arrays["censored"] == 0)[..., None]
    total = np.nansum(np.where(mixed & (sides < 0), readings / 2, readings), axis=-1)
    agree = taken.any(axis=-1) & np.isclose(total, value * taken.sum(axis=-1), rtol=1e-9, atol=0)
    first = (np.arange(readings.shape[-1]) == 0) & np.isfinite(value)[..., None]
    use, effort = agree[..., None] & taken, arrays["effort"][..., None]

    def either(stored: np.ndarray, whole: np.ndarray, blank: float) -> np.ndarray:
        return np.where(use, stored, np.where(first, whole, blank))

    return {
        "readings": either(readings, value[..., None], np.nan),
        "readings_censored": either(sides, arrays["censored"][..., None], 0).astype(np.int8),
        "readings_effort": either(arrays.get("readings_effort", effort), effort, np.nan),
    }


def halved(line: Timeline) -> np.ndarray:
    """The values, with each non-detect at half its limit."""
    return np.where(line.censored < 0, line.value / 2, line.value)
