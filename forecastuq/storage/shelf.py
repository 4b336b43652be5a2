"""A folder of files that hold one site each."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from forecastuq.storage import netcdf
from forecastuq.storage.encoding import Encoded
from forecastuq.storage.folder import flush
from forecastuq.storage.netcdf import Nodes, Place

Part = Nodes | Encoded | bytes | Path | Place
"""One site: in memory, ready to write, as the bytes of a file, in a file, or in part of one."""

_OURS = re.compile(r"[0-9a-f]{64}\.(nc|partial)")


@dataclass(frozen=True)
class Shelf:
    """Each file is named by a hash of all that it depends on, so none is ever changed.

    A run that was killed finds its finished sites here, and earlier results stay whole meanwhile.
    """

    folder: Path

    def path(self, key: str) -> Path:
        if not _OURS.fullmatch(name := f"{key}.nc"):
            raise OSError(f"{key!r} does not name a site's file")
        return self.folder / name

    def __contains__(self, key: str) -> bool:
        try:
            netcdf.opened(self.path(key)).close()
        except (OSError, ValueError):
            return False
        return True

    def put(self, key: str, part: Part) -> None:
        if part == (path := self.path(key)):
            return
        self.folder.mkdir(exist_ok=True)
        unfinished = path.with_suffix(".partial")
        unfinished.write_bytes(as_bytes(part))
        flush(unfinished)
        unfinished.replace(path)

    def keep_only(self, keys: set[str]) -> None:
        """Delete our other files, and the folder if that empties it."""
        for file in self.folder.glob("*"):
            if _OURS.fullmatch(file.name) and file.name.removesuffix(".nc") not in keys:
                file.unlink()
        with suppress(OSError):
            self.folder.rmdir()


def as_bytes(part: Part) -> bytes:
    if isinstance(part, Path):
        return part.read_bytes()
    return part if isinstance(part, bytes) else netcdf.image(as_writable(part))


def as_writable(part: Part, skip: tuple[str, ...] = ()) -> Nodes | Encoded:
    return part if isinstance(part, Encoded) else as_nodes(part, skip)


def as_nodes(part: Part, skip: tuple[str, ...] = ()) -> Nodes:
    """A site's groups, less those named in `skip`, which saves the time to read them."""
    if isinstance(part, dict):
        return {
            path: group for path, group in part.items() if set(path.split("/")).isdisjoint(skip)
        }
    if isinstance(part, Place):
        return part.read(skip)
    return netcdf.read(netcdf.opened(as_bytes(part)), skip)
