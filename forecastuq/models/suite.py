"""Models by name, and the default suite."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.settings import Settings
from forecastuq.models.adaptive import Adaptive
from forecastuq.models.declarations import observation_named
from forecastuq.models.model import StateSpace
from forecastuq.models.named import Climatology, LinearModel, MultiSite, Seasonal, Switching

COMBINATIONS = ("Ensemble", "Stacked")
BASELINES = ("Climatology", "RW")
JOINT_BY_DEFAULT = range(2, 11)
"""More sites than this in one file are taken for separate lakes."""


@dataclass(frozen=True)
class Suite:
    """The models of a run, grouped by their role in it."""

    members: tuple[StateSpace, ...]
    combinations: tuple[str, ...] = ()
    baselines: tuple[StateSpace, ...] = ()
    """Run only so that skill can be scored against them."""
    fit_only: tuple[StateSpace, ...] = ()
    leader: str | None = None
    """The model that is to be the headline wherever it can be fitted."""

    @property
    def models(self) -> tuple[StateSpace, ...]:
        """Every model that is fitted."""
        return (*self.members, *self.baselines, *self.fit_only)

    @property
    def reported(self) -> list[str]:
        """The models that appear in the tables of forecasts and scores."""
        return [model.name for model in self.members] + list(self.combinations)

    def headline(self, fitted: Collection[str]) -> str:
        """Choose the main forecast's model, among those that could forecast at a site."""
        ranked = self.leader, *reversed(self.combinations), *self.reported
        return next(name for name in ranked if name is not None and name in fitted)


def built_in(drivers: Sequence[str]) -> dict[str, StateSpace]:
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
        MultiSite(drivers=drivers),
        Switching(drivers=drivers),
        Adaptive(drivers=drivers),
    ]
    return {model.name: model for model in models}


def choose_suite(
    wanted: Sequence[str | StateSpace] | None,
    *,
    known: Mapping[str, StateSpace],
    drivers: Sequence[str],
    sites: int,
    fit_only: Sequence[str | StateSpace] = (),
    baselines: bool = True,
) -> Suite:
    """Resolve names. A combination asked for by itself brings the default suite with it."""

    def resolve(model: str | StateSpace) -> StateSpace:
        if isinstance(model, str) and model not in known:
            raise unknown("model", model, [*known, *COMBINATIONS])
        model = known[model] if isinstance(model, str) else model
        if not isinstance(model, StateSpace):
            raise InputError(f"Expected a model or its name, not {model!r:.80}.")
        return model if sites in JOINT_BY_DEFAULT else model.alone or model

    leader, wanted = None if wanted else "Adaptive", list(wanted or ["Stacked"])
    combinations = tuple(name for name in COMBINATIONS if name in wanted)
    members = [resolve(model) for model in wanted if model not in COMBINATIONS]
    if not members:
        default = ["Climatology", "RW", "BaseLM", *(["Linear"] if drivers else []), "Seasonal"]
        default += ["MultiSite"] * (sites in JOINT_BY_DEFAULT) + ["Adaptive"]
        members = [resolve(name) for name in default]
    extra = [resolve(model) for model in fit_only]
    names = [model.name for model in members]
    extra = [model for model in extra if model.name not in names]
    for name in names:
        if names.count(name) > 1 or name in COMBINATIONS:
            raise InputError(f"Two models are named {name!r}. Give each its own name.")
    names += [model.name for model in extra]
    missing = [known[name] for name in BASELINES if baselines and name not in names]
    return Suite(tuple(members), combinations, tuple(missing), tuple(extra), leader)


def observing(model: StateSpace, settings: Settings, *, effort: bool) -> StateSpace:
    """Give a model the run's observation model, unless it has one of its own.

    Values with an effort behind them are counts, and by default negative binomial ones.
    """
    name = settings.observation or ("negative_binomial" if effort else None)
    if name and model.observation is None:
        model = replace(model, observation=observation_named(name))
    if effort and not model.sampling.takes_effort:
        raise InputError(
            f"{model.name} would ignore --effort, which is for counts. Drop it, or use "
            "--observation poisson, negative_binomial or binomial."
        )
    return model


def natural_offset(models: Sequence[StateSpace]) -> float | None:
    """The offset before taking logs: half a count, if any model is of counts, else None."""
    return 0.5 if any(model.sampling.discrete for model in models) else None
