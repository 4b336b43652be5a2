"""A model's priors, scalings and input arrays, made only from the data before an origin."""

from forecastuq.design.arrays import Cells, Samples
from forecastuq.design.design import Design, design
from forecastuq.design.problem import Problem

__all__ = ["Cells", "Design", "Problem", "Samples", "design"]
