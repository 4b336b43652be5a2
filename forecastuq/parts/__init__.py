"""The parts of a model. Add them with `+`, and give the sum to `forecastuq.StateSpace`.

To add a part of your own, subclass `Part`, as docs/extending.md shows.
"""

from forecastuq.parts.by_site import BySite, Departures
from forecastuq.parts.curve import Curve, Year
from forecastuq.parts.drift import Drift, Trend
from forecastuq.parts.equation import Equation
from forecastuq.parts.jumps import Jumps
from forecastuq.parts.memory import AR1, Scatter, Walk
from forecastuq.parts.part import Part, State, Terms
from forecastuq.parts.regimes import Regimes
from forecastuq.parts.regression import Regression
from forecastuq.parts.sensor import Sensor
from forecastuq.parts.shifts import Shifts
from forecastuq.parts.volatility import Persistence, Volatility

__all__ = [
    "AR1",
    "BySite",
    "Curve",
    "Departures",
    "Drift",
    "Equation",
    "Jumps",
    "Part",
    "Persistence",
    "Regimes",
    "Regression",
    "Scatter",
    "Sensor",
    "Shifts",
    "State",
    "Terms",
    "Trend",
    "Volatility",
    "Walk",
    "Year",
]
