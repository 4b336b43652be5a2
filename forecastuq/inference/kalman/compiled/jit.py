"""The Numba decorators with which the filter is compiled and cached."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import njit

from forecastuq.core.compiling import cached
from forecastuq.core.seeds import digest


def if_supported(**options: bool) -> dict[str, bool]:
    """Those of Numba's private options that this version has. They change only the speed."""
    try:
        known = import_module("numba.core.cpu").CPUTargetOptions
    except (ImportError, AttributeError):
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


def entry_point(function: Callable[..., Any], sources: Path = Path(__file__).parent) -> Any:
    """Compile a function that Python calls, and cache it until any file in `sources` changes."""
    # Numba watches only the function's own file, but keeps a separate cache for each name.
    version = digest(*(path.read_bytes() for path in sorted(sources.glob("*.py"))))
    function.__qualname__ += f"_{version[:12]}"
    options = if_supported(no_cfunc_wrapper=True)
    return cached(njit, error_model="numpy", nogil=True, **options)(function)


_INTERNAL: dict[str, Any] = {
    "error_model": "numpy",
    **if_supported(no_cpython_wrapper=True, no_cfunc_wrapper=True),
}
# These functions allocate nothing, and only `_nrt` stops Numba counting references to their arrays.
# With 160 samples, that counting makes `Adaptive`'s gradient take 365 µs in place of 66.
_NUMERIC: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    **_INTERNAL,
    **if_supported(_nrt=False),
}

allocating: Any = njit(fastmath=False, **_INTERNAL)
called: Any = njit(**_NUMERIC)
inlined: Any = njit(forceinline=True, **_NUMERIC)
# Inlined by Numba, before LLVM, which would optimise all that it calls anew with each caller.
expanded: Any = njit(inline="always")
