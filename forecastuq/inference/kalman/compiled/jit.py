"""How the filter's inner functions are compiled."""

from typing import Any

from numba import njit

# These functions allocate nothing, and counting references to their arrays would triple their time.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
inlined: Any = njit(forceinline=True, **_OPTIONS)
outer: Any = njit(**_OPTIONS)
# Numba optimises all that a function calls anew with each caller, so few layers compile soonest.
pasted: Any = njit(inline="always")

_ALLOCATING: dict[str, Any] = _OPTIONS | {"_nrt": True, "fastmath": False}
helper: Any = njit(**_ALLOCATING)
