"""Learn observation error at another site, as Lofton et al. did."""

from collections.abc import Sequence
from dataclasses import replace

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import Timeline
from forecastuq.inference.fitting import sample_posterior
from forecastuq.models.design import Problem
from forecastuq.models.named import LinearModel


def second_site(whole: Timeline, sites: Sequence[str], settings: Settings) -> Timeline | None:
    """The site that the settings name, unless it is one of those being fitted."""
    name, ways = settings.observation_error, ("replicates", "series")
    if name not in (*ways, *whole.sites):
        raise unknown("site or source of observation error named", name, [*ways, *whole.sites])
    return None if name in (*ways, *sites) else whole.select([name])


def with_second_site(problem: Problem, other: Timeline | None, origin: int) -> Problem:
    """Fit a random walk at the other site before `origin`, and carry its error over as evidence.

    The posterior of the precision is matched to a gamma distribution, which is worth a count of
    twice its shape and a sum of squares of twice its rate.
    """
    if other is None:
        return problem
    if problem.model.sampling.error_sd() is None:
        raise InputError(f"{problem.model.name} has no SD for --observation-error to inform.")
    walk = LinearModel("RW", intercept=False, autocorrelation=False)
    settings = problem.settings.model_copy(update={"draws": Settings().draws})
    fit = sample_posterior(replace(problem, model=walk, line=other, settings=settings), origin)
    if not (fit.trace.converged or problem.rough):
        raise InputError(f"The fit at {other.sites[0]}, for observation error, did not converge.")
    precision = fit.trace.flat["sd_observation"] ** -2
    rate = float(precision.mean() / precision.var())
    return replace(problem, second_site=(2 * rate * float(precision.mean()), 2 * rate))
