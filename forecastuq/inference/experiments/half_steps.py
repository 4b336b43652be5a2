"""A linear model on a grid twice as fine, so that a visit can fall between two of its steps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from forecastuq.inference.kalman.affine import Affine
from forecastuq.inference.kalman.linear_form import LinearForm
from forecastuq.models.design import Cells, Samples
from forecastuq.models.expression import value_of

_CERTAIN = 30.0  # log odds


def doubled(cells: Cells) -> Cells:
    """Repeat each step, and put its samples at the second copy."""

    def twice(arrays: Mapping[Any, np.ndarray]) -> dict[Any, np.ndarray]:
        return {name: values.repeat(2) for name, values in arrays.items()}

    def later(samples: Samples) -> Samples:
        return replace(samples, time=2 * samples.time + 1)

    return replace(
        cells,
        index=cells.index.repeat(2),
        starts=twice(cells.starts),
        new_season=cells.new_season.repeat(2),
        x=twice(cells.x),
        missing=twice(cells.missing),
        samples=later(cells.samples),
        measured={name: later(each) for name, each in cells.measured.items()},
    )


def halved(form: LinearForm, effects: Mapping[str, str], usual: Mapping) -> LinearForm | None:
    """Turn the linear form of `doubled` cells into one that takes half of each step at a time.

    Two halves have exactly the whole step's distribution. The regime changes in the first, and a
    step into a new season is not split. It is None if one state drives another, or if a state
    changes sign at each step under the `usual` parameters: neither has a half step of this kind.
    """
    first = np.arange(len(form.cells)) % 2 == 0
    split = ~form.cells.new_season
    for rows in form.rows:
        for name, row in zip(form.names, rows, strict=True):
            read = {other for kind, other in row.terms if kind == "state"}
            autocorrelation = value_of(row.terms.get(("state", name), 0.0), usual)
            if read - {name, *effects} or (split * autocorrelation < 0).any():
                return None
    rows_by_regime = [
        [_half(name, row, first, split) for name, row in zip(form.names, rows, strict=True)]
        for rows in form.rows
    ]
    log_odds = [
        first * 1.0 * change + ~first * (2 * regime - 1) * _CERTAIN
        for regime, change in enumerate(form.log_odds)
    ]
    return replace(form, rows=rows_by_regime, log_odds=log_odds)


def _half(name: str, row: Affine, first: np.ndarray, split: np.ndarray) -> Affine:
    own, autocorrelation = ("state", name), row.terms.get(("state", name), 0.0)
    early, late, idle, whole = (1.0 * (a & b) for a in (split, ~split) for b in (first, ~first))
    # The first half takes the autocorrelation's sign, which a few draws may have negative.
    size = np.sqrt(autocorrelation * autocorrelation + 1e-40)
    root = np.sqrt(size)
    of_noise, of_mean = ((early + late) / by + whole for by in (np.sqrt(1 + size), 1 + root))
    terms = {k: v * (of_noise if k[0] == "noise" else of_mean) for k, v in row.terms.items()}
    return Affine(
        terms
        | {own: early * (autocorrelation / root) + late * root + idle + whole * autocorrelation}
    )
