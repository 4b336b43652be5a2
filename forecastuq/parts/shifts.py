"""A seasonal curve that changes over the years."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecastuq.core.quantities import STEP, Values
from forecastuq.parts.curve import yearly_waves
from forecastuq.parts.drift import decay, ou_state
from forecastuq.parts.part import Part, Terms
from forecastuq.parts.rough import rough
from forecastuq.priors import Fixed, LogNormal
from forecastuq.priors.training import Past, Training


@dataclass(frozen=True)
class Shifts(Part):
    """Lets a `Curve` change: a season can be stronger or earlier, and its shape can drift.

    Strength and timing wander, by `sd_strength` (a share of the curve) and `sd_timing` (radians of
    the year), over `season_years`. The level and the yearly wave wander by `sd_shape`, over
    `shape_years`.
    """

    def build(self, data: Training) -> Terms:
        if data.steps == 1:
            return Terms()
        waves = range(1 + len(yearly_waves(data, 1.0, 2)))
        years = dict.fromkeys(("strength", "timing"), "season_years")
        years |= {f"shape_{k}": "shape_years" for k in waves}

        def summarise(past: Past) -> dict[str, np.ndarray]:
            forecast = rough(data, past)
            usual = (past.step >= 1) & (past.step <= data.steps)
            usual[past.training :] = False
            swing = forecast.curve - forecast.curve[usual].mean(axis=0)
            return {"usual swing": data.sd * swing, "usual slope": data.sd * forecast.slope}

        def level(state: Values, p: Values, x: Values) -> Any:
            shape = enumerate([1.0, *yearly_waves(data, x[STEP], 2)])
            return (
                state["strength"] * x["usual swing"]
                + state["timing"] * x["usual slope"]
                + sum(state[f"shape_{k}"] * wave for k, wave in shape)
            )

        return Terms(
            priors={
                "sd_strength": LogNormal(np.log(0.25), 0.5),
                "sd_timing": Fixed(0.12),  # a week
                "season_years": Fixed(1),
                "sd_shape": data.scatter(0.22 * rough(data, data.past).typical),
                "shape_years": Fixed(7),
            },
            states={name: ou_state(f"sd_{name.partition('_')[0]}", y) for name, y in years.items()},
            step=lambda state, p, x: {
                name: decay(y, p, x) * state[name] for name, y in years.items()
            },
            level=level,
            summarise=summarise,
        )
