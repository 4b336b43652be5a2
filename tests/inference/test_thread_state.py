"""Holding the state of the sampler's threads changes nothing but the speed."""

import ctypes
from types import SimpleNamespace

import numpy as np
import pytest

import forecastuq as fq
from forecastuq.inference.kalman import thread_state


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_each_hold_is_released_and_the_draws_need_none(monkeypatch, lake_table, autoregression):
    series, calls = fq.read_series(lake_table(autoregression((2, 10), 1)), value="value"), []

    def spy(name):
        return lambda *token: calls.append(name) or getattr(ctypes.pythonapi, name)(*token)

    def draws(**available):
        monkeypatch.setattr(thread_state, "ctypes", SimpleNamespace(**available))
        return fq.fit(fq.LinearModel(), series, draws=200)["posterior"]["sd_process"].values

    names = ["PyGILState_Ensure", "PyGILState_Release"]
    before = np.geterr()
    held = draws(pythonapi=SimpleNamespace(**{name: spy(name) for name in names}))
    assert calls.count(names[0]) == calls.count(names[1]) == len(held)
    assert np.geterr() == before
    np.testing.assert_array_equal(draws(), held)
