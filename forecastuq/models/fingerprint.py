"""Tell whether two models are the same, across runs and processes."""

import json

import numpy as np

from forecastuq.errors import InputError
from forecastuq.models.model import Model, Process
from forecastuq.models.suite import Fittable, model_to_table
from forecastuq.seeds import digest, stream

_PROBES = 256


def fingerprint(model: Fittable) -> str:
    """A hash that changes with a model's priors or equations.

    A user's functions are compared by what they return for fixed inputs, which sees through
    renamed variables and catches a changed constant in an enclosing scope.
    """
    if not isinstance(model, Model):
        return digest(model.name, json.dumps(model_to_table(model), sort_keys=True))
    process = Process(**vars(model))
    rng = stream("fingerprint")

    def probes(*names: str) -> dict[str, np.ndarray]:
        return {
            name: rng.normal(1, 1, _PROBES) * rng.choice([0.1, 1, 8], _PROBES) for name in names
        }

    state, p = probes(*process.components), probes(*model.priors, *model.season_effects)
    x = probes(*model.drivers, *model.controls) | {"step": np.arange(_PROBES) % 60 + 1.0}
    try:
        with np.errstate(all="ignore"):
            outputs = [*process.expected(state, p, x).values(), *process.levels(state)]
            for given in (model.process_sd, model.start_mean, model.start_sd):
                outputs += process.by_component(given, p, x).values()
            rounded = [np.asarray(output, dtype=np.float32) for output in outputs]
    except KeyError as error:
        raise InputError(
            f"{model.name} uses {error}, which is not among its priors, drivers or components."
        ) from error
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The equations of {model.name} must work on arrays, so use NumPy's functions, and "
            f"np.where in place of `if`. They failed with: {error}"
        ) from error
    declared = (
        model.priors,
        model.observation,
        model.drivers,
        model.controls,
        model.season_effects,
    )
    return digest(model.name, declared, *rounded)
