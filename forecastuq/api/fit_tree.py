"""One model's fit as a tree, and back again."""

from typing import Any

import xarray as xr

from forecastuq.core import schema
from forecastuq.core.errors import ConvergenceWarning, InputError, warn
from forecastuq.core.options import validated
from forecastuq.core.scale import scale_of
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings
from forecastuq.data import at_sites, grids
from forecastuq.data.timeline import Timeline, timeline
from forecastuq.inference import posterior
from forecastuq.inference.fitting import Fit, restore
from forecastuq.inference.refitting import fit_keys
from forecastuq.models.declarations import model_from_table, model_to_table
from forecastuq.models.design import Problem
from forecastuq.models.fingerprint import fingerprint
from forecastuq.models.model import StateSpace
from forecastuq.runs.workers import cores
from forecastuq.storage.migrations import released_fingerprints, stored_model, stored_trace
from forecastuq.storage.printing import Result
from forecastuq.storage.results import table_to_dataset

# A tree holds data and no code, so a user's model is found again by its fingerprint.
_own_models: dict[str, StateSpace] = {}


def fit_to_tree(current: Fit, series: xr.Dataset) -> xr.DataTree:
    """A fit as the tree that users are given."""
    problem, converged = current.design.problem, current.trace.converged
    model, sites, (effective, k) = problem.model, list(problem.line.sites), current.health
    table, hashes = model_to_table(model), keys_of(problem, series, current.origin)
    if table is None:
        _own_models[schema.Keyed(hashes).model_key] = model
    warn_unless_converged(current)
    groups = posterior.posterior(current, problem.settings.draws)
    if len(sites) == 1:
        groups[Group.POSTERIOR] = groups[Group.POSTERIOR].isel(site=0, drop=True)
    attrs = schema.Single.encode(
        format_version=schema.FORMAT_VERSION,
        name=model.name,
        model=table,
        sites=sites,
        settings=problem.settings,
        converged=converged,
        refitted=current.reason,
        weights_ess=effective,
        pareto_k=k,
    )
    groups |= {
        "/": xr.Dataset(attrs=problem.scale.attrs | hashes | attrs),
        Group.OBSERVED: at_sites(series, shared_line(series, sites, problem.settings).sites).sel(
            site=sites
        ),
        "coefficients": table_to_dataset(
            posterior.coefficients(current).assign(converged=converged)
        ),
        Group.CALIBRATION: current.to_dataset(statistics=True),
    }
    return Result.from_dict(groups)


def fit_from_tree(tree: xr.DataTree, own: StateSpace | None, **changes: Any) -> Fit:
    """Rebuild the fit in a tree, with `changes` to the settings of its forecast."""
    about = about_fit(tree)
    model = model_of(about, own)
    if (own or about.model is None) and not _is_the_model(model, about):
        raise InputError(
            f"Pass the model {about.name!r} that this fit was made with, as model=. If you have "
            "changed it since, fit or update it again."
        )
    settings = validated(Settings, about.settings.model_dump() | changes)
    line = line_of(tree, settings)
    problem = Problem(model, line, scale_of(tree.attrs), settings, cores=cores(None))
    return restore(problem, stored_trace(tree), line.now)


def is_fit(tree: xr.DataTree) -> bool:
    """Whether a tree is from `fit` or `update`, and not one model of a run."""
    return Group.CALIBRATION in tree and not schema.Member(tree).role


def about_fit(tree: xr.DataTree) -> schema.Single:
    """A fit's attributes. Anything else is refused."""
    if not isinstance(tree, xr.DataTree) or not is_fit(tree):
        raise InputError("Expected a fit from forecastuq.fit or forecastuq.update.")
    if schema.Single(tree).format_version > schema.FORMAT_VERSION:
        raise InputError("This fit is from a newer forecastuq. Upgrade to use it.")
    return schema.Single(tree)


def model_of(about: schema.Single, given: StateSpace | None) -> StateSpace:
    """The model that was given, or else the one that a fit was made with."""
    if about.model is not None and (given is None or _is_the_model(given, about)):
        return stored_model(about.name, about.model)
    model = given or _own_models.get(about.model_key)
    if model is None:
        raise InputError(f"Pass the model {about.name!r} that this fit was made with, as model=.")
    return model


def line_of(tree: xr.DataTree, settings: Settings) -> Timeline:
    """The data that a fit was made with."""
    return timeline(tree[Group.OBSERVED].to_dataset(), settings.horizon).select(
        schema.Single(tree).sites
    )


def shared_line(series: xr.Dataset, sites: list[str], settings: Settings) -> Timeline:
    """The sites to fit, and any other that informs their observation error."""
    every = [name for group in grids(series) for name in group]
    second = [name for name in every if name == settings.observation_error and name not in sites]
    return timeline(at_sites(series, [*sites, *second]), settings.horizon)


def keys_of(problem: Problem, series: xr.Dataset, origin: int) -> dict[str, Any]:
    """Hashes of all that a fit depends on."""
    shared = shared_line(series, list(problem.line.sites), problem.settings)
    return fit_keys(problem, shared, origin, model_key=fingerprint(problem.model))


def warn_unless_converged(current: Fit) -> None:
    """Warn if the sampler has not converged."""
    if not current.trace.converged:
        summary = current.trace.summary
        warn(
            f"{current.design.problem.model.name} did not converge: R-hat {summary['rhat']:.3f}, "
            f"ESS {min(summary['ess_bulk'], summary['ess_tail']):.0f}, "
            f"{summary['divergences']} divergences.",
            ConvergenceWarning,
        )


def _is_the_model(model: StateSpace, about: schema.Single) -> bool:
    if about.model is not None:
        # A script that names a built-in model means whichever revision the fit was made with.
        readings = (read(about.name, about.model) for read in (stored_model, model_from_table))
        return fingerprint(model) in map(fingerprint, readings)
    return about.model_key == fingerprint(model) or about.model_key in released_fingerprints(model)
