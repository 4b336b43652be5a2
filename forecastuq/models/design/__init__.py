"""A model's priors, scalings and input arrays, made only from the data before an origin."""

from forecastuq.models.design.arrays import Cells, Samples
from forecastuq.models.design.design import Design, design
from forecastuq.models.design.problem import Problem

__all__ = ["Cells", "Design", "Problem", "Samples", "design"]
