"""Bayesian forecasts of monitored ecological series, with their uncertainty partitioned.

The public API is the names in `__init__.pyi`. Each is imported when it is first used, so that
importing the package, and `forecastuq --help`, take no time.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
