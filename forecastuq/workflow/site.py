"""One site's results, from its plan to its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from forecastuq import schema
from forecastuq.errors import InputError
from forecastuq.forecasting.predictions import joined_attrs
from forecastuq.forecasting.verification import issued
from forecastuq.models.suite import COMBINATIONS, Suite
from forecastuq.scale import scale_cautions
from forecastuq.schema import Group
from forecastuq.storage.netcdf import Nodes
from forecastuq.storage.results import group_names, groups_by_model, site_table
from forecastuq.storage.shelf import Part, as_nodes
from forecastuq.workflow.lineup import sample_notes
from forecastuq.workflow.mixtures import Groups, mixture, warm_up_aside
from forecastuq.workflow.output.packing import Finished, Packing
from forecastuq.workflow.plan import SitePlan
from forecastuq.workflow.tables import with_tables
from forecastuq.workflow.tasks import perform
from forecastuq.workflow.tracks import Track, tracks_at
from forecastuq.workflow.weekly.archive import Amended, amended

NOT_CARRIED = (
    *(Group.POSTERIOR, Group.SAMPLE_STATS, Group.FORECAST, Group.EXPORTS),
    *(Group.LOG_LIKELIHOOD, Group.OBSERVED, Group.LAKE, Group.ISSUED, Group.SAMPLES),
    *schema.TABLES,
    *COMBINATIONS,
)
"""The groups of last week's results that this week's do not need."""

_PAST = (Group.PREDICTIONS, Group.WARM_UP)


@dataclass(frozen=True)
class Job:
    """A site to make, with last week's results and archive. A worker needs nothing else."""

    site: SitePlan
    packing: Packing
    history_key: str = ""
    stored: Part | None = None
    record: Part | None = None

    def tracks(self) -> list[Track]:
        fits = None if self.stored is None else self.last_week(but=_PAST)
        return tracks_at(self.site, fits, thin=self.packing.thin)

    def last_week(self, but: tuple[str, ...]) -> dict[str, Groups]:
        """Each model's stored groups. Fits are read apart from forecasts, which take longer."""
        return groups_by_model(as_nodes(self.stored or {}, (*NOT_CARRIED, *but)))


def make_site(job: Job, tracks: Sequence[Track] = ()) -> Finished:
    """Plan, fit, forecast, score and store. `tracks` may have been run elsewhere already."""
    site, tracks = job.site, tracks or job.tracks()
    for track in tracks:
        track.outcomes = track.outcomes or [perform(task) for task in track.tasks]
    models = _with_mixtures(job, tracks)
    archive = _archive(job, models)
    tree = with_tables(_tree(site, tracks, models, archive.groups), site.orders.settings)
    tree.attrs |= schema.Site.encode(
        notes=_notes(site, tracks, tree) + archive.notes,
        cautions=_cautions(site) + _beyond_models(site, models) + archive.cautions,
        inputs_key=site.key,
        history_key=job.history_key,
    )
    return job.packing.pack(tree, tracks)


def _roles(suite: Suite) -> dict[str, str]:
    return (
        {model.name: "member" for model in suite.members}
        | dict.fromkeys(suite.combinations, "combination")
        | {model.name: "baseline" for model in suite.baselines}
        | {model.name: "fit_only" for model in suite.fit_only}
    )


def _with_mixtures(job: Job, tracks: Sequence[Track]) -> dict[str, Groups]:
    """Each model's groups. Raises InputError if no model could forecast at the site."""
    site, span, roles = job.site, job.site.own, _roles(job.site.orders.suite)
    stored = job.last_week(but=(Group.CALIBRATION,)) if any(t.kept for t in tracks) else {}
    made = {track.name: track.groups(span.line, stored.get(track.name, {})) for track in tracks}
    models = {name: groups for name, groups in made.items() if groups}
    if "member" not in map(roles.get, models):
        reasons = [why for each in tracks if roles[each.name] == "member" for why in each.refusals]
        raise InputError(" ".join(dict.fromkeys(reasons)) or "It has too little training data.")
    dates = np.array([span.line.origin_date(origin) for origin in span.origins], dtype="M8[ns]")
    first = span.line.origin_date(span.first)
    models = {name: warm_up_aside(_at(groups, dates), first) for name, groups in models.items()}
    members = {model: groups for model, groups in models.items() if roles[model] == "member"}
    for name in site.orders.suite.combinations:
        models[name] = mixture(name, members, span.line, site.scale, thin=job.packing.thin)
    return {model: models[model] for model in roles if model in models}


