"""The names of all that is stored: attributes, groups and variables.

Each class of attributes wraps whatever holds them, and gives them with their types. A file can
hold only numbers and text, so `encode` stores a flag as 0 or 1, and a list or table as JSON.

>>> attrs = Series.encode(cadence="week", continuous=False, notes=["Read 12 rows."])
>>> attrs
{'cadence': 'week', 'continuous': 0, 'notes': '["Read 12 rows."]'}
>>> Series(attrs).continuous, Series(attrs).notes, Series(attrs).cautions
(False, ['Read 12 rows.'], [])
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final, Generic, TypeVar

from forecastuq.core.settings import Settings

FORMAT_VERSION: Final = 3
ARCHIVE_VERSION: Final = 2

T = TypeVar("T")


@dataclass
class Attribute(Generic[T]):
    """How one attribute is read and written. Where it is absent, `default` is read in its place."""

    read: Callable[[Any], T]
    write: Callable[[T], Any]
    default: Any = None

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, view: "Attributes", owner: type) -> T:
        if self.default is None:
            return self.read(view.raw[self._name])
        return self.read(view.raw.get(self._name, self.default))


def _text(default: str | None = None) -> Attribute[str]:
    return Attribute(str, str, default)


def _whole(default: int | None = None) -> Attribute[int]:
    return Attribute(int, int, default)


def _real() -> Attribute[float]:
    return Attribute(float, float)


def _flag(default: int | None = None) -> Attribute[bool]:
    return Attribute(bool, int, default)


def _json(empty: str) -> Attribute[Any]:
    return Attribute(
        lambda text: json.loads(text or empty),
        lambda value: "" if value is None else json.dumps(value, ensure_ascii=False),
        empty,
    )


def _settings() -> Attribute[Settings]:
    return Attribute(Settings.model_validate_json, Settings.model_dump_json, "{}")


class Attributes:
    """The attributes of a tree, a dataset or an array, or a dictionary of them."""

    def __init__(self, holder: Any) -> None:
        self.raw: dict[Any, Any] = getattr(holder, "attrs", holder)

    @classmethod
    def declared(cls) -> dict[str, Attribute]:
        members = (item for base in cls.__mro__ for item in vars(base).items())
        return {name: value for name, value in members if isinstance(value, Attribute)}

    @classmethod
    def encode(cls, **values: Any) -> dict[str, Any]:
        """Attributes as they are stored. A name that the class does not declare is a KeyError."""
        declared = cls.declared()
        return {name: declared[name].write(value) for name, value in values.items()}


class Series(Attributes):
    """Of a series, and of the group `observed_data`."""

    name = _text("value")
    units = _text("")
    cadence = _text()
    continuous = _flag()
    closed = _flag()
    usual_steps = _whole()
    start = _whole()
    as_of = _text("")
    effort = _text("")
    sensor = _text("")
    grids: Attribute[list[dict[str, Any]]] = _json("[]")
    calendar: Attribute[dict[str, Any] | None] = _json("null")
    recipes: Attribute[dict[str, dict[str, Any]]] = _json("{}")
    notes: Attribute[list[str]] = _json("[]")
    cautions: Attribute[list[str]] = _json("[]")
    left_out: Attribute[list[tuple[Any, str]]] = _json("[]")


class Ensemble(Attributes):
    """Of a forecast of the drivers."""

    issued = _text("")
    notes: Attribute[list[str]] = _json("[]")
    cautions: Attribute[list[str]] = _json("[]")


class Scaled(Attributes):
    """Of whatever holds values on a model's scale."""

    scale = _text("identity")
    offset: Attribute[float] = Attribute(float, float, 0.0)


class Saved(Attributes):
    """Of the top of a fit, a forecast or a run."""

    format_version = _whole(0)
    settings = _settings()
    converged = _flag(1)


class Keyed(Attributes):
    """Hashes of what a fit depends on, by which an update knows what has changed."""

    data_key = _text("")
    model_key = _text("")
    settings_key = _text("")
    start = _text("")
    release = _text("")


