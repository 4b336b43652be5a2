"""`propagate` and `expand`, which treat the model as a black box."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from forecastuq.chaos.expansion import TOLERANCE, Expansion, warn_if_truncated
from forecastuq.chaos.guards import MAX_MEMORY, MOST_DEGREE, check_count
from forecastuq.chaos.inputs import IndependentInputs
from forecastuq.chaos.joint import JointInputs, read_inputs
from forecastuq.chaos.layout import Tails
from forecastuq.chaos.methods.collocation import full_grid, sparse_grid
from forecastuq.chaos.methods.least_squares import regression
from forecastuq.chaos.methods.monte_carlo import monte_carlo
from forecastuq.chaos.methods.on_draws import expand_on_draws, run_at_draws
from forecastuq.chaos.methods.runner import Runner
from forecastuq.chaos.sequences import generator
from forecastuq.core.errors import InputError, unknown, warn_unused

EXPANSIONS = ("collocation", "sparse", "regression")
SAMPLERS = ("monte_carlo", "quasi_monte_carlo")
_HELD_OUT = 20


def propagate(
    f: Callable[..., Any],
    inputs: Any,
    method: str | None = None,
    degree: int | None = None,
    *,
    samples: int | None = None,
    held_out: int | None = None,
    order: int | None = None,
    quantiles: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    coords: Mapping[str, Any] | None = None,
    vectorized: bool = True,
    jobs: int = 1,
    seed: int | None = 0,
    tolerance: float = TOLERANCE,
    max_memory: float = MAX_MEMORY,
) -> xr.Dataset:
    """The distribution of a model's outputs, and each input's share of their variance.

    Args:
        f: Takes the inputs as keyword arrays of one length, and returns one row for each sample.
        inputs: Draws: a fit, an `xarray.Dataset` or a DataFrame, of which `f` gets the variables
            that it names. Or a `scipy.stats.multivariate_normal` of `f`'s arguments, in their
            order. Or a dict that gives each name draws, a frozen `scipy.stats` distribution or a
            fixed number, and a tuple of names a multivariate normal.
        method: "collocation" (a full Gauss grid; the default for independent inputs), "sparse",
            "regression" (the default for dependent ones), "monte_carlo" or "quasi_monte_carlo".
        degree: The highest degree: in each input for collocation, and in total for the other
            expansions. By default 10 or, for dependent inputs, as high as the model needs.
        samples: For Monte Carlo, 10,000 by default; quasi-random sampling rounds up to a power of
            two. For regression, at least four for each coefficient by default. For dependent
            inputs, by default every draw for Monte Carlo, and for regression what the model needs,
            up to 400.
        held_out: Further runs, which only measure an expansion's error. By default 20 for dependent
            inputs or with `quantiles` or `threshold`, and otherwise none.
        order: For Monte Carlo, the most inputs in a Sobol term; each term costs `samples` more
            runs. By default every term for up to three inputs, and otherwise 1. With 0 there are no
            indices.
        quantiles, threshold: A number or a list. They add `quantiles`, and `p_exceed`: the chance
            of being above.
        coords: A name and labels for each axis of one run's output, such as `{"t": times}`.
        vectorized: If false, `f` takes one sample at a time, as floats, and returns one row.
        jobs: The number of processes that run the model, or -1 for every core.
        seed: For the methods that sample. None gives a different result each time.
        tolerance: The `truncation_error` above which an expansion gives a `TruncationWarning`.
        max_memory: The bytes of working arrays above which a calculation is refused.

    Returns:
        `mean`, `sd`, `cv`, `skewness`, and `shapley` along `input`. Independent inputs add `sobol`
        (along `term`), `sobol_total` (along `input`) and, by Monte Carlo, `mean_se`, `sd_se` and so
        on. Expansions add `truncation_error`, and `held_out_error` if runs were held out. Where an
        output does not vary, its skewness and shares are NaN.

    >>> from scipy import stats
    >>> result = propagate(lambda x, y: x * y, {"x": stats.norm(1, 1), "y": stats.norm(2, 1)})
    >>> result["sobol"].to_series().round(3).to_dict()
    {'x': 0.667, 'y': 0.167, 'x:y': 0.167}
    >>> together = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
    >>> propagate(lambda x, y: x, together)["shapley"].to_series().round(3).to_dict()
    {'x': 0.68, 'y': 0.32}
    """
    if method == "galerkin":
        raise InputError("The Galerkin method needs the equations: call chaos.galerkin.")
    if method is not None and method not in EXPANSIONS + SAMPLERS:
        raise unknown("method", str(method), EXPANSIONS + SAMPLERS)
    rng, tails = generator(seed), Tails(quantiles, threshold)
    run = Runner(f, read_inputs(f, inputs, rng), vectorized, jobs, coords)
    if method in SAMPLERS:
        if held_out is not None:
            raise InputError(f"The method {method!r} fits no expansion, so it holds out no runs.")
        if degree is not None:
            warn_unused("degree=", f"the method {method!r} fits no expansion")
        if tolerance != TOLERANCE:
            warn_unused("tolerance=", f"the method {method!r} fits no expansion")
        result = _sample(run, method, samples, order, tails, rng, max_memory)
        return result.assign_attrs(method=method, runs=run.runs)
    if order is not None:
        raise InputError("An expansion gives every share of the variance, so it takes no order.")
    if tails and held_out is None:
        held_out = _HELD_OUT
    expansion = _expand(run, method, degree, samples, held_out, rng, max_memory)
    warn_if_truncated(expansion.truncation_error, tolerance)
    return expansion.summary().assign(tails.of(expansion.sample(seed=seed)) if tails else {})


def expand(
    f: Callable[..., Any],
    inputs: Any,
    method: str | None = None,
    degree: int | None = None,
    *,
    samples: int | None = None,
    held_out: int | None = None,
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
    if method is not None and method not in EXPANSIONS:
        raise unknown("expansion method", str(method), EXPANSIONS)
    rng = generator(seed)
    run = Runner(f, read_inputs(f, inputs, rng), vectorized, jobs, coords)
    expansion = _expand(run, method, degree, samples, held_out, rng, max_memory)
    warn_if_truncated(expansion.truncation_error, tolerance)
    return expansion


def _sample(
    run: Runner,
    method: str,
    samples: int | None,
    order: int | None,
    tails: Tails,
    rng: np.random.Generator,
    max_memory: float,
) -> xr.Dataset:
    if isinstance(run.inputs, JointInputs):
        if order is not None:
            raise InputError("Dependent inputs have no Sobol terms, so they take no order.")
        return run_at_draws(run, samples, tails, rng, max_memory)
    return monte_carlo(
        run,
        quasi=method == "quasi_monte_carlo",
        samples=10_000 if samples is None else samples,
        order=order,
        tails=tails,
        rng=rng,
        max_memory=max_memory,
    )


def _expand(
    run: Runner,
    method: str | None,
    degree: int | None,
    samples: int | None,
    held_out: int | None,
    rng: np.random.Generator,
    max_memory: float,
) -> Expansion:
    if degree is not None:
        degree = check_count("degree", degree, 1, MOST_DEGREE)
    if samples is not None:
        samples = check_count("number of samples", samples, 1)
    if held_out is not None:
        held_out = check_count("number of held-out runs", held_out, 0)
    if isinstance(run.inputs, IndependentInputs):
        method = method or "collocation"
        return _expand_independent(run, method, degree or 10, samples, held_out, rng, max_memory)
    if method not in (None, "regression"):
        raise InputError(
            f"The grid of the method {method!r} needs independent inputs. Leave the method out."
        )
    held_out = _HELD_OUT if held_out is None else held_out
    return expand_on_draws(run, degree, samples, held_out, rng, max_memory)


def _expand_independent(
    run: Runner[IndependentInputs],
    method: str,
    degree: int,
    samples: int | None,
    held_out: int | None,
    rng: np.random.Generator,
    max_memory: float,
) -> Expansion:
    if method == "regression":
        fit = regression(run, degree, samples, rng, max_memory)
    elif samples is not None:
        raise InputError(f"The degree sets the runs of the method {method!r}; it takes no samples.")
    else:
        fit = (full_grid if method == "collocation" else sparse_grid)(run, degree, max_memory)
    if held_out:
        points = run.inputs.draw(held_out, rng)
        fit = fit.checked_on(points, run(points))
    assert run.template is not None
    attrs = {"method": method, "degree": degree, "runs": run.runs}
    return Expansion(fit, run.inputs, run.template, attrs)
