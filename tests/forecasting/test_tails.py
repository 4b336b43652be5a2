"""The log scores of far samples, against SciPy's distributions integrated over a known level."""

import numpy as np
import pytest
from scipy import special, stats

from forecastuq import observations
from forecastuq.core.quantities import EFFORT
from forecastuq.core.scale import Scale
from forecastuq.forecasting.distribution import log_score_and_pit, mixed
from forecastuq.forecasting.predictions import LEVELS
from forecastuq.forecasting.tails import mixed_tails, tabulated

LOG, DRAWS = Scale(True, 0.5), 4000
Z = np.linspace(-30, 30, 3001)[:, None]


def forecast(observation, level, scale=LOG, effort=1.0, **p):
    """Its quantiles and its table, as they are stored."""
    observation, x = observation.altered(scale=scale), {EFFORT: effort}
    y = observation.draw(level, p, x, np.random.default_rng(2))
    table = tabulated(observation, level[None], y[None], [p], [x])[0]
    return np.quantile(observation.reported(y), LEVELS).astype("f4"), table.astype("f4")


def scored(made, values, side=0, scale=LOG, counts=False):
    quantiles, tails = (np.array([each] * len(values)) for each in made)
    sides, flags = np.full(len(values), side), np.full(len(values), counts)
    return log_score_and_pit(
        quantiles.astype(float), np.array(values, float), sides, scale, flags, tails
    )[0]


def levels(mean, sd):
    return np.random.default_rng(1).normal(mean, sd, DRAWS)


def over_levels(logs):
    """Minus the log of a mean over `Z`."""
    return -special.logsumexp(logs + stats.norm.logpdf(Z) + np.log(0.02), axis=0)


def near(expected):
    return pytest.approx(expected, rel=0.1, abs=0.25)


@pytest.mark.parametrize("sd", [0.001, 0.2, 0.6])
@pytest.mark.parametrize("df", [3, 10, None])
def test_an_added_error_with_limits_and_zeros(df, sd):
    observation = observations.StudentT(0.2, df) if df else observations.Normal(0.2)
    sample = stats.t(df, 3 + sd * Z, 0.2) if df else stats.norm(3 + sd * Z, 0.2)
    made, y = forecast(observation, levels(3, sd)), np.array([0.3, 1.2, 4.8, 7, 12])
    values = LOG.to_data(y)
    assert scored(made, values) == near(over_levels(sample.logpdf(y)))
    assert scored(made, values[:2], -1) == near(over_levels(sample.logcdf(y[:2])))
    assert scored(made, values[2:], 1) == near(over_levels(sample.logsf(y[2:])))
    assert scored(made, [0]) == near(over_levels(sample.logcdf(np.log(0.5))))


@pytest.mark.parametrize("sd", [0.001, 0.3])
@pytest.mark.parametrize(
    ("observation", "level", "effort", "truth", "values"),
    [
        (observations.Poisson(), -3, 1, lambda z: stats.poisson(np.exp(z)), [2, 3, 10]),
        (observations.Poisson(), 2, 3, lambda z: stats.poisson(3 * np.exp(z)), [0, 3, 70, 200]),
        (
            observations.NegativeBinomial(5),
            4,
            1,
            lambda z: stats.nbinom(5, 5 / (5 + np.exp(z))),
            [0, 3, 300, 2000],
        ),
        (observations.Binomial(), 0, 40, lambda z: stats.binom(40, special.expit(z)), [0, 35, 40]),
    ],
)
def test_a_count(observation, level, effort, truth, values, sd):
    made, sample = forecast(observation, levels(level, sd), effort=effort), truth(level + sd * Z)
    assert scored(made, values, counts=True) == near(over_levels(sample.logpmf(values)))
    over = values[-2:-1]
    assert scored(made, over, 1, counts=True) == near(over_levels(sample.logsf(over)))


def test_a_share_on_the_identity_scale():
    scale, values, mean = Scale(log=False), [0.005, 0.7, 0.95], special.expit(-1 + 0.2 * Z)
    made = forecast(observations.Beta(30), levels(-1, 0.2), scale)
    truth = stats.beta.logpdf(values, 30 * mean, 30 * (1 - mean))
    assert scored(made, values, scale=scale) == near(over_levels(truth))


def test_a_rare_zero_takes_all_that_is_under_the_smallest_value():
    observation = observations.StudentT(0.2, 4, zeros=True).fitted_to(np.array([0, 5.0]), LOG)
    made = forecast(observation, levels(3, 0.001))
    assert scored(made, [0]) == near([-stats.t.logcdf(np.log(5.5), 4, 3, 0.2)])


def test_an_uncertain_error_and_a_level_that_can_jump():
    rng, y = np.random.default_rng(1), np.array([0.5, 5, 6, 9, 20])
    sd, df = rng.lognormal(-1.6, 0.3, DRAWS), rng.uniform(3, 8, DRAWS)
    spread = np.where(np.arange(DRAWS) % 25, 0.2, 1.2)
    made = forecast(observations.StudentT("s", "d"), levels(3, spread), s=sd, d=df)
    level = rng.normal(3, spread, (50, DRAWS))
    density = stats.t.pdf(y[:, None, None], df, level, sd).mean(axis=(1, 2))
    assert scored(made, LOG.to_data(y)) == near(-np.log(density))


def test_a_mixture_has_the_tails_of_the_members_that_have_weight():
    members = [
        forecast(observations.StudentT(0.1, 4), levels(3, 0.001)),
        forecast(observations.Normal(0.5), levels(4, 0.001)),
        forecast(observations.Normal(9), levels(4, 0.001)),
    ]
    quantiles, tables = map(np.array, zip(*members, strict=True))
    weights, y = np.array([0.3, 0.7, 0]), np.array([0, 2, 5.5, 6.5, 9, 15])
    made = mixed(quantiles, weights), mixed_tails(tables[:, None], weights[:, None])[0]
    density = 0.3 * stats.t.pdf(y, 4, 3, 0.1) + 0.7 * stats.norm.pdf(y, 4, 0.5)
    assert scored(made, LOG.to_data(y)) == near(-np.log(density))


def test_a_forecast_without_a_table_has_normal_tails():
    made = stats.norm.ppf(LEVELS, 3), np.nan * forecast(observations.Normal(1), levels(3, 1))[1]
    for side, truth in ((0, stats.norm.logpdf), (1, stats.norm.logsf)):
        assert scored(made, [LOG.to_data(9)], side) == pytest.approx(-truth(6))
