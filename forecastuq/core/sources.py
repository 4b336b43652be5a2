"""The sources of uncertainty, and the names of their combinations."""

from collections.abc import Sequence

SOURCES = (
    "initial_conditions",
    "parameters",
    "drivers",
    "process_error",
    "random_effects",
    "model_structure",
)
INITIAL, PARAMETERS, DRIVERS, PROCESS_ERROR, EFFECTS = range(5)
"""Positions in `SOURCES`, which are also the sources' bits in a scenario's index."""
ALWAYS = SOURCES[:4]
"""The sources that every partition lists, at zero if the model lacks them."""
BY_STATE = ("initial_conditions[level]", "initial_conditions[hidden]")
"""The initial conditions, as what knowing today's true level would remove and the rest."""


def scenario_names(sources: Sequence[str]) -> list[str]:
    """Every subset of the sources. Bit i of a scenario's index says whether source i is on.

    >>> scenario_names(["parameters", "drivers"])
    ['none', 'parameters', 'drivers', 'parameters:drivers']
    """
    return [
        ":".join(source for bit, source in enumerate(sources) if index >> bit & 1) or "none"
        for index in range(2 ** len(sources))
    ]
