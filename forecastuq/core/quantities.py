"""How an equation is given its numbers: by name, in mappings, or as functions of those."""

import re
from collections.abc import Callable, Mapping
from typing import Any

Values = Mapping[str, Any]
"""States, parameters or inputs by name: arrays to forecast, and symbols to fit."""

Quantity = float | str | Callable[[Values, Values], Any]
"""A number, the name of a parameter, or a function of the parameters and the inputs."""

INPUTS = STEP, DAYS, EFFORT = "step", "days elapsed", "sampling effort"
"""The inputs that every model has: the place in the season from 1, the days since the last step (a
whole winter's at a season's first), and the volume or number of trials behind a sample."""

PATH = "path "
"""Among a sampler's draws, what comes before the name of a quantity that has a value each step."""


def evaluate(quantity: Quantity, p: Values, x: Values) -> Any:
    """The value of a number, a named parameter or a function."""
    if isinstance(quantity, str):
        return p[quantity]
    return quantity(p, x) if callable(quantity) else quantity


def of_site(name: str, site: int) -> str:
    """The name of an input as it is at one of several sites, counted from 0."""
    return f"{name} (at site {site + 1})"


def split_site(name: str) -> tuple[str, int | None]:
    """The inverse of `of_site`. An input of the whole lake has no site.

    >>> split_site(of_site("temp", 0)), split_site("temp")
    (('temp', 0), ('temp', None))
    """
    found = re.fullmatch(r"(.*) \(at site (\d+)\)", name)
    return (found[1], int(found[2]) - 1) if found else (name, None)


def or_usual(driver: str) -> str:
    """The input that has a driver's gaps at their usual value, and not unknown."""
    name, site = split_site(driver)
    return f"{name} or usual" if site is None else of_site(f"{name} or usual", site)


def driver_sd(driver: str) -> str:
    """The name of the parameter for a driver's scatter about its mean for the time of year."""
    return f"sd_driver_{split_site(driver)[0]}"


def variable_name(name: str) -> str:
    """A user's name for something, as PyMC and NetCDF can hold it."""
    return name.replace("/", "_").replace("::", "_")


def state_variable(name: str) -> str:
    """What a state is called in a PyMC model and in a posterior."""
    return variable_name(name if name == "state" else f"state_{name}")
