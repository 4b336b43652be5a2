"""Replace the files of an output folder together, with one writer at a time."""

import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from forecastuq.core.errors import InputError
from forecastuq.storage.ownership import LEDGER, Ledger

WORK = ".forecastuq"
"""The one subfolder of an output folder in which a run keeps its unfinished files."""

_TO_DELETE = ".delete"
_KEPT = "Earlier results are kept."
_MIXED = "The folder now holds files of two runs. The next run puts that right."


@dataclass(frozen=True)
class Staging:
    """Holds the new files of `out` until all are complete. `staging / name` is one's path."""

    out: Path
    ledger: Ledger

    @property
    def folder(self) -> Path:
        return self.out / WORK / "staging"

    def __truediv__(self, name: str) -> Path:
        return self.folder / name

    def reserve(self, names: Iterable[str]) -> None:
        """Raise InputError unless files of these names can be replaced."""
        for file in (self.out / name for name in names):
            if not self.ledger.may_replace(file):
                raise InputError(
                    f"This run would replace {file}, which is not as forecastuq wrote it there. "
                    "Rename or move it, or give another --out."
                )
            if os.access(file, os.W_OK):
                file.open("r+b").close()  # which Windows denies while Excel has it open

    def discard(self, name: str) -> None:
        """Mark an earlier run's file for deletion, if we wrote it."""
        if (self.out / name).is_file() and self.ledger.may_replace(self.out / name):
            (self / (name + _TO_DELETE)).touch()


@contextmanager
def publishing(out: str | Path, tidy: Callable[[], None] | None = None) -> Iterator[Staging]:
    """Lock `out` and yield an empty folder whose files are moved into `out` on success.

    Every file is complete and on disk before the first is moved, and if one cannot be moved the
    others are moved back. If the process dies between two moves, the next writer finishes them.
    `tidy` is called after the last move, with the lock still held.
    """
    out = Path(out)
    work = out / WORK
    ready = work / "ready"
    try:
        ledger = Ledger.of(out, work)
        work.mkdir(parents=True, exist_ok=True)
        with FileLock(work / "lock", timeout=0):
            if not (work / LEDGER).exists():
                ledger.save(work)
            if ready.is_dir():
                _move_in(ready, Staging(out, ledger), undo=False)
            staging = Staging(out, Ledger.of(out, work))
            shutil.rmtree(staging.folder, ignore_errors=True)
            staging.folder.mkdir()
            try:
                yield staging
                _seal(staging, ready)
                _move_in(ready, staging, undo=True)
            finally:
                shutil.rmtree(staging.folder, ignore_errors=True)
            if tidy:
                with suppress(OSError):  # what is left over is harmless, and goes next time
                    tidy()
    except Timeout:
        raise InputError(f"Another run is writing to {out}. Wait for it to finish.") from None
    except OSError as error:
        state = _MIXED if os.path.isdir(ready) else _KEPT  # noqa: PTH112 (it never raises)
        raise InputError(f"{_cause(error, out)} {state}") from error


class DiskFullSafeFile:
    """A new file that moves to memory if a write to disk fails, because HDF5 would crash.

    The failure is raised by `check`, and when the file is closed.
    """

    def __init__(self, path: Path) -> None:
        self._file: BinaryIO = path.open("w+b", buffering=0)
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments: getattr(self._file, name)(*arguments)

    def seek(self, *place: int) -> int:
        return self._file.seek(*place)

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        while left:
            left = left[self._surely("write", left) :]
        return len(data)

    def truncate(self, size: int) -> int:
        return self._surely("truncate", size)

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def close(self) -> None:
        self._file.close()
        self.check()

    def _surely(self, method: str, argument: Any) -> int:
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            with self._file as disk:
                place, _ = disk.tell(), disk.seek(0)
                self._failure, self._file = error, io.BytesIO(disk.read())
            self._file.seek(place)
            return getattr(self._file, method)(argument)


def flush(file: Path) -> None:
    """Make sure that a file has reached the disk."""
    with file.open("r+b") as handle:
        os.fsync(handle.fileno())


def _seal(staging: Staging, ready: Path) -> None:
    """Enter the new files in the ledger, flush them, and rename their folder to `ready`."""
    staging.reserve(_names(staging.folder))
    ledger = staging.ledger.model_copy(deep=True)
    for file in staging.folder.iterdir():
        if file.suffix != _TO_DELETE:
            ledger.enter(file)
    ledger.save(staging.folder)
    for file in staging.folder.iterdir():
        flush(file)
    staging.folder.rename(ready)


def _names(folder: Path) -> list[str]:
    """The files of the output folder that those in this one replace or delete."""
    return sorted({file.name.removesuffix(_TO_DELETE) for file in folder.iterdir()} - {LEDGER})


def _move_in(ready: Path, staging: Staging, *, undo: bool) -> None:
    """Replace the files. With `undo`, a failure puts back those that were replaced."""
    out, names, work = staging.out, _names(ready), ready.parent
    old, moved = None, []
    try:
        if undo:
            (work / "old").mkdir(exist_ok=True)
            old = Path(tempfile.mkdtemp(dir=work / "old"))
        else:
            staging.reserve(names)
        for name in names:
            if old and (out / name).exists():
                _keep(out / name, old / name)
            if (ready / name).exists():
                (ready / name).replace(out / name)
            else:
                (out / name).unlink(missing_ok=True)
            moved.append(name)
        if (ready / LEDGER).exists():
            (ready / LEDGER).replace(work / LEDGER)
    except OSError:
        if undo:
            # At every step, what is in `ready` would still complete the new results.
            for name in moved:
                if (out / name).exists():
                    (out / name).replace(ready / name)
                if old and (old / name).exists():
                    (old / name).replace(out / name)
            ready.rename(staging.folder)
        raise
    finally:
        shutil.rmtree(work / "old", ignore_errors=True)
    shutil.rmtree(ready, ignore_errors=True)


def _keep(file: Path, copy: Path) -> None:
    try:
        os.link(file, copy)
    except OSError:  # not every file system has links
        shutil.copy2(file, copy)


def _cause(error: OSError, out: Path) -> str:
    reason = os.strerror(error.errno) if error.errno else error
    if not isinstance(error, PermissionError):
        return f"Cannot write to {out}: {reason}."
    named = (
        Path(name) for name in (error.filename2, error.filename) if isinstance(name, str | Path)
    )
    file = next((file for file in named if file.parent == out and file.name != WORK), None)
    return (
        f"Cannot write to {file or out}: {reason}. If a program such as Excel has "
        f"{'it' if file else 'a file there'} open, close it and run again."
    )
