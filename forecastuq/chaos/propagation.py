"""The two ways in for a model that is treated as a black box."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from forecastuq.chaos.collocation import full_grid, sparse_grid
from forecastuq.chaos.expansion import TOLERANCE, Expansion, warn_if_truncated
from forecastuq.chaos.inputs import Inputs
from forecastuq.chaos.limits import MAX_MEMORY, MOST_DEGREE, check_count
from forecastuq.chaos.monte_carlo import monte_carlo
from forecastuq.chaos.regression import regression
from forecastuq.chaos.runs import Runner
from forecastuq.chaos.sampling import generator
from forecastuq.errors import InputError, unknown

EXPANSIONS = ("collocation", "sparse", "regression")
SAMPLERS = ("monte_carlo", "quasi_monte_carlo")


def propagate(
    f: Callable[..., Any],
    inputs: Mapping[str, Any],
    method: str = "collocation",
    degree: int = 10,
    *,
    samples: int | None = None,
    order: int | None = None,
    coords: Mapping[str, Any] | None = None,
    vectorized: bool = True,
    jobs: int = 1,
    seed: int | None = 0,
    tolerance: float = TOLERANCE,
    max_memory: float = MAX_MEMORY,
) -> xr.Dataset:
    """The moments and Sobol indices of a model's outputs, given independent random inputs.

    Parameters
    ----------
    f
        Takes the inputs as keyword arrays of one length, and returns one row for each sample.
    inputs
        A frozen `scipy.stats` distribution, or a fixed number, for each name.
    method
        "collocation" (a full Gauss grid), "sparse", "regression", "monte_carlo" or
        "quasi_monte_carlo".
    degree
        The highest degree: in each input for collocation, and in total for the other expansions.
    samples
        For Monte Carlo, 10,000 by default; quasi-random sampling rounds up to a power of two. For
        regression, at least four for each coefficient by default.
    order
        For Monte Carlo, the most inputs in a Sobol term; each term costs `samples` more runs. By
        default every term for up to three inputs, and otherwise 1. With 0 there are no indices.
    coords
        A name and labels for each axis of one run's output, such as `{"t": times}`.
    vectorized
        If false, `f` takes one sample at a time, as floats, and returns one row.
    jobs
        The number of processes that run the model, or -1 for every core.
    seed
        For the methods that sample. None gives a different result each time.
    tolerance
        The `truncation_error` above which an expansion gives a `TruncationWarning`.
    max_memory
        The bytes of working arrays above which a calculation is refused.

    Returns
    -------
    xarray.Dataset
        `mean`, `sd`, `cv`, `skewness`, `sobol` (along `term`) and `sobol_total` (along `input`).
        Expansions add `truncation_error`; Monte Carlo adds `mean_se`, `sd_se` and so on. Where an
        output does not vary, its skewness and indices are NaN.

    Examples
    --------
    >>> from scipy import stats
    >>> result = propagate(lambda x, y: x * y, {"x": stats.norm(1, 1), "y": stats.norm(2, 1)})
    >>> result["sobol"].to_series().round(3).to_dict()
    {'x': 0.667, 'y': 0.167, 'x:y': 0.167}
    """
    if method not in EXPANSIONS + SAMPLERS:
        if method == "galerkin":
            raise InputError("The Galerkin method needs the equations: call chaos.galerkin.")
        raise unknown("method", str(method), EXPANSIONS + SAMPLERS)
    run = Runner(f, Inputs.read(inputs), vectorized, jobs, coords)
    if method in SAMPLERS:
        result = monte_carlo(
            run,
            quasi=method == "quasi_monte_carlo",
            samples=10_000 if samples is None else samples,
            order=order,
            rng=generator(seed),
            max_memory=max_memory,
        )
        return result.assign_attrs(method=method, runs=run.runs)
    if order is not None:
        raise InputError(f"The method {method!r} gives every Sobol term, so it takes no order.")
    expansion = _expand(run, method, degree, samples, seed, max_memory)
    warn_if_truncated(expansion.truncation_error, tolerance)
    return expansion.summary()


def expand(
    f: Callable[..., Any],
    inputs: Mapping[str, Any],
    method: str = "collocation",
    degree: int = 10,
    *,
    samples: int | None = None,
    coords: Mapping[str, Any] | None = None,
    vectorized: bool = True,
    jobs: int = 1,
    seed: int | None = 0,
    tolerance: float = TOLERANCE,
    max_memory: float = MAX_MEMORY,
) -> Expansion:
    """Fit a polynomial chaos expansion and keep it, as a surrogate for the model.

    The arguments are those of `propagate`, without its Monte Carlo methods.

    >>> from scipy import stats
    >>> square = expand(lambda x: x**2, {"x": stats.uniform(0, 1)})
    >>> print(f"{square(x=0.3):.2f} {square.exceedance(0.25):.2f}")
    0.09 0.50
    """
    if method not in EXPANSIONS:
        raise unknown("expansion method", str(method), EXPANSIONS)
    run = Runner(f, Inputs.read(inputs), vectorized, jobs, coords)
    expansion = _expand(run, method, degree, samples, seed, max_memory)
    warn_if_truncated(expansion.truncation_error, tolerance)
    return expansion


def _expand(
    run: Runner, method: str, degree: int, samples: int | None, seed: int | None, max_memory: float
) -> Expansion:
    degree = check_count("degree", degree, 1, MOST_DEGREE)
    if method == "regression":
        if samples is not None:
            samples = check_count("number of samples", samples, 1)
        fit = regression(run, degree, samples, generator(seed), max_memory)
    elif samples is not None:
        raise InputError(f"The degree sets the runs of the method {method!r}; it takes no samples.")
    else:
        fit = (full_grid if method == "collocation" else sparse_grid)(run, degree, max_memory)
    assert run.template is not None
    attrs = {"method": method, "degree": degree, "runs": run.runs}
    return Expansion(fit, run.inputs, run.template, attrs)
