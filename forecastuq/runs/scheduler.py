"""Share a run's work among its workers, and give back each site's result in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NoReturn, TypeVar

from forecastuq.runs.output.site_result import SiteResult
from forecastuq.runs.run import Progress, Run, SitePlan
from forecastuq.runs.site import Pack, make_site
from forecastuq.runs.site_tasks import site_tasks
from forecastuq.runs.tasks import Task, TaskResult, perform
from forecastuq.runs.workers import Pending, Submit, executor, in_process

FEW_SITES = 12


Item = TypeVar("Item")
Started = tuple[SitePlan, list[tuple[Task, Pending[TaskResult]]]]


def make_sites(
    run: Run, names: Sequence[str], prepare: Callable[[str], SitePlan], pack: Pack
) -> Generator[SiteResult | Exception, None, None]:
    """The result or failure of each of these sites. Only a few are in memory at a time.

    A site is one piece of work, which leaves next to nothing for this process. But its tasks are
    split off and done first if the sites are too few to keep every worker busy, or if they share
    the tasks of a joint model.
    """
    split = len(run.sites) <= FEW_SITES or any(model.joint for model in run.suite.models)
    work: Iterable[tuple[SitePlan, list[Task]]] = (
        (site, site_tasks(site) if split else []) for site in map(prepare, names)
    )
    brief, total = False, len(names)
    if split and total <= FEW_SITES:
        work = list(work)
        brief = all(task.resume for _, tasks in work for task in tasks)
    jobs = run.jobs if total > 1 or (total and split) else 1
    with executor(jobs, run.scheduler, brief=brief) as (submit, ahead):
        started = _read_ahead(_start(work, submit), ahead * split, lambda each: len(each[1]))
        if split and not brief:  # behind a queue of fits, a site would wait too long to be saved
            submit, ahead = in_process, 0
        finishing = _read_ahead(_finish(started, submit, pack, run.progress, total), ahead)
        for done, (name, wait) in enumerate(zip(names, finishing, strict=True), 1):
            result = wait()
            if run.progress and not split:
                run.progress(done / total, name)
            yield result


def _start(work: Iterable[tuple[SitePlan, list[Task]]], submit: Submit) -> Iterator[Started]:
    """Submit each site's tasks. Those of joint models take longest, so they go first, and once."""
    shared: dict[tuple, Pending[TaskResult]] = {}
    for site, tasks in work:
        pending = []
        for task in sorted(tasks, key=lambda task: -len(task.problem.line.sites)):
            wait = shared.get(task.key) or submit(perform, task)
            if len(task.problem.line.sites) > 1:
                shared[task.key] = wait
            pending.append((task, wait))
        yield site, pending


def _finish(
    started: Iterable[Started], submit: Submit, pack: Pack, progress: Progress | None, total: int
) -> Iterator[Pending[SiteResult]]:
    """Wait for each site's tasks, and submit the rest of its work unless one of them failed."""
    for done, (site, pending) in enumerate(started):
        results, failure = [], None
        for step, (task, wait) in enumerate(pending, 1):
            if isinstance(result := wait(), Exception):
                failure = result
            else:
                own = {name: each for name, each in result.groups.items() if name == site.name}
                results.append((task, replace(result, groups=own)))
            if progress:
                progress((done + step / len(pending)) / total, task.name)
        yield in_process(_raise, failure) if failure else submit(make_site, site, pack, results)


def _raise(failure: Exception) -> NoReturn:
    raise failure


def _read_ahead(
    items: Iterable[Item], ahead: int, size: Callable[[Item], int] = lambda item: 1
) -> Iterator[Item]:
    """The same items, each held back until those that follow it add up to a size of `ahead`."""
    held: deque[Item] = deque()
    for item in items:
        held.append(item)
        while held and sum(map(size, held)) - size(held[0]) >= ahead:
            yield held.popleft()
    while held:
        yield held.popleft()
