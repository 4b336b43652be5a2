"""Models by name, the default suite, and built-in models as plain tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from pydantic import TypeAdapter, ValidationError

from forecastuq import observations
from forecastuq.errors import InputError, unknown
from forecastuq.models.family import Family, Training, prior_keys
from forecastuq.models.linear import LinearModel
from forecastuq.models.model import Model
from forecastuq.models.multisite import MultiSite
from forecastuq.models.seasonal import Climatology, Seasonal
from forecastuq.models.switching import Switching
from forecastuq.priors import to_table

Fittable = Model | Family

COMBINATIONS = ("Ensemble", "Stacked")
BASELINES = ("Climatology", "RW")
JOINT_BY_DEFAULT = range(2, 11)
"""More sites than this in one file are taken for separate lakes."""

_TYPES: dict[str, type[Family]] = {
    "linear": LinearModel,
    "climatology": Climatology,
    "seasonal": Seasonal,
    "multisite": MultiSite,
    "switching": Switching,
}


@dataclass(frozen=True)
class Suite:
    """The models of a run, by the part that they play."""

    members: tuple[Fittable, ...]
    combinations: tuple[str, ...] = ()
    baselines: tuple[Fittable, ...] = ()
    """Run only so that skill can be scored against them."""
    fit_only: tuple[Fittable, ...] = ()

    @property
    def reported(self) -> list[str]:
        """The models that appear in the tables of forecasts and scores."""
        return [model.name for model in self.members] + list(self.combinations)

    @property
    def headline(self) -> str:
        """The model whose forecast a manager reads."""
        return max(self.combinations, key=COMBINATIONS.index, default=self.members[0].name)


def built_in(drivers: Sequence[str]) -> dict[str, Family]:
    """Every model that can be asked for by name. A driver's name is `BaseLM` with that driver."""
    models = [
        *(LinearModel(driver, drivers=[driver]) for driver in drivers),
        LinearModel("RW", intercept=False, autocorrelation=False),
        LinearModel("OffsetRW", autocorrelation=False),
        LinearModel("AC", intercept=False),
        LinearModel("BaseLM"),
        LinearModel(drivers=drivers),
        Climatology(),
        Seasonal(drivers=drivers),
        MultiSite(),
        Switching(drivers=drivers),
    ]
    return {model.name: model for model in models}


def choose_suite(
    wanted: Sequence[str | Fittable] | None,
    *,
    known: Mapping[str, Family],
    drivers: Sequence[str],
    sites: int,
    fit_only: Sequence[str | Fittable] = (),
    baselines: bool = True,
) -> Suite:
    """Resolve names. A combination asked for by itself brings the default suite with it."""

    def resolve(model: str | Fittable) -> Fittable:
        if not isinstance(model, str):
            return model
        if model not in known:
            raise unknown("model", model, [*known, *COMBINATIONS])
        return known[model]

    wanted = list(wanted or ["Stacked"])
    combinations = tuple(name for name in COMBINATIONS if name in wanted)
    members = [resolve(model) for model in wanted if model not in COMBINATIONS]
    if not members:
        default = ["Climatology", "RW", "BaseLM", *(["Linear"] if drivers else []), "Seasonal"]
        members = [known[name] for name in default + ["MultiSite"] * (sites in JOINT_BY_DEFAULT)]
    extra = [resolve(model) for model in fit_only]
    names = [model.name for model in members]
    extra = [model for model in extra if model.name not in names]
    for name in names:
        if names.count(name) > 1 or name in COMBINATIONS:
            raise InputError(f"Two models are named {name!r}. Give each its own name.")
    names += [model.name for model in extra]
    missing = [known[name] for name in BASELINES if baselines and name not in names]
    return Suite(tuple(members), combinations, tuple(missing), tuple(extra))


def natural_offset(models: Sequence[Fittable]) -> float | None:
    """Half a count, if any of the models is of counts. Other data have no unit of their own."""
    own = (model.observation for model in models if isinstance(model, Model))
    return 0.5 if any(not isinstance(kind, observations.Normal) for kind in own) else None


def prior_names(model: Family) -> set[str]:
    """Every name under which a prior of this model can be set."""
    example = Training(0, 1, True, ("a", "b"), steps=52, continuous=False, completed_seasons=1)
    return {key for name in model.build(example).priors for key in prior_keys(name)}


def model_from_table(name: str, table: Mapping[str, Any]) -> Family:
    """Make a built-in model from its table in a study file."""
    options = dict(table)
    kind = str(options.pop("type", "linear"))
    if kind not in _TYPES:
        raise unknown("model type", kind, _TYPES)
    types: dict[str, Any] = {
        field.name: field.type for field in fields(_TYPES[kind]) if field.name != "name"
    }
    for key, given in options.items():
        if key not in types:
            raise unknown(f"option of a {kind} model named", key, types)
        try:
            TypeAdapter((types | {"priors": dict})[key]).validate_python(given, strict=True)
        except ValidationError as error:
            raise InputError(f"{key} of model {name}: {error.errors()[0]['msg']}.") from None
    return _TYPES[kind](name, **options)


def model_to_table(model: Family) -> dict[str, Any]:
    """The inverse of `model_from_table`."""
    kind = next(name for name, family in _TYPES.items() if type(model) is family)
    table = {field.name: getattr(model, field.name) for field in fields(model)[1:]}
    return table | {"type": kind, "priors": {k: to_table(v) for k, v in model.priors.items()}}
