"""The unit of work: one model, at one site or lake, through the origins of one season."""

import sys
from dataclasses import dataclass, field
from functools import lru_cache

import xarray as xr
from threadpoolctl import ThreadpoolController

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.schema import Group
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.future_drivers import DriverForecast
from forecastuq.forecasting.predictions import as_past, join_origins
from forecastuq.forecasting.projection import project
from forecastuq.forecasting.what_if import WhatIf
from forecastuq.inference.checks import log_likelihood_by_site
from forecastuq.inference.fitting import Fit, restore, sample_posterior
from forecastuq.inference.posterior import coefficients, posterior
from forecastuq.inference.refitting import assimilate
from forecastuq.inference.second_site import with_second_site
from forecastuq.models.design import Problem
from forecastuq.storage.results import table_to_dataset

STORED_POSTERIOR = 1000


@dataclass(frozen=True)
class Task:
    """One model's fits and forecasts through one season. Any machine gives the same answer."""

    problem: Problem
    origins: tuple[int, ...]
    described: int | None = None
    """The origin whose posterior is wanted."""
    forecasts: bool = True
    final: bool = False
    """Whether the last origin is the present, whose every draw is kept."""
    advises: bool = False
    """Whether to run the monitoring experiments, on the fit at the last origin."""
    by_name: bool = False
    """Whether past origins too get shares by name."""
    resume: tuple[xr.Dataset, int] | None = None
    """A stored fit, and the origin that it had reached."""
    refit_reason: str = ""
    """Why a stored fit is not resumed, if a folder has any."""
    kept: slice | None = None
    """The origins of the stored forecasts that still hold, and so are not made again."""
    drivers: DriverForecast | None = None
    second_site: Timeline | None = None
    scenarios: tuple[WhatIf, ...] = ()
    draws: bool = True
    """Whether to make what can be remade from the stored fit: posterior and scenario draws, and
    sensitivities. If not, one draw for each chain shows the posterior's shapes."""

    @property
    def name(self) -> str:
        return self.problem.model.name

    @property
    def key(self) -> tuple:
        """Equal for two tasks of a run that give the same result, as the sites of a lake have."""
        key = self.name, self.problem.line.sites, self.origins, self.described, self.advises
        if self.resume is None:
            return key
        fitted, reached = schema.Calibrated(self.resume[0]), self.resume[1]
        return *key, fitted.season, fitted.past, reached


@dataclass
class TaskResult:
    """For each site, the groups that a task adds to the model's results."""

    groups: dict[str, dict[str, xr.Dataset]] = field(default_factory=dict)
    refits: list[str] = field(default_factory=list)
    """Why NUTS was run, each time that it was."""
    refusal: str = ""
    """Why the model could not be fitted, if it could not."""


def perform(task: Task) -> TaskResult:
    """Do a task on one core. Data that the model cannot be fitted to give a refusal."""
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            return _perform(task)
    except InputError as error:
        return TaskResult(refusal=error.message)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The loaded BLAS and OpenMP libraries. The search is slow, and only an import adds one."""
    return ThreadpoolController()


def _perform(task: Task) -> TaskResult:
    problem, settings, sites = task.problem, task.problem.settings, task.problem.line.sites
    result = TaskResult({site: {} for site in sites})
    if task.resume:
        fit = restore(problem, *task.resume)
    else:
        problem = with_second_site(problem, task.second_site, task.origins[0])
        fit = sample_posterior(problem, task.origins[0])
    made: dict[str, list[xr.Dataset]] = {}
    for origin in task.origins:
        fit = assimilate(fit, origin)
        result.refits += [fit.reason] * bool(fit.reason)
        if task.forecasts:
            current = task.final and origin == task.origins[-1]
            for site, forecast in zip(sites, _forecast(fit, task, current=current), strict=True):
                made.setdefault(site, []).append(forecast)
        if origin == task.described:
            _describe(fit, result, task.draws)

    for site, (*past, last) in made.items():
        groups = result.groups[site]
        if task.final:
            groups[Group.FORECAST] = last if task.draws else last.drop_vars("scenario_draws")
            groups[Group.CALIBRATION] = fit.to_dataset()
            last = as_past(last, settings.kept)
        groups[Group.PREDICTIONS] = join_origins([*past, last])
    if task.advises:
        from forecastuq.inference.experiments import experiments

        for site, dataset in zip(sites, experiments(fit), strict=True):
            result.groups[site][Group.EXPERIMENTS] = dataset
    return result


def _forecast(fit: Fit, task: Task, *, current: bool) -> list[xr.Dataset]:
    settings = task.problem.settings
    return project(
        fit.design,
        fit.origin,
        *fit.draws(),
        record=fit.record,
        keep=settings.draws if current else settings.kept,
        drivers=task.drivers,
        what_ifs=task.scenarios if current else (),
        current=current,
        closer_look=task.draws,
        by_name=task.by_name,
    )


def _describe(fit: Fit, result: TaskResult, draws: bool) -> None:
    settings = fit.design.problem.settings
    count = settings.draws if settings.keep == "all" else STORED_POSTERIOR
    shared = posterior(fit, count if draws else 1)
    if not draws:  # only what a stored fit can give again
        shared[Group.SAMPLE_STATS] = shared[Group.SAMPLE_STATS][["diverging"]]
    shared["coefficients"] = table_to_dataset(coefficients(fit))
    likelihoods = log_likelihood_by_site(fit, count if draws else 1)
    for (site, groups), likelihood in zip(result.groups.items(), likelihoods, strict=True):
        groups |= shared | {Group.POSTERIOR: shared[Group.POSTERIOR].sel(site=site, drop=True)}
        groups[Group.LOG_LIKELIHOOD] = likelihood
