"""Tell whether today's data go on from those that a folder's forecasts were issued for."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.data import site_key, unit_factor
from forecastuq.data.timeline import Timeline
from forecastuq.storage.results import dataset_to_table
from forecastuq.storage.samples import samples_in

_LEAST_TO_TELL = 3
_ROUNDING = 0.01


def check_quantity(out: Path, before: schema.Archive, now: schema.Series) -> None:
    """Refuse another variable, or other units."""
    if before.units and now.units and unit_factor(now.units, before.units) != 1:
        raise InputError(
            f"{out} holds forecasts of {before.variable!r} in {before.units}, and these data are "
            f"in {now.units}. Convert them, or give another --out."
        )
    if before.variable and before.variable.casefold() != now.name.casefold():
        raise InputError(
            f"{out} holds an archive of issued forecasts of {before.variable!r}, which this run "
            "would spoil. Give it another --out."
        )


def check_site(out: Path, seen: Sequence[xr.Dataset], line: Timeline) -> None:
    """Refuse another cadence, or samples that are mostly not those in each copy of the record."""
    (name,), cadence = line.sites, schema.Series(seen[0]).cadence
    if cadence != line.cadence:
        raise InputError(
            f"{out} holds forecasts for {name} with a step of a {cadence}, and these data have one "
            f"of a {line.cadence}. Set --cadence {cadence}, or give another --out."
        )
    if any(agree(each, line) is False for each in seen):
        raise InputError(
            f"The samples of {name} are mostly not those that the forecasts in {out} were issued "
            "for. They may be another lake's, or in other units. Give them another --out."
        )


def respelt(departed: Mapping[str, xr.Dataset], arrived: Mapping[str, Timeline]) -> dict[str, str]:
    """Find the renamed sites, by spelling or by shared samples: each new name's old one."""
    spellings = {site_key(name): name for name in departed}
    holders: dict[tuple, set[str]] = {}
    for name, seen in departed.items():
        for sample in _telling(_by_date(dataset_to_table(seen))).items():
            holders.setdefault(sample, set()).add(name)
    found: dict[str, str] = {}
    for name, line in arrived.items():
        sharing = (holders.get(sample, ()) for sample in _by_date(samples_in(line)).items())
        likeliest = pd.Series([old for names in sharing for old in sorted(names)]).mode()
        candidates = [old for old in likeliest if agree(departed[old], line)]
        for old in (spellings.get(site_key(name)), *candidates):
            if old is not None and name not in found and old not in found.values():
                found[name] = old
    return found


def agree(seen: xr.Dataset, line: Timeline) -> bool | None:
    """Whether most earlier samples within the span of today's are among them, if that is clear."""
    before, now = _by_date(dataset_to_table(seen)), _by_date(samples_in(line))
    if len(before) and now.index.max() < before.index.min():
        return False
    shared = _telling(before[now.index.min() : now.index.max()])
    same = np.isclose(shared, now.reindex(shared.index), rtol=_ROUNDING, atol=0)
    if 2 * same.sum() > len(same):
        return True
    return False if len(same) >= _LEAST_TO_TELL else None


def _by_date(samples: pd.DataFrame) -> pd.Series:
    return samples.drop_duplicates("date").set_index("date")["value"].sort_index()


def _telling(values: pd.Series) -> pd.Series:
    """The values but for the commonest. Any two lakes agree on their zeros and non-detects."""
    repeats = values.map(values.value_counts())
    others = values[(repeats == 1) | (repeats < repeats.max())]
    return others if len(others) else values
