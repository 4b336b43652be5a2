"""Read what earlier releases stored. Each function returns today's format unchanged.

An attribute that an earlier release lacked needs no function: its default is in `schema`.
"""

import json
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.quantities import STEP
from forecastuq.core.scale import Scale
from forecastuq.core.schema import Group
from forecastuq.core.seeds import digest, stream
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import timeline
from forecastuq.forecasting.monitoring import BY_THE_FILTER, CANNOT_BE_RUN, experiments_dataset
from forecastuq.forecasting.predictions import precision
from forecastuq.models.declarations import model_from_table
from forecastuq.models.fingerprint import state_outputs
from forecastuq.models.model import StateSpace
from forecastuq.models.own import Model
from forecastuq.priors.training import Training
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.results import dataset_to_table
from forecastuq.storage.samples import UNKNOWN_DATA, samples_group, samples_in, scored_samples

_FORMAT_1_TABLES = ("forecasts", "scores", "partition", "comparisons", "monitoring", "coefficients")
_FREE_OF_UNITS = (
    *("autocorrelation", "departure_auto", "sd_driver"),
    *("onset", "persistence", "timing", "site_"),
)
_PROBES = 256
_NOT_STORED = "these results are from an earlier release and need a new run"

# Fits


def stored_model(name: str, table: Mapping[str, Any]) -> StateSpace:
    """The model that a stored result was fitted with. The first `Adaptive` recorded no revision."""
    first = {"revision": 1} if table.get("type") == "adaptive" else {}
    return model_from_table(name, {**first, **table})


def stored_trace(fit: xr.DataTree) -> xr.Dataset:
    """A fit's draws from NUTS. On the identity scale, 0.1 stored them in units of the data's SD."""
    stored = fit[Group.CALIBRATION].to_dataset()
    spread = schema.Posterior(fit[Group.POSTERIOR]).spread
    values = stored["parameters"].values.copy()
    values[[not k.startswith(_FREE_OF_UNITS) for k in stored["parameter"].values]] *= spread
    return stored.assign(parameters=stored["parameters"].copy(data=values))


def released_fingerprints(model: StateSpace) -> set[str]:
    """The hashes that 0.1 may have stored with a fit of a user's model.

    They are of what it returns for fixed numbers, and of its inputs as a list or as a tuple.
    """
    if not isinstance(model, Model):
        return set()
    equations, rng = model.build(Training()), stream("fingerprint")

    def probes(*names: str) -> dict[str, np.ndarray]:
        return {
            name: rng.normal(1, 1, _PROBES) * rng.choice([0.1, 1, 8], _PROBES) for name in names
        }

    state, p = probes(*equations.states), probes(*model.priors, *model.season_effects)
    x = probes(*model.drivers, *model.controls) | {STEP: np.arange(_PROBES) % 60 + 1.0}
    with np.errstate(all="ignore"):
        outputs = [np.asarray(v, dtype=np.float32) for v in state_outputs(equations, state, p, x)]
    written = product(*((list(names), tuple(names)) for names in (model.drivers, model.controls)))
    return {
        digest(model.name, (model.priors, model.observation, *each, model.season_effects), *outputs)
        for each in written
    }


# Runs


def run_attrs(attrs: dict[str, Any]) -> dict[str, Any]:
    """A run's attributes with the list of its CSV files, which format 1 lacked."""
    if schema.Run(attrs).format_version != 1:
        return attrs
    return attrs | schema.Run.encode(files=[f"{table}.csv" for table in _FORMAT_1_TABLES])


def resumable_place(model: Mapping[str, xr.Dataset]) -> tuple[int, int] | None:
    """The season and step that a model's fit had reached, or None if it is too old to resume."""
    return schema.Member(model["."]).reached if Group.EXPERIMENTS in model else None


