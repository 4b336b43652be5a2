"""Find one model at one site in any kind of result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.options import validated
from forecastuq.core.scale import Scale, scale_of
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings
from forecastuq.storage.printing import quantity_label
from forecastuq.storage.results import models_of, pick, site_table, sites_with_models

UNNAMED_SITE = "site"


@dataclass(frozen=True)
class Subject:
    """The model and site that a plot shows.

    Attributes:
        place: The tree with the data and the tables.
        groups: The tree with the model's posterior and predictions.
    """

    place: xr.DataTree
    groups: xr.DataTree
    site: str
    model: str

    @property
    def title(self) -> str:
        site = "" if self.site == UNNAMED_SITE else self.site
        return " · ".join(filter(None, [site, self.model]))

    @property
    def settings(self) -> Settings:
        return schema.Saved(self.place.root).settings

    def thresholds(self, given: float | Sequence[float] | None) -> list[float]:
        """The alert levels to draw, which by default are the run's."""
        chosen = self.settings if given is None else validated(Settings, {"threshold": given})
        return [level.value for level in chosen.thresholds]

    @property
    def scale(self) -> Scale:
        return scale_of(self.place.attrs) if "scale" in self.place.attrs else Scale(log=False)

    @property
    def about(self) -> schema.Series:
        """The attributes of the series. Draws made elsewhere come without one."""
        data = self.place.children.get(Group.OBSERVED)
        return schema.Series(schema.Series.encode(cadence="step") if data is None else data)

    @property
    def quantity(self) -> str:
        return quantity_label(self.about.name, self.about.units)

    @property
    def step(self) -> str:
        return self.about.cadence

    def group(self, name: str) -> xr.Dataset:
        """One of the model's groups, at this site."""
        if name not in self.groups.children:
            wanted = "posterior" if name == "posterior" else "forecast"
            raise InputError(f"This result holds no {wanted} of {self.model or 'a model'}.")
        found = self.groups.children[name].to_dataset()
        return found.sel(site=self.site) if "site" in found.dims else found

    def latest(self) -> xr.Dataset:
        """The current forecast if there is one, or else all the predictions."""
        return self.group(
            Group.FORECAST if Group.FORECAST in self.groups.children else Group.PREDICTIONS
        )

    def forecast(self, origin: Any = None) -> xr.Dataset:
        """The forecast from the last origin on or before a date, at the horizons that it reached.

        Without a date it is the current forecast, or a hindcast's last of full length.
        """
        found = self.latest()
        if "origin" not in found.dims:
            if origin is not None:
                raise InputError("This forecast has no dates, so it has no origin to choose.")
            return found
        if origin is not None and _day(origin) < found["origin"].values[0]:
            found = self.group(Group.PREDICTIONS)
        made = np.isfinite(found["mean"].values)
        reach, origins = made.sum(axis=1), found["origin"].values
        usable = reach == reach.max() if origin is None else origins <= _day(origin)
        if not (usable := usable & (reach > 0)).any():
            raise InputError(f"{self.model} made no forecast on or before {origin}.")
        chosen = np.flatnonzero(usable)[-1]
        return found.isel(origin=chosen, horizon=slice(reach[chosen]))

    def rows(self, table: str) -> pd.DataFrame:
        """The model's rows in a table of the track record."""
        rows = site_table(self.place, table)
        if rows.empty or (rows := rows[rows["model"] == self.model]).empty:
            raise InputError(
                f"This result holds no track record of {self.model or 'a model'}. "
                "Pass what hindcast or issue_forecast returned, with samples to score against."
            )
        return rows

    def samples(self) -> pd.DataFrame:
        """The site's samples in order of `date`, with their `value` and `censored`."""
        return sample_rows(self.place, self.site)


def subject_of(results: xr.DataTree, model: str | None, site: str | None) -> Subject:
    """Find a model and site in a run or a part of one, a fit, a forecast or a simulation."""
    if not isinstance(results, xr.DataTree):
        raise InputError("Expected what fit, forecast, hindcast or issue_forecast returned.")
    if Group.SITES in results.children:
        results = pick("site", sites_with_models(results), site)
    if models := models_of(results):
        place = schema.Site(results)
        site, model = pick("site", {place.name: place.name}, site), model or place.headline
        return Subject(results, pick("model", models, model), str(site), model)
    names = schema.Single(results).sites or [""]
    if Group.OBSERVED in results.children:
        # A fit keeps the whole series, and a selection from a joint fit keeps all its names.
        held = results.children[Group.OBSERVED].variables["site"].values.ravel().tolist()
        names = [name for name in names if name in held] or held
    own = schema.Single(results).name
    return Subject(
        results,
        results,
        pick("site", {name: name for name in names}, site),
        pick("model", {own: own}, model),
    )


def sample_rows(place: xr.DataTree, site: str) -> pd.DataFrame:
    """A site's samples in order of `date`, with their `value`, `censored` and `season`."""
    data = place.children[Group.OBSERVED].to_dataset()
    data = data.sel(site=site) if "site" in data.dims else data
    taken = np.isfinite(data["value"].values)
    columns = {name: data[name].values[taken] for name in ("date", "value", "censored")}
    columns["season"] = data["season"].broadcast_like(data["value"]).values[taken]
    return pd.DataFrame(columns).sort_values("date", kind="stable")


def converged(predictions: xr.Dataset) -> bool:
    """Whether every fit behind these predictions converged. Others' draws are taken on trust."""
    return "converged" not in predictions or not (predictions["converged"].values == 0).any()


def _day(origin: Any) -> np.datetime64:
    try:
        return pd.Timestamp(str(origin)).to_datetime64()
    except ValueError:
        raise InputError(f"origin = {origin!r} is not a date, such as '2016-08-15'.") from None
