"""A site of a large run, whose groups are read from disk when they are first used."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from forecastuq.core.schema import TABLES, Group
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.printing import Result
from forecastuq.storage.results import dataset_to_table, site_table

Reader = Callable[[tuple[str, ...]], Nodes]
"""Gives a site's groups, less those named."""


class LazySite(Result):
    """A node that starts with only its attributes. xarray has lazy arrays, but no lazy groups.

    xarray reaches a node's groups through `children`, except to iterate over the node, to test its
    truth and to replace its dataset. Each of those four reads the site first.
    """

    __slots__ = ("_reader",)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._reader: Reader | None = None
        super().__init__(*args, **kwargs)

    def read_with(self, reader: Reader) -> None:
        """Set the reader. The node must be in its tree, because attaching it would read it."""
        self._reader = reader

    def table(self, name: str) -> pd.DataFrame:
        """One table, read without the rest of the site."""
        if self._reader is None:
            return site_table(self, name)
        others = (Group.MODELS, Group.OBSERVED, Group.ISSUED, Group.SAMPLES, *TABLES)
        return dataset_to_table(self._reader(tuple(set(others) - {name})).get(name))

    def _read_children(self) -> Mapping[str, Any]:
        self._read()
        return super().children

    children = Result.children.getter(_read_children)  # type: ignore[attr-defined]

    def __iter__(self) -> Iterator[str]:
        self._read()
        return super().__iter__()

    def __bool__(self) -> bool:
        self._read()
        return super().__bool__()

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            self._read()
        super().__setattr__(name, value)

    def _read(self) -> None:
        if self._reader is not None:
            site, self._reader = Result.from_dict(self._reader(())), None
            self.children = dict(site.children)
