"""A model and the data that it is to be fitted to."""

from dataclasses import dataclass

from forecastuq.core.scale import Scale
from forecastuq.core.settings import Settings
from forecastuq.data.timeline import Timeline
from forecastuq.models.model import StateSpace


@dataclass(frozen=True)
class Problem:
    """A model with its data and settings: all that a fit depends on but its origin."""

    model: StateSpace
    line: Timeline
    scale: Scale
    settings: Settings
    second_site: tuple[float, float] | None = None
    """Another site's evidence on observation error: a count and a sum of squares."""
    cores: int = 1
    rough: bool = False
    """Whether the forecasts only serve to weigh the model, for which less precision will do."""
    progress: bool = False
    feedback: bool = True
    """Whether simulated samples move the inputs that follow samples. In 0.2's forecasts, whose
    draws are made again from their folders, those only faded."""

    def key(self, origin: int) -> tuple[object, ...]:
        """What the random streams at an origin depend on."""
        return self.settings.seed, self.model.name, self.line.sites, self.line.place(origin)
