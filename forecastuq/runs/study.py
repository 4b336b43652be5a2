"""Study files: the options, models and priors of a run, in TOML."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.options import declared, validated
from forecastuq.core.settings import OPTIONS, DataOptions, Settings, StudyOptions
from forecastuq.data import read_driver_ensemble, read_series
from forecastuq.models.declarations import model_from_table
from forecastuq.models.model import StateSpace
from forecastuq.priors import as_prior

_PATHS = ("data", "driver_file", "driver_ensemble")
_KEYS = {"from": "start", "scenario": "scenarios"}
_MAX_BYTES = 1_000_000


@dataclass(frozen=True)
class Study:
    """A study file with any overrides. `hindcast` and `issue_forecast` take it."""

    data: DataOptions
    settings: Settings
    contents: StudyOptions
    models: Mapping[str, StateSpace]
    """The models that the file defines."""

    def read(
        self, start: int | None = None, reader: Callable[..., xr.Dataset] = read_series
    ) -> xr.Dataset:
        """Read the study's data. `start` overrides its first season held out."""
        if self.contents.data is None:
            raise InputError("Name the data file, as an argument or with `data` in the study file.")
        start = self.settings.start if start is None else start
        return reader(self.contents.data, start=start, **self.data.model_dump())

    def options(self, series: xr.Dataset) -> dict[str, Any]:
        """The study as keyword arguments of `hindcast` or `issue_forecast`."""
        contents = self.contents
        names = contents.models or [name for name in self.models if name not in contents.fit_only]
        ensemble = contents.driver_ensemble
        scenarios = {"scenarios": contents.scenarios} if contents.scenarios else {}
        return (
            self.settings.model_dump(exclude_unset=True)
            | scenarios
            | {
                "models": [self.models.get(name, name) for name in names] or None,
                "fit_only": [self.models.get(name, name) for name in contents.fit_only],
                "priors": contents.priors,
                "jobs": contents.jobs,
                "scheduler": contents.scheduler,
                "driver_ensemble": ensemble and read_driver_ensemble(ensemble, series),
            }
        )

    @property
    def about(self) -> dict[str, Any]:
        """The title, data options and file names (without folders), to store with results."""
        given = self.contents.model_dump(include={"title", *_PATHS}, exclude_defaults=True)
        given |= self.data.model_dump(exclude_defaults=True)
        for name, each in self.contents.scenarios.items():
            given.setdefault("scenarios", {})[name] = each.name if isinstance(each, Path) else each
        return {key: value.name if key in _PATHS else value for key, value in given.items()}


def load_study(path: str | Path | None = None, **overrides: Any) -> Study:
    """Read a study file. Keywords override it, and one that is None is ignored.

    Paths in the file are relative to it. Nothing in it is ever evaluated.
    """
    given = {} if path is None else _read_toml(Path(path))
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if "models" in overrides:
        given.pop("fit_only", None)
    given |= overrides
    known = declared(*OPTIONS)
    for name in given.keys() - known:
        raise unknown(f"option in {Path(path or 'a study').name} named", name, known)
    data, settings, rest = (
        {k: v for k, v in given.items() if k in declared(kind)} for kind in OPTIONS
    )
    contents = validated(StudyOptions, rest)
    models = {name: model_from_table(name, table) for name, table in contents.model.items()}
    for model in models.values():
        model.prior_names()  # builds the model, which checks the names of its priors
    for prior in contents.priors.values():
        as_prior(prior)
    options = validated(DataOptions, data)
    used = [
        model
        for name, model in models.items()
        if not contents.models or name in contents.models + contents.fit_only
    ]
    drivers = dict.fromkeys([*options.drivers, *(name for model in used for name in model.drivers)])
    options = options.model_copy(update={"drivers": tuple(drivers)})
    return Study(options, validated(Settings, settings), contents, models)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        if len(raw) > _MAX_BYTES:
            raise InputError(f"The study file {path} is over {_MAX_BYTES:,} bytes.")
        table = tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"Cannot read the study file {path}: {error.strerror}.") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The study file {path} is not valid TOML in UTF-8: {error}.") from None
    # A key may be spelt as its flag is.
    table = {_KEYS.get(key, key.replace("-", "_")): value for key, value in table.items()}
    if isinstance(table.get("scenarios"), dict):
        table["scenarios"] = {
            name: path.parent / each if isinstance(each, str) else each
            for name, each in table["scenarios"].items()
        }
    return table | {
        key: path.parent / table[key] for key in _PATHS if isinstance(table.get(key), str)
    }


def bundled(name: str) -> Path:
    """A file of `data/` or `models/`, in an installed package or in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "bundled" / name
    return installed if installed.exists() else package.parent / name
