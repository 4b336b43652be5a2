"""Line up the arguments of `simulate`: draw k of each together, and each driver by horizon."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core.errors import InputError
from forecastuq.data.posteriors.conversion import (
    along_draw,
    draw_dimensions,
    draws_dataset,
    draws_first,
    posterior_group,
)

_TIME = re.compile(r"(.*_)?(horizon|lead|h|t|step|time|date|datetime|day|week|month|year)s?", re.I)
_MEMBER = re.compile(r"(.*_)?(member|ensemble|ens|reali[sz]ation|run|parameter|number)s?", re.I)


def variables(given: Any) -> dict[str, Any] | None:
    """The named variables in a dictionary, table, dataset or posterior. None for a single array."""
    held = posterior_group(given)
    if isinstance(held, pd.DataFrame):
        # Columns such as b[1] and b[2] are there under their own names, and as the vector b.
        joined = {str(k): v.values for k, v in draws_dataset(held).items() if v.ndim > 1}
        return {str(name): column for name, column in held.items()} | joined
    return {str(k): v for k, v in held.items()} if isinstance(held, Mapping) else None


class Pairing:
    """Turns arguments into arrays whose last axis has the same draws in the same order."""

    def __init__(self) -> None:
        self._first: tuple[str, pd.Index, bool] | None = None
        self._lengths: dict[str, int] = {}

    def __call__(self, name: str, values: Any) -> np.ndarray:
        array = draws_first(name, values)
        if not np.isfinite(array).all():
            raise InputError(
                f"The draws of {name} are not all finite. Leave it out if it is unused."
            )
        if len(array) != 1:
            self._lengths[name] = len(array)
            if len(set(self._lengths.values())) > 1:
                raise InputError(f"The numbers of draws differ: {self._lengths}.")
        return np.moveaxis(array[self._order(name, values)], 0, -1)

    @property
    def count(self) -> int | None:
        """The number of draws, unless every argument was a single number."""
        return max(self._lengths.values(), default=None)

    def driver(self, name: str, values: Any, horizon: int) -> tuple[np.ndarray, bool]:
        """A driver on (member, horizon), and whether its member k goes with draw k."""
        members = _ensemble(name, values, horizon)
        drawn = isinstance(values, xr.DataArray) and draw_dimensions(values)
        if drawn and len(members) == self.count:
            return members[self._order(name, values)], True
        return members, False

    def _order(self, name: str, values: Any) -> Any:
        """The order that matches labelled draws to the first argument's: `az.extract` shuffles."""
        names = draw_dimensions(values) if isinstance(values, xr.DataArray) else []
        if not names or not all(each in values.indexes for each in names):
            return slice(None)
        index = values.indexes[names[0]]
        if len(names) > 1:
            index = pd.MultiIndex.from_product([values.indexes[each] for each in names])
        if index.nlevels == 1 or not index.is_unique or len(index) == 1:
            return slice(None)
        extract = len(names) == 1
        first, labels, first_extract = self._first = self._first or (name, index, extract)
        order = index.get_indexer(labels)
        if (order < 0).any() and (extract or first_extract):
            raise InputError(
                f"{name} and {first} hold different draws. Take both from one extract, or pass "
                "their .values to pair them by position."
            )
        return slice(None) if (order < 0).any() else order


def _ensemble(name: str, values: Any, horizon: int) -> np.ndarray:
    """A driver on (member, horizon). Named dimensions decide which is which."""
    members = draws_first(name, _by_member(name, values, horizon))
    members = np.full((1, horizon), members) if np.ndim(values) == 0 else np.atleast_2d(members)
    if members.ndim != 2 or members.shape[1] < horizon or not members.size:
        raise InputError(f"The driver {name} needs a value for each member at {horizon} horizons.")
    if not np.isfinite(members[:, :horizon]).all():
        raise InputError(f"The driver {name} needs a finite value at each of {horizon} horizons.")
    return members[:, :horizon]


def _by_member(name: str, values: Any, horizon: int) -> Any:
    if isinstance(values, pd.Series | pd.DataFrame):
        axes = {str(axis.name or f"dim_{k}"): axis.to_numpy() for k, axis in enumerate(values.axes)}
        values = xr.DataArray(values.to_numpy(), axes, list(axes))
    if not isinstance(values, xr.DataArray) or values.ndim == 0:
        return values
    values = along_draw(values) if draw_dimensions(values) else values
    time = _time_dimension(name, values)
    if time is None:
        return np.repeat(values.values.reshape(-1, 1), horizon, axis=1)
    others = [each for each in values.dims if each != time]
    if sum(values.sizes[each] > 1 for each in others) > 1:
        raise InputError(f"The driver {name} has {values.dims}. Select all but member and horizon.")
    if time in values.indexes and (time == "horizon" or values[time].dtype.kind in "Mm"):
        values = values.sortby(time)
        steps = values[time].values[:horizon]
        if steps.dtype.kind in "iuf" and (steps[0] not in (0, 1) or (np.diff(steps) != 1).any()):
            raise InputError(f"The driver {name} has horizons {steps}, not 1 to {horizon}.")
    return values.transpose(*others, time).values.reshape(-1, values.sizes[time])


def _time_dimension(name: str, values: xr.DataArray) -> str | None:
    """The driver's time dimension, or None if it has only members."""
    names = [str(each) for each in values.dims]
    left = [n for n in names if not _MEMBER.fullmatch(n) and n != "draw"]
    timed = [n for n in left if _TIME.fullmatch(n) or values[n].dtype.kind in "Mm"]
    timed = [n for n in timed if values.sizes[n] > 1] or timed
    if len(timed) == 1:
        return timed[0]
    if len(left) <= 1 or names == ["dim_0", "dim_1"]:
        return left[-1] if left else None
    raise InputError(
        f"Which dimension of the driver {name} is time? It has {values.dims}: "
        "rename one to 'horizon'."
    )
