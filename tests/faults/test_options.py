"""Options of a model that are used as given, or refused."""

import numpy as np
import pandas as pd
import pytest
from lakes import warm_lake, weeks

import forecastuq as fq
from forecastuq.parts import AR1, BySite, Curve, Persistence, Regression, Scatter, Volatility, Walk

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")


def test_a_sites_own_regression_sees_its_own_driver():
    rng, date = np.random.default_rng(1), weeks(5, last=11)
    temp = rng.normal(20, 2, (2, len(date)))
    temp[:, -1] = 23, 17
    chl = np.exp(2 + 0.3 * (temp - 20) + rng.normal(0, 0.1, temp.shape))
    chl[:, -1], temp[0, 7] = np.nan, np.nan
    lake = pd.DataFrame({"site": np.repeat(["A", "B"], len(date)), "date": np.tile(date, 2)})
    lake = lake.assign(temp=temp.ravel(), chl=chl.ravel())
    model = fq.StateSpace(Curve(1) + AR1() + BySite(AR1() + Regression(["temp"])))
    series = fq.read_series(lake, value="chl", drivers=["temp"])
    fit = fq.fit(model, series, offset=0.001, draws=400)
    assert fit["posterior"]["sd_process_site"].mean() < 0.2  # 0.29 with the lake's mean
    known = fq.forecast(fit, 1, future_drivers="known", scenarios={"warm": {"temp": 2}})
    medians = fq.table(known, "forecasts")["median"]
    assert list(np.log(medians)) == pytest.approx([2.9, 1.1], abs=0.15)
    warmer = fq.table(known, "scenarios").query("scenario == 'warm'")["median"]
    assert list(np.log(warmer)) == pytest.approx([3.5, 1.7], abs=0.2)
    unknown = fq.table(fq.forecast(fit, 1), "forecasts")
    assert list(unknown["sd"]) == pytest.approx([0.6, 0.6], rel=0.35)  # 0.3 for each of 2 degrees


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fq.LinearModel(priors={"sd_year": 0.3}), "sd_year"),
        (fq.LinearModel(priors={"curve": 0}), "curve"),
        (fq.Seasonal(priors={"timing": 0}), "timing"),
        (fq.StateSpace(Curve() + Scatter() + Persistence()), "Persistence"),
        (fq.StateSpace(Walk(autocorrelation=False) + Persistence()), "Persistence"),
        (fq.StateSpace(Curve() + Volatility(), fq.observations.Poisson()), "Volatility"),
    ],
)
def test_a_prior_or_a_part_with_nothing_to_act_on_is_refused(model, message):
    series = fq.read_series(warm_lake(), value="chl")
    for run in (lambda: fq.fit(model, series), lambda: fq.hindcast(series, [model], jobs=1)):
        with pytest.raises(fq.InputError, match=message):
            run()


def test_persistence_keeps_the_sign_of_a_negative_autocorrelation(lake_table, autoregression):
    series = fq.read_series(lake_table(autoregression((20, 16), 1, a=-0.7)), value="value")
    fit = fq.fit(fq.StateSpace(Walk() + Persistence()), series, offset=0, draws=400)
    assert fit["posterior"]["autocorrelation"].mean() == pytest.approx(-0.7, abs=0.2)
    assert np.isfinite(fq.table(fq.forecast(fit, 3), "forecasts")["upper"]).all()
