import numba
import pytest

from forecastuq.core.compiling import cached


def test_a_function_is_compiled_although_it_has_no_folder_for_a_cache():
    nowhere = {}
    exec(compile("def double(x): return 2 * x", "/no/such/folder/kernel.py", "exec"), nowhere)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(nowhere["double"])
    assert cached(numba.njit)(nowhere["double"])(2) == 4
