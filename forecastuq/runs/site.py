"""One site's results, from its plan to its files."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.scale import scale_cautions
from forecastuq.core.schema import Group
from forecastuq.forecasting.predictions import joined_attrs
from forecastuq.forecasting.verification import issued
from forecastuq.models.suite import Suite
from forecastuq.runs.mixtures import Groups, mixture, warm_up_aside
from forecastuq.runs.model_choice import sample_notes
from forecastuq.runs.output.site_result import SiteResult
from forecastuq.runs.run import SitePlan
from forecastuq.runs.site_tasks import Done, last_week, model_attrs, model_groups, site_tasks
from forecastuq.runs.tables import with_tables
from forecastuq.runs.tasks import Task, TaskResult, perform
from forecastuq.storage.archive.record import SiteArchive
from forecastuq.storage.archive.updating import amended
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.results import group_names, site_table
from forecastuq.storage.site_files import as_nodes

Pack = Callable[[xr.DataTree, dict[str, str], bool], SiteResult]
"""Takes a site's results, what became of each model's stored fit, and whether NUTS was run."""


def make_site(site: SitePlan, pack: Pack, done: Done = ()) -> SiteResult:
    """Fit, forecast, combine and score at one site. Its tasks may have been `done` elsewhere."""
    done = done or [(task, perform(task)) for task in site_tasks(site)]
    by_model = {
        model.name: own
        for model in site.suite.models
        if (own := [(task, result) for task, result in done if task.name == model.name])
    }
    models = _with_mixtures(site, by_model)
    archive = _archive(site, models) if site.kind == "forecast" else None
    about = {name: model_attrs(site, own[-1][0]) for name, own in by_model.items()}
    tree = with_tables(
        _tree(site, about, models, archive.groups() if archive else {}), site.settings
    )
    notes, cautions = _notes(site, by_model, tree), _cautions(site) + _beyond_models(site, models)
    if archive:
        notes, cautions = [*notes, *archive.notes], [*cautions, *archive.cautions]
    tree.attrs |= schema.Site.encode(
        notes=notes,
        cautions=cautions,
        inputs_key=site.key,
        history_key=site.history_key,
    )
    news = {name: what for name, own in by_model.items() if (what := _news(*own[-1]))}
    return pack(tree, news, any(result.refits for _, result in done))


def _news(task: Task, result: TaskResult) -> str:
    """What became of a model's stored fit, given its last task."""
    if result.refusal or not (task.refit_reason or task.resume):
        return ""
    if task.refit_reason or result.refits:
        return f"Refitted, because {task.refit_reason or result.refits[-1]}"
    return "Updated the stored fit by reweighting"


def _refusals(done: Done) -> list[str]:
    return list(dict.fromkeys(result.refusal for _, result in done if result.refusal))


def _roles(suite: Suite) -> dict[str, str]:
    return (
        {model.name: "member" for model in suite.members}
        | dict.fromkeys(suite.combinations, "combination")
        | {model.name: "baseline" for model in suite.baselines}
        | {model.name: "fit_only" for model in suite.fit_only}
    )


def _with_mixtures(site: SitePlan, by_model: Mapping[str, Done]) -> dict[str, Groups]:
    """Each model's groups. Raises InputError if no model could forecast at the site."""
    line, roles = site.line, _roles(site.suite)
    kept = any(task.kept for done in by_model.values() for task, _ in done)
    stored = last_week(site, but=(Group.CALIBRATION,)) if kept else {}
    made = {name: model_groups(done, line, stored.get(name, {})) for name, done in by_model.items()}
    models = {name: groups for name, groups in made.items() if groups}
    if "member" not in map(roles.get, models):
        tried = [each for name in by_model if roles[name] == "member" for each in by_model[name]]
        raise InputError(" ".join(_refusals(tried)) or "It has too little training data.")
    dates = np.array([line.origin_date(origin) for origin in site.origins], dtype="M8[ns]")
    first = line.origin_date(site.first)
    models = {name: warm_up_aside(_at(groups, dates), first) for name, groups in models.items()}
    members = {model: groups for model, groups in models.items() if roles[model] == "member"}
    for name in site.suite.combinations:
        models[name] = mixture(name, members, line, site.scale, thin=site.thin)
    return {model: models[model] for model in roles if model in models}


def _at(groups: Groups, origins: np.ndarray) -> Groups:
    """Keep the forecasts from these dates. A joint model also has those of other sites."""
    past = groups.get(Group.PREDICTIONS)
    if past is None or (wanted := np.isin(past["origin"].values, origins)).all():
        return groups
    return groups | {Group.PREDICTIONS: past.isel(origin=wanted)}


