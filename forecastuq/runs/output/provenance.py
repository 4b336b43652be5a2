"""The attributes of a run, which say where its results came from."""

from datetime import date
from importlib.metadata import version
from typing import Any

from forecastuq import __version__
from forecastuq.core import schema
from forecastuq.core.seeds import digest
from forecastuq.models.declarations import model_to_table
from forecastuq.runs.run import Run

_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "xarray")


def known_attributes(run: Run) -> dict[str, Any]:
    """The attributes of a run that are known before it starts."""
    series = schema.Series(run.series)
    return schema.Run.encode(
        format_version=schema.FORMAT_VERSION,
        kind=run.kind,
        variable=series.name,
        units=series.units,
        cadence=series.cadence,
        settings=run.settings,
        seed=run.settings.seed,
        start=series.start if run.settings.start is None else run.settings.start,
    )


def newest_origin(run: Run) -> str:
    """The latest of the sites' origins."""
    lines = (site.line for site in run.sites.values())
    return str(max(line.origin_date(line.now) for line in lines))


def attributes(run: Run, *, converged: bool, earlier: str) -> dict[str, Any]:
    """All the attributes of a finished run. `earlier` is the id of the run before."""
    series, study = schema.Series(run.series), _study(run)
    futures = [schema.Ensemble(array) for array in run.futures.arrays]
    lines = (site.line for site in run.sites.values())
    input_hash = digest(*(line.fingerprint(len(line.step)) for line in lines))
    attrs = known_attributes(run) | schema.Run.encode(
        origin=newest_origin(run),
        title=study.pop("title", ""),
        converged=converged,
        input_hash=input_hash,
        run_id=digest(input_hash, study, earlier),
        versions={"forecastuq": __version__} | {name: version(name) for name in _PACKAGES},
        study=study,
        notes=run.notes + run.news,
        skipped=dict(sorted(run.skipped.items())),
        data_notes=series.notes + [note for each in futures for note in each.notes],
        cautions=series.cautions + [caution for each in futures for caution in each.cautions],
        left_out=series.left_out,
    )
    if run.kind == "forecast":
        attrs |= schema.Run.encode(issued=series.as_of or date.today().isoformat())
    return attrs


def _study(run: Run) -> dict[str, Any]:
    """The study file that would repeat the run."""
    suite, settings = run.suite, run.settings
    study = dict(run.about) | settings.model_dump(mode="json", exclude_defaults=True)
    study |= {"seed": settings.seed, "models": suite.reported}
    if len(starts := {site.start for site in run.sites.values()}) == 1:
        study["start"] = starts.pop()
    study |= {"fit_only": [model.name for model in suite.fit_only]} if suite.fit_only else {}
    tables = {model.name: model_to_table(model) for model in (*suite.members, *suite.fit_only)}
    return study | {"model": {name: table for name, table in tables.items() if table}}
