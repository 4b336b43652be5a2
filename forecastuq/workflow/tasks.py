"""The unit of work: one model, at one site or lake, through the origins of one season."""

import sys
from dataclasses import dataclass, field
from functools import lru_cache

import xarray as xr
from threadpoolctl import ThreadpoolController

from forecastuq.design import Problem
from forecastuq.errors import InputError
from forecastuq.forecasting.future_drivers import DriverForecast
from forecastuq.forecasting.projection import Projection, as_datasets, project
from forecastuq.inference.checks import log_likelihood_by_site
from forecastuq.inference.fitting import Calibration, Fit, advance, calibrate, restore
from forecastuq.inference.posterior import calibration_to_dataset, coefficients, posterior
from forecastuq.inference.second_site import with_second_site
from forecastuq.schema import Group
from forecastuq.storage.results import table_to_dataset
from forecastuq.timeline import Timeline
from forecastuq.what_if import WhatIf

STORED_POSTERIOR = 1000


@dataclass(frozen=True)
class Task:
    """Self-contained, so that any process on any machine gives the same answer."""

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
    resume: tuple[Calibration, int] | None = None
    """A stored calibration, and the origin that it had reached."""
    drivers: DriverForecast | None = None
    second_site: Timeline | None = None
    scenarios: tuple[WhatIf, ...] = ()
    draws: bool = True
    """Whether to make what could be made later: draws of the posterior and of the present's
    scenarios, and the closer look. If not, one draw for each chain shows the posterior's shapes."""


@dataclass
class Outcome:
    """For each site, the groups that a task adds to the model's results."""

    groups: dict[str, dict[str, xr.Dataset]] = field(default_factory=dict)
    refits: list[str] = field(default_factory=list)
    """Why NUTS was run, each time that it was."""
    refusal: str = ""


def perform(task: Task) -> Outcome:
    """Do a task on one core. Data that the model cannot be fitted to are an outcome too."""
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            return _perform(task)
    except InputError as error:
        return Outcome(refusal=error.message)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them takes as long as a forecast, and only an import can add one."""
    return ThreadpoolController()


def _perform(task: Task) -> Outcome:
    problem, settings, sites = task.problem, task.problem.settings, task.problem.line.sites
    outcome = Outcome({site: {} for site in sites})
    if task.resume:
        fit = restore(problem, *task.resume)
    else:
        problem = with_second_site(problem, task.second_site, task.origins[0])
        fit = calibrate(problem, task.origins[0])
    made: list[Projection] = []
    for origin in task.origins:
        fit = advance(fit, origin)
        outcome.refits += [fit.reason] * bool(fit.reason)
        if task.forecasts:
            made.append(_projected(fit, task, current=task.final and origin == task.origins[-1]))
        if origin == task.described:
            _describe(fit, outcome, task.draws)

    def add(name: str, projections: list[Projection]) -> None:
        for site, dataset in zip(sites, as_datasets(projections, settings.horizon), strict=True):
            outcome.groups[site][name] = dataset

    if task.forecasts and task.final:
        add(Group.FORECAST, [made[-1] if task.draws else made[-1].without("scenario_draws")])
        made[-1] = made[-1].as_past(settings.kept)
        calibration = calibration_to_dataset(fit.calibration)
        for groups in outcome.groups.values():
            groups[Group.CALIBRATION] = calibration
    if task.forecasts:
        add(Group.PREDICTIONS, made)
    if task.advises:
        from forecastuq.inference.experiments import experiments

        for site, dataset in zip(sites, experiments(fit), strict=True):
            outcome.groups[site][Group.EXPERIMENTS] = dataset
    return outcome


def _projected(fit: Fit, task: Task, *, current: bool) -> Projection:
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


def _describe(fit: Fit, outcome: Outcome, draws: bool) -> None:
    settings = fit.design.problem.settings
    count = settings.draws if settings.keep == "all" else STORED_POSTERIOR
    shared = posterior(fit, count if draws else 1)
    if not draws:  # only what a stored calibration can give again
        shared[Group.SAMPLE_STATS] = shared[Group.SAMPLE_STATS][["diverging"]]
    shared["coefficients"] = table_to_dataset(coefficients(fit))
    likelihoods = log_likelihood_by_site(fit, count if draws else 1)
    for (site, groups), likelihood in zip(outcome.groups.items(), likelihoods, strict=True):
        groups |= shared | {Group.POSTERIOR: shared[Group.POSTERIOR].sel(site=site, drop=True)}
        groups[Group.LOG_LIKELIHOOD] = likelihood
