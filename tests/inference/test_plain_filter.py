"""The compiled filter against the textbook's, written in NumPy with dense matrices."""

import numpy as np
import pytest
from scipy import stats

import forecastuq as fq
from forecastuq import observations, parts
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import timeline
from forecastuq.inference.kalman import Filtered, marginal
from forecastuq.inference.kalman.affine import ONE
from forecastuq.inference.kalman.compiled import kernels
from forecastuq.inference.kalman.linear_form import linear_form
from forecastuq.models.design import Problem, design
from forecastuq.models.expression import value_of


def predict(m, P, T, c, Q):
    """x[t] = T x[t-1] + c + N(0, Q)"""
    return T @ m + c, T @ P @ T.T + Q


def update(m, P, y, Z, d, H):
    """y[t] = Z x[t] + d + N(0, H)"""
    innovation = y - Z @ m - d
    F = Z @ P @ Z.T + H
    K = P @ Z.T @ np.linalg.inv(F)
    return m + K @ innovation, P - K @ F @ K.T, stats.multivariate_normal(cov=F).logpdf(innovation)


def kalman_filter(steps, size):
    """The last filtered mean and covariance, and the log likelihood."""
    m, P, log_likelihood = np.zeros(size), np.zeros((size, size)), 0.0
    for T, c, Q, y, Z, d, H in steps:
        m, P = predict(m, P, T, c, Q)
        if len(y):
            m, P, gained = update(m, P, y, Z, d, H)
            log_likelihood += gained
    return m, P, log_likelihood


def dense_steps(form, p):
    """Each step's matrices and samples, at the parameters `p`."""
    (rows,), states = form.rows, [("state", name) for name in form.names]
    noises = sorted({key for row in rows for key in row.terms if key[0] == "noise"})

    def matrix(equations, keys, t):
        entries = [[value_of(each.terms.get(k, 0.0), p, t) for k in keys] for each in equations]
        return np.reshape(entries, (len(equations), len(keys)))

    for t in range(len(form.cells)):
        T, c, R = (matrix(rows, keys, t) for keys in (states, [ONE], noises))
        seen = [(each, y) for each in form.channels for y in each.samples.y[each.samples.time == t]]
        Z, d = (matrix([each.level for each, _ in seen], keys, t) for keys in (states, [ONE]))
        H = np.diag([value_of(each.variance, p, t) for each, _ in seen])
        yield T, c[:, 0], R @ R.T, np.array([y for _, y in seen]), Z, d[:, 0], H


SLOW = parts.Curve(2) + parts.Trend() + parts.AR1() + parts.Regression(["x"], varying=True)


@pytest.mark.parametrize(
    ("model", "sites"),
    [
        (fq.LinearModel(drivers=["x"]), 1),  # one state, which has a filter of its own
        (fq.MultiSite(drivers=["x"]), 3),
        (fq.Adaptive(drivers=["x"], observation=observations.Normal()), 3),
        (fq.StateSpace(SLOW + parts.Sensor()), 1),  # T is not diagonal, and Z has a parameter
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_the_compiled_filter_is_the_plain_one(lake_table, autoregression, model, sites):
    rng, shape = np.random.default_rng(5), (sites, 3, 8)
    x = np.where(rng.random(shape[1:]) < 0.2, np.nan, rng.standard_normal(shape))
    table = lake_table(autoregression(shape, 5), x=x, probe=rng.lognormal(size=shape))
    sensor = {"sensor": "probe"} if model.name == "StateSpace" else {}
    series = fq.read_series(table.drop(index=[4, 13]), value="value", drivers=["x"], **sensor)
    line = timeline(series, 1)
    plan = design(Problem(model, line, Scale(True, 0.0), Settings()), line.now)
    form, free, posterior = (
        linear_form(plan, plan.history(line.now)),
        plan.equations.free,
        marginal(plan),
    )
    draw = posterior.parameters(posterior.centre + rng.normal(0, 0.3, (1, len(free))))
    theta, size = np.concatenate([draw[name] for name in free]), len(form.names)

    def plain(theta):
        p = dict(zip(free, theta, strict=True))
        m, P, log_likelihood = kalman_filter(dense_steps(form, p), size)
        return m, P, log_likelihood + value_of(form.sd_log_likelihood, p)

    m, P, log_likelihood = plain(theta)
    filtered = Filtered.at_origin(plan, draw, 1)
    np.testing.assert_allclose(filtered.mean[0, 0, :size], m, atol=1e-10)
    np.testing.assert_allclose(filtered.cov[0, 0, :size, :size], P, atol=1e-10)

    found, gradient = kernels.log_density(form.padded().packed(free), theta)
    assert found == pytest.approx(log_likelihood, abs=1e-9)
    step = 1e-6 * theta * rng.standard_normal(len(free))
    change = plain(theta + step)[2] - plain(theta - step)[2]
    assert 2 * gradient @ step == pytest.approx(change, rel=1e-5)
