"""The tables of a site, all derived from its stored predictions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.scale import scale_of
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import timeline
from forecastuq.forecasting.decisions.alert_record import USUAL_RULES, alert_record, reliability
from forecastuq.forecasting.decisions.alerts import alerts
from forecastuq.forecasting.decisions.scenario_table import scenario_table
from forecastuq.forecasting.monitoring import monitoring
from forecastuq.forecasting.partition import METHODS, Method, partition_columns
from forecastuq.forecasting.scores import compare, scores
from forecastuq.forecasting.verification import ForecastRows, issued, joined, verified
from forecastuq.models.suite import BASELINES
from forecastuq.storage.archive.record import alert_archive, archive_scores, scored_archive
from forecastuq.storage.migrations import experiments_of
from forecastuq.storage.results import models_of, site_table, table_to_dataset

REPORTED = ("member", "combination")
"""The roles of the models that the user asked to forecast with."""

_EVERY_RUN = (
    "forecasts",
    "scores",
    "partition",
    "partition_by_state",
    "comparisons",
    "monitoring",
    "coefficients",
    "diagnostics",
    "alerts",
    "alert_record",
)
CSV_TABLES = {
    "hindcast": (*_EVERY_RUN, "partition_by_name"),
    "forecast": (*_EVERY_RUN, "archive", "track_record", "alert_archive", "scenarios"),
}

Tables = dict[str, pd.DataFrame]


def with_tables(site: xr.DataTree, settings: Settings) -> xr.DataTree:
    """Make a site's tables anew, in place, for the levels, interval and order in `settings`."""
    made = _Tabulation(site, settings)
    tables = (
        made.score_tables() | made.alert_tables() | made.scenario_tables() | made.model_tables()
    )
    groups = {name: xr.DataTree(table_to_dataset(table)) for name, table in tables.items()}
    site.children = {**site.children, **groups}
    return site


def shares_by_name(site: xr.DataTree) -> pd.DataFrame:
    """The table `partition_by_name`, which an issued forecast does not store."""
    return _Tabulation(site, schema.Run(site.root).settings).shares(["shapley"], by_name=True)