def _archive(site: SitePlan, models: Mapping[str, Groups]) -> SiteArchive:
    reported = [name for name in site.suite.reported if name in models]
    return amended(
        {} if site.record is None else as_nodes(site.record),
        [issued(models[name][Group.FORECAST], name) for name in reported],
        site.line,
        site.scale,
        site.settings,
        as_of=schema.Series(site.series).as_of,
    )


def _tree(
    site: SitePlan,
    about: Mapping[str, dict[str, Any]],
    models: Mapping[str, Groups],
    archive: Nodes,
) -> xr.DataTree:
    suite, roles = site.suite, _roles(site.suite)
    headline = suite.headline(models)
    attrs = schema.Site.encode(name=site.name, headline=headline) | site.scale.attrs
    nodes = {".": xr.Dataset(attrs=attrs), Group.OBSERVED: site.series}
    if len(site.shared_line.sites) > 1:
        nodes[Group.LAKE] = site.shared_series
    for model, group in group_names(models).items():
        path, labels = (
            f"{Group.MODELS}/{group}",
            schema.Member.encode(name=model, role=roles[model]),
        )
        nodes[path] = xr.Dataset(attrs=labels | about.get(model, {}))
        nodes |= {f"{path}/{kind}": models[model][kind] for kind in sorted(models[model])}
    return xr.DataTree.from_dict(nodes | archive)


def _cautions(site: SitePlan) -> list[str]:
    if site.kind != "forecast":
        return []
    try:
        return site.futures.doubts(site.line, site.suite.members, site.settings)
    except InputError as error:  # other sites have what this one lacks, or the run was refused
        return [f"{error.message} It was not used at this site."]


def _beyond_models(site: SitePlan, models: Mapping[str, Groups]) -> list[str]:
    """Cautions about the samples and drivers that the models could not take as they are."""
    kind = Group.FORECAST if site.kind == "forecast" else Group.PREDICTIONS
    said = joined_attrs([{}, *(groups[kind].attrs for groups in models.values() if kind in groups)])
    negative = scale_cautions(site.scale, site.line.value)
    return [*negative, *schema.Predicted(said).cautions.values()]


def _notes(site: SitePlan, by_model: Mapping[str, Done], tree: xr.DataTree) -> list[str]:
    """What a reader of this site's results should know."""
    suite, line, notes = site.suite, site.line, []
    diagnostics = site_table(tree, "diagnostics")
    for row in diagnostics[~diagnostics["converged"]].itertuples():
        notes.append(
            f"{row.model} did not converge (R-hat {row.rhat:.3f}, ESS "
            f"{min(row.ess_bulk, row.ess_tail):.0f}, {row.divergences} divergences)."
        )
    for name, done in by_model.items():
        _, last = done[-1]
        scope = "was left out" if last.refusal else "made no forecasts in some seasons"
        notes += [f"{name} {scope}: {why}" for why in _refusals(done)]
    notes += [
        f"{model.name} was left out: the site has too few samples before {site.start}, or "
        "no other is sampled on its schedule."
        for model in suite.members
        if model.joint and not (site.lake or model.alone)
    ]
    doubtful = site_table(tree, "coefficients")
    if len(doubtful) and len(doubtful := doubtful[doubtful["includes_zero"]]):
        pairs = zip(doubtful["model"], doubtful["parameter"], strict=True)
        listed = ", ".join(f"{name.removeprefix('beta_')} in {model}" for model, name in pairs)
        notes.append(f"The 95% interval of a driver's coefficient includes zero: {listed}.")
    asked = diagnostics[(diagnostics["role"] == "member") & (diagnostics["model"] != "Climatology")]
    if len(asked) and (asked["observation_error_informed_by"] == "").all():
        notes.append(
            "No replicates or second site inform observation error, so the split between it and "
            "process error is uncertain. Their sum, and so the forecast range, is much less so."
        )
    lake = site.lake or line
    if lake.varied_from > max(line.find(site.start), line.earliest_origin or 0):
        notes.append(
            f"The samples were all the same until {lake.visited[lake.varied_from - 1]}, so no "
            "forecast starts before then, and the models have seen little of how the value varies."
        )
    notes += sample_notes(suite, line, site.scale)
    if site.kind == "forecast":
        targets = line.targets(line.now, site.settings.horizon)
        if line.opens_season(line.now):
            notes.append("The season is over, so this forecast is for the start of the next one.")
        elif not line.continuous and line.step[targets[-1]] > line.steps:
            notes.append("This forecast runs past the usual end of sampling, where it is untested.")
    return notes
