"""The chance of passing each alert level, and whether it pays to act on it."""

from itertools import pairwise

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.core.thresholds import Threshold
from forecastuq.data import unit_factor
from forecastuq.data.timeline import Timeline
from forecastuq.forecasting.verification import ForecastRows, chances, samples_of


def alerts(
    forecasts: ForecastRows, line: Timeline, scale: Scale, settings: Settings
) -> pd.DataFrame:
    """The table of alerts: a row for each forecast and each of at least one alert level.

    Acting costs `cost_loss`, and not acting costs 1 if the level is passed. So acting is the
    cheaper on average wherever the chance is at least `cost_loss`. The chance is of one sample, so
    `exceeded` is the share of a visit's samples that were over the level.
    """
    rows, levels = forecasts.rows, settings.thresholds
    samples, visits = samples_of(line, rows["target"].to_numpy())
    each = [
        (
            *chances(forecasts, scale, level.value),
            samples.mean(samples.exceeded(level.value), len(rows)),
        )
        for level in levels
    ]
    p_exceed, p_exceed_by, passed = np.transpose(each, (1, 2, 0)).reshape(3, -1)
    row, level = np.divmod(np.arange(len(p_exceed)), len(levels))
    return pd.DataFrame(
        {
            "model": rows["model"].to_numpy()[row],
            "site": line.sites[0],
            **{name: rows[name].to_numpy()[row] for name in ("origin", "horizon")},
            "threshold": np.array([each.value for each in levels])[level],
            "p_exceed": p_exceed,
            "p_exceed_by": p_exceed_by,
            "act": np.nan if settings.cost_loss is None else p_exceed >= settings.cost_loss,
            "date": visits["date"].to_numpy()[row],
            "name": [levels[k].name for k in level],
            "action": [levels[k].action for k in level],
            "exceeded": passed,
            "converged": rows["converged"].to_numpy()[row],
        }
    )


def in_units(settings: Settings, units: str) -> Settings:
    """The settings, with each level that states its units converted to the data's."""
    levels = tuple(_converted(level, units) for level in settings.thresholds)
    if any(a.value >= b.value for a, b in pairwise(levels)):
        values = ", ".join(f"{level.value:g}" for level in levels)
        raise InputError(
            f"Give the alert levels lowest first. In the data's units they are {values}."
        )
    return settings.model_copy(update={"thresholds": levels})


def _converted(level: Threshold, units: str) -> Threshold:
    if not level.units:
        return level
    said = f"The alert level {level.name or level.value!r} is in {level.units}"
    if not units:
        raise InputError(f"{said}, and the data have no units. State theirs with --units.")
    if (factor := unit_factor(level.units, units)) is None:
        raise InputError(
            f"{said}, which cannot be converted to the data's {units}. If the level does apply to "
            "these data, give it as a number in their units."
        )
    return level.model_copy(update={"value": float(f"{level.value * factor:.12g}"), "units": units})
