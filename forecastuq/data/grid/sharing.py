"""Which sites are sampled alike, and so share a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecastuq.core.settings import DataOptions
from forecastuq.data.bounds import MIN_SAMPLES
from forecastuq.data.grid.calendars import Integers, time_of_year, year_of
from forecastuq.data.grid.placement import default_start
from forecastuq.data.grid.schedules import cadence_of, site_gap

# Visits this many days apart in the year count as the same time of year.
_BLUR = 22


@dataclass(frozen=True)
class _SamplingPattern:
    """How a site was sampled in its training seasons, or on its first visits if those are few."""

    site: str
    visits: int
    """In the training seasons."""
    short: bool
    cadence: str
    times: Integers
    density: np.ndarray
    """The share of its visits near each day of the year."""
    last_year: int


def sharing_sites(
    samples: pd.DataFrame, start: int | None, options: DataOptions
) -> list[list[str]]:
    """Group the sites that are sampled alike, best sampled first, using no held-out sample."""
    days = samples["day"].to_numpy()
    habits = [
        _sampling_pattern(str(site), np.unique(days[places]), start, options)
        for site, places in samples.groupby("site").indices.items()
    ]
    habits.sort(key=lambda habit: (habit.short, -habit.visits, habit.site))
    groups: list[list[_SamplingPattern]] = []
    strays = []
    for habit in habits:
        group = next((g for g in groups if _alike(g[0], habit, start, options)), None)
        if group is not None:
            group.append(habit)
        elif habit.short:
            strays.append(habit)
        else:
            groups.append([habit])
    return [sorted(habit.site for habit in group) for group in (*groups, strays) if group]


def _sampling_pattern(
    site: str, days: Integers, start: int | None, options: DataOptions
) -> _SamplingPattern:
    years = year_of(days)
    visits = int((years < (default_start(years, "week") if start is None else start)).sum())
    learnt = days[: max(visits, MIN_SAMPLES)]
    times = time_of_year(learnt)
    near = (times[:, None] + np.arange(-_BLUR, _BLUR + 1)) % 365
    density = np.bincount(near.ravel(), minlength=365) / near.size
    cadence = options.cadence or cadence_of(site_gap(learnt))
    return _SamplingPattern(
        site, visits, len(days) < MIN_SAMPLES, cadence, times, density, int(years[-1])
    )


def _alike(
    leader: _SamplingPattern, habit: _SamplingPattern, start: int | None, options: DataOptions
) -> bool:
    if not habit.short:
        # By default the last seasons are held out, and a retired site's are not the others'.
        retired = start is None and abs(leader.last_year - habit.last_year) > 1
        if habit.cadence != leader.cadence or (retired and habit.cadence != "year"):
            return False
    if options.season_start or options.year_round:
        return True
    if habit.visits < MIN_SAMPLES:
        return bool(leader.density[habit.times].all())
    # The fewer the visits, the more two sites of one programme differ by chance.
    slack = 0.05 + 0.85 * (1 / leader.visits + 1 / habit.visits) ** 0.5
    return bool(np.minimum(leader.density, habit.density).sum() >= 1 - slack)
