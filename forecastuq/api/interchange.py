"""Hand a model to PyMC, and a fit to ArviZ."""

from typing import Any

import xarray as xr

from forecastuq.api.fit_tree import fit_from_tree, is_fit
from forecastuq.api.single import MODEL_SETTINGS, make_problem
from forecastuq.core.compiling import importing
from forecastuq.core.errors import InputError, warn_unused
from forecastuq.core.options import with_keywords
from forecastuq.core.schema import Group
from forecastuq.core.settings import Settings
from forecastuq.inference import checks
from forecastuq.models.design import design
from forecastuq.models.model import StateSpace


@with_keywords(Settings, *MODEL_SETTINGS)
def to_pymc(
    model: StateSpace | str, series: xr.Dataset, *, site: str | None = None, **settings: Any
) -> Any:
    """The model of a series as a `pm.Model`, on which any of PyMC's tools works.

    This is the model's definition: `fit` gives the same posterior, faster. The arguments are those
    of `fit`. Parameters have the names that they have in a fit. `state` is the main state, about
    the training mean in a built-in model, `latent` the level, and `observed` the samples. Censored
    samples are `below_limit` and `above_limit`, and each input is data named `x_<input>`. PyMC
    needs a density, so where a state with memory is sampled without error, the samples are given
    one of a thousandth of their SD.
    """
    from forecastuq.models.definition import definition

    problem = make_problem(model, series, site, **settings)
    plan = design(problem, problem.line.now).nearly_exact()
    return definition(plan, plan.history(plan.origin))


def to_arviz(fit: xr.DataTree, *, prior: bool = True, model: StateSpace | None = None) -> Any:
    """A fit as the installed ArviZ takes it: an `InferenceData`, or from ArviZ 1 a `DataTree`.

    `posterior` holds the parameters, and `states` the paths. `posterior_predictive`,
    `log_likelihood`, `prior` and `prior_predictive` are made here, of the variable `observed`.

    Where the filter fits the model, a sample's log likelihood is given the parameters and all other
    samples, with the states integrated out. Otherwise it is given the sampled states, and `loo` may
    warn that it is unreliable. Either way `loo` judges how well a gap is filled from both sides. A
    hindcast judges forecasts.

    Args:
        fit: From `fit` or `update`. Of one from `select`, only the stored groups are given:
            the posterior and `log_likelihood` of the fit at a hindcast's first origin, or of a
            forecast's current fit.
        prior: Whether to draw from the prior, which takes some seconds to compile.
        model: As in `update`.
    """
    if not isinstance(fit, xr.DataTree) or Group.POSTERIOR not in fit.children:
        raise InputError("Expected a fit, from forecastuq.fit, update or select.")
    stored = (Group.POSTERIOR, Group.SAMPLE_STATS, Group.LOG_LIKELIHOOD)
    groups: dict[str, Any] = {k: fit[k].to_dataset().load() for k in stored if k in fit.children}
    if is_fit(fit):
        current, drawn = fit_from_tree(fit, model), groups[Group.POSTERIOR].sizes
        plan, cells = current.design, current.design.history(current.origin)
        groups[Group.OBSERVED] = checks.observed_data(plan, cells)
        groups |= checks.posterior_checks(current, drawn["chain"] * drawn["draw"])
        groups |= checks.prior_checks(plan, cells) if prior else {}
    elif model is not None:
        warn_unused("model=", "a run's model is given as it was stored")
    # A path has hundreds of steps, and gaps, which would swamp a summary or a trace plot.
    whole = groups[Group.POSTERIOR]
    groups[Group.POSTERIOR] = whole.drop_dims(["step", "site"], errors="ignore")
    groups["states"] = whole[[name for name in whole.data_vars if "step" in whole[name].dims]]
    with importing():
        import arviz

        return (
            arviz.InferenceData(**groups)
            if arviz.__version__ < "1"
            else xr.DataTree.from_dict(groups)
        )
