"""The scale on which models work."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from forecastuq.core import schema
from forecastuq.core.errors import InputError
from forecastuq.core.settings import Settings

_LARGEST_LOG = 80.0  # keeps an exploding trajectory finite in single precision
_NOISE = 0.1  # how far under zero a sensor may stray, as a share of the mean positive value
_FEW = 0.05


@dataclass(frozen=True)
class Scale:
    """`ln(value + offset)`, or the data's own units when `log` is false."""

    log: bool = True
    offset: float = 0.0

    def to_model(self, value: Any) -> Any:
        """Transform values. On the log scale a negative reading counts as zero."""
        if not self.log:
            return value
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(value, 0) + self.offset)

    def to_data(self, y: Any) -> Any:
        """Return to the data's units, which on the log scale are never negative."""
        if not self.log:
            return y
        return np.maximum(np.exp(np.minimum(y, _LARGEST_LOG)) - self.offset, 0)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"scale": "log" if self.log else "identity", "offset": self.offset}

    def __str__(self) -> str:
        return f"ln(value + {self.offset:.4g})" if self.log else "the data's units"


def choose_scale(training: np.ndarray, settings: Settings, natural: float | None = None) -> Scale:
    """Fix the scale from training values alone.

    Without a `natural` offset, the default is half the 5th percentile of the positive values: small
    beside typical values, in proportion to the units, and not at the mercy of one tiny reading.

    >>> choose_scale(np.array([0, 2, 8.0]), Settings())
    Scale(log=True, offset=1.0)
    """
    if settings.scale == "identity":
        return Scale(log=False)
    positive = training[training > 0]
    if positive.size == 0:
        raise InputError("No training value is above zero, so there is no log scale to fit on.")
    known = training[np.isfinite(training)]
    if np.mean(known < 0) > 0.25:
        raise InputError("Over a quarter of the values are negative. Use --scale identity.")
    if (clear := _clearly_negative(known)).sum() > max(_FEW * len(known), 2):
        raise InputError(
            f"{clear.sum()} training values are well under zero, down to {known.min():g}, and a "
            "forecast on the log scale cannot be. Use --scale identity. If they are only a "
            "sensor's noise, set them to zero."
        )
    offset = natural if settings.offset is None else settings.offset
    if offset is None:
        offset = float(np.quantile(positive, 0.05, method="lower")) / 2
    return Scale(log=True, offset=offset)


def scale_cautions(scale: Scale, values: np.ndarray) -> list[str]:
    """A caution if the negative values, which count as zero, look like more than noise."""
    known = values[np.isfinite(values)]
    if not scale.log or not (_clearly_negative(known).any() or np.mean(known < 0) > _FEW):
        return []
    return [
        f"Negative values ({(known < 0).sum()} of {len(known)}, down to {known.min():g}) count as "
        "zero on the log scale, where no forecast can be negative. If they are real, use "
        "--scale identity."
    ]


def _clearly_negative(values: np.ndarray) -> np.ndarray:
    return values < -_NOISE * values[values > 0].mean()


def scale_of(attrs: Mapping[Any, Any]) -> Scale:
    """The scale that a fit, a forecast or a site's results were made on."""
    return Scale(schema.Scaled(attrs).scale == "log", schema.Scaled(attrs).offset)
