"""Made-up lakes whose truth is known."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import forecastuq as fq


def command(*args):
    return subprocess.run(
        [Path(sys.executable).with_name("forecastuq"), *map(str, args)],
        capture_output=True,
        text=True,
    )


def weeks(seasons, steps=20, last=None):
    """Tuesdays from June, for each season up to 2023; the last season stops after `last` steps."""
    days = [
        pd.date_range(f"{year}-06-01", periods=steps, freq="W-TUE")
        for year in range(2024 - seasons, 2024)
    ]
    days[-1] = days[-1][:last]
    return pd.DatetimeIndex(np.concatenate(days))


def warm_lake(seasons=6, last=10, seed=1):
    """ln(chl) = 2.7 + 0.3 (temp - 20) + noise, with temp about N(20, 2). At 29 degrees chl is 221."""
    rng, date = np.random.default_rng(seed), weeks(seasons, last=last)
    temp = rng.normal(20, 2, len(date))
    return pd.DataFrame(
        {
            "date": date,
            "temp": temp.round(2),
            "chl": np.exp(2.7 + 0.3 * (temp - 20) + rng.normal(0, 0.15, len(date))).round(2),
        }
    )


def weather(lake, mean, issued_after=0, site="site", days=35):
    """A driver ensemble in the EFI format, issued some days after the lake's last sample."""
    rng, issued = np.random.default_rng(2), lake.date.max() + pd.Timedelta(days=issued_after)
    return pd.DataFrame(
        {
            "model_id": "met",
            "reference_datetime": issued,
            "datetime": issued + pd.Timedelta(days=day),
            "site_id": site,
            "family": "ensemble",
            "parameter": member,
            "variable": "temp",
            "prediction": round(rng.normal(mean, 0.5), 2),
        }
        for day in range(1, days)
        for member in range(1, 21)
    )


def portal(rows):
    """A Water Quality Portal export of total phosphorus: every visit has one row for each dictionary given."""
    usual = {
        "MonitoringLocationIdentifier": "X-1",
        "ActivityTypeCode": "Sample-Routine",
        "CharacteristicName": "Phosphorus",
        "ResultSampleFractionText": "Total",
        "ResultMeasure/MeasureUnitCode": "mg/L",
        "ResultDetectionConditionText": "",
        "MeasureQualifierCode": "",
        "ResultStatusIdentifier": "Final",
    }
    return pd.DataFrame(
        {"ActivityStartDate": day.date()}
        | usual
        | row
        | {"ResultMeasureValue": round(row["ResultMeasureValue"] * (1 + i / 100), 4)}
        for i, day in enumerate(weeks(2))
        for row in rows
    )


def weekly(folder, lake, *flags, value="chl"):
    """One weekly run on this table. Returns the finished command and the archive."""
    lake.to_csv(folder / "lake.csv", index=False)
    done = command(
        "forecast",
        folder / "lake.csv",
        "--value",
        value,
        "--models",
        "RW",
        "--draws",
        400,
        "--jobs",
        1,
        "--out",
        folder / "out",
        *flags,
    )
    archive = folder / "out/archive.csv"
    return done, pd.read_csv(archive) if archive.exists() else None


def checked(folder, table, *flags):
    """How the table is read. Returns the finished command and the series."""
    table.to_csv(folder / "lake.csv", index=False)
    done = command("check", folder / "lake.csv", "--csv", *flags)
    return done, None if done.returncode else pd.read_csv(io.StringIO(done.stdout))


def forecast_with(folder, lake, ensemble):
    """A forecast from temperature. Returns the finished command and the forecasts."""
    lake.to_csv(folder / "lake.csv", index=False)
    ensemble.to_csv(folder / "met.csv", index=False)
    done = command(
        "forecast",
        folder / "lake.csv",
        "--value",
        "chl",
        "--drivers",
        "temp",
        "--models",
        "Linear",
        "--draws",
        1000,
        "--driver-ensemble",
        folder / "met.csv",
        "--out",
        folder / "out",
    )
    return done, None if done.returncode else pd.read_csv(folder / "out/forecasts.csv").query(
        "model == 'Linear'"
    )


def steady_counts(mean):
    """A model that knows the counts are Poisson(mean), whatever the data say."""
    level = float(np.log(mean))
    return fq.Model(
        "Steady",
        step=lambda z, p, x: 0 * z + p["level"],
        priors={"level": fq.priors.Normal(level, 1e-3)},
        process_sd=0.02,
        start_mean=level,
        start_sd=0.02,
        observation=fq.observations.Poisson(),
    )


