"""What a model is told of the data when it sets its priors."""

import math
from dataclasses import dataclass, field

import numpy as np

from forecastuq.priors import LogNormal


@dataclass(frozen=True, eq=False)
class Past:
    """The samples before an origin, as z-scores on (step, site). Later steps are NaN.

    Attributes:
        step, days: Each step's place in its season, and its date in days.
        training: How many of the steps the model was fitted to.
    """

    z: np.ndarray
    step: np.ndarray
    days: np.ndarray
    training: int

    @classmethod
    def made_up(cls, sites: int = 1, steps: int = 256) -> "Past":
        """Weekly samples on which to try a model out."""
        time = np.arange(float(steps))
        return cls(np.sin(time[:, None] ** 2 + np.arange(sites)), time % 52 + 1, 7 * time, steps)


@dataclass(frozen=True)
class Training:
    """A summary of the samples before an origin.

    Attributes:
        mean, sd: Of the samples, on the scale of the model's level. The mean is 0 where the model
            works about it.
        sites: How many sites are fitted together.
        steps, steps_a_year: The usual number of steps in a season, and how many would fill a year.
        continuous: Whether each season runs on into the next.
    """

    mean: float = 0.0
    sd: float = 1.0
    sites: int = 1
    steps: int = 52
    steps_a_year: float = 52
    continuous: bool = False
    completed_seasons: int = 1
    past: Past = field(default_factory=Past.made_up)

    def scatter(self, share: float, doubt: float = 0.6) -> LogNormal:
        """The prior of an SD that is about `share` of the data's, within a factor of e^doubt.

        Unlike a gamma or half-normal prior, it holds an SD away from zero when samples are tied, as
        zeros at the start of a season are.
        """
        return LogNormal(math.log(share * self.sd), doubt)
