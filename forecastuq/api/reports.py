"""Rebuild a report from stored results."""

from pathlib import Path

import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.options import validated
from forecastuq.core.settings import Settings
from forecastuq.core.thresholds import Thresholds
from forecastuq.forecasting.decisions.alerts import in_units
from forecastuq.report import PAGE, documents, section, summarise
from forecastuq.runs.tables import with_tables
from forecastuq.storage.folder import publishing
from forecastuq.storage.migrations import lacks_alerts
from forecastuq.storage.results import group_names, pick
from forecastuq.storage.store import NOT_IN_REPORT, RESULTS, ResultsFile


def write_report(
    folder: str | Path,
    *,
    threshold: Thresholds | None = None,
    cost_loss: float | None = None,
    interval: float | None = None,
    site: str | None = None,
) -> Path:
    """Make the report and its summaries anew from the `results.nc` beside them.

    Args:
        threshold, cost_loss, interval: In place of the run's. The tables stay as they are.
        site: Write only a page for this site, as `report-SITE.html`.
    """
    if not (Path(folder) / RESULTS).is_file():
        raise InputError(f"There is no {RESULTS} in {folder}. Run hindcast or forecast first.")
    given = {"threshold": threshold, "cost_loss": cost_loss, "interval": interval}
    changes = {name: value for name, value in given.items() if value is not None}
    with publishing(folder) as staging, ResultsFile(folder) as stored:
        run = schema.Run(stored.attrs)
        settings = in_units(validated(Settings, run.settings.model_dump() | changes), run.units)
        study = run.study | {name: settings.model_dump()[name] for name in changes}
        attrs = run.raw | schema.Run.encode(settings=settings, study=study)

        def site_named(name: str) -> xr.DataTree:
            found = stored.site(name, NOT_IN_REPORT)
            if schema.Site(found).headline and (changes or lacks_alerts(found, settings)):
                return with_tables(stored.site(name), settings)
            return found

        names, page = stored.names, PAGE
        if site is not None:
            page = f"report-{pick('site', group_names(names), site)}.html"
            names, attrs = [site], attrs | schema.Run.encode(skipped={})
        summaries = [summarise(site_named(name), attrs) for name in names]
        if not any(each.model for each in summaries):
            raise InputError(
                f"{site} has no current forecast. Its earlier ones are in archive.csv."
            )
        files = documents(attrs, summaries, lambda name: section(site_named(name), attrs))
        for name, text in (files if site is None else {page: files[PAGE]}).items():
            (staging / name).write_text(text, encoding="utf-8", newline="\n")
    return Path(folder) / page
