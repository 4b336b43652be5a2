"""Decide what a run will do at each site, before any of it is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from forecastuq import __version__, schema
from forecastuq.decisions.alerts import in_units
from forecastuq.errors import InputError, unknown
from forecastuq.models.fingerprint import fingerprint
from forecastuq.models.model import StateSpace
from forecastuq.models.suite import JOINT_BY_DEFAULT, Suite, natural_offset
from forecastuq.parts.by_site import MAX_SITES
from forecastuq.priors import Prior
from forecastuq.reading import MIN_SAMPLES, at_sites, grids
from forecastuq.scale import Scale, choose_scale
from forecastuq.seeds import digest
from forecastuq.settings import Settings, check_kept
from forecastuq.timeline import Timeline, halved, timeline
from forecastuq.workflow.given_futures import Futures
from forecastuq.workflow.lineup import lineup
from forecastuq.workflow.mixtures import warm_up_from

Kind = Literal["hindcast", "forecast"]

_OF_THE_WHOLE_FILE = ("notes", "left_out", "cautions")
_OWN_ERROR = ("replicates", "series")


@dataclass(frozen=True)
class Orders:
    """What is the same at every site."""

    kind: Kind
    suite: Suite
    settings: Settings
    fingerprints: dict[str, str]

    @property
    def models(self) -> tuple[StateSpace, ...]:
        return (*self.suite.members, *self.suite.baselines, *self.suite.fit_only)


@dataclass(frozen=True)
class Frame:
    """Sites whose forecasts draw on one another's samples, and so share their origins' dates."""

    series: xr.Dataset
    line: Timeline
    start: int

    def learns_enough(self) -> bool:
        return self.line.sampled[: self.line.find(self.start)].sum() >= MIN_SAMPLES


@dataclass(frozen=True)
class Span:
    """The sites that a model is fitted to, and the origins that it forecasts from."""

    line: Timeline
    origins: np.ndarray
    first: int
    """The first origin that is reported. Earlier ones only teach `Stacked` its weights."""


@dataclass(frozen=True)
class SitePlan:
    """All that is needed to make one site's results, on any machine."""

    name: str
    orders: Orders
    series: xr.Dataset
    frame: Frame
    scale: Scale
    own: Span
    lake: Span | None
    """That of the joint models, if the site is in a lake. It ends at this site's last origin."""
    futures: Futures

    @cached_property
    def key(self) -> str:
        """A hash of everything in this run that the site's results depend on."""
        orders, line = self.orders, self.frame.line
        run = __version__, orders.kind, orders.settings, orders.fingerprints, orders.suite.reported
        labels = {k: v for k, v in sorted(self.series.attrs.items()) if k != "as_of"}
        coords = [
            self.series[name].values for name in ("latitude", "longitude") if name in self.series
        ]
        data = line.fingerprint(len(line.step)), self.lake is not None, *coords
        return digest(self.name, run, labels, self.futures.key, *data)


@dataclass(frozen=True)
class Plan:
    """A run's data and orders, and each site's plan, or the reason that it has none."""

    orders: Orders
    series: xr.Dataset
    futures: Futures
    sites: dict[str, SitePlan]
    skipped: dict[str, str]
    notes: Sequence[str] = ()


