"""The attributes of a run, which say where its results came from."""

from collections.abc import Mapping
from datetime import date
from importlib.metadata import version
from typing import Any

from forecastuq import __version__, schema
from forecastuq.models.declarations import model_to_table
from forecastuq.seeds import digest
from forecastuq.workflow.plan import Plan
from forecastuq.workflow.run import Log

_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "xarray")


def labels(plan: Plan) -> dict[str, Any]:
    """Those attributes of a run that are known before it starts."""
    series, orders = schema.Series(plan.series), plan.orders
    return schema.Run.encode(
        format_version=schema.FORMAT_VERSION,
        kind=orders.kind,
        variable=series.name,
        units=series.units,
        cadence=series.cadence,
        settings=orders.settings,
        seed=orders.settings.seed,
        start=series.start if orders.settings.start is None else orders.settings.start,
    )


def newest_origin(plan: Plan) -> str:
    """The latest of the sites' origins."""
    lines = (site.own.line for site in plan.sites.values())
    return str(max(line.origin_date(line.now) for line in lines))


def attributes(
    plan: Plan, about: Mapping[str, Any], log: Log, *, converged: bool, earlier: str
) -> dict[str, Any]:
    """`about` says how the data were read, and `earlier` is the id of the run before."""
    series, study = schema.Series(plan.series), _study(plan, about)
    futures = [schema.Ensemble(array) for array in plan.futures.arrays]
    lines = (site.own.line for site in plan.sites.values())
    input_hash = digest(*(line.fingerprint(len(line.step)) for line in lines))
    attrs = labels(plan) | schema.Run.encode(
        origin=newest_origin(plan),
        title=study.pop("title", ""),
        converged=converged,
        input_hash=input_hash,
        run_id=digest(input_hash, study, earlier),
        versions={"forecastuq": __version__} | {name: version(name) for name in _PACKAGES},
        study=study,
        notes=log.notes + log.news,
        skipped=dict(sorted(log.skipped.items())),
        data_notes=series.notes + [note for each in futures for note in each.notes],
        cautions=series.cautions + [caution for each in futures for caution in each.cautions],
        left_out=series.left_out,
    )
    if plan.orders.kind == "forecast":
        attrs |= schema.Run.encode(issued=series.as_of or date.today().isoformat())
    return attrs


def _study(plan: Plan, about: Mapping[str, Any]) -> dict[str, Any]:
    """The study file that would repeat the run."""
    suite, settings = plan.orders.suite, plan.orders.settings
    study = dict(about) | settings.model_dump(mode="json", exclude_defaults=True)
    study |= {"seed": settings.seed, "models": suite.reported}
    if len(starts := {site.frame.start for site in plan.sites.values()}) == 1:
        study["start"] = starts.pop()
    study |= {"fit_only": [model.name for model in suite.fit_only]} if suite.fit_only else {}
    tables = {model.name: model_to_table(model) for model in (*suite.members, *suite.fit_only)}
    return study | {"model": {name: table for name, table in tables.items() if table}}