def with_state_variances(forecast: xr.Dataset) -> xr.Dataset:
    """A thinned forecast whose variances by state, which 0.2 lacked, are made on first use."""
    if "level_variance" in forecast:
        return forecast
    omitted = schema.Thinned(forecast).omitted
    for name in ("level_variance", "level_batch_variance"):
        dims = ["origin", "horizon", *schema.FORECAST_VARIABLES[name]]
        if forecast.sizes.keys() >= set(dims):
            omitted[name] = dims, [forecast.sizes[dim] for dim in dims], precision(name).str
    return forecast.assign_attrs(schema.Thinned.encode(omitted=omitted))


def experiments_of(model: xr.DataTree, horizon: int) -> xr.Dataset:
    """A model's monitoring experiments. Up to 0.2 none were stored, and each gets a note."""
    if Group.EXPERIMENTS in model.children:
        return model.children[Group.EXPERIMENTS].to_dataset()
    return experiments_dataset({}, dict.fromkeys(BY_THE_FILTER, _NOT_STORED), horizon)


def monitoring_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The table `monitoring`, less the gains from sampling that 0.2 worked out for one state."""
    if rows.empty or "note" in rows:
        return rows
    sound = rows["experiment"].isin(("current", "perfect_drivers", "floor"))
    note = np.where(sound, "", f"{CANNOT_BE_RUN}: {_NOT_STORED}")
    return rows.assign(narrowing=rows["narrowing"].where(sound), note=note)


def finest_partition(site: xr.DataTree) -> str:
    """The name of the table of shares by state, or of that by source, which is all that 0.2 had."""
    return "partition_by_state" if "partition_by_state" in site.children else "partition"


def lacks_alerts(site: xr.DataTree, settings: Settings) -> bool:
    """Whether a site has alert levels but no table of alerts, as in 0.1."""
    return bool(settings.thresholds) and "alerts" not in site.children


def pit_width(scored: pd.DataFrame) -> np.ndarray:
    """The probability that each sample spans. 0.1 stored none, and it is taken to be zero."""
    return np.asarray(scored.get("pit_width", 0.0))


# Archives


def with_samples(site: Nodes, cadence: str) -> Nodes:
    """A site of `results.nc` with the group `samples` in its archive, which format 1 lacked."""
    if Group.ISSUED not in site or Group.SAMPLES in site:
        return site
    if Group.OBSERVED in site:
        samples = samples_in(timeline(site[Group.OBSERVED], 0))
    else:
        samples = scored_samples(dataset_to_table(site["archive"]))
    return site | {Group.SAMPLES: samples_group(samples, cadence)}


def issued_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the group `issued`, with the settings that earlier formats took for granted."""
    if "thresholds" not in rows:
        rows = rows.assign(
            thresholds=["null" if np.isnan(x) else json.dumps(x) for x in rows["threshold"]],
            cost_loss=np.nan,
            interval=0.95,
            issued=np.datetime64("NaT", "ns"),
            rebuilt=False,
        )
    return rows if "withdrawn" in rows else rows.assign(withdrawn=False, data_key=UNKNOWN_DATA)


def alert_archive_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The table `alert_archive` with the column `withdrawn`, which 0.2 lacked."""
    return rows if not len(rows) or "withdrawn" in rows else rows.assign(withdrawn=False)


def archive_csv_table(rows: pd.DataFrame, usual: Scale) -> pd.DataFrame:
    """A site's rows of `archive.csv` with their scale, which is inferred if the file names none."""
    if "scale" in rows:
        return rows
    known = rows[rows["value"] > 0]
    log = ~pd.Series(np.isclose(known["observed"], known["value"]), known.index)
    shown = (np.exp(known["observed"][log]) - known["value"][log]).clip(lower=0)
    year = rows["origin"].dt.year  # the offset is chosen again each season
    offset = year.map(shown.groupby(year).median()).ffill().fillna(usual.offset)
    logged = rows["origin"].map(log.groupby(rows["origin"]).mean()).ffill().fillna(int(usual.log))
    return rows.assign(
        scale=np.where(logged > 0.5, "log", "identity"),
        offset=offset * (logged > 0.5),
        counts=False,
        threshold=np.nan,
        interval=0.95,
        withdrawn=False,
    )
