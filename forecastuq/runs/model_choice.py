"""Which models a run fits, and with which observations and priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import Timeline
from forecastuq.models.model import StateSpace
from forecastuq.models.named import LinearModel
from forecastuq.models.own import Model
from forecastuq.models.suite import BASELINES, Suite, built_in, choose_suite, observing
from forecastuq.priors import Prior


def resolve_models(
    models: Sequence[str | StateSpace] | None,
    fit_only: Sequence[str | StateSpace],
    priors: Mapping[str, Prior],
    settings: Settings,
    lines: Sequence[Timeline],
    *,
    sites: int,
) -> Suite:
    """Choose the models of a run. `sites` is how many a joint model would be fitted to."""
    drivers, effort = lines[0].driver_names, any(np.isfinite(line.effort).any() for line in lines)
    suite = choose_suite(
        models,
        known=built_in(drivers),
        drivers=drivers,
        sites=sites,
        fit_only=fit_only,
        baselines=settings.baselines,
    )
    if settings.observation and all(model.observation for model in suite.members):
        raise InputError("Every model has an observation of its own, so drop --observation.")
    if any(np.isfinite(line.sensor).any() for line in lines) and not any(
        model.takes_parts and model.name not in BASELINES for model in suite.members
    ):
        raise InputError(
            "None of these models reads --sensor. Add one that does, such as Seasonal."
        )

    def prepared(
        models: Sequence[StateSpace], shared: Mapping[str, Prior]
    ) -> tuple[StateSpace, ...]:
        return tuple(_with_priors(observing(m, settings, effort=effort), shared) for m in models)

    suite = replace(
        suite,
        members=prepared(suite.members, priors),
        fit_only=prepared(suite.fit_only, priors),
        baselines=prepared(suite.baselines, {}),
    )
    fitted = (*suite.members, *suite.fit_only)
    for name in {name for model in fitted for name in model.inputs} - set(drivers):
        raise unknown("driver", name, drivers)
    if priors:
        _check_names(priors, fitted, drivers)
    return suite


def _with_priors(model: StateSpace, priors: Mapping[str, Prior]) -> StateSpace:
    """Give a model those of the shared priors that it has no prior of its own for."""
    names = set() if isinstance(model, Model) else model.prior_names()
    if not (shared := {name: prior for name, prior in priors.items() if name in names}):
        return model
    model = replace(model, priors=shared | dict(model.priors))
    model.prior_names()  # building the model checks its priors
    return model


def _check_names(
    priors: Mapping[str, Prior], fitted: Sequence[StateSpace], drivers: Sequence[str]
) -> None:
    """Refuse a prior whose name is no parameter of any built-in or given model."""
    widest = LinearModel(year_effect=True, drivers=drivers, squared=drivers)
    models = [*(m for m in fitted if not isinstance(m, Model)), *built_in(drivers).values(), widest]
    known = {name for model in models for name in model.prior_names()}
    for name in priors.keys() - known - {"beta", "sd_driver"}:
        raise unknown("parameter", name, sorted(known))


def sample_notes(suite: Suite, line: Timeline, scale: Scale) -> list[str]:
    """Notes on how the models treat a site's censored, negative or fractional samples."""
    notes = []
    if censored := int(np.count_nonzero(line.censored)):
        halving = [model.name for model in suite.members if not model.sampling.censors]
        notes.append(
            f"{censored} samples beyond a detection limit are fitted and scored as censored."
            + (f" In {', '.join(halving)}, non-detects enter at half the limit." if halving else "")
        )
    if scale.log and (negative := int((line.value < 0).sum())):
        notes.append(f"{negative} negative readings count as zero on the log scale.")
    counting = [model.name for model in suite.members if model.sampling.discrete]
    if counting and (broken := int((line.readings % 1 > 0).sum())):
        notes.append(f"In {', '.join(counting)}, {broken} values are rounded to whole counts.")
    return notes
