"""Carry out a run: into one tree in memory, or site by site into a folder."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path

import xarray as xr

from forecastuq import report
from forecastuq.data import count
from forecastuq.runs.output import provenance
from forecastuq.runs.output.history import history_of
from forecastuq.runs.output.loading import as_run
from forecastuq.runs.output.output_folder import OutputFolder, csv_files
from forecastuq.runs.output.site_result import SiteResult, first_fit
from forecastuq.runs.run import Run
from forecastuq.runs.scheduler import make_sites
from forecastuq.storage.efi import Efi
from forecastuq.storage.folder import publishing
from forecastuq.storage.site_files import as_nodes


def gathered(run: Run) -> xr.DataTree:
    """Carry out a run, and keep the results in memory."""
    made = make_sites(run, list(run.sites), run.sites.__getitem__, SiteResult.in_memory)
    results = zip(run.sites, made, strict=True)
    sites = {name: site for name, result in results if (site := run.enter(name, result))}
    if not sites:
        raise run.give_up()
    nodes = {name: as_nodes(site.results) for name, site in sites.items()}
    converged = all(site.converged for site in sites.values())
    top = first_fit(nodes[min(nodes)], run.settings)
    top["."].attrs |= provenance.attributes(run, converged=converged, earlier="")
    return as_run(top, nodes)


def publish(run: Run, out: Path, efi: Efi | None = None) -> None:
    """Lock a folder, run, and replace its results. A forecast goes on from one stored there."""
    if not run.sites:
        raise run.give_up()
    afterwards = ExitStack()
    with publishing(out, afterwards.close) as staging, ExitStack() as reading:
        staging.reserve([*csv_files(run, efi), *report.FILES])
        history = reading.enter_context(history_of(staging, run))
        run.notes += history.notes
        with OutputFolder(staging, run, history, efi) as folder:
            with closing(_sites(run, folder)) as sites:
                for site in sites:
                    folder.add(site)
            folder.finish()
        folder.write_report()
        afterwards.callback(folder.prune)


def _sites(run: Run, folder: OutputFolder) -> Generator[SiteResult, None, None]:
    """Every site of the folder in order of name, making only those that it does not have."""
    current = set(filter(folder.is_current, run.sites))
    saved = {name for name in run.sites if name not in current and folder.has_checkpoint(name)}
    wanted = dict.fromkeys(name for name in run.sites if name not in current and name not in saved)
    run.resumed = len(saved)
    if current:
        run.notes.append(f"Nothing has changed at {count(len(current), 'site')}.")
    with closing(make_sites(run, list(wanted), folder.site_plan, folder.pack)) as made:
        for name in folder.names:
            site = None
            if name in current:
                site = folder.current(name)
            elif name in saved:
                site = run.enter(name, folder.checkpoint(name))
            elif name in wanted:
                site = run.enter(name, next(made))
                # Reweighting a site again costs little more than saving it would.
                if site and len(wanted) > 1 and site.sampled and not folder.split:
                    folder.save_checkpoint(site)
            if site := site or folder.retired(name):
                yield site
        next(made, None)  # lets the workers go in good order
