"""Run a fitted model's own filter under other sampling designs, as Lofton et al. propose."""

from forecastuq.inference.experiments.variances import experiments

__all__ = ["experiments"]
