"""Chances and log scores from quantiles of draws, against the distributions that made them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from forecastuq.core.scale import Scale
from forecastuq.forecasting.distribution import exceedance, log_score_and_pit, mixed
from forecastuq.forecasting.predictions import LEVELS

SCALES = [Scale(True, 0.5), Scale(True, 1.0), Scale(True, 0.0), Scale(log=False)]
COUNTS = [*map(stats.poisson, (0.02, 0.3, 4, 60, 900, 20_000)), stats.nbinom(2, 0.3)]


def stored(values, scale):
    bare = scale.log and not scale.offset
    return scale.to_model(np.maximum(values, 0.5) if bare else values).astype(np.float32)


def scored(quantiles, values, scale, counts):
    rows = np.tile(quantiles.astype(float), (len(values), 1))
    flags = np.full(len(values), counts)
    return log_score_and_pit(rows, np.array(values, float), np.zeros(len(values)), scale, flags)


@pytest.mark.parametrize("scale", SCALES, ids=str)
@pytest.mark.parametrize("truth", COUNTS, ids=lambda d: f"{d.mean():g}")
def test_counts(truth, scale):
    quantiles, usual = (
        stored(truth.ppf(LEVELS), scale),
        np.unique(truth.ppf([0.02, 0.3, 0.5, 0.9, 0.99])),
    )
    for threshold in (-1, 0, *usual, *(usual + 0.7)):
        assert exceedance(quantiles, threshold, scale, True) == pytest.approx(
            truth.sf(threshold), abs=0.004
        )
    score, under, reached = scored(quantiles, usual, scale, True)
    np.testing.assert_allclose(score, -truth.logpmf(usual), atol=0.15)
    np.testing.assert_allclose([under, reached], truth.cdf([usual - 1, usual]), atol=0.004)
    # Quantiles do not tell the tail of a negative binomial from the heavier one that is fitted.
    rare = truth.ppf([1e-6, 1 - 1e-4] + [1 - 1e-8] * (truth.dist.name == "poisson"))
    np.testing.assert_allclose(
        scored(quantiles, rare, scale, True)[0], -truth.logpmf(rare), rtol=0.25, atol=0.01
    )


@pytest.mark.parametrize("scale", [Scale(True, 0.37), Scale(True, 1.0), Scale(True, 26.0)], ids=str)
@pytest.mark.parametrize("zeros", [0.05, 0.55, 0.9])
def test_a_point_mass_at_zero(zeros, scale):
    floor = np.log(scale.offset)
    positive = stats.norm(floor + 4, 0.8)
    quantiles = np.where(zeros < LEVELS, positive.ppf((LEVELS - zeros) / (1 - zeros)), floor)
    quantiles, y = quantiles.astype(np.float32), positive.ppf([0.3, 0.5, 0.7])
    assert exceedance(quantiles, 0, scale) == pytest.approx(1 - zeros, abs=0.003)
    assert exceedance(quantiles, -1, scale) == 1
    assert exceedance(quantiles, scale.to_data(y[1]), scale) == pytest.approx(
        (1 - zeros) / 2, abs=0.001
    )
    score, under, reached = scored(quantiles, [0, *scale.to_data(y)], scale, False)
    assert (np.exp(-score[0]), under[0], reached[0]) == pytest.approx((zeros, 0, zeros), abs=0.003)
    np.testing.assert_allclose(score[1:], -np.log(1 - zeros) - positive.logpdf(y), atol=0.3)


def test_a_mixture_of_a_point_mass_and_a_normal_that_reaches_below_zero():
    scale, normal = Scale(True, 1.0), stats.norm(1, 1)
    quantiles = mixed(np.array([0 * LEVELS, normal.ppf(LEVELS)]), np.array([0.4, 0.6]))
    zeros = 0.4 + 0.6 * normal.cdf(0)
    assert exceedance(quantiles, 0, scale) == pytest.approx(1 - zeros, abs=0.005)
    score, _, _ = scored(quantiles, [0, np.expm1(0.1)], scale, False)
    np.testing.assert_allclose(score, -np.log([zeros, 0.6 * normal.pdf(0.1)]), atol=0.15)


def test_what_a_forecast_puts_below_zero_is_its_chance_of_zero():
    scale = Scale(True, 1.0)
    (score,), _, _ = scored(stats.norm.ppf(LEVELS, 1), [0], scale, False)
    assert score == pytest.approx(-stats.norm.logcdf(0, 1))


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    zeros=st.floats(0, 1),
    mean=st.floats(-2, 6),
    sd=st.floats(0.2, 2),
    counts=st.booleans(),
    scale=st.sampled_from(SCALES[:2]),
)
def test_any_forecast_gives_falling_chances_and_finite_scores(zeros, mean, sd, counts, scale):
    rng = np.random.default_rng(1)
    draws = rng.lognormal(mean, sd, 1000) * (rng.random(1000) > zeros)
    quantiles = np.quantile(scale.to_model(rng.poisson(draws) if counts else draws), LEVELS).astype(
        "f4"
    )
    values = np.unique(np.rint(np.exp(np.linspace(-1, max(mean + 5 * sd, 1), 15))))
    chance = np.array([exceedance(quantiles, value, scale, counts) for value in values])
    assert (np.diff(chance) <= 1e-12).all() and chance[0] <= 1 and chance[-1] >= 0
    assert np.isfinite(scored(quantiles, values, scale, counts)[0]).all()
