"""Build a model as a `pm.Model`, against which the Kalman filter is tested."""

from forecastuq.models.definition.graph import definition

__all__ = ["definition"]
