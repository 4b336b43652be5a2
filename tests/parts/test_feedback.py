"""Parts that follow the samples do so along a simulated path as they do in a fit."""

from dataclasses import replace

import numpy as np
import pytest

import forecastuq as fq
from forecastuq import parts
from forecastuq.priors import LogNormal, Uniform
from forecastuq.priors.training import Past, Training

FOLLOWING = fq.StateSpace(parts.AR1() + parts.Volatility() + parts.Persistence())


@pytest.mark.parametrize("model", [fq.Adaptive(), FOLLOWING], ids=lambda model: model.name)
def test_feedback_gives_the_summaries_of_the_longer_record(model):
    rng, time = np.random.default_rng(1), np.arange(60.0)
    z = np.where(rng.random((60, 3)) < 0.2, np.nan, rng.standard_t(1.5, (60, 3)))
    past = Past(z, time % 12 + 1, 7 * time + 280 * (time // 12), training=30)
    equations = model.build(Training(sites=3, steps=12, past=past))

    def inputs(step, origin):
        known = replace(past, z=np.where(time[:, None] < origin, z, np.nan))
        return {name: values[step] for name, values in equations.summaries(known).items()}

    x = inputs(30, 30)
    for t in range(30, 59):
        following = inputs(t + 1, 30)
        x = following | equations.feedback(x, z[t], following)
        assert x == pytest.approx(inputs(t + 1, t + 1))


@pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")
def test_two_steps_ahead_is_one_step_from_each_sample_that_may_come(lake_table, autoregression):
    """The chain rule, with the filter for the second step."""
    from forecastuq.api.fit_tree import fit_from_tree
    from forecastuq.inference.fitting import restore

    strong = {"volatility_level": 0.5, "volatility_excess": 0.5, "volatility_errors": 0.8}
    strong |= {"lingering": 1, "jump_odds": 1, "sd_process": 0.5, "sd_observation": 0.2}
    y = autoregression((5, 16), 3)
    y[-1, 5:8], y[-1, 8:] = 1, np.nan
    series = fq.read_series(lake_table(y), value="value")
    model = fq.Adaptive(together=False, priors=strong)
    tree = fq.fit(model, series, offset=0, draws=200)
    first, second = samples_from(fit_from_tree(tree, None, draws=20_000, horizon=2), 2)

    fit, pooled = fit_from_tree(tree, None, draws=400, horizon=2), []
    problem, line = fit.design.problem, fit.design.problem.line
    for sample in np.quantile(first, (np.arange(60) + 0.5) / 60):
        value, readings = line.value.copy(), line.readings.copy()
        value[fit.origin] = readings[fit.origin] = np.exp(sample)
        longer = replace(problem, line=replace(line, value=value, readings=readings))
        pooled.append(samples_from(restore(longer, fit.to_dataset(), fit.origin + 1), 1))
    levels, near = [0.1, 0.5, 0.9, 0.975], 0.25 * np.std(pooled)
    assert np.quantile(second, levels) == pytest.approx(np.quantile(pooled, levels), abs=near)
    nothing = fq.forecast(tree, 2)["predictions"]["scenario_variance"].isel(scenario=0)
    np.testing.assert_allclose(nothing, 0, atol=1e-12)


def samples_from(fit, horizon):
    from forecastuq.forecasting.projection import forecaster
    from forecastuq.forecasting.scenarios import paths

    inputs, steps = forecaster(fit.design, fit.origin, *fit.draws(), [{}] * horizon)
    return steps.samples(paths(inputs))[0]


def test_what_is_scaled_does_not_depend_on_its_name():
    def sds(process, error):
        priors = {process: LogNormal(0, 1), "a": Uniform(0, 1)}
        own = parts.Equation(
            lambda z, p, x: p["a"] * z, priors=priors, process_sd=process, start_mean=0, start_sd=1
        )
        observation = fq.observations.Normal(error)
        model = fq.StateSpace(own + parts.Volatility(), observation)
        equations = model.build(Training())
        x = equations.summaries(Past.made_up())
        varied = equations.varied(dict.fromkeys(equations.priors, 0.5), x)
        return varied[process], varied[error]

    usual, renamed = sds("sd_process", "sd_observation"), sds("sigma", "sigma")
    assert np.ptp(usual[0]) > 0.1
    np.testing.assert_array_equal(usual, renamed)