class Single(Saved, Scaled, Keyed):
    """Of one model's fit, or of a forecast from it. `model` is None if it has a user's code."""

    name = _text("")
    model: Attribute[dict[str, Any] | None] = _json("null")
    sites: Attribute[list[str]] = _json("[]")
    refitted = _text("")
    weights_ess = _real()
    pareto_k = _real()


class Run(Saved):
    """Of a hindcast or an issued forecast, which `kind` tells apart."""

    kind = _text("")
    title = _text("")
    variable = _text()
    units = _text()
    cadence = _text()
    origin = _text()
    issued = _text("")
    seed = _whole()
    start = _whole()
    input_hash = _text()
    run_id = _text()
    posterior_site = _text("")
    posterior_model = _text("")
    versions: Attribute[dict[str, str]] = _json("{}")
    study: Attribute[dict[str, Any]] = _json("{}")
    files: Attribute[list[str]] = _json("[]")
    notes: Attribute[list[str]] = _json("[]")
    skipped: Attribute[dict[str, str]] = _json("{}")
    data_notes: Attribute[list[str]] = _json("[]")
    cautions: Attribute[list[str]] = _json("[]")
    left_out: Attribute[list[tuple[Any, str]]] = _json("[]")


class Site(Scaled):
    """Of a run's site. One that is only an archive has no `headline`."""

    name = _text()
    headline = _text("")
    notes: Attribute[list[str]] = _json("[]")
    cautions: Attribute[list[str]] = _json("[]")
    inputs_key = _text("")
    """A hash of this run's data, models and settings for the site."""
    history_key = _text("")
    """A hash of those of every run so far."""


class Member(Keyed):
    """Of a model at a site. `role` is member, combination, baseline or fit_only."""

    name = _text()
    role = _text("")
    began: Attribute[tuple[int, int] | None] = _json("null")
    """Its first origin, as `reached` gives its last."""
    reached: Attribute[tuple[int, int] | None] = _json("null")
    """The season of its last origin, and the steps of it that were past."""
    sites: Attribute[list[str]] = _json("[]")
    model: Attribute[dict[str, Any] | None] = _json("null")


class Diagnosed(Attributes):
    """The worst of each of a sampler's diagnostics."""

    rhat = _real()
    ess_bulk = _real()
    ess_tail = _real()
    divergences = _whole()
    converged = _flag()


class Posterior(Diagnosed):
    """Of the group `posterior`."""

    centre = _real()
    spread = _real()
    observation_error_informed_by = _text("")


class Likelihood(Attributes):
    """Of the group `log_likelihood`: what each sample's density is conditional on."""

    given = _text()


class Calibrated(Diagnosed):
    """Of the group `calibration`: the season, and the steps of it, that NUTS had seen."""

    season = _whole()
    past = _whole()


class Predicted(Attributes):
    """Of the groups `predictions` and `forecast`."""

    counts = _flag(0)
    feedback = _flag(0)
    """Whether its simulated samples moved the inputs that follow samples."""
    outside_training: Attribute[list[str]] = _json("[]")
    """The what-if scenarios that left the range of the drivers that the model was fitted to."""
    cautions: Attribute[dict[str, str]] = _json("{}")
    """By driver, what to say of values so far outside its record that they were held back."""


class Thinned(Attributes):
    """Of a stored group that lacks some draws: each variable's dimensions, shape and type."""

    omitted: Attribute[dict[str, tuple[list[str], list[int], str]]] = _json("{}")


class Archive(Attributes):
    """Of the record of issued forecasts."""

    archive_version = _whole(0)
    variable = _text("")
    units = _text("")
    table_key = _text("")
    """A hash of the `archive.csv` that was written with it."""


class Group:
    """The groups of a tree. A table is a group too, with a variable on `ROW` for each column."""

    SITES: Final = "sites"
    MODELS: Final = "models"
    OBSERVED: Final = "observed_data"
    LAKE: Final = "lake"
    POSTERIOR: Final = "posterior"
    SAMPLE_STATS: Final = "sample_stats"
    LOG_LIKELIHOOD: Final = "log_likelihood"
    CALIBRATION: Final = "calibration"
    PREDICTIONS: Final = "predictions"
    FORECAST: Final = "forecast"
    EXPERIMENTS: Final = "experiments"
    WARM_UP: Final = "warm_up"
    ISSUED: Final = "issued"
    SAMPLES: Final = "samples"
    INDEX: Final = "index"
    EXPORTS: Final = "exports"


