"""The errors and warnings that users are meant to read.

A message names an option by its flag. Python users are shown the keyword in its place.
"""

import inspect
import re
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches

_KEYWORDS = {
    "--from": "start=",
    "--scenario": "scenarios=",
    "--day-first": "day_first=True",
    "--month-first": "day_first=False",
    "--year-round": "year_round=True",
    "--seasonal": "year_round=False",
    "--by-date": "by_date=True",
    "--refit": "refit=True",
}
_CHOICES = "log|identity|mean|sum|max|all|known|history|series|day|week|fortnight|month|year"
_OPTION = re.compile(
    r"(?<![^\s(`])(?P<flag>--[a-z]+(?:-[a-z]+)*)"
    rf"(?: (?P<value>'[^']*'|[-\d]*\d(?:[\d.]*\d)?\b|(?:{_CHOICES})\b))?"
)


class InputError(ValueError):
    """Input that the user can mend. The command line prints it and exits with status 2."""

    @property
    def message(self) -> str:
        """The message as it was written, with flags."""
        return super().__str__()

    def __str__(self) -> str:
        return reworded(self.message)


class NotLinearError(Exception):
    """A model is not one that the Kalman filter can integrate, so its definition is sampled."""


class NutpieError(Exception):
    """The installed nutpie does not work as it is called here, so `pm.sample` is to take over."""


class ConvergenceWarning(UserWarning):
    """A sampler has not converged, so results built on it may be wrong."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point to the user's line of code: the nearest caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("forecastuq."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_unused(option: str, reason: str) -> None:
    """Warn that an option does nothing. It is not refused, because a release accepted it."""
    warn(f"{option} has no effect: {reason}.")


def reworded(message: str, flags: Collection[str] = ()) -> str:
    """Write each option as a keyword, unless it is among the `flags` that the reader can type.

    >>> print(reworded("Set --from 2015, --scale log, --where 'depth=0' or --month-first."))
    Set start=2015, scale='log', where={'depth': '0'} or day_first=False.
    """

    def keyword(option: re.Match[str]) -> str:
        flag, value = option["flag"], option["value"] or ""
        if flag in flags:
            return option[0]
        name = _KEYWORDS.get(flag, flag[2:].replace("-", "_") + "=")
        if not name.endswith("="):
            return f"{name} {value}".strip()
        if flag == "--where" and "=" in value:
            return name + "{" + value.replace("=", "': '", 1) + "}"
        return name + (repr(value) if re.fullmatch(r"[a-z]+|\d+-.*", value) else value)

    return _OPTION.sub(keyword, message)


def bad_option(name: str, value: object, reason: str) -> InputError:
    """Build the error for a value that the option with this keyword cannot take.

    >>> error = bad_option("draws", 5, "Input should be at least 100")
    >>> error.message, str(error)
    ('--draws 5: Input should be at least 100.', 'draws=5: Input should be at least 100.')
    """
    flags = {keyword: flag for flag, keyword in _KEYWORDS.items()}
    flag = flags.get(f"{name}=", "--" + name.replace("_", "-"))
    return InputError(f"{flag} {value!r}: {reason.removeprefix('Value error, ').rstrip('.')}.")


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
