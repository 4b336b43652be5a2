"""Compass directions, whose mean is that of their unit vectors."""

import re

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.drivers.derived import Floats
from forecastuq.data.drivers.recipes import Recipe
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text import headers

_DIRECTION = re.compile(
    r"direction|richtung|\b(?:w|wi?nd)?dir\d*\b|\b(?:m?wd|wdf\d|drct|bearing|azimuth|heading)\b"
    r"|wind deg"
)
_SPREAD = re.compile(r"\b(?:sd|std\w*|stdev|sigma|radiation|irradiance|solar)\b")


def is_direction(column: str, units: str, values: pd.Series) -> bool:
    """Whether a column is a direction in degrees, by its name and the range of its values."""
    name, highest = " ".join(headers.words(column)), values.max()
    named = bool(_DIRECTION.search(name)) and highest > 2 * np.pi
    in_degrees = re.fullmatch(r"[°º]|deg(?:rees?)?(?: true)?", units.casefold())
    wind = "wind" in name and (in_degrees or (name == "wind" and not units)) and highest > 270
    return bool((named or wind) and not _SPREAD.search(name) and values.abs().quantile(0.9) <= 360)


def as_directions(
    readings: pd.DataFrame, name: str, recipe: Recipe, journal: Journal
) -> pd.DataFrame:
    """Drop readings over 360°, and mark the rest `circular` unless a sector is asked for."""
    advice = f"Ask for the share from one side, as in '{recipe.column}:sector180-270'."
    if len(off := readings.index[readings["value"].abs() > 360]):
        journal.note(f"{recipe.column!r} is missing where it is over 360° (rows {listing(off)}).")
        readings = readings.drop(off)
    if recipe.summary == "sector":
        return readings
    operations = {recipe.summary, *(kind for kind, _ in (*recipe.by_day, *recipe.by_step))}
    if not operations <= {None, "mean", "ma", "lag"}:
        raise InputError(f"{name!r} has no meaning for a direction, where 360° is 0°. {advice}")
    journal.caution(
        f"{name!r} is a direction. It is averaged round the compass, but a model takes 359° and 1° "
        f"to be far apart. {advice}"
    )
    return readings.assign(circular=True)


def components(readings: pd.DataFrame) -> list[pd.DataFrame]:
    """The readings to average: themselves, or the sines and cosines of directions."""
    if "circular" not in readings:
        return [readings]
    return [readings.assign(value=part(np.radians(readings["value"]))) for part in (np.sin, np.cos)]


def resultant(means: list[Floats]) -> Floats:
    """The mean direction from its mean sine and cosine. A single array is returned as it is."""
    if len(means) == 1:
        return means[0]
    return np.degrees(np.arctan2(means[0], means[1])).round(9) % 360