def _at(groups: Groups, origins: np.ndarray) -> Groups:
    """A joint model goes on through seasons in which this site was not sampled."""
    past = groups.get(Group.PREDICTIONS)
    if past is None or (wanted := np.isin(past["origin"].values, origins)).all():
        return groups
    return groups | {Group.PREDICTIONS: past.isel(origin=wanted)}


def _archive(job: Job, models: Mapping[str, Groups]) -> Amended:
    site = job.site
    if site.orders.kind != "forecast":
        return Amended({})
    reported = [name for name in site.orders.suite.reported if name in models]
    return amended(
        {} if job.record is None else as_nodes(job.record),
        [issued(models[name][Group.FORECAST], name) for name in reported],
        site.own.line,
        site.scale,
        site.orders.settings,
        as_of=schema.Series(site.series).as_of,
    )


def _tree(
    site: SitePlan, tracks: Sequence[Track], models: Mapping[str, Groups], archive: Nodes
) -> xr.DataTree:
    suite, roles = site.orders.suite, _roles(site.orders.suite)
    headline = suite.headline(models)
    attrs = schema.Site.encode(name=site.name, headline=headline) | site.scale.attrs
    nodes = {".": xr.Dataset(attrs=attrs), Group.OBSERVED: site.series}
    if len(site.frame.line.sites) > 1:
        nodes[Group.LAKE] = site.frame.series
    about = {track.name: track.attrs for track in tracks}
    for model, group in group_names(models).items():
        path, labels = (
            f"{Group.MODELS}/{group}",
            schema.Member.encode(name=model, role=roles[model]),
        )
        nodes[path] = xr.Dataset(attrs=labels | about.get(model, {}))
        nodes |= {f"{path}/{kind}": models[model][kind] for kind in sorted(models[model])}
    return xr.DataTree.from_dict(nodes | archive)


def _cautions(site: SitePlan) -> list[str]:
    orders = site.orders
    if orders.kind != "forecast":
        return []
    try:
        return site.futures.doubts(site.own.line, orders.suite.members, orders.settings)
    except InputError as error:  # other sites have what this one lacks, or the run was refused
        return [f"{error.message} It was not used at this site."]


def _beyond_models(site: SitePlan, models: Mapping[str, Groups]) -> list[str]:
    """Cautions about the samples and drivers that the models could not take as they are."""
    kind = Group.FORECAST if site.orders.kind == "forecast" else Group.PREDICTIONS
    said = joined_attrs([{}, *(groups[kind].attrs for groups in models.values() if kind in groups)])
    negative = scale_cautions(site.scale, site.own.line.value)
    return [*negative, *schema.Predicted(said).cautions.values()]


def _notes(site: SitePlan, tracks: Sequence[Track], tree: xr.DataTree) -> list[str]:
    """What a reader of this site's results should know."""
    suite, line, notes = site.orders.suite, site.own.line, []
    diagnostics = site_table(tree, "diagnostics")
    for row in diagnostics[~diagnostics["converged"]].itertuples():
        notes.append(
            f"{row.model} did not converge (R-hat {row.rhat:.3f}, ESS "
            f"{min(row.ess_bulk, row.ess_tail):.0f}, {row.divergences} divergences)."
        )
    for track in tracks:
        whole = bool(track.outcomes[-1].refusal)
        scope = "was left out" if whole else "made no forecasts in some seasons"
        notes += [f"{track.name} {scope}: {why}" for why in track.refusals]
    notes += [
        f"{model.name} was left out: the site has too few samples before {site.frame.start}, or "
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
    lake = (site.lake or site.own).line
    if lake.varied_from > max(line.find(site.frame.start), line.earliest_origin or 0):
        notes.append(
            f"The samples were all the same until {lake.visited[lake.varied_from - 1]}, so no "
            "forecast starts before then, and the models have seen little of how the value varies."
        )
    notes += sample_notes(suite, line, site.scale)
    if site.orders.kind == "forecast":
        targets = line.targets(line.now, site.orders.settings.horizon)
        if line.opens_season(line.now):
            notes.append("The season is over, so this forecast is for the start of the next one.")
        elif not line.continuous and line.step[targets[-1]] > line.steps:
            notes.append("This forecast runs past the usual end of sampling, where it is untested.")
    return notes
