"""The libraries' caches on disk, used wherever there is a folder to hold them."""

import atexit
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def cached(decorator: Any, *arguments: Any, **options: Any) -> Callable[[Any], Any]:
    """Numba's `njit` or `cfunc` with `cache=True`, or without if no folder can be written to."""

    def compile_(function: Any) -> Any:
        try:
            return decorator(*arguments, cache=True, **options)(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
            return decorator(*arguments, **options)(function)

    return compile_


@contextmanager
def importing() -> Iterator[None]:
    """Import ArviZ or PyMC within this. Both need a folder to write to, and are lent one."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises where there is none)
    if not _writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        os.environ["XDG_CACHE_HOME"] = _temporary()
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and not _writable(home / ".pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_temporary()},{flags}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ 0.23 announces its successor
        yield


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _temporary() -> str:
    folder = tempfile.mkdtemp(prefix="forecastuq-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
