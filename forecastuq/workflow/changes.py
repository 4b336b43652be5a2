"""What has changed since a fit was made, and so whether it can be taken up again."""

from collections.abc import Mapping
from typing import Any

from forecastuq import __version__, schema
from forecastuq.scale import Scale
from forecastuq.seeds import digest
from forecastuq.settings import Settings
from forecastuq.timeline import Timeline

UPGRADED = "forecastuq has been upgraded"


def keys(
    line: Timeline,
    other: Timeline | None,
    origin: int,
    *,
    model_key: str,
    settings: Settings,
    scale: Scale,
    start: int | None = None,
) -> dict[str, Any]:
    """Hashes of all that a fit at an origin depends on. `other` informs its observation error."""
    return schema.Keyed.encode(
        data_key=digest(line.fingerprint(origin), other and other.fingerprint(origin)),
        model_key=model_key,
        settings_key=digest(settings.of_forecasts(), scale),
        start="" if start is None else start,
        release=__version__,
    )


def what_changed(before: Mapping[Any, Any], now: Mapping[Any, Any]) -> str:
    """Why a fit with the keys `before` does not hold for those `now`, or "" if it does."""
    old, new = schema.Keyed(before), schema.Keyed(now)
    changed = {
        # A release may hash the rest in its own way.
        UPGRADED: old.release != new.release,
        "the training seasons have changed": old.start != new.start,
        "the model has changed": old.model_key != new.model_key,
        "a past value has changed": old.data_key != new.data_key,
        "the settings have changed": old.settings_key != new.settings_key,
    }
    return next((reason for reason, holds in changed.items() if holds), "")
