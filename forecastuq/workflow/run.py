"""Share a run's sites among its workers, and keep note of what became of each."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from forecastuq.errors import InputError
from forecastuq.reading import listing
from forecastuq.workflow.output.packing import Finished
from forecastuq.workflow.plan import Plan
from forecastuq.workflow.site import Job, make_site
from forecastuq.workflow.tasks import Outcome, Task, perform
from forecastuq.workflow.tracks import Track
from forecastuq.workflow.workers import Submit, in_order, workers

Progress = Callable[[float, str], None]
"""Called with the share of the run that is done, and the model or site that has just finished."""

LaidOut = tuple[Job, list[Track]]

FEW_SITES = 12


@dataclass(frozen=True)
class Machine:
    """Where a run works, and whom it tells."""

    jobs: int = 1
    scheduler: Any = None
    progress: Progress = lambda done, latest: None


@dataclass
class Log:
    """The sites that have no results, and what was done at the others."""

    skipped: dict[str, str]
    notes: list[str]
    failed: dict[str, Exception] = field(default_factory=dict)
    _news: dict[str, dict[str, None]] = field(default_factory=dict)

    @property
    def news(self) -> list[str]:
        return [f"{what} ({listing(models, 8)})." for what, models in self._news.items()]

    def enter(self, name: str, result: Finished | Exception) -> Finished | None:
        """Note a site's result. A failure must not cost the other lakes their forecast."""
        if isinstance(result, InputError):
            self.skipped[name] = result.message
        elif isinstance(result, Exception):
            self.failed[name] = result
            self.skipped[name] = f"It failed with {type(result).__name__}: {result}"
        else:
            for model, what in result.exports.news.items():
                self._news.setdefault(what, {})[model] = None
            return result
        return None

    def give_up(self) -> Exception:
        """The error of a run in which no site has results."""
        reasons = [f"{name}: {why}" for name, why in self.skipped.items()]
        refusal = InputError("No site could be forecast. " + " ".join(reasons[:5]))
        return next(iter(self.failed.values()), refusal)


def made_sites(
    plan: Plan, names: Sequence[str], job_for: Callable[[str], Job], machine: Machine
) -> Generator[Finished | Exception, None, None]:
    """The results of these sites, in order. Only a few are in memory at a time."""
    whole = len(plan.sites) > FEW_SITES and not any(model.joint for model in plan.orders.models)
    yield from (_by_site if whole else _by_task)(map(job_for, names), len(names), machine)


def _by_site(jobs: Iterable[Job], total: int, machine: Machine) -> Iterator[Finished | Exception]:
    """Each worker makes whole sites, which leaves next to nothing for this process."""
    with workers(machine.jobs if total > 1 else 1, machine.scheduler) as (submit, ahead):
        for done, (job, result) in enumerate(in_order(make_site, jobs, submit, ahead), 1):
            machine.progress(done / total, job.site.name)
            yield result


def _by_task(jobs: Iterable[Job], total: int, machine: Machine) -> Iterator[Finished | Exception]:
    """Workers share the tasks of each site, so that even one site keeps them all busy."""
    laid_out: Iterable[LaidOut] = ((job, job.tracks()) for job in jobs)
    brief = False
    if total <= FEW_SITES:
        laid_out = list(laid_out)
        brief = all(task.resume for task in _distinct(laid_out))
    with workers(machine.jobs if total else 1, machine.scheduler, brief=brief) as (submit, ahead):
        performed = _performed(laid_out, total, machine.progress, submit, ahead)
        # Behind a queue of fits, a finished site would wait too long to be saved.
        last_step = (submit, ahead) if brief else (None, 1)
        yield from (site for _, site in in_order(_finish, performed, *last_step))


def _performed(
    laid_out: Iterable[LaidOut], total: int, progress: Progress, submit: Submit | None, ahead: int
) -> Iterator[LaidOut | Exception]:
    """Each site with the outcomes of its tasks, or the failure of one."""
    sites, to_submit = itertools.tee(laid_out)
    results = in_order(perform, _distinct(to_submit), submit, ahead)
    shared: dict[tuple, Outcome | Exception] = {}
    for done, (job, tracks) in enumerate(sites):
        work, failure = _work(tracks), None
        for step, (track, task) in enumerate(work, 1):
            outcome = shared.get(_identity(task)) or next(results)[1]
            if len(task.problem.line.sites) > 1:
                shared[_identity(task)] = outcome
            if isinstance(outcome, Exception):
                failure = outcome
            else:
                own = {name: each for name, each in outcome.groups.items() if name == job.site.name}
                track.outcomes.append(replace(outcome, groups=own))
            progress((done + step / len(work)) / total, track.name)
        yield failure or (job, tracks)


def _work(tracks: list[Track]) -> list[tuple[Track, Task]]:
    """A site's tasks. Those of joint models take longest, so they are started first."""
    work = ((track, task) for track in tracks for task in track.tasks)
    return sorted(work, key=lambda each: -len(each[1].problem.line.sites))


def _finish(site: LaidOut | Exception) -> Finished:
    if isinstance(site, Exception):
        raise site
    return make_site(*site)


def _identity(task: Task) -> tuple:
    problem = task.problem
    resumed = task.resume and (task.resume[0].place, task.resume[1])
    return (
        problem.model.name,
        problem.line.sites,
        task.origins,
        task.described,
        task.advises,
        resumed,
    )


def _distinct(laid_out: Iterable[LaidOut]) -> Iterator[Task]:
    """Every task once. The sites of a lake ask for the same ones of a joint model."""
    seen = set()
    for task in (task for _, tracks in laid_out for _, task in _work(tracks)):
        if _identity(task) not in seen:
            seen.add(_identity(task))
            yield task
