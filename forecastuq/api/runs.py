"""Suites of models at every site: hindcasts, and the weekly forecast."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from forecastuq.api.progress import progress_bar
from forecastuq.core import schema
from forecastuq.core.errors import ConvergenceWarning, InputError, warn, warn_unused
from forecastuq.core.options import validated, with_keywords
from forecastuq.core.settings import Settings
from forecastuq.forecasting.what_if import Scenarios, what_ifs
from forecastuq.models.model import StateSpace
from forecastuq.priors import Prior
from forecastuq.runs.given_futures import Futures
from forecastuq.runs.output.loading import opened_run
from forecastuq.runs.output.publication import gathered, publish
from forecastuq.runs.plan import plan
from forecastuq.runs.run import Kind, Progress, Run
from forecastuq.runs.study import Study
from forecastuq.runs.workers import cores
from forecastuq.storage.efi import Efi, labels_in

Models = Sequence[StateSpace | str] | StateSpace | str | None


@with_keywords(Settings, defaults=False)
def hindcast(
    data: xr.Dataset | Study,
    models: Models = None,
    *,
    out: str | Path | None = None,
    fit_only: Models = None,
    priors: Mapping[str, Prior] | None = None,
    driver_ensemble: xr.DataArray | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **settings: Any,
) -> xr.DataTree:
    """Forecast from every origin of the held-out seasons, with only what was known at each.

    An option that is left as None takes the study's value, or else the default given here.

    Args:
        data: A series, or a study that names its data.
        models: Models, or their names. By default, a small suite that `Adaptive` leads.
        out: A folder for the tables, `results.nc` and the report.
        fit_only: Models that are fitted and make no forecasts.
        priors: By parameter, for every built-in model that has no prior of its own for it.
        driver_ensemble: A forecast of the drivers, from `read_driver_ensemble`.
        jobs: Local cores. By default, all.
        scheduler: A Dask client, or its scheduler's address.
        progress: Show a progress bar.
        start: The first season held out. By default, the one that the series was read with.

    Returns:
        A tree for `table`, `select`, `partition` and the plots.
    """
    return _results("hindcast", **locals())


@with_keywords(Settings, defaults=False)
def issue_forecast(
    data: xr.Dataset | Study,
    models: Models = None,
    *,
    out: str | Path | None = None,
    scenarios: Scenarios | None = None,
    efi: str | Mapping[str, Any] | None = None,
    fit_only: Models = None,
    priors: Mapping[str, Prior] | None = None,
    driver_ensemble: xr.DataArray | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **settings: Any,
) -> xr.DataTree:
    """Forecast from each site's latest sample, with a track record from the seasons before it.

    If `out` holds an earlier forecast, its fits are updated, its archive is extended, and the
    forecasts in that are scored. Arguments that are not listed here are as in `hindcast`.

    Args:
        scenarios: Other futures by name, each a file, a table, or changes such as `{"temp": 2}`.
        efi: A `model_id` under which to export to the Ecological Forecasting Initiative, or a
            table of `model_id`, `project_id`, `theme`, `depth_m` and `duration`.
    """
    return _results("forecast", **locals())


def run_into(
    kind: Kind,
    data: xr.Dataset | Study,
    out: str | Path,
    options: Mapping[str, Any],
    progress: Progress | None = None,
) -> Run:
    """Run into a folder without reading the results back, which keeps memory flat."""
    options = dict(options)
    efi = options.pop("efi", data.contents.efi if isinstance(data, Study) else None)
    planned = _planned(kind, data, options, progress)
    export = _export(efi, data, planned) if efi and kind == "forecast" else None
    publish(planned, Path(out), export)
    return planned


def _results(
    kind: Kind,
    data: xr.Dataset | Study,
    out: str | Path | None,
    progress: bool,
    settings: dict[str, Any],
    **keywords: Any,
) -> xr.DataTree:
    options = {name: value for name, value in (keywords | settings).items() if value is not None}
    if out is None and "efi" in options:
        raise InputError("An export to the EFI format needs a folder: give out=.")
    with progress_bar() if progress else nullcontext() as advance:
        if out is None:
            run = _planned(kind, data, options, advance)
            results = gathered(run)
        else:
            run, results = run_into(kind, data, out, options, advance), opened_run(out)
    for site in run.failed:
        warn(f"{site} was skipped. {run.skipped[site]}", RuntimeWarning)
    if not schema.Run(results).converged:
        message = "A sampler did not converge. See forecastuq.table(results, 'diagnostics')."
        warn(message, ConvergenceWarning)
    return results


def _planned(
    kind: Kind, data: xr.Dataset | Study, options: Mapping[str, Any], progress: Progress | None
) -> Run:
    given, notes = dict(options), []
    if isinstance(data, Study):
        series = data.read(given.get("start"))
        given = data.options(series) | given
    else:
        series = data
    if kind == "hindcast" and given.pop("scenarios", None):
        notes.append("The study's scenarios are for its current forecast, and not for a hindcast.")
    models, fit_only = (_listed(given.pop(name, None)) for name in ("models", "fit_only"))
    priors, ensemble = given.pop("priors", None), given.pop("driver_ensemble", None)
    futures = Futures(ensemble, what_ifs(given.pop("scenarios", None), series))
    jobs, scheduler = cores(given.pop("jobs", None)), given.pop("scheduler", None)
    settings = validated(Settings, given)
    if settings.offset and settings.scale == "identity":
        warn_unused("The offset", "it belongs to the log scale")
    found = plan(kind, series, settings, futures, models=models, fit_only=fit_only, priors=priors)
    about = data.about if isinstance(data, Study) else {}
    return replace(
        found, notes=notes, about=about, jobs=jobs, scheduler=scheduler, progress=progress
    )


def _listed(models: Models) -> list[Any]:
    if models is None:
        return []
    return list(models) if isinstance(models, list | tuple) else [models]


def _export(efi: str | Mapping[str, Any], data: xr.Dataset | Study, planned: Run) -> Efi:
    chosen = labels_in(data.data.where) if isinstance(data, Study) else {}
    export = validated(Efi, chosen | ({"model_id": efi} if isinstance(efi, str) else dict(efi)))
    for site in planned.sites.values():
        export.duration_of(site.line.cadence)  # refuses before anything is fitted
    return export
