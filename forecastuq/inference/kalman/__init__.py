"""A Kalman filter that integrates out the states of a linear model, so that NUTS runs faster.

`linear_form` reads the system matrices off a model's equations, `compiled/filter.py` filters, and
`engine` and `sampling` give the result to NUTS. The density is that of the PyMC model: exactly for
normal error, and approximately for other errors, censoring and regimes. A model reaches the
compiled code as data, so nothing is compiled for a new one.
"""

from forecastuq.inference.kalman.engine import Filtered, marginal

__all__ = ["Filtered", "marginal"]
