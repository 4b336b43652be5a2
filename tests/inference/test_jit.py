"""How the filter is compiled and cached."""

import importlib
import runpy
import sys

import numba.core.cpu
import numpy as np
import pytest

from forecastuq.inference.kalman.compiled import jit

OUTER = """
from pathlib import Path
from forecastuq.inference.kalman.compiled.jit import entry_point
from inner import constant

def answer():
    return constant()

answer = entry_point(answer, Path(__file__).parent)
"""


def test_the_cache_is_used_until_a_called_function_changes(tmp_path, monkeypatch):
    def answer(inner):
        source = f"import numba\nconstant = numba.njit(lambda: {inner})"
        (tmp_path / "inner.py").write_text(source)
        importlib.invalidate_caches()
        for name in ("inner", "outer"):
            sys.modules.pop(name, None)
        compiled = importlib.import_module("outer").answer
        return compiled(), bool(compiled.stats.cache_hits)

    (tmp_path / "outer.py").write_text(OUTER)
    monkeypatch.syspath_prepend(tmp_path)
    assert [answer(1), answer(1), answer(22)] == [(1, False), (1, True), (22, False)]


def test_this_numba_has_the_options_that_make_the_filter_fast():
    assert jit.if_supported(_nrt=False, no_such_option=True) == {"_nrt": False}


@pytest.mark.parametrize("decorator", ["allocating", "called", "inlined"])
def test_functions_compile_without_those_options(monkeypatch, decorator):
    with monkeypatch.context() as patch:
        patch.delattr(numba.core.cpu, "CPUTargetOptions")
        fallback = runpy.run_path(jit.__file__)[decorator]
    first = fallback(lambda values: values[0])
    assert "_nrt" not in first.targetoptions
    assert first(np.array([3.0])) == 3