class _Tabulation:
    """A site's predictions, of which `current` are the ones that the user asked for."""

    def __init__(self, site: xr.DataTree, settings: Settings) -> None:
        self.site, self.settings, self.models = site, settings, models_of(site)
        self.name, self.scale = schema.Site(site).name, scale_of(site.attrs)
        self.line = timeline(site.children[Group.OBSERVED].to_dataset(), 0)
        self.live = Group.ISSUED in site.children
        self.past = self._groups(Group.PREDICTIONS)
        self.reported = [m for m in self.past if schema.Member(self.models[m]).role in REPORTED]
        latest = self._groups(Group.FORECAST) if self.live else self.past
        self.current = {model: latest[model] for model in self.reported}
        self.settled = {m: bool(d["converged"].values.all()) for m, d in self.current.items()}
        self.replayed = {model: issued(dataset, model) for model, dataset in self.past.items()}
        self.today = joined(
            issued(d, m) if self.live else self.replayed[m] for m, d in self.current.items()
        )

    def score_tables(self) -> Tables:
        """The forecasts beside their samples, and their scores."""
        hindcast, headline = (
            self._verified(joined(self.replayed.values())),
            schema.Site(self.site).headline,
        )
        pairs = [(model, other) for model in self.reported for other in BASELINES]
        pairs += [(headline, other) for other in self.reported]
        pairs = [pair for pair in dict.fromkeys(pairs) if len(set(pair)) > 1]
        tables = {
            "hindcast": hindcast,
            "track_record": scores(hindcast, list(self.past)),
            "comparisons": compare(hindcast, pairs),
        }
        if not self.live:
            forecasts = hindcast[hindcast["model"].isin(self.reported)]
            return tables | {"forecasts": forecasts, "scores": scores(hindcast, self.reported)}
        archive = scored_archive(self.site, self.line)
        if len(issued_alerts := alert_archive(self.site, self.line, archive)):
            tables["alert_archive"] = issued_alerts
        return tables | {
            "forecasts": self._verified(self.today),
            "archive": archive,
            "scores": archive_scores(archive),
        }

    def alert_tables(self) -> Tables:
        """The alerts, and how past ones fared."""
        if not self.settings.thresholds:
            return {}
        terms, ratio = (self.line, self.scale, self.settings), self.settings.cost_loss
        past = alerts(joined(self.replayed[model] for model in self.reported), *terms)
        return {
            "alerts": alerts(self.today, *terms) if self.live else past,
            "alert_record": alert_record(past, self.line, (ratio,) if ratio else USUAL_RULES),
            "reliability": reliability(past),
        }

    def scenario_tables(self) -> Tables:
        """The what-if scenarios. A mixture leaves the training range if any member does."""
        outside = {m: schema.Predicted(d).outside_training for m, d in self.current.items()}
        parts = [
            scenario_table(
                forecast,
                model,
                self.name,
                self.scale,
                self.settings,
                outside=[name for m in _members(model, forecast) for name in outside.get(m, ())],
            )
            for model, forecast in self.current.items()
            if self.live and "what_if" in forecast.dims
        ]
        return {"scenarios": pd.concat(parts, ignore_index=True)} if parts else {}

    def model_tables(self) -> Tables:
        """Where the uncertainty comes from, and what was fitted."""
        tables = {"partition": self.shares(METHODS)}
        if all("level_variance" in each for each in self.current.values()):
            tables["partition_by_state"] = self.shares(["shapley"], by_state=True)
        if not self.live and all(map(_has_names, self.current.values())):
            tables["partition_by_name"] = self.shares(["shapley"], by_name=True)
        if self.settings.partition_scale == "model":
            gains = {
                m: monitoring(
                    self.past[m], experiments_of(self.models[m], self.past[m].sizes["horizon"])
                )
                for m in self.reported
            }
            tables["monitoring"] = self._labelled(gains, self.settled)
        fitted = {
            k: m.children[Group.POSTERIOR]
            for k, m in self.models.items()
            if Group.POSTERIOR in m.children
        }
        if fitted:
            tables["coefficients"] = self._labelled(
                {model: site_table(self.models[model], "coefficients") for model in fitted},
                {model: schema.Posterior(group).converged for model, group in fitted.items()},
            )
        tables["diagnostics"] = pd.DataFrame(
            {"model": name, "site": self.name} | _diagnostics(model)
            for name, model in self.models.items()
            if schema.Member(model).role != "combination"
        )
        return tables

    def shares(self, methods: Sequence[Method], **split: bool) -> pd.DataFrame:
        """Each model's partition."""
        order = self.settings.order
        parts = {m: partition_columns(d, methods, order, **split) for m, d in self.current.items()}
        return self._labelled(parts, self.settled)

    def _groups(self, name: str) -> dict[str, xr.Dataset]:
        return {
            k: m.children[name].to_dataset() for k, m in self.models.items() if name in m.children
        }

    def _verified(self, forecasts: ForecastRows) -> pd.DataFrame:
        chosen = self.settings
        return verified(forecasts, self.line, self.scale, chosen.threshold, chosen.interval)

    def _labelled(self, parts: Mapping[str, Any], settled: Mapping[str, bool]) -> pd.DataFrame:
        """Join each model's table, or dictionary of columns."""
        columns = _stacked(list(parts.values()))
        sizes = [len(part[next(iter(columns))]) for part in parts.values()]
        labels = {"model": np.repeat(list(parts), sizes), "site": self.name}
        return pd.DataFrame(
            labels | columns | {"converged": np.repeat([settled[m] for m in parts], sizes)}
        )


def _stacked(parts: Sequence[Any]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([np.asarray(part[name]) for part in parts]) for name in parts[0]}


def _members(model: str, forecast: xr.Dataset) -> list[str]:
    return forecast["member"].values.tolist() if "member" in forecast.coords else [model]


def _has_names(predictions: xr.Dataset) -> bool:
    """Whether it has shares by name. They are NaN where an equation fails without a parameter."""
    made = np.isfinite(predictions["mean"].values)
    return (
        "named_variance" in predictions
        and not np.isnan(predictions["named_variance"].values[made]).any()
    )


def _diagnostics(model: xr.DataTree) -> dict[str, Any]:
    """The worst of each diagnostic over all of a model's NUTS fits."""
    described = model[Group.POSTERIOR].attrs if Group.POSTERIOR in model.children else {}
    each = {key: np.array([value]) for key, value in described.items()}
    if Group.PREDICTIONS in model.children:
        each = {
            str(key): v.values
            for key, v in model[Group.PREDICTIONS].variables.items()
            if v.ndim == 1
        }
    fresh = each.get("refit", np.ones(1)).astype(bool)
    return {
        "role": schema.Member(model).role,
        "fits": int(fresh.sum()),
        "rhat": float(each["rhat"].max()),
        "ess_bulk": float(each["ess_bulk"].min()),
        "ess_tail": float(each["ess_tail"].min()),
        "divergences": int(each["divergences"][fresh].sum()),
        "weights_ess": float(np.min(each.get("weights_ess", np.nan))),
        "pareto_k": float(np.max(each.get("pareto_k", np.nan))),
        "observation_error_informed_by": schema.Posterior(described).observation_error_informed_by,
        "converged": bool(each["converged"].all()),
    }
