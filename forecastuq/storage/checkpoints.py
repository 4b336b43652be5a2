"""Finished sites of an unfinished run, from which it resumes."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from forecastuq.storage import netcdf
from forecastuq.storage.folder import flush


@dataclass(frozen=True)
class Checkpoints:
    """One file for each site, named by a hash of everything that its results depend on."""

    folder: Path

    def __contains__(self, key: str) -> bool:
        try:
            netcdf.opened(self._path(key)).close()
        except OSError:
            return False
        return True

    def put(self, key: str, site: xr.DataTree) -> None:
        self.folder.mkdir(exist_ok=True)
        unfinished = self._path(key).with_suffix(".partial")
        with netcdf.writing(unfinished) as writer:
            writer.add(site)
        flush(unfinished)
        unfinished.replace(self._path(key))

    def get(self, key: str) -> xr.DataTree:
        with netcdf.opened(self._path(key)) as file:
            return netcdf.read(file).load()

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.nc"
