"""Find the sites, models and tables in a tree of results."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError, unknown
from forecastuq.core.schema import ROW, Group


def group_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct name, safe for a group or a file, for each of the user's names.

    >>> group_names(["a/b", "a b", "=x"])
    {'a/b': 'a_b', 'a b': 'a_b_2', '=x': '_x'}
    """
    found: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        stem = safe = re.sub(r"^\W|[^\w+.-]+", "_", name)[:60] or "_"
        copies = 1
        while safe in taken:
            copies += 1
            safe = f"{stem}_{copies}"
        found[name] = safe
        taken.add(safe)
    return found


def named(parent: xr.DataTree) -> dict[str, xr.DataTree]:
    """The sites, or a site's models, by the names that the user gave them."""
    return {schema.Site(child).name: child for child in parent.children.values()}


def models_of(site: xr.DataTree) -> dict[str, xr.DataTree]:
    """A site's models by name. A site that is only an archive has none."""
    return named(site.children[Group.MODELS]) if Group.MODELS in site.children else {}


def sites_with_models(run: xr.DataTree) -> dict[str, xr.DataTree]:
    """A run's sites by name, but for those that are only an archive."""
    sites = named(run.children[Group.SITES])
    return {name: site for name, site in sites.items() if schema.Site(site).headline}


def pick(kind: str, choices: dict[str, Any], name: str | None) -> Any:
    """The site or model with this name, which may be left out if there is only one."""
    if name is None and len(choices) != 1:
        raise InputError(f"Say which {kind} with {kind}=…: {', '.join(list(choices)[:20])}.")
    if name is not None and name not in choices:
        raise unknown(kind, name, choices)
    return choices[next(iter(choices)) if name is None else name]


def table_to_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A table as a group, with one variable for each column."""
    columns = {name: column.to_numpy() for name, column in table.items()}
    # Text would otherwise be searched for dates, which takes longer than all the rest.
    return xr.Dataset(
        {k: xr.Variable(ROW, v, fastpath=v.dtype == object) for k, v in columns.items()}
    )


def dataset_to_table(group: xr.Dataset | xr.DataTree | None) -> pd.DataFrame:
    """The inverse of `table_to_dataset`. A group that is not there is an empty table."""
    columns = {} if group is None else group.variables
    return pd.DataFrame({key: v.values for key, v in columns.items() if v.dims == (ROW,)})


def site_table(site: xr.DataTree, name: str) -> pd.DataFrame:
    """One of a site's tables. It is empty if the site has none of that name."""
    return dataset_to_table(site.children.get(name))


def groups_by_model(site: Mapping[str, xr.Dataset]) -> dict[str, dict[str, xr.Dataset]]:
    """Each model's groups, from a site's datasets by path. Its attributes are under "."."""
    found: dict[str, dict[str, xr.Dataset]] = {}
    for path, group in site.items():
        top, *rest = path.split("/")
        if top == Group.MODELS and rest:
            name = schema.Member(site[f"{top}/{rest[0]}"]).name
            found.setdefault(name, {})["/".join(rest[1:]) or "."] = group
    return found
