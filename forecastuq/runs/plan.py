"""Decide what a run will do at each site, before any of it is done."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import xarray as xr

from forecastuq import __version__
from forecastuq.core import schema
from forecastuq.core.errors import InputError, unknown
from forecastuq.core.scale import choose_scale
from forecastuq.core.seeds import digest
from forecastuq.core.settings import Settings, check_kept
from forecastuq.data import MIN_SAMPLES, at_sites, grids
from forecastuq.data.timeline import Timeline, halved, timeline
from forecastuq.forecasting.decisions.alerts import in_units
from forecastuq.models.fingerprint import fingerprint
from forecastuq.models.model import StateSpace
from forecastuq.models.suite import JOINT_BY_DEFAULT, Suite, natural_offset
from forecastuq.parts.by_site import MAX_SITES
from forecastuq.priors import Prior
from forecastuq.runs.given_futures import Futures
from forecastuq.runs.model_choice import resolve_models
from forecastuq.runs.origins import forecast_origins
from forecastuq.runs.run import Kind, Run, SitePlan

_OF_THE_WHOLE_FILE = ("notes", "left_out", "cautions")
_OWN_ERROR = ("replicates", "series")


def plan(
    kind: Kind,
    series: xr.Dataset,
    settings: Settings,
    futures: Futures,
    *,
    models: Sequence[str | StateSpace] | None = None,
    fit_only: Sequence[str | StateSpace] = (),
    priors: Mapping[str, Prior] | None = None,
) -> Run:
    """Resolve the models, and refuse a run that cannot be done as it was asked for."""
    groups, settings = grids(series), in_units(settings, schema.Series(series).units)
    series_at = cache(lambda *sites: _series_at(series, sites))
    line_at = cache(lambda *sites: timeline(series_at(*sites), settings.horizon))
    lines = {name: line_at(name) for name in sorted(sum(groups, ()))}
    _check_against_data(kind, lines, settings)
    trained = {k for k, line in lines.items() if _can_train(line, _start(series_at(k), settings))}
    lakes = [tuple(name for name in group if name in trained) for group in groups]
    suite = resolve_models(
        models, fit_only, priors or {}, settings, list(lines.values()), sites=_lake_size(lakes)
    )
    fingerprints = {model.name: fingerprint(model) for model in suite.models}
    futures.check_used(suite.members, settings)

    run = Run(kind, suite, settings, series, futures)
    lake_of = {name: lake for lake in _joint_lakes(suite, lakes) for name in lake}
    grid_of = {name: group for group in groups for name in group}
    newest = max(int(line.season[line.now - 1]) for line in lines.values())
    for name, line in lines.items():
        try:
            _check_samples(kind, line, newest)
            lake = lake_of.get(name, ())
            shared = _with_second_site(lake or (name,), grid_of[name], settings)
            run.sites[name] = _plan_site(
                run, fingerprints, series_at(name), series_at(*shared), line_at(*shared), lake
            )
        except InputError as error:
            run.skipped[name] = error.message
    if run.sites:
        _check_origins(run)
    return run


def _plan_site(
    run: Run,
    fingerprints: dict[str, str],
    series: xr.Dataset,
    shared_series: xr.Dataset,
    shared_line: Timeline,
    lake: tuple[str, ...],
) -> SitePlan:
    name, start = str(series["site"].item()), _start(shared_series, run.settings)
    line, together = shared_line.select([name]), shared_line.select(lake or [name])
    now = line.now if run.kind == "forecast" else None
    origins, first = forecast_origins(line, together, run.suite, start, now)
    # Models that are combined need one scale, so the sites of a lake share theirs.
    end = max(line.find(start), together.varied_from) if lake else first
    scale = choose_scale(halved(together)[:end], run.settings, natural_offset(run.suite.members))
    futures = run.futures.at(together.sites)

    config = __version__, run.kind, run.settings, fingerprints, run.suite.reported
    labels = {k: v for k, v in sorted(series.attrs.items()) if k != "as_of"}
    coords = [series[each].values for each in ("latitude", "longitude") if each in series]
    data = shared_line.fingerprint(len(shared_line.step)), bool(lake), *coords
    return SitePlan(
        name=name,
        kind=run.kind,
        suite=run.suite,
        settings=run.settings,
        fingerprints=fingerprints,
        key=digest(name, config, labels, futures.key, *data),
        series=series,
        line=line,
        lake=together if lake else None,
        shared_series=shared_series,
        shared_line=shared_line,
        futures=futures,
        scale=scale,
        start=start,
        origins=origins,
        first=first,
    )


def _series_at(series: xr.Dataset, sites: Sequence[str]) -> xr.Dataset:
    part = at_sites(series, sites).copy()
    part.attrs = {k: v for k, v in part.attrs.items() if k not in _OF_THE_WHOLE_FILE}
    return part


def _start(series: xr.Dataset, settings: Settings) -> int:
    """The first season held out."""
    return schema.Series(series).start if settings.start is None else settings.start


def _can_train(line: Timeline, start: int) -> bool:
    return line.sampled[: line.find(start)].sum() >= MIN_SAMPLES


def _check_origins(run: Run) -> None:
    """Refuse to keep too many draws, or a future of the drivers that no origin can use."""
    settings, futures = run.settings, run.futures
    reported = [(s.line, s.origins[s.origins >= s.first]) for s in run.sites.values()]
    most = max(len(origins) for _, origins in reported)
    check_kept(max(most * settings.kept, settings.draws), settings.horizon)
    if run.kind == "forecast":
        futures.check_reach([line for line, _ in reported], run.suite.members, settings)
    elif not any(futures.serves_past(*each, settings.horizon) for each in reported):
        raise InputError(
            "The --driver-ensemble was issued after every origin whose steps it covers, so a "
            "hindcast cannot use it. Leave it out, or check its dates."
        )


def _check_against_data(kind: Kind, lines: Mapping[str, Timeline], settings: Settings) -> None:
    if (source := settings.observation_error) not in (choices := [*_OWN_ERROR, *lines]):
        raise unknown("site or source of observation error named", source, choices)
    seasons = np.concatenate([line.season[line.sampled] for line in lines.values()])
    if not len(seasons):
        raise InputError("The series holds no samples.")
    start, first, last = settings.start, seasons.min(), seasons.max()
    if start is not None and (start > last or (kind == "hindcast" and start < first)):
        raise InputError(f"--from {start} is outside the seasons, {first} to {last}.")


def _lake_size(lakes: Sequence[tuple[str, ...]]) -> int:
    """How many sites count as one lake. Among very many, a shared grid is no sign of one."""
    total = sum(map(len, lakes))
    return max(map(len, lakes)) if total in JOINT_BY_DEFAULT else total


def _joint_lakes(suite: Suite, lakes: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The groups of sites that the joint models are fitted to, if there are any such models."""
    joint = [model for model in suite.models if model.joint]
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
