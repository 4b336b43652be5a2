"""Run a user's model at many points, and check what comes back."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr
from joblib import Parallel, delayed, effective_n_jobs

from forecastuq.chaos.guards import check_count
from forecastuq.chaos.inputs import IndependentInputs
from forecastuq.chaos.joint import JointInputs
from forecastuq.chaos.layout import output_template
from forecastuq.core.errors import InputError

_CHUNK = 4096
_ONE_ROW_EACH = "If it takes one sample at a time, pass vectorized=False."

AnyInputs = TypeVar("AnyInputs", bound=IndependentInputs | JointInputs)


@dataclass
class Runner(Generic[AnyInputs]):
    """Calls a user's model, counts its runs and records the shape of its output."""

    f: Callable[..., Any]
    inputs: AnyInputs
    vectorized: bool
    jobs: int
    coords: Mapping[str, Any] | None
    runs: int = 0
    template: xr.DataArray | None = None

    def __post_init__(self) -> None:
        if self.jobs != -1:
            check_count("number of jobs (or -1 for every core)", self.jobs, 1)
        check_arguments(self.f, **self.inputs.keywords(np.empty((0, len(self.inputs.names)))))

    def __call__(
        self, points: np.ndarray, check_size: Callable[[int], None] | None = None
    ) -> np.ndarray:
        """One flat row of outputs for each row of `points`.

        Two runs come first, alone, so that `check_size` can refuse the number of outputs before
        the rest are paid for.
        """
        first: list[np.ndarray] = []
        if check_size and self.template is None:
            first = list(self._chunks(points[:2], jobs=1))
            points = points[2:]
            check_size(first[0].shape[1])
        return np.concatenate([*first, *self._chunks(points, self.jobs)])

    def _chunks(self, points: np.ndarray, jobs: int) -> Iterator[np.ndarray]:
        if not len(points):
            return
        workers = effective_n_jobs(jobs)
        pieces = max(-(-len(points) // _CHUNK), 1 if workers == 1 else 4 * workers)
        chunks = np.array_split(points, min(pieces, max(1, len(points) // 2)))
        call = delayed(_run_together if self.vectorized else _run_singly)
        results = Parallel(n_jobs=jobs)(call(self.f, self.inputs.keywords(c)) for c in chunks)
        for rows in results:
            if self.template is None:
                self.template = output_template(rows.shape[1:], self.coords)
            if rows.shape[1:] != self.template.shape:
                raise InputError(
                    f"The model's output changed shape, from {self.template.shape} to "
                    f"{rows.shape[1:]} a sample. Samples must be along its first axis."
                )
            self.runs += len(rows)
            yield rows.reshape(len(rows), -1)


def check_arguments(f: Callable[..., Any], /, *args: object, **keywords: object) -> None:
    """Refuse a function that cannot be called with these arguments."""
    if not callable(f):
        raise InputError(f"The model must be a function, not {type(f).__name__}.")
    try:
        inspect.signature(f).bind(*args, **keywords)
    except TypeError as error:
        names = ", ".join(keywords)
        raise InputError(f"The model does not match the inputs ({names}): {error}.") from None
    except ValueError:
        pass  # Some compiled functions have no signature to check.


def _run_together(f: Callable[..., Any], keywords: dict[str, np.ndarray]) -> np.ndarray:
    count = len(next(iter(keywords.values())))
    try:
        result = f(**{name: values.copy() for name, values in keywords.items()})
    except (TypeError, ValueError) as error:
        if not isinstance(error, InputError):
            error.add_note(f"The model was given arrays of {count} samples. {_ONE_ROW_EACH}")
        raise
    rows = _as_numbers(result)
    if rows.shape[:1] != (count,):
        raise InputError(
            f"The model must return one row for each sample, but gave shape {rows.shape} for "
            f"{count} samples. {_ONE_ROW_EACH}"
        )
    return check_finite(rows, keywords)


def _run_singly(f: Callable[..., Any], keywords: dict[str, np.ndarray]) -> np.ndarray:
    rows: list[np.ndarray] = []
    for row in range(len(next(iter(keywords.values())))):
        try:
            result = f(**_one_sample(keywords, row))
        except Exception as error:
            error.add_note(f"The model was run with {_describe(keywords, row)}.")
            raise
        rows.append(_as_numbers(result))
        if rows[-1].shape != rows[0].shape:
            raise InputError(
                f"The model's output changed shape, from {rows[0].shape} to {rows[-1].shape}, "
                f"at {_describe(keywords, row)}."
            )
        check_finite(rows[-1][None], {name: values[[row]] for name, values in keywords.items()})
    return np.stack(rows)


def _as_numbers(result: object) -> np.ndarray:
    try:
        array = np.asanyarray(result)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"The model must return an array of real numbers, not {result!r:.80}.")
    return np.ma.filled(array.astype(float), np.nan)


def check_finite(rows: np.ndarray, keywords: dict[str, np.ndarray]) -> np.ndarray:
    """Return `rows`, or name the inputs of those that hold NaN or infinity."""
    failed = np.flatnonzero(~np.isfinite(rows.reshape(len(rows), -1)).all(axis=1))
    if len(failed):
        listed = "; ".join(_describe(keywords, row) for row in failed[:3])
        more = f"; and at least {len(failed) - 3} more" if len(failed) > 3 else ""
        raise InputError(
            f"The model returned NaN or infinity at {listed}{more}. No failed run is left out, "
            "as that would bias the results. Runs reach far into the tails: if those values are "
            "impossible, truncate the distribution or drop those draws."
        )
    return rows


def _one_sample(keywords: dict[str, np.ndarray], row: int) -> dict[str, Any]:
    return {name: x[row].copy() if x.ndim > 1 else float(x[row]) for name, x in keywords.items()}


def _describe(keywords: dict[str, np.ndarray], row: int) -> str:
    return ", ".join(f"{name}={values[row].tolist()!r}" for name, values in keywords.items())
