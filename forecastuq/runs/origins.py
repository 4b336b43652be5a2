"""The origins from which a model forecasts."""

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.data.timeline import Timeline
from forecastuq.models.suite import Suite

_WARM_UP_ORIGINS = 40
_WARM_UP_SEASONS = 2


def forecast_origins(
    line: Timeline, lake: Timeline, suite: Suite, start: int, now: int | None
) -> tuple[np.ndarray, int]:
    """The origins for a model of the sites in `line`, and the first of them that is reported.

    Those before it teach `Stacked` its weights. The sites of a `lake` share their origins, as far
    as each was sampled. A forecast ends at the origin `now`, and a hindcast has none.
    """
    origins, earliest = _in_season(lake), line.earliest_origin or 0
    origins = origins[origins >= lake.varied_from]
    origins = origins[np.isin(line.season[origins], line.season[line.sampled])]
    first = max(line.find(start), earliest)
    if now is not None:
        origins, first = np.append(origins[origins < now], now), min(first, now)
    if not (origins >= first).any():
        raise InputError(f"Nothing to hindcast from {start} on.")
    first = int(origins[origins >= first][0])
    return origins[origins >= max(_warm_up_from(suite, line, first), earliest)], first


def _in_season(line: Timeline) -> np.ndarray:
    """In each sampled season, the origins from its opening to just after its last sample."""
    cells = np.arange(min(line.now + 1, len(line.step)))
    sampled = np.flatnonzero(line.sampled)
    last = np.full(line.season[-1] - line.season[0] + 1, -2)
    last[line.season[sampled] - line.season[0]] = sampled
    last = last[line.season[cells] - line.season[0]]
    return cells[last >= 0 if line.continuous or line.closed else cells <= last + 1]


def _warm_up_from(suite: Suite, line: Timeline, first: int) -> int:
    """The earliest origin to forecast from, given the first that is reported."""
    if "Stacked" not in suite.combinations:
        return first
    seasons = min(_WARM_UP_SEASONS, -(-_WARM_UP_ORIGINS // line.steps))
    return line.find(line.season[first] - seasons)
