"""One model at a time: fit it, keep the fit current, and forecast from it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.api.fit_tree import (
    about_fit,
    fit_from_tree,
    fit_to_tree,
    keys_of,
    line_of,
    model_of,
    shared_line,
    warn_unless_converged,
)
from forecastuq.core import schema
from forecastuq.core.errors import InputError, warn, warn_unused
from forecastuq.core.options import validated, with_keywords
from forecastuq.core.scale import choose_scale, scale_cautions, scale_of
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings, check_kept
from forecastuq.data import at_sites, grids, unit_factor
from forecastuq.data.timeline import halved
from forecastuq.forecasting.decisions.alerts import alerts, in_units
from forecastuq.forecasting.decisions.scenario_table import scenario_table
from forecastuq.forecasting.future_drivers import driver_forecast
from forecastuq.forecasting.projection import project
from forecastuq.forecasting.verification import dated, issued, verified
from forecastuq.forecasting.what_if import Scenarios, what_ifs
from forecastuq.inference.fitting import restore, sample_posterior
from forecastuq.inference.refitting import assimilate, why_refit
from forecastuq.inference.second_site import second_site, with_second_site
from forecastuq.models.design import Problem
from forecastuq.models.model import StateSpace
from forecastuq.models.suite import built_in, natural_offset, observing
from forecastuq.runs.given_futures import Futures
from forecastuq.runs.workers import cores
from forecastuq.storage.migrations import stored_trace
from forecastuq.storage.printing import Result
from forecastuq.storage.results import pick, table_to_dataset

MODEL_SETTINGS = ("scale", "offset", "observation", "observation_error")
_SAMPLING_SETTINGS = ("draws", "chains", "target_accept", "sampler", "refit", "seed")
_ALERT_SETTINGS = ("threshold", "cost_loss", "interval")
_FORECAST_SETTINGS = ("horizon", "future_drivers", "first_step", "parameters_at", "partition_scale")


@with_keywords(Settings, *MODEL_SETTINGS, *_SAMPLING_SETTINGS)
def fit(
    model: StateSpace | str,
    series: xr.Dataset,
    *,
    site: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> xr.DataTree:
    """Fit a model to a whole series by NUTS.

    Args:
        model: A model, or the name of a built-in one.
        site: Which site, if the series has several. A model of several sites takes them all.
        refit: Whether `update` is always to run NUTS again, in place of reweighting.
        progress: Whether to show the sampler's progress bar.

    Returns:
        A tree with the `posterior`, and a `coefficients` table with the diagnostics. `to_arviz`
        adds the groups that ArviZ checks a model with.
    """
    problem = make_problem(model, series, site, progress=progress, **settings)
    return fit_to_tree(sample_posterior(problem, problem.line.now), series)


def update(
    fit: xr.DataTree, series: xr.Dataset, *, model: StateSpace | None = None, progress: bool = False
) -> xr.DataTree:
    """Bring a fit up to the end of a longer series, by reweighting its draws where that is sound.

    It runs NUTS again if a past value, the units or the model has changed, if a season has begun,
    or if the weights are spent. The result's attribute `refitted` then says why. A series of
    another variable or cadence is refused.

    Args:
        model: The model as it is now. It is needed if it holds code of your own and the fit was
            made in another process, or if you have changed it.
        progress: Whether to show the sampler's progress bar.
    """
    about = about_fit(fit)
    before, model = line_of(fit, about.settings), model_of(about, model)
    line = shared_line(series, about.sites, about.settings).select(about.sites)
    _require_same_series(
        fit[Group.OBSERVED].to_dataset(), at_sites(series, about.sites), about.settings
    )
    problem = Problem(
        model, line, scale_of(fit.attrs), about.settings, cores=cores(None), progress=progress
    )
    place = before.place(before.now)
    reached = line.find(*place)
    reason = why_refit(fit.attrs, keys_of(problem, series, reached), line, place, line.now)
    if not reason:
        return fit_to_tree(
            assimilate(restore(problem, stored_trace(fit), reached), line.now), series
        )
    site = None if model.joint else about.sites[0]
    # The model has taken its observation from the settings already.
    options = about.settings.model_dump(exclude={"observation"} if model.observation else None)
    anew = make_problem(model, series, site, progress=progress, **options)
    return fit_to_tree(sample_posterior(anew, anew.line.now, reason), series)


@with_keywords(Settings, *_FORECAST_SETTINGS, *_ALERT_SETTINGS)
def forecast(
    fit: xr.DataTree,
    horizon: int = Settings().horizon,
    *,
    driver_ensemble: xr.DataArray | None = None,
    scenarios: Scenarios | None = None,
    seed: int | None = None,
    model: StateSpace | None = None,
    **options: Any,
) -> xr.DataTree:
    """Forecast from the last sample of a fit, under every on/off combination of the sources.

    Args:
        driver_ensemble: A forecast of the drivers, from `read_driver_ensemble`.
        scenarios: Other futures by name: a table or file of drivers, or changes such as
            `{"hot": {"temp": 2}}`.
        seed: By default, the fit's.
        model: As in `update`.

    Returns:
        A tree with every draw in `predictions`, and tables in the data's units: `forecasts`, and
        `alerts` and `scenarios` if there are any.
    """
    from forecastuq.inference.experiments import experiments  # which loads the compiled filter

    seed = about_fit(fit).settings.seed if seed is None else seed
    current = fit_from_tree(fit, model, horizon=horizon, seed=seed, **options)
    problem, series = current.design.problem, fit[Group.OBSERVED].to_dataset()
    line, settings = problem.line, in_units(problem.settings, schema.Series(series).units)
    check_kept(settings.draws * len(line.sites), settings.horizon)
    ahead = Futures(driver_ensemble, what_ifs(scenarios, series))
    ahead.check_used([problem.model], settings)
    for caution in ahead.doubts(line, [problem.model], settings):
        warn(caution)
    forecasts = project(
        current.design,
        current.origin,
        *current.draws(),
        record=current.record,
        keep=settings.draws,
        drivers=driver_forecast(driver_ensemble, line.sites),
        what_ifs=ahead.scenarios,
        current=True,
    )
    held = schema.Predicted(forecasts[0]).cautions.values()
    for caution in [*scale_cautions(problem.scale, line.value), *held]:
        warn(caution)
    by_site = [dated(each, line) for each in forecasts]
    warn_unless_converged(current)
    groups = {
        "/": xr.Dataset(attrs=fit.attrs | schema.Single.encode(settings=settings)),
        Group.PREDICTIONS: _along_sites(by_site, line.sites),
        Group.EXPERIMENTS: _along_sites(experiments(current), line.sites),
        **_tables(by_site, problem, settings),
    }
    return Result.from_dict(
        groups | {Group.POSTERIOR: fit[Group.POSTERIOR].to_dataset(), Group.OBSERVED: series}
    )


def make_problem(
    model: StateSpace | str,
    series: xr.Dataset,
    site: str | None,
    *,
    progress: bool = False,
    **options: Any,
) -> Problem:
    """A model and the part of a series that it is to be fitted to, on the scale that suits them."""
    settings = validated(Settings, options)
    if settings.offset and settings.scale == "identity":
        warn_unused("offset=", "it belongs to the log scale")
    names = [name for group in grids(series) for name in group]
    if isinstance(model, str):
        drivers = [str(name) for name in at_sites(series, names[:1])["driver"].values]
        model = pick("model", built_in(drivers), model)
    if not isinstance(model, StateSpace):
        raise InputError("Expected a model, such as forecastuq.StateSpace(parts), or a name.")
    model.check()
    if settings.observation and model.observation:
        raise InputError(f"{model.name} has an observation of its own, so drop --observation.")
    if site is not None or len(names) == 1:
        model = model.alone or model
    if site is not None or not model.joint:
        site = pick("site", {name: name for name in names}, site)
    sites = [name for name in names if model.joint or name == site]
    whole = shared_line(series, sites, settings)
    line = whole.select(sites)
    model = observing(model, settings, effort=bool(np.isfinite(line.effort).any()))
    scale = choose_scale(halved(line), settings, natural_offset([model]))
    problem = Problem(model, line, scale, settings, cores=cores(None), progress=progress)
    return with_second_site(problem, second_site(whole, sites, settings), line.now)


def _along_sites(each: list[xr.Dataset], sites: tuple[str, ...]) -> xr.Dataset:
    return each[0] if len(each) == 1 else xr.concat(each, pd.Index(sites, name="site"))


def _tables(
    by_site: list[xr.Dataset], problem: Problem, settings: Settings
) -> dict[str, xr.Dataset]:
    name, scale = problem.model.name, problem.scale
    tables: dict[str, list[pd.DataFrame]] = {}
    for site, each in zip(problem.line.sites, by_site, strict=True):
        made, line = issued(each, name), problem.line.select([site])
        found = {"forecasts": verified(made, line, scale, settings.threshold, settings.interval)}
        if settings.thresholds:
            found["alerts"] = alerts(made, line, scale, settings)
        if "what_if" in each.dims:
            outside = schema.Predicted(each).outside_training
            found["scenarios"] = scenario_table(each, name, site, scale, settings, outside=outside)
        for kind, table in found.items():
            tables.setdefault(kind, []).append(table)
    return {kind: table_to_dataset(pd.concat(parts)) for kind, parts in tables.items()}


def _require_same_series(before: xr.Dataset, after: xr.Dataset, settings: Settings) -> None:
    old, new = schema.Series(before), schema.Series(after)
    for what, was, now in (("variable", old.name, new.name), ("cadence", old.cadence, new.cadence)):
        if was.casefold() != now.casefold():
            raise InputError(
                f"The fit's {what} is {was!r}, and this series' is {now!r}. Fit it anew."
            )
    if settings.offset and old.units and new.units and unit_factor(new.units, old.units) != 1:
        raise InputError(
            f"The fit and its offset are in {old.units}, and this series is in {new.units}."
        )
