"""The errors and warnings that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that the user can mend. The command line prints it and exits with status 2."""


class ConvergenceWarning(UserWarning):
    """A sampler has not converged, so results built on it may be wrong."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `choices`, suggesting the nearest.

    >>> print(unknown("model", "Sesonal", ["RW", "Seasonal"]))
    There is no model 'Sesonal'. Did you mean 'Seasonal'? The choices are: RW, Seasonal.
    """
    by_case = {choice.casefold(): choice for choice in choices}
    wanted = name.casefold()
    near = get_close_matches(wanted, by_case, n=1) or [key for key in by_case if wanted in key]
    hint = f" Did you mean {by_case[near[0]]!r}?" if near else ""
    names = list(by_case.values())
    listed = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    return InputError(f"There is no {kind} {name!r}.{hint} The choices are: {listed or 'none'}.")
