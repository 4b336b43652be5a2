"""The data, ticks and titles of each figure, for both renderers: matplotlib and the page's SVG."""

import numpy as np
import pandas as pd

from forecastuq.storage.migrations import pit_width

MOST_TICKS = 6
CALIBRATION_TITLES = "stated interval", "samples inside it"
RELIABILITY_TITLES = "chance given", "how often it happened"
BASELINES = {"Climatology": "skill_climatology", "RW": "skill_rw"}
_STEPS_BACK = 10


def round_numbers(low: float, high: float, most: int = MOST_TICKS) -> list[float]:
    """A few evenly spaced round numbers in a range.

    >>> round_numbers(-1, 21)
    [0.0, 5.0, 10.0, 15.0, 20.0]
    """
    if not low < high:
        return [low]
    least = (high - low) / most
    steps = 10.0 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return (step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0).tolist()


def value_ticks(low: float, high: float, offset: float | None) -> list[float]:
    """Round numbers for an axis spaced as ln(value + offset), or evenly if there is no offset.

    >>> value_ticks(0, 300, 0.1)
    [0.0, 1.0, 10.0, 100.0]
    """
    if offset is None:
        return round_numbers(low, high)
    zero = [0.0] if low <= 0 < offset else []
    # Ticks much below the offset would sit on top of the one at zero.
    least = max(low, offset * (2 if zero else 0.1), 1e-300)
    if high > least:
        decades = 10.0 ** np.arange(np.floor(np.log10(least)), np.log10(high) + 1)
        for multiples in ([1], [1, 3], [1, 2, 5]):
            ticks = np.outer(decades, multiples).ravel()
            ticks = ticks[(least <= ticks) & (ticks <= high)]
            if len(ticks) >= 3:
                return zero + ticks[:: -(-len(ticks) // MOST_TICKS)].tolist()
    return round_numbers(low, high)


def value_title(quantity: str, *, log: bool) -> str:
    """The title of an axis in the data's units."""
    return f"{quantity}, log scale" if log else quantity


def steps_back(horizon: int) -> int:
    """How many steps of samples are drawn before a forecast."""
    return max(_STEPS_BACK, horizon)


def past_forecasts(hindcast: pd.DataFrame, horizon: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A model's forecasts at one horizon, and the samples that it forecast at any."""
    samples = hindcast.dropna(subset="value").drop_duplicates("date")
    return hindcast[hindcast["horizon"] == horizon], samples


def forecast_band(rows: pd.DataFrame, seasons: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    """`x`, and the lower end, median and upper end of some forecasts, broken between seasons."""
    return broken(seasons, x, *(rows[name].to_numpy() for name in ("lower", "median", "upper")))


def broken(seasons: np.ndarray, x: np.ndarray, *ys: np.ndarray) -> list[np.ndarray]:
    """`x` and `ys`, with a NaN between seasons so that no line crosses the winter."""
    at = np.flatnonzero(np.diff(seasons)) + 1
    return [np.insert(x, at, x[at]), *(np.insert(y.astype(float), at, np.nan) for y in ys)]


def coverage_curve(hindcast: pd.DataFrame, horizon: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Levels of central intervals, the share of the samples inside each, and their number.

    A zero, a count or a censored sample is spread over the probabilities that it spans.
    """
    scored = hindcast[(hindcast["horizon"] == horizon) & hindcast["pit"].notna()]
    stated = np.arange(21) / 20
    width = np.maximum(pit_width(scored), 1e-9)
    start = scored["pit"].to_numpy() - width / 2
    below, above = (
        np.clip((0.5 + side * stated[:, None] / 2 - start) / width, 0, 1) for side in (-1, 1)
    )
    return stated, (above - below).mean(axis=1), len(scored)


def reliability_curve(bins: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The mean chance in each bin, how often the event followed, and the bin's count as a label."""
    return bins["p_exceed"].to_numpy(), bins["frequency"].to_numpy(), [f"{n:,}" for n in bins["n"]]


def skill_curve(scores: pd.DataFrame, comparisons: pd.DataFrame, against: str) -> list[np.ndarray]:
    """The horizons, and one model's skill with the lower and upper ends of its 95% interval."""
    skill = scores[BASELINES[against]].to_numpy(float)
    pairs = comparisons[comparisons["against"] == against].set_index("horizon")
    gaps = pairs.reindex(scores["horizon"])[["upper", "lower"]].to_numpy(float).T
    return [scores["horizon"].to_numpy(), skill, *(-gaps * (1 - skill) / scores["crps"].to_numpy())]
