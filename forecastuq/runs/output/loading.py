"""Open anything that the package saves."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.schema import Group
from forecastuq.runs.output.thinning import restored
from forecastuq.storage import netcdf
from forecastuq.storage.lazy_site import LazySite
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.printing import Result
from forecastuq.storage.results import group_names
from forecastuq.storage.store import RESULTS, ResultsFile

_BLOOM = "bloom.nc"


def opened(path: str | Path) -> xr.DataTree | xr.Dataset:
    """Load a run, a fit, a forecast, a series or an expansion from a file or folder."""
    path = Path(path)
    if path.is_dir():
        only_bloom = (path / _BLOOM).is_file() and not (path / RESULTS).exists()
        path /= _BLOOM if only_bloom else RESULTS
    return _single(path) if path.is_file() and not _has_sites(path) else opened_run(path)


def opened_run(path: str | Path) -> xr.DataTree:
    """Load a hindcast or an issued forecast. The sites of a large one are read lazily."""
    stored = ResultsFile(path, in_memory=True)
    settings = schema.Run(stored).settings

    def site(name: str, skip: tuple[str, ...] = ()) -> Nodes:
        return restored(stored.nodes(name, skip), settings)

    if not stored.split:
        return as_run(stored.top(), {name: site(name) for name in stored.names})
    run, groups = Result.from_dict(stored.top()), group_names(stored.names)
    stubs = {
        groups[name]: LazySite(xr.Dataset(attrs=attrs)) for name, attrs in stored.about.items()
    }
    run[Group.SITES] = Result(children=stubs)
    for name, stub in zip(stored.names, run.children[Group.SITES].children.values(), strict=True):
        assert isinstance(stub, LazySite)
        stub.read_with(partial(site, name))
    return run


def as_run(top: Nodes, sites: dict[str, Nodes]) -> xr.DataTree:
    """Join a run's top groups and its sites into one tree."""
    nodes = dict(top)
    for name, group in group_names(sites).items():
        at = f"{Group.SITES}/{group}"
        nodes |= {f"{at}/{path}".removesuffix("/."): each for path, each in sites[name].items()}
    return Result.from_dict(nodes)


def _has_sites(path: Path) -> bool:
    with suppress(OSError, KeyError, RuntimeError), h5py.File(path, "r") as file:
        return Group.SITES in file or Group.INDEX in file
    return True  # the reader of runs says what is wrong with it


def _single(path: Path) -> xr.DataTree | xr.Dataset:
    try:
        tree = netcdf.read_by_xarray(path)
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} is damaged or is not a forecastuq result ({error}).") from error
    if (version := schema.Saved(tree).format_version) > schema.FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a newer forecastuq. Upgrade.")
    if (version and tree.children) or Group.PREDICTIONS in tree.children:
        return Result.from_dict(netcdf.nodes_of(tree))
    series, chaos = {"value", "step_date"}, {"mean", "sd", "input"}
    if not tree.children and any(names <= set(tree.variables) for names in (series, chaos)):
        return tree.to_dataset()
    raise InputError(f"{path} is not a forecastuq result: no known format version.")
