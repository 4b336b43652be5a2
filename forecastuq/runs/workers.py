"""Where tasks run: in this process, in a pool of local ones, or on a Dask cluster."""

import gc
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from multiprocessing import get_context
from typing import Any, TypeVar

import cloudpickle

from forecastuq.core.errors import InputError
from forecastuq.core.settings import MAX_JOBS

Result = TypeVar("Result")

Pending = Callable[[], Result | Exception]
"""Waits for some work, and returns its result or its failure."""

Submit = Callable[..., Pending[Any]]
"""Takes a function and its arguments."""

_ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_LOOK_AHEAD = 48


def cores(jobs: int | None) -> int:
    """How many local cores to use: those asked for, and no more than there are."""
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"--jobs must be from 1 to {MAX_JOBS}, not {jobs}.")
    affinity = getattr(os, "sched_getaffinity", None)
    available = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(jobs or available, available)


@contextmanager
def executor(jobs: int, scheduler: Any, *, brief: bool = False) -> Iterator[tuple[Submit, int]]:
    """A function that submits work, and how many pieces to submit ahead of the one awaited.

    `brief` work would be over before a new process had done its imports.
    """
    if scheduler is not None:
        with _client(scheduler) as client:
            threads = sum(client.nthreads().values())
            submit = partial(client.submit, pure=False)
            yield partial(_elsewhere, submit), max(_LOOK_AHEAD, 3 * threads)
    elif jobs == 1 or (brief and not _can_fork()):
        yield in_process, 0
    else:
        with _pool(jobs, fork=brief) as pool:

            def to_pool(*call: Any) -> Any:
                # The standard pickler cannot send a model that has a user's lambdas.
                return pool.submit(_work, cloudpickle.dumps(call))

            yield partial(_elsewhere, to_pool), max(_LOOK_AHEAD, 3 * jobs)


def in_process(function: Callable[..., Result], *arguments: Any) -> Pending[Result]:
    """Submit work to this process, which does it when its result is first asked for."""
    return cache(partial(_result_or_failure, partial(function, *arguments)))


def _elsewhere(submit: Callable[..., Any], *call: Any) -> Pending[Any]:
    return partial(_result_or_failure, submit(*call).result)


def _result_or_failure(wait: Callable[[], Result]) -> Result | Exception:
    try:
        return wait()
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died, perhaps for lack of memory. Finished sites are kept: run "
            "the same command again, with fewer --jobs."
        ) from error
    except Exception as error:
        return error


@contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install forecastuq with [dask].") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        yield client


@contextmanager
def _pool(jobs: int, *, fork: bool) -> Iterator[Executor]:
    """Local processes, either forked from this one or started afresh."""
    if fork:
        # An update of four sites by four models takes 5.6 s of CPU in one process. Forked, only
        # 2.4 s stay here, and the workers share 4.4 s. Fresh workers nearly double the wait.
        forked = ProcessPoolExecutor(jobs, get_context("fork"), _start_worker, (os.getpid(),))
        try:
            yield forked
        finally:
            forked.shutdown(cancel_futures=True)
        return
    # Unlike the standard library's, loky's processes do not run the user's script again.
    from joblib.externals.loky import get_reusable_executor

    # loky replaces a worker that has grown by 300 MB, as by importing PyMC. No work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    # The pool outlives the run, so a second one in a notebook finds its graph compiled.
    pool = get_reusable_executor(
        jobs,
        timeout=600,
        env=dict.fromkeys(_ONE_THREAD, "1"),
        initializer=_start_worker,
        initargs=(os.getpid(),),
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise


def _can_fork() -> bool:
    """Whether forking is safe. A forked process would hang on a lock of any other thread's."""
    return sys.platform == "linux" and threading.active_count() == 1 and "nutpie" not in sys.modules


def _start_worker(parent: int) -> None:
    """Tune the garbage collector, and see that the worker ends if its parent is killed."""
    gc.set_threshold(100_000)  # at the default, collection is a quarter of the time of importing
    gc.freeze()  # a collection would copy every page that a forked process shares with its parent

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _work(call: bytes) -> Any:
    function, *arguments = cloudpickle.loads(call)
    result = function(*arguments)
    _freeze_imports(len(sys.modules))
    return result


@lru_cache(maxsize=1)
def _freeze_imports(modules: int) -> None:
    """Exempt new modules from garbage collection, which loky runs between tasks and at exit."""
    gc.collect()
    gc.freeze()