ROW: Final = "row"

TABLES: Final = (
    "forecasts",
    "hindcast",
    "scores",
    "track_record",
    "comparisons",
    "partition",
    "partition_by_state",
    "partition_by_name",
    "monitoring",
    "coefficients",
    "diagnostics",
    "archive",
    "alerts",
    "alert_archive",
    "alert_record",
    "reliability",
    "scenarios",
)

CELL_VARIABLES: Final = (
    *("value", "censored", "replicates", "spread", "log_spread", "date"),
    *("drivers", "known_from", "effort", "sensor", "sensor_date"),
)
"""Of a series, on site, season and step. `drivers` and `known_from` are on `driver` too."""

READING_VARIABLES: Final = ("readings", "readings_censored", "readings_effort")
"""Of a series whose visits have several samples, on `reading` too."""

FORECAST_VARIABLES: Final = {
    "mean": (),
    "sd": (),
    "observation_variance": (),
    "predictive_quantile": ("level",),
    "predictive_draws": ("draw",),
    "latent_quantile": ("quantile",),
    "scenario_mean": ("scenario",),
    "scenario_variance": ("scenario",),
    "scenario_quantile": ("scenario", "quantile"),
    "scenario_draws": ("scenario", "draw"),
    "batch_mean": ("scenario", "batch"),
    "batch_variance": ("scenario", "batch"),
    "taylor_variance": ("source",),
    "taylor_batch_variance": ("source", "batch"),
    # What knowing the level at the origin would remove. NaN where that level is the whole state.
    "level_variance": (),
    "level_batch_variance": ("batch",),
    # Of the largest sample up to each horizon. Results stored by 0.1 lack it.
    "running_max_quantile": ("level",),
    # Some far values of a sample, and the log score of each. Older results lack it.
    "tail_scores": ("tail_column", "tail_point"),
    # Only with alternative futures. The difference from the ordinary forecast is in data units.
    "what_if_quantile": ("what_if", "level"),
    "what_if_difference_quantile": ("what_if", "level"),
    # Only of a current forecast. A hindcast has the first two.
    "named_variance": ("input",),
    "named_batch_variance": ("input", "batch"),
    "sobol_variance": ("scenario",),
    "sobol_batch_variance": ("scenario", "batch"),
}
"""The variables of a forecast, and their dimensions after origin and horizon."""

_FORECAST: Final = (
    *FORECAST_VARIABLES,
    *("origin_season", "origin_step", "sampled", "weight"),
    *("refit", "weights_ess", "pareto_k", *Diagnosed.declared()),
)

VARIABLES: Final = {
    Group.OBSERVED: CELL_VARIABLES + READING_VARIABLES,
    Group.LAKE: CELL_VARIABLES + READING_VARIABLES,
    Group.PREDICTIONS: _FORECAST,
    Group.FORECAST: _FORECAST,
    Group.EXPERIMENTS: ("variance_ratio", "note"),
    Group.WARM_UP: ("predictive_quantile",),
    Group.CALIBRATION: ("parameters", "diverging", "checks", "paths", "second_site"),
    Group.ISSUED: (
        *("model", "origin", "target", "season", "step", "horizon", "issued", "rebuilt"),
        *("mean", "sd", "quantile", "running_max_quantile", "converged", "counts"),
        *("log", "offset", "threshold", "thresholds", "cost_loss", "interval"),
        *("tail_scores", "withdrawn", "data_key"),
    ),
    Group.LOG_LIKELIHOOD: ("observed",),
    Group.SAMPLES: ("date", "value"),
    Group.INDEX: ("group", "attrs"),
    Group.EXPORTS: ("json",),
}
"""What each group of a run may hold. A posterior's names are its model's, and its sampler's."""