def steady_lake(ending, level=15, seasons=6, seed=1):
    """chl wanders about `level`, by about 35%. The last season has eight such weeks, and then the values of `ending`."""
    rng, date = np.random.default_rng(seed), weeks(seasons, last=8 + len(ending))
    chl = level * np.exp(
        np.convolve(rng.normal(0, 0.25, len(date) + 9), 0.6 ** np.arange(10), "valid")
        + rng.normal(0, 0.15, len(date))
    )
    return pd.DataFrame(
        {"date": date, "chl": np.append(chl[: len(date) - len(ending)], ending).round(2)}
    )


def default_forecast(lake, threshold):
    """Next week's row of the default model's forecast."""
    results = fq.issue_forecast(
        fq.read_series(lake, value="chl"),
        ["Adaptive"],
        threshold=threshold,
        baselines=False,
        draws=1000,
        jobs=1,
    )
    return fq.table(results, "forecasts").query("horizon == 1").iloc[0]


def known_level(level, observation):
    """A model that knows the true level, whatever the data say."""
    return fq.Model(
        "Known",
        step=lambda z, p, x: 0 * z + p["level"],
        priors={"level": fq.priors.Normal(level, 1e-3)},
        process_sd=0.002,
        start_mean=level,
        start_sd=0.002,
        observation=observation,
    )


class TwoStates:
    """A fast and a slow state with known parameters, sampled every week, and the exact variances of its forecasts."""

    def __init__(self, memory=0.6, fast=0.4, slow=0.5, years=1.0, noise=0.3):
        near = lambda value: fq.priors.Normal(
            value, value / 1000, lower=value / 2, upper=value * 1.5
        )
        priors = {
            "autocorrelation": near(memory),
            "sd_process": near(fast),
            "start_sd": near(fast),
            "sd_drift": near(slow),
            "drift_years": near(years),
        }
        self.model = fq.StateSpace(
            fq.parts.Drift() + fq.parts.AR1(),
            fq.observations.Normal(noise),
            name="Two",
            priors=priors,
        )
        kept = np.exp(-7 / 365.25 / years)
        self.F, self.Q, self.R = (
            np.diag([memory, kept]),
            np.diag([fast**2, slow**2 * (1 - kept**2)]),
            noise**2,
        )

    def forecast(self):
        rng, date, state, logs = (
            np.random.default_rng(1),
            pd.date_range("2019-01-01", periods=230, freq="W-TUE"),
            np.zeros(2),
            [],
        )
        for _ in date:
            state = self.F @ state + np.sqrt(self.Q) @ rng.normal(size=2)
            logs.append(state.sum() + rng.normal(0, self.R**0.5))
        series = fq.read_series(pd.DataFrame({"date": date, "chl": np.exp(logs)}), value="chl")
        return fq.forecast(fq.fit(self.model, series, offset=1e-6, draws=8000), 8)

    def settled(self, every=1, replicates=1):
        """The state's covariance at each week of a cycle of visits."""
        cov, cycle = np.eye(2), []
        for week in range(2000 * every):
            cov = self.F @ cov @ self.F.T + self.Q
            if week % every == 0:
                cov = cov - np.outer(cov.sum(1), cov.sum(1)) / (cov.sum() + self.R / replicates)
            cycle.append(cov)
        return cycle[-every:]

    def level_variance(self, cov, horizon):
        for _ in range(horizon):
            cov = self.F @ cov @ self.F.T + self.Q
        return cov.sum()

    def sample_sd(self, horizon, **design):
        return np.sqrt(
            np.mean([self.level_variance(cov, horizon) for cov in self.settled(**design)]) + self.R
        )

    def removed_by_knowing_today(self, horizon):
        (cov,) = self.settled()
        return self.level_variance(cov, horizon) - self.level_variance(
            cov - np.outer(cov.sum(1), cov.sum(1)) / cov.sum(), horizon
        )


def with_weather(folder, weather, drivers, lake=None):
    """How a driver file is read, beside a made-up lake. Returns the finished command and the series."""
    (folder / "weather.csv").write_text(
        weather if isinstance(weather, str) else weather.to_csv(index=False)
    )
    return checked(
        folder,
        warm_lake()[["date", "chl"]] if lake is None else lake,
        "--value",
        "chl",
        "--driver-file",
        folder / "weather.csv",
        "--drivers",
        drivers,
    )


def days():
    return pd.date_range("2018-01-01", "2023-12-31")


def cautioned(done, *words):
    """Whether the command refused, or gave a caution, in a sentence that has one of these words."""
    said = (
        done.stderr
        if done.returncode == 2
        else "\n".join(
            part for part in (done.stdout + done.stderr).split("\n\n") if "caution" in part.lower()
        )
    )
    return any(word in said for word in words)
