"""Keep Python's state for one of nutpie's threads alive while it runs a chain.

Python otherwise builds and frees that state around every call of the density, and nutpie has no
option to prevent it. With 160 samples on Python 3.11, that doubles the time of a `LinearModel`'s
fit, and adds 45% to `Seasonal`'s and 20% to `Adaptive`'s. The draws are the same either way.
"""

import ctypes
import threading

import numpy as np

from forecastuq.inference.kalman.engine import Density

_thread = threading.local()


def holding(density: Density) -> Density:
    """Wrap a density so that its first call on a thread holds that state until `release`."""
    # An infinite gradient is for the sampler to deal with, so NumPy is not to warn of it.
    if not hasattr(getattr(ctypes, "pythonapi", None), "PyGILState_Ensure"):
        return np.errstate(all="ignore")(density)

    def held(point: np.ndarray) -> tuple[float, np.ndarray]:
        if not hasattr(_thread, "token"):
            _thread.token = ctypes.pythonapi.PyGILState_Ensure()
            np.seterr(all="ignore")
        return density(point)

    return held


def release() -> None:
    """Let Python free this thread's state, if it is held."""
    if hasattr(_thread, "token"):
        ctypes.pythonapi.PyGILState_Release(vars(_thread).pop("token"))
