"""The weights of `Stacked`, from forecasts whose distributions are known."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, special, stats

import forecastuq as fq
from forecastuq.core.scale import Scale
from forecastuq.data.timeline import timeline
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.stacking import shrunk_optimum, stacked_weights

Z = stats.norm.ppf(LEVELS[1::4])


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # older SciPy's SLSQP
@pytest.mark.parametrize("size", [0.01, 1, 300])
def test_the_optimum_is_that_of_a_general_optimiser(size):
    roots, prior = (
        np.random.default_rng(1).normal(1, 1, (10, 5, 7)),
        np.array([1, 1, 1, 0.02, 0.02]),
    )
    losses = size * roots @ roots.swapaxes(1, 2)
    for loss, found in zip(losses, shrunk_optimum(losses, prior), strict=True):

        def objective(w, loss=loss):
            return (w @ loss @ w + special.rel_entr(w, prior).sum()) / max(size, 1)

        simplex = {
            "bounds": [(1e-12, 1)] * 5,
            "constraints": optimize.LinearConstraint(np.ones(5), 1, 1),
        }
        best = optimize.minimize(objective, np.full(5, 0.2), tol=1e-12, **simplex)
        assert objective(found) <= best.fun + 1e-7 and found.sum() == pytest.approx(1)


@pytest.fixture
def weigh(lake_table):
    """The weights on (member, origin), for normal forecasts of `y` at two horizons."""

    def find(y, **members):
        line = timeline(fq.read_series(lake_table(y.reshape(-1, 20)), value="value"), 0)
        days = line.nominal[line.sampled].astype("M8[ns]")
        dims, targets = ("origin", "horizon"), np.c_[days[:-1], days[1:]]
        datasets = {
            name: xr.Dataset(
                {
                    "predictive_quantile": (
                        (*dims, "level"),
                        np.zeros((*targets.shape, 1)) + np.reshape(mean, (-1, 1, 1)) + sd * Z,
                    )
                },
                {"target": (dims, targets)},
            )
            for name, (mean, sd) in members.items()
        }
        return stacked_weights(datasets, line, Scale(True, 0.0))[:, :, 0]

    return find


def test_weights_recover_the_mixture_that_made_the_data(weigh):
    """Judged by their own scores, both narrow members would lose to the wide one."""
    rng = np.random.default_rng(1)
    y = rng.normal(np.where(rng.random(800) < 0.7, -2, 2), 0.5)
    weights = weigh(y, Low=(-2, 0.5), High=(2, 0.5), Wide=(-0.8, 2))
    np.testing.assert_allclose(weights[:, -1], [np.mean(y < 0), np.mean(y > 0), 0], atol=0.06)


def test_baselines_must_earn_their_weight_and_a_wild_member_loses_its_own(weigh):
    y = np.random.default_rng(1).standard_normal(100)
    weights = weigh(y, Right=(0, 1), RW=(0.5, 1.5), Wild=(1e4, 1e5))
    assert weights[1, 0] < 0.02 and (weights[0, 1:] > 0.9).all() and weights[2, 1:].max() < 1e-4
    assert weigh(y, Wrong=(1, 1), Climatology=(0, 1))[1, -1] > 0.85


def test_a_member_that_joins_late_is_neither_helped_nor_harmed(weigh):
    y = np.random.default_rng(1).standard_normal(100)
    weights = weigh(y, Early=(0, 1), Late=(np.where(np.arange(99) < 50, np.nan, 3), 1))
    np.testing.assert_allclose(weights[:, :51], 0.5, atol=1e-6)
    assert weights[0, -1] > 0.95


def test_weights_use_only_samples_taken_by_the_origin(weigh):
    y = np.random.default_rng(1).standard_normal(40)
    before, after = (weigh(each, A=(-1, 1), B=(1, 1)) for each in (y, y + (np.arange(40) >= 25)))
    np.testing.assert_array_equal(before[:, :26], after[:, :26])
    assert (before[:, 26] != after[:, 26]).all()
