"""The attributes of a run, which say where its results came from."""

from collections.abc import Mapping
from datetime import date
from importlib.metadata import version
from typing import Any

from forecastuq import __version__, schema
from forecastuq.models.declarations import model_to_table
from forecastuq.seeds import digest
from forecastuq.workflow.run import Run

_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "xarray")


def labels(plan: Run) -> dict[str, Any]:
    """Those attributes of a run that are known before it starts."""
    series = schema.Series(plan.series)
    return schema.Run.encode(
        format_version=schema.FORMAT_VERSION,
        kind=plan.kind,
        variable=series.name,
        units=series.units,
        cadence=series.cadence,
        settings=plan.settings,
        seed=plan.settings.seed,
        start=series.start if plan.settings.start is None else plan.settings.start,
    )


def newest_origin(plan: Run) -> str:
    """The latest of the sites' origins."""
    lines = (site.line for site in plan.sites.values())
    return str(max(line.origin_date(line.now) for line in lines))


def attributes(
    plan: Run, about: Mapping[str, Any], *, converged: bool, earlier: str
) -> dict[str, Any]:
    """`about` says how the data were read, and `earlier` is the id of the run before."""
    series, study = schema.Series(plan.series), _study(plan, about)
    futures = [schema.Ensemble(array) for array in plan.futures.arrays]
    lines = (site.line for site in plan.sites.values())
    input_hash = digest(*(line.fingerprint(len(line.step)) for line in lines))
    attrs = labels(plan) | schema.Run.encode(
        origin=newest_origin(plan),
        title=study.pop("title", ""),
        converged=converged,
        input_hash=input_hash,
        run_id=digest(input_hash, study, earlier),
        versions={"forecastuq": __version__} | {name: version(name) for name in _PACKAGES},
        study=study,
        notes=plan.notes + plan.news,
        skipped=dict(sorted(plan.skipped.items())),
        data_notes=series.notes + [note for each in futures for note in each.notes],
        cautions=series.cautions + [caution for each in futures for caution in each.cautions],
        left_out=series.left_out,
    )
    if plan.kind == "forecast":
        attrs |= schema.Run.encode(issued=series.as_of or date.today().isoformat())
    return attrs


def _study(plan: Run, about: Mapping[str, Any]) -> dict[str, Any]:
    """The study file that would repeat the run."""
    suite, settings = plan.suite, plan.settings
    study = dict(about) | settings.model_dump(mode="json", exclude_defaults=True)
    study |= {"seed": settings.seed, "models": suite.reported}
    if len(starts := {site.start for site in plan.sites.values()}) == 1:
        study["start"] = starts.pop()
    study |= {"fit_only": [model.name for model in suite.fit_only]} if suite.fit_only else {}
    tables = {model.name: model_to_table(model) for model in (*suite.members, *suite.fit_only)}
    return study | {"model": {name: table for name, table in tables.items() if table}}
