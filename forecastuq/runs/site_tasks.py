"""Cut a site's work into tasks, going on from stored fits if they hold, and join the results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.future_drivers import driver_forecast
from forecastuq.forecasting.predictions import join_origins
from forecastuq.forecasting.verification import dated
from forecastuq.inference.refitting import NEW_SEASON, SHORTER, UPGRADED, fit_keys, why_refit
from forecastuq.inference.second_site import second_site
from forecastuq.models.declarations import model_to_table
from forecastuq.models.design import Problem
from forecastuq.models.model import StateSpace
from forecastuq.models.suite import COMBINATIONS
from forecastuq.runs.mixtures import Groups
from forecastuq.runs.origins import forecast_origins
from forecastuq.runs.run import SitePlan
from forecastuq.runs.tasks import Task, TaskResult
from forecastuq.storage.migrations import resumable_place
from forecastuq.storage.results import groups_by_model
from forecastuq.storage.site_files import as_nodes

NOT_CARRIED = (
    *(Group.POSTERIOR, Group.SAMPLE_STATS, Group.FORECAST, Group.EXPORTS),
    *(Group.LOG_LIKELIHOOD, Group.OBSERVED, Group.LAKE, Group.ISSUED, Group.SAMPLES),
    *schema.TABLES,
    *COMBINATIONS,
)
"""The groups of last week's results that this week's do not need."""

_PAST = (Group.PREDICTIONS, Group.WARM_UP)

Done = Sequence[tuple[Task, TaskResult]]


def site_tasks(site: SitePlan) -> list[Task]:
    """A task for each model and season. A joint model needs a lake, or a form for one site."""
    stored = None if site.stored is None else last_week(site, but=_PAST)
    models = (model if site.lake else model.alone or model for model in site.suite.models)
    usable = (model for model in models if site.lake or not model.joint)
    return [task for model in usable for task in _model_tasks(site, model, stored)]


def last_week(site: SitePlan, but: tuple[str, ...]) -> dict[str, Groups]:
    """Each model's stored groups. Fits are read apart from forecasts, which take longer."""
    return groups_by_model(as_nodes(site.stored or {}, (*NOT_CARRIED, *but)))


def model_groups(done: Done, line: Timeline, stored: Groups) -> Groups:
    """Join a model's results at one site to the `stored` ones that hold. A refusal leaves none."""
    task, result = done[-1]
    if result.refusal:
        return {}
    made = [result.groups.get(line.sites[0], {}) for _, result in done]
    earlier = {name: stored[name] for name in _PAST if task.kept and name in stored}
    found = {name: group for part in (earlier, *made) for name, group in part.items()}
    pieces = [part[Group.PREDICTIONS] for part in made if Group.PREDICTIONS in part]
    if Group.FORECAST in found:
        pieces = [_as_track_record(piece, task.problem.settings) for piece in pieces]
    if pieces:
        before = [earlier[Group.PREDICTIONS].isel(origin=task.kept)] if earlier else []
        found[Group.PREDICTIONS] = join_origins(before + pieces)
    forecasts = found.keys() & {Group.PREDICTIONS, Group.FORECAST}
    return found | {name: dated(found[name], line) for name in forecasts}


def model_attrs(site: SitePlan, last: Task) -> dict[str, Any]:
    """What is stored of a model, given its last task, so that a later run can go on from it."""
    model, line, newest = last.problem.model, last.problem.line, last.origins[-1]
    began = int(_origins(site, line)[0][0]) if last.forecasts else newest
    return _keys(site, last.problem, newest) | schema.Member.encode(
        sites=line.sites,
        model=None if last.draws else model_to_table(model),
        began=line.place(began),
        reached=line.place(newest),
    )


def _model_tasks(
    site: SitePlan, model: StateSpace, stored: Mapping[str, Groups] | None
) -> list[Task]:
    line = site.lake if site.lake and model.joint else site.line
    problem, (origins, first) = (
        Problem(model, line, site.scale, site.settings),
        _origins(site, line),
    )
    forecasts = all(model is not extra for extra in site.suite.fit_only)
    described = int(origins[-1]) if site.kind == "forecast" else first
    origins = origins if forecasts else np.array([described])
    ensemble = site.futures.ensemble if model.inputs else None
    thin = site.thin and forecasts and ensemble is None and model_to_table(model) is not None

    reason, kept, resume = "", None, {}
    if forecasts and stored is not None:
        last = stored.get(model.name, {})
        reason = _why_refit(site, problem, last, origins)
        if reason in ("", NEW_SEASON) and (place := schema.Member(last["."]).reached):
            reached = line.find(*place)
            resume[place[0]] = last[Group.CALIBRATION], reached
            origins = origins[origins > min(reached, described - 1)]
            kept = slice(-1 if reached == described else None)

    tasks = []
    for season in np.unique(line.season[origins]):
        within = tuple(origins[line.season[origins] == season].tolist())
        final = site.kind == "forecast" and described in within
        task = Task(
            replace(problem, rough=within[-1] < first),
            within,
            described=described if described in within else None,
            forecasts=forecasts,
            final=final,
            advises=forecasts and int(origins[-1]) in within,
            by_name=site.kind == "hindcast",
            resume=resume.get(season),
            refit_reason=reason,
            kept=kept,
            drivers=driver_forecast(ensemble, line.sites),
            second_site=second_site(site.shared_line, line.sites, site.settings),
            scenarios=site.futures.scenarios if final else (),
            draws=not thin,
        )
        tasks.append(task)
    return tasks


def _origins(site: SitePlan, line: Timeline) -> tuple[np.ndarray, int]:
    """The origins of the site or of its lake, and the first reported. Both end with the site's."""
    if len(line.sites) == 1:
        return site.origins, site.first
    now = site.line.now if site.kind == "forecast" else None
    return forecast_origins(line, line, site.suite, site.start, now)


def _keys(site: SitePlan, problem: Problem, origin: int) -> dict[str, Any]:
    model_key = site.fingerprints[problem.model.name]
    return fit_keys(problem, site.shared_line, origin, model_key=model_key, start=site.start)


def _why_refit(site: SitePlan, problem: Problem, last: Groups, origins: np.ndarray) -> str:
    """`why_refit` for a model in a folder, which may lack it or hold forecasts that are too new."""
    if Group.CALIBRATION not in last:
        return "the model is new"
    if (place := resumable_place(last)) is None:
        return UPGRADED
    line = problem.line
    if (reached := line.find(*place)) > origins[-1]:
        return SHORTER
    now = _keys(site, problem, reached) | schema.Member.encode(began=line.place(origins[0]))
    return why_refit(last["."].attrs, now, line, place, origins[-1])


def _as_track_record(past: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Shrink past forecasts, which raise no alerts and whose draws only go into plots.

    Rounded to within 2% of their SD, the draws compress to half the size.
    """
    past = past.drop_vars("running_max_quantile", errors="ignore")
    if settings.keep == "all" or "scenario_draws" not in past:
        return past
    draws = past.variables["scenario_draws"]
    spread = np.nan_to_num(draws.values.std(axis=-1, keepdims=True, dtype=float))
    step = np.ldexp(1.0, np.frexp(spread)[1] - 6)
    rounded = np.where(spread > 0, np.round(draws.values / step) * step, draws.values)
    return past.assign(scenario_draws=draws.copy(data=rounded.astype(draws.dtype)))