def plan(
    kind: Kind,
    series: xr.Dataset,
    settings: Settings,
    futures: Futures,
    *,
    models: Sequence[str | StateSpace] | None = None,
    fit_only: Sequence[str | StateSpace] = (),
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """Resolve the models, and refuse a run that cannot be done as it was asked for."""
    groups, settings = grids(series), in_units(settings, schema.Series(series).units)
    alone = {name: _frame(series, [name], settings) for name in sorted(sum(groups, ()))}
    _check_against_data(kind, alone, settings)
    lakes = [tuple(name for name in group if alone[name].learns_enough()) for group in groups]
    lines = [frame.line for frame in alone.values()]
    suite = lineup(models, fit_only, priors or {}, settings, lines, sites=_lake_size(lakes))
    fitted = (*suite.members, *suite.baselines, *suite.fit_only)
    orders = Orders(kind, suite, settings, {model.name: fingerprint(model) for model in fitted})
    futures.check_used(suite.members, settings)

    lake_of = {name: lake for lake in _joint_lakes(orders, lakes) for name in lake}
    grid_of = {name: group for group in groups for name in group}
    newest = max(int(frame.line.season[frame.line.now - 1]) for frame in alone.values())
    frames: dict[tuple[str, ...], Frame] = {(name,): frame for name, frame in alone.items()}
    sites, skipped = {}, {}
    for name, own in alone.items():
        try:
            _check_samples(kind, own.line, newest)
            lake = lake_of.get(name, ())
            together = _with_second_site(lake or (name,), grid_of[name], settings)
            if together not in frames:
                frames[together] = _frame(series, together, settings)
            sites[name] = _site(orders, own.series, frames[together], lake, futures)
        except InputError as error:
            skipped[name] = error.message
    if sites:
        _check_spans(orders, [site.own for site in sites.values()], futures)
    return Plan(orders, series, futures, sites, skipped)


def _check_spans(orders: Orders, spans: Sequence[Span], futures: Futures) -> None:
    settings = orders.settings
    reported = [(span.line, span.origins[span.origins >= span.first]) for span in spans]
    most = max(len(origins) for _, origins in reported)
    check_kept(max(most * settings.kept, settings.draws), settings.horizon)
    if orders.kind == "forecast":
        futures.check_reach([span.line for span in spans], orders.suite.members, settings)
    elif not any(futures.serves_past(*each, settings.horizon) for each in reported):
        raise InputError(
            "The --driver-ensemble was issued after every origin whose steps it covers, so a "
            "hindcast cannot use it. Leave it out, or check its dates."
        )


def _frame(series: xr.Dataset, sites: Sequence[str], settings: Settings) -> Frame:
    part = at_sites(series, sites).copy()
    part.attrs = {k: v for k, v in part.attrs.items() if k not in _OF_THE_WHOLE_FILE}
    start = schema.Series(part).start if settings.start is None else settings.start
    return Frame(part, timeline(part, settings.horizon), start)


def _check_against_data(kind: Kind, alone: Mapping[str, Frame], settings: Settings) -> None:
    if (source := settings.observation_error) not in (choices := [*_OWN_ERROR, *alone]):
        raise unknown("site or source of observation error named", source, choices)
    seasons = np.concatenate([frame.line.season[frame.line.sampled] for frame in alone.values()])
    if not len(seasons):
        raise InputError("The series holds no samples.")
    start, first, last = settings.start, seasons.min(), seasons.max()
    if start is not None and (start > last or (kind == "hindcast" and start < first)):
        raise InputError(f"--from {start} is outside the seasons, {first} to {last}.")


def _lake_size(lakes: Sequence[tuple[str, ...]]) -> int:
    """The most sites on one grid. Among very many, a shared grid is no sign of a shared lake."""
    total = sum(map(len, lakes))
    return max(map(len, lakes)) if total in JOINT_BY_DEFAULT else total


def _joint_lakes(orders: Orders, lakes: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The groups of sites that the joint models are fitted to, if there are any such models."""
    joint = [model for model in orders.models if model.joint]
    usable = [lake for lake in lakes if 2 <= len(lake) <= MAX_SITES]
    if joint and not usable:
        raise InputError(
            f"{joint[0].name} needs 2 to {MAX_SITES} sites that are sampled on one schedule, each "
            f"with {MIN_SAMPLES} samples before the seasons held out. Drop it from --models."
        )
    return usable if joint else []


def _check_samples(kind: Kind, line: Timeline, newest_season: int) -> None:
    if line.earliest_origin is None:
        raise InputError(f"Too few samples: {line.sampled.sum()}, of {MIN_SAMPLES} needed.")
    if kind == "forecast" and (last := line.season[line.now - 1]) < newest_season - 1:
        raise InputError(f"Not sampled since {last}.")


def _with_second_site(
    sites: tuple[str, ...], grid: tuple[str, ...], settings: Settings
) -> tuple[str, ...]:
    second = settings.observation_error
    if second in (*_OWN_ERROR, *sites):
        return sites
    if second not in grid:
        raise InputError(f"It is not sampled on the schedule of {second}, the --observation-error.")
    return (*sites, second)


def _site(
    orders: Orders, series: xr.Dataset, frame: Frame, lake: tuple[str, ...], futures: Futures
) -> SitePlan:
    name = str(series["site"].item())
    line, together = frame.line.select([name]), frame.line.select(lake or [name])
    origins = _origins(together)
    origins = origins[origins >= together.varied_from]
    own = _span(orders, line, origins, frame.start, line.now)
    joint = _span(orders, together, origins, frame.start, line.now) if lake else None
    # Models that are combined need one scale, so the sites of a lake share theirs.
    end = max(line.find(frame.start), together.varied_from) if lake else own.first
    training = halved(together)[:end]
    scale = choose_scale(training, orders.settings, natural_offset(orders.suite.members))
    return SitePlan(name, orders, series, frame, scale, own, joint, futures.at(together.sites))


def _origins(line: Timeline) -> np.ndarray:
    """In each sampled season, the origins from its opening to just after its last sample."""
    cells = np.arange(min(line.now + 1, len(line.step)))
    sampled = np.flatnonzero(line.sampled)
    last = np.full(line.season[-1] - line.season[0] + 1, -2)
    last[line.season[sampled] - line.season[0]] = sampled
    last = last[line.season[cells] - line.season[0]]
    return cells[last >= 0 if line.continuous or line.closed else cells <= last + 1]


def _span(orders: Orders, line: Timeline, origins: np.ndarray, start: int, now: int) -> Span:
    earliest = line.earliest_origin or 0
    origins = origins[np.isin(line.season[origins], line.season[line.sampled])]
    first = max(line.find(start), earliest)
    if orders.kind == "forecast":
        origins, first = np.append(origins[origins < now], now), min(first, now)
    if not (origins >= first).any():
        raise InputError(f"Nothing to hindcast from {start} on.")
    first = int(origins[origins >= first][0])
    warm_up = warm_up_from(orders.suite, line, first)
    return Span(line, origins[origins >= max(warm_up, earliest)], first)
