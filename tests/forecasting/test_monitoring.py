"""Monitoring experiments against the Kalman filter's steady state, and against doing them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import solve_discrete_are

import forecastuq as fq

A, Q, R, BETA = 0.9, 0.09, 0.64, 0.2
KNOWN = {"intercept": 0, "autocorrelation": A, "sd_process": Q**0.5, "sd_observation": R**0.5}
KNOWN |= {"start_mean": 0, "start_sd": 0.5}
AHEAD = A ** (2 * np.arange(1, 5))


def steady(a, q, r):
    predicted = solve_discrete_are([[a]], [[1]], [[q]], [[r]]).item()
    return predicted * r / (predicted + r)


def forecast_sd(state_variance):
    return np.sqrt(AHEAD * state_variance + Q * (1 - AHEAD) / (1 - A**2))


def experiments(table, model, horizon=4, **options):
    fit = fq.fit(model, fq.read_series(table, value="value", **options), offset=0, draws=40_000)
    return fq.monitoring(fq.forecast(fit, horizon)).set_index("experiment")["latent_sd"]


@pytest.fixture(scope="module")
def y(autoregression):
    return autoregression((4, 30), 1, a=A, process=Q**0.5, error=R**0.5)


@pytest.mark.slow
def test_estimates_match_the_riccati_equation(lake_table, y):
    found = experiments(lake_table(y)[:-5], fq.LinearModel(priors=KNOWN))
    sparse = steady(A**2, Q * (1 + A**2), R)
    for name, state_variance in {
        "current": steady(A, Q, R),
        "replicates": steady(A, Q, R / 3),
        "twice_as_often": steady(A**0.5, Q / (1 + A), R),
        "half_as_often": (sparse + A**2 * sparse + Q) / 2,
        "perfect_drivers": steady(A, Q, R),
        "twice_the_seasons": steady(A, Q, R),
        "floor": 0,
    }.items():
        np.testing.assert_allclose(
            found[name], forecast_sd(state_variance), rtol=0.015, err_msg=name
        )
    one_step = experiments(lake_table(y)[:-5], fq.LinearModel(priors=KNOWN), horizon=1)
    assert one_step["replicates"] == pytest.approx(found["replicates"].iloc[0], rel=0.015)


@pytest.mark.slow
def test_estimates_match_a_programme_that_makes_the_change(lake_table, y):
    rng = np.random.default_rng(2)
    table = lake_table(y, x=rng.standard_normal(y.shape))[:-5]
    model = fq.LinearModel(drivers=["x"], priors=KNOWN | {"beta": BETA})
    estimated = experiments(table, model, drivers=["x"])

    tripled = pd.concat([table.assign(value=table["value"] * factor) for factor in (0.9, 1, 1.1)])
    replicated = experiments(tripled, model, drivers=["x"])
    np.testing.assert_allclose(estimated["replicates"], replicated["current"], rtol=0.015)
    np.testing.assert_array_equal(replicated["replicates"], replicated["current"])
    np.testing.assert_allclose(
        estimated["perfect_drivers"], forecast_sd(steady(A, Q, R)), rtol=0.015
    )
    assert (estimated["perfect_drivers"].values < 0.98 * estimated["current"].values).all()


def test_twice_the_seasons_halves_the_variance_from_parameters(lake_table, autoregression):
    y = autoregression((4, 10), 3, a=0, process=1, error=0)
    model = fq.Climatology(priors={"level": fq.priors.Normal(0, 100), "curve": 0, "sd_process": 1})
    found = experiments(lake_table(y)[:-5], model)
    gained = found["current"].values ** 2 - found["twice_the_seasons"].values ** 2
    assert gained.mean() == pytest.approx(1 / 35 - 1 / 70, rel=0.1)


def test_a_prior_that_outweighs_the_data_leaves_less_for_more_seasons_to_do(
    lake_table, autoregression
):
    y = autoregression((4, 10), 3, a=0, process=1, error=0)
    model = fq.Climatology(priors={"level": fq.priors.Normal(0, 0.1), "curve": 0, "sd_process": 1})
    found = experiments(lake_table(y)[:-5], model)
    gained = found["current"].values ** 2 - found["twice_the_seasons"].values ** 2
    assert gained.mean() == pytest.approx(1 / 135 - 1 / 170, rel=0.1)


@pytest.mark.slow
def test_replicates_and_a_sensor_count_as_they_do_in_the_filter(lake_table, y):
    sensor, probe = 1.5, np.exp(np.random.default_rng(1).standard_normal(y.shape))
    twice = pd.concat([lake_table(y, probe=probe)[:-5], lake_table(y + 0.1, probe=probe)[:-5]])
    known = KNOWN | {"sensor_intercept": 0, "sensor_slope": 1, "sd_sensor": sensor**0.5}
    model = fq.StateSpace(fq.parts.Walk() + fq.parts.Sensor(), priors=known)
    found = experiments(twice, model, sensor="probe")
    designs = {
        "current": (2, 1),
        "replicates": (3, 1),
        "without_sensor": (2, 0),
        "sensor_alone": (0, 1),
    }
    for name, (samples, readings) in designs.items():
        state = steady(A, Q, 1 / (samples / R + readings / sensor))
        np.testing.assert_allclose(found[name], forecast_sd(state), rtol=0.015, err_msg=name)


def by_grid(transition, likelihoods, levels):
    """The exact filter on a grid: the mean variance of the level one step ahead."""
    belief, variances = np.full(len(transition), 1 / len(transition)), []
    for likelihood in likelihoods:
        belief = belief * likelihood / (belief @ likelihood) @ transition
        variances.append(belief @ levels**2 - (belief @ levels) ** 2)
    return np.mean(variances[20:])


@pytest.mark.parametrize("kind", ["student_t", "poisson"])
def test_other_errors_match_an_exact_filter_of_a_long_record(lake_table, autoregression, kind):
    state, grid = autoregression((4000,), 4, A, Q**0.5, 0), np.linspace(-4, 4, 161)
    rng, known = np.random.default_rng(5), {k: KNOWN[k] for k in KNOWN if k != "sd_observation"}
    if kind == "poisson":
        observation = fq.observations.Poisson()
        values = rng.poisson(np.exp(state), (3, len(state)))
        each = stats.poisson.pmf(values[..., None], np.exp(grid))
    else:
        observation = fq.observations.StudentT(0.5, df=4)
        values = np.exp(state + 0.5 * rng.standard_t(4, (3, len(state))))
        each = stats.t.pdf(np.log(values)[..., None], 4, grid, 0.5)
    transition = stats.norm.pdf(grid, A * grid[:, None], Q**0.5)
    transition /= transition.sum(axis=1, keepdims=True)
    table = pd.DataFrame({"date": pd.date_range("2015-01-06", periods=400, freq="W-TUE")})
    series = fq.read_series(table.assign(value=values[0, :400]), value="value")
    fit = fq.fit(fq.LinearModel(priors=known, observation=observation), series, offset=0, draws=400)
    found = fq.monitoring(fq.forecast(fit, 1)).set_index("experiment")["latent_narrowing"]
    now, skipped = by_grid(transition, each[0], grid), np.arange(len(state))[:, None] % 2
    for name, likelihoods in {
        "replicates": each.prod(axis=0),
        "half_as_often": np.where(skipped, 1, each[0]),
    }.items():
        right = 1 - np.sqrt(by_grid(transition, likelihoods, grid) / now)
        assert found[name] == pytest.approx(right, abs=0.015), name


@pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")
def test_a_half_step_that_the_model_lacks_gets_no_number(lake_table, y):
    model = fq.StateSpace(fq.parts.AR1() + fq.parts.Trend())
    fit = fq.fit(model, fq.read_series(lake_table(y)[:-5], value="value"), draws=200)
    found = fq.monitoring(fq.forecast(fit, 1)).set_index("experiment")
    assert list(found.index[found["narrowing"].isna()]) == ["twice_as_often"]
    assert list(found["note"][found["note"] != ""]) == [
        "cannot be run: the model's step cannot be split in two"
    ]
