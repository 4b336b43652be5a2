"""Carry out a plan: into one tree in memory, or site by site into a folder."""

from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from forecastuq.reading import count
from forecastuq.storage.efi import Efi
from forecastuq.storage.folder import publishing
from forecastuq.storage.shelf import as_nodes
from forecastuq.storage.store import MOST_IN_ONE_FILE
from forecastuq.workflow.output import provenance
from forecastuq.workflow.output.files import Files, exported
from forecastuq.workflow.output.loading import as_run
from forecastuq.workflow.output.packing import Finished, Packing, first_fit
from forecastuq.workflow.output.stock import Stock
from forecastuq.workflow.run import Run
from forecastuq.workflow.scheduler import make_sites
from forecastuq.workflow.weekly.earlier_runs import History, history_of


@dataclass(frozen=True)
class Reporter:
    """`brief` sums up a site, and `detail` makes its section.

    `documents` makes the `files` from all the briefs, and asks for some of the sections.
    """

    files: tuple[str, ...]
    brief: Callable[[xr.DataTree, Mapping[str, Any]], str]
    detail: Callable[[xr.DataTree, Mapping[str, Any]], Any]
    documents: Callable[[Mapping[str, Any], list[str], Callable[[str], Any]], dict[str, str]]


@dataclass
class Receipt:
    """A finished run, without its sites' results."""

    log: Run
    attrs: dict[str, Any] = field(default_factory=dict)
    briefs: list[str] = field(default_factory=list)
    resumed: int = 0
    """How many sites an interrupted run had finished."""


def gathered(plan: Run, about: Mapping[str, Any]) -> xr.DataTree:
    """Run, and keep the results in memory."""
    packing = Packing(provenance.labels(plan))
    made = make_sites(plan, list(plan.sites), plan.sites.__getitem__, packing.pack)
    results = zip(plan.sites, made, strict=True)
    sites = {name: site for name, result in results if (site := plan.enter(name, result))}
    if not sites:
        raise plan.give_up()
    nodes = {name: as_nodes(site.results) for name, site in sites.items()}
    converged = all(site.exports.converged for site in sites.values())
    top = first_fit(nodes[min(nodes)], plan.settings)
    top["."].attrs |= provenance.attributes(plan, about, converged=converged, earlier="")
    return as_run(top, nodes)


def publish(
    plan: Run,
    about: Mapping[str, Any],
    out: Path,
    reporter: Reporter,
    efi: Efi | None = None,
) -> Receipt:
    """Lock a folder, run, and replace its results. A forecast goes on from one stored there."""
    run = Receipt(plan)
    if not plan.sites:
        raise run.log.give_up()
    afterwards = ExitStack()
    with publishing(out, afterwards.close) as staging, ExitStack() as reading:
        staging.reserve([*exported(plan, efi), *reporter.files])
        history = reading.enter_context(history_of(staging, plan))
        run.log.notes += history.notes
        packing = _packing(plan, history, reporter)
        stock = Stock(out, plan.sites, history, packing, local=plan.scheduler is None)
        with Files(staging, plan, stock, efi) as files:
            with closing(_sites(plan, stock, run)) as sites:
                for site in sites:
                    files.add(site)
            run.attrs, run.briefs = files.finish(about), files.briefs
        for name, text in reporter.documents(run.attrs, run.briefs, files.detail).items():
            (staging / name).write_text(text, encoding="utf-8", newline="\n")
        afterwards.callback(files.tidy)
    return run


def _packing(plan: Run, history: History, reporter: Reporter) -> Packing:
    return Packing(
        provenance.labels(plan),
        reporter.brief,
        reporter.detail,
        first=min(plan.sites),
        thin=plan.kind == "forecast" and plan.settings.keep != "all",
        as_files=history.split or len({*plan.sites, *history.copies}) > MOST_IN_ONE_FILE,
    )


def _sites(plan: Run, stock: Stock, run: Receipt) -> Generator[Finished, None, None]:
    """Every site of the folder in order of name, making only those that it does not have."""
    current = set(filter(stock.is_current, plan.sites))
    saved = {name for name in plan.sites if name not in current and stock.was_saved(name)}
    wanted = dict.fromkeys(name for name in plan.sites if name not in current and name not in saved)
    run.resumed = len(saved)
    if current:
        run.log.notes.append(f"Nothing has changed at {count(len(current), 'site')}.")
    with closing(make_sites(plan, list(wanted), stock.job, stock.packing.pack)) as made:
        for name in sorted({*plan.sites, *stock.history.copies}):
            site = None
            if name in current:
                site = stock.current(name)
            elif name in saved:
                site = run.log.enter(name, stock.saved(name))
            elif name in wanted:
                site = run.log.enter(name, next(made))
                # Reweighting a site again costs little more than saving it would.
                if site and len(wanted) > 1 and site.exports.sampled and not stock.packing.as_files:
                    stock.save(site)
            if site := site or stock.retired(name):
                yield site
        next(made, None)  # lets the workers go in good order
