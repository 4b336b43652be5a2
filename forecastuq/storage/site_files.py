"""Sites that are stored in a file each, in a folder beside `results.nc` or `archive.nc`.

A file is named by a hash of all that it depends on, so none is ever changed. A run that was killed
finds its finished sites among them, and earlier results stay whole meanwhile.
"""

import re
from contextlib import suppress
from pathlib import Path

from forecastuq.storage import netcdf
from forecastuq.storage.encoding import EncodedTree
from forecastuq.storage.folder import flush
from forecastuq.storage.netcdf import GroupAddress, Nodes

SiteData = Nodes | EncodedTree | bytes | Path | GroupAddress
"""One site: in memory, ready to write, as the bytes of a file, in a file, or in a file's group."""

_OURS = re.compile(r"[0-9a-f]{64}\.(nc|partial)")


def site_file(store: Path, key: str) -> Path:
    """The path of the site with a hash, given that of `results.nc` or `archive.nc`."""
    if not _OURS.fullmatch(name := f"{key}.nc"):
        raise OSError(f"{key!r} does not name a site's file")
    return store.with_suffix(".sites") / name


def is_intact(file: Path) -> bool:
    """Whether a site's file is there and undamaged."""
    try:
        netcdf.opened(file).close()
    except (OSError, ValueError):
        return False
    return True


def write_site_file(file: Path, site: SiteData) -> None:
    """Write a site's file atomically, unless the site is that file already."""
    if site == file:
        return
    file.parent.mkdir(exist_ok=True)
    unfinished = file.with_suffix(".partial")
    unfinished.write_bytes(as_bytes(site))
    flush(unfinished)
    unfinished.replace(file)


def prune_site_files(store: Path, keep: set[str]) -> None:
    """Delete a store's site files but those with some hashes, and their folder if it is empty."""
    folder = store.with_suffix(".sites")
    for file in folder.glob("*"):
        if _OURS.fullmatch(file.name) and file.name.removesuffix(".nc") not in keep:
            file.unlink()
    with suppress(OSError):
        folder.rmdir()


def as_bytes(site: SiteData) -> bytes:
    """A site as the bytes of a file."""
    if isinstance(site, Path):
        return site.read_bytes()
    return site if isinstance(site, bytes) else netcdf.image(as_writable(site))


def as_writable(site: SiteData, skip: tuple[str, ...] = ()) -> Nodes | EncodedTree:
    """A site in a form that `netcdf.Writer` takes."""
    return site if isinstance(site, EncodedTree) else as_nodes(site, skip)


def as_nodes(site: SiteData, skip: tuple[str, ...] = ()) -> Nodes:
    """A site's groups, less those named in `skip`, which saves the time to read them."""
    if isinstance(site, dict):
        return {
            path: group for path, group in site.items() if set(path.split("/")).isdisjoint(skip)
        }
    if isinstance(site, GroupAddress):
        return site.read(skip)
    return netcdf.read(netcdf.opened(as_bytes(site)), skip)
