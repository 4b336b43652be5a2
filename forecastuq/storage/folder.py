"""Replace the files of an output folder together, with one writer at a time."""

import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from forecastuq.errors import InputError

WORK = ".forecastuq"
"""The one subfolder of an output folder in which a run keeps its unfinished files."""


@contextmanager
def publishing(out: str | Path, tidy: Callable[[], None] | None = None) -> Iterator[Path]:
    """Lock `out` and yield an empty folder whose files are moved into `out` on success.

    Every file is complete and on disk before the first is moved, so a failure or a full disk
    leaves the earlier files as they were. If the process dies between two moves, the next writer
    finishes them. `tidy` is called after the last move, with the lock still held.
    """
    out = Path(out)
    work = out / WORK
    staging, ready = work / "staging", work / "ready"
    try:
        work.mkdir(parents=True, exist_ok=True)
        with FileLock(work / "lock", timeout=0):
            _move_in(ready, out)
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            try:
                yield staging
                for file in staging.iterdir():
                    if (out / file.name).is_dir():
                        raise InputError(f"Cannot write {out / file.name}: it is a folder.")
                    flush(file)
                staging.rename(ready)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
            _move_in(ready, out)
            if tidy:
                tidy()
    except Timeout:
        raise InputError(f"Another run is writing to {out}. Wait for it to finish.") from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write to {out}: {reason}. Earlier results are kept.") from error


class Overflowing:
    """A new file that goes on in memory if the disk fails, because HDF5 would crash.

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


def _move_in(ready: Path, out: Path) -> None:
    if ready.is_dir():
        for file in sorted(ready.iterdir()):
            file.replace(out / file.name)
        ready.rmdir()
