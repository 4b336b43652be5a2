"""A run, and the plan for each of its sites."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data import count, listing
from forecastuq.data.timeline import Timeline
from forecastuq.models.suite import Suite
from forecastuq.report import SiteSummary
from forecastuq.runs.given_futures import Futures
from forecastuq.runs.output.site_result import SiteResult
from forecastuq.storage.site_files import SiteData

Kind = Literal["hindcast", "forecast"]

Progress = Callable[[float, str], None]
"""Called with the share of the run that is done, and the model or site that has just finished."""


@dataclass(frozen=True)
class SitePlan:
    """All that is needed to make one site's results, on any machine."""

    name: str
    kind: Kind
    suite: Suite
    settings: Settings
    fingerprints: dict[str, str]
    """A hash of each model."""
    key: str
    """A hash of everything in this run that the site's results depend on."""

    series: xr.Dataset
    line: Timeline
    lake: Timeline | None
    """The sites that the joint models are fitted to, if this is one of them."""
    shared_series: xr.Dataset
    shared_line: Timeline
    """Every site whose samples are used: this one, its lake, and any second site."""
    futures: Futures
    scale: Scale
    start: int
    """The first season held out."""
    origins: np.ndarray
    first: int
    """The first origin that is reported. Earlier ones only teach `Stacked` its weights."""

    stored: SiteData | None = None
    record: SiteData | None = None
    """Last week's results, and its archive. `history_key` is a hash of them."""
    history_key: str = ""
    thin: bool = False
    """Whether to leave out the draws that can be made again."""


@dataclass
class Run:
    """A hindcast or a forecast of every site: what is to be done, and what became of it."""

    kind: Kind
    suite: Suite
    settings: Settings
    series: xr.Dataset
    futures: Futures
    sites: dict[str, SitePlan] = field(default_factory=dict)
    about: Mapping[str, Any] = field(default_factory=dict)
    """How the data were read."""

    jobs: int = 1
    scheduler: Any = None
    progress: Progress | None = None

    skipped: dict[str, str] = field(default_factory=dict)
    """Why each site that has no results has none."""
    failed: dict[str, Exception] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    resumed: int = 0
    """How many sites an interrupted run had finished."""
    attrs: dict[str, Any] = field(default_factory=dict)
    summaries: list[SiteSummary] = field(default_factory=list)
    """Those of the sites. Like `attrs`, they are set when the run is written to a folder."""
    _news: dict[str, dict[str, None]] = field(default_factory=dict)

    @property
    def news(self) -> list[str]:
        """Which models' stored fits were reweighted, and which were refitted and why."""
        return [f"{what} ({listing(models, 8)})." for what, models in self._news.items()]

    @property
    def printed_notes(self) -> list[str]:
        """The stored notes, and one on any interruption, which leaves no trace in the files."""
        resumed = f"Resumed an interrupted run, with {count(self.resumed, 'site')} already done."
        return [resumed] * bool(self.resumed) + schema.Run(self.attrs).notes

    def enter(self, name: str, result: SiteResult | Exception) -> SiteResult | None:
        """Note a site's result. A failure must not cost the other lakes their forecast."""
        if isinstance(result, InputError):
            self.skipped[name] = result.message
        elif isinstance(result, Exception):
            self.failed[name] = result
            self.skipped[name] = f"It failed with {type(result).__name__}: {result}"
        else:
            for model, what in result.news.items():
                self._news.setdefault(what, {})[model] = None
            return result
        return None

    def give_up(self) -> Exception:
        """The error of a run in which no site has results."""
        reasons = [f"{name}: {why}" for name, why in self.skipped.items()]
        refusal = InputError("No site could be forecast. " + " ".join(reasons[:5]))
        return next(iter(self.failed.values()), refusal)
