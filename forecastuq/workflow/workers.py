"""Where tasks run: in this process, in a pool of local ones, or on a Dask cluster."""

import atexit
import gc
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any, TypeVar

import cloudpickle

from forecastuq.errors import InputError
from forecastuq.settings import MAX_JOBS

Given = TypeVar("Given")
Result = TypeVar("Result")
Submit = Callable[[Callable[[Any], Any], Any], Any]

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
def workers(
    jobs: int, scheduler: Any, *, brief: bool = False
) -> Iterator[tuple[Submit | None, int]]:
    """A function that submits a task, or None to work here, and how many to keep in flight.

    `brief` work would be over before a new process had done its imports.
    """
    if scheduler is not None:
        with _client(scheduler) as client:
            threads = sum(client.nthreads().values())
            yield (
                lambda function, task: client.submit(function, task, pure=False),
                max(_LOOK_AHEAD, 3 * threads),
            )
    elif jobs == 1 or (brief and not _can_fork()):
        yield None, 1
    elif brief:
        copies = ProcessPoolExecutor(jobs, get_context("fork"), _start_copy, (os.getpid(),))
        try:
            # The standard pickler cannot send a model that has a user's lambdas.
            yield (lambda *call: copies.submit(_unpacked, cloudpickle.dumps(call))), _LOOK_AHEAD
        finally:
            copies.shutdown(cancel_futures=True)
    else:
        from joblib.externals.loky import get_reusable_executor

        # The pool outlives the run, so a second one in a notebook finds its graph compiled.
        pool = get_reusable_executor(
            jobs,
            timeout=600,
            env=dict.fromkeys(_ONE_THREAD, "1"),
            initializer=_start_worker,
            initargs=(os.getpid(),),
        )
        try:
            yield pool.submit, max(_LOOK_AHEAD, 3 * jobs)
        except BaseException:
            pool.shutdown(wait=False, kill_workers=True)
            raise


def in_order(
    function: Callable[[Given], Result], tasks: Iterable[Given], submit: Submit | None, ahead: int
) -> Iterator[tuple[Given, Result | Exception]]:
    """Each task with its result or its failure, in order, with few enough in flight for memory."""
    waiting: deque[tuple[Given, Any]] = deque()

    def finish() -> tuple[Given, Result | Exception]:
        task, future = waiting.popleft()
        try:
            return task, function(task) if future is None else future.result()
        except BrokenExecutor as error:
            raise InputError(
                "A worker process died, perhaps for lack of memory. Finished sites are kept: run "
                "the same command again, with fewer --jobs."
            ) from error
        except Exception as error:
            return task, error

    for task in tasks:
        waiting.append((task, submit and submit(function, task)))
        if len(waiting) >= ahead:
            yield finish()
    while waiting:
        yield finish()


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


def _unpacked(call: bytes) -> Any:
    function, task = cloudpickle.loads(call)
    return function(task)


def _can_fork() -> bool:
    """A copy of this process has its imports, but would hang on a lock of any other thread's."""
    return sys.platform == "linux" and threading.active_count() == 1 and "nutpie" not in sys.modules


def _start_copy(parent: int) -> None:
    gc.freeze()  # a collection would copy every page that it shares with its parent
    _end_with(parent)


def _start_worker(parent: int) -> None:
    gc.set_threshold(100_000)  # at the default, collection is a quarter of the time of importing
    atexit.register(gc.freeze)  # and a last one would keep the parent waiting for seconds
    # Left on, loky takes PyMC's import for a leak and restarts the worker, or else collects garbage
    # after every task.
    from joblib.externals.loky import process_executor

    process_executor._MEMORY_LEAK_CHECK_DELAY = float("inf")
    _end_with(parent)


def _end_with(parent: int) -> None:
    """See that a worker ends when its parent is killed, and does not go on using a core."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
