"""Numbers from text, with their missing-value codes and detection limits."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.files.table import Table
from forecastuq.data.journal import Journal, count, listing
from forecastuq.data.text.codes import read_mark, with_sign

_MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "ns", "nm", "null", "none", "missing"),
    *("-", "--", "---", "—", ".", "?", "no data", "no sample", "not sampled", "\\n"),
}
_MISSING_CODES = (-999, -9999, -99999, -999.9, -999.99, -9999.9, -9999.99)
_TRACES = ("t", "tr", "trace", "traces")
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0"), False),
}
_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_DECORATED = re.compile(
    r"(?P<side>[<>≤≥])?=? ?(?P<sign>[-+]?)(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '’](?=[0-9]{3}))*)"
    r"(?P<power>e[-+]?[0-9]+)?"
    r"(?P<error> ?(?:±|\+/?-) ?[0-9.,]+)? ?(?P<unit>%|°[cf]|[a-zμ]+/(?:100 ?)?[a-z]+3?)?"
    r" ?(?P<code>uj?|nd)?"
)
_NEGATIVE = re.compile(r"^\( ?([.,]?[0-9][0-9.,' ]*?) ?\)$|^([.,]?[0-9][0-9.,]*)-$")
_EITHER = r"[1-9][0-9]{0,2}[.,][0-9]{3}"
_SIDES = {"<": -1, "≤": -1, ">": 1, "≥": 1, None: 0}
_MARK_NAMES = {".": "point", ",": "comma"}


def parse_numbers(
    column: pd.Series, table: Table, decimal: str | None, journal: Journal
) -> pd.DataFrame:
    """Read a column as `value`, `censored` (-1, 0 or 1), `trace`, `unreadable` and any `unit`.

    A non-detect that states no limit is censored, with a NaN value.
    """
    name = str(column.name)
    codes, distinct = pd.factorize(column)
    texts = pd.Series(distinct, dtype=str)
    plain = texts.str.fullmatch(_PLAIN).to_numpy(bool)
    if decimal == "," or table.delimiter == ";" or texts.str.contains(",", regex=False).any():
        plain = np.zeros_like(plain)
    values, sides = np.full(len(texts), np.nan), np.zeros(len(texts), np.int8)
    values[plain] = texts[plain].to_numpy(object).astype(float)
    unreadable, units = np.zeros(len(texts), bool), np.full(len(texts), "", object)
    others = {place: _tidy(text) for place, text in texts[~plain].items()}
    # T is true beside F, or alone, and a trace beside numbers.
    trace = texts.index.isin(
        [place for place, text in others.items() if text.rstrip(".") in _TRACES]
    )
    truths = {} if trace.any() and (texts == "0").any() else truth_values(texts)
    trace &= not truths
    matches = {
        place: match
        for place, text in others.items()
        if (match := _DECORATED.fullmatch(text) or _DECORATED.fullmatch(with_sign(text)))
    }
    mark = decimal or _decimal_mark([m["digits"] for m in matches.values()], name, table, journal)
    for place, text in others.items():
        if (match := matches.get(place)) and (digits := _ungroup(match["digits"], mark)):
            values[place] = float(match["sign"] + digits + (match["power"] or ""))
            sides[place] = -1 if match["code"] else _SIDES[match["side"]]
            units[place] = match["unit"] or ""
        elif texts[place] in truths:
            values[place] = truths[texts[place]]
        elif side := _side(text):
            sides[place], values[place] = side, read_mark(text).limit
        elif not trace[place]:
            unreadable[place] = text not in _MISSING
    if example := next((match[0] for match in matches.values() if match["error"]), None):
        journal.note(f"In {name!r}, the stated error is dropped from values such as {example!r}.")
    unreadable |= np.isinf(values)
    values[unreadable | np.isin(values, _MISSING_CODES)] = np.nan
    coded = np.isnan(values) & ~unreadable & ~trace & (sides == 0) & (texts != "").to_numpy()
    if coded.any():
        cells = count(int(coded[codes].sum()), "cell")
        journal.note(f"In {name!r}, {listing(map(repr, texts[coded]))} means missing ({cells}).")
    return pd.DataFrame(
        {"value": values[codes], "censored": sides[codes], "unreadable": unreadable[codes]},
        index=column.index,
    ).assign(trace=trace[codes], unit=pd.Series(units[codes], column.index, dtype=str))


def truth_values(texts: Iterable[str]) -> dict[str, bool]:
    """Map each text to True or False, if all that are not missing mean yes or no."""
    truths = {}
    for text in texts:
        if (tidy := _tidy(text)) in _TRUTHS:
            truths[text] = _TRUTHS[tidy]
        elif tidy not in _MISSING:
            return {}
    return truths


def is_numeric(column: pd.Series) -> bool:
    """Whether most of what a column states is numbers, judging by its first distinct cells."""
    texts = [_tidy(text) for text in column.unique()[:200]]
    stated = [text for text in texts if not (text in _MISSING or text in _TRACES or _side(text))]
    return 2 * sum(bool(_DECORATED.fullmatch(text)) for text in stated) > len(stated)


def whole_numbers(column: pd.Series) -> pd.Series:
    """Read years and counters, which a spreadsheet may have saved as 2,015 or 2015.0."""
    digits = column.str.replace("^([12])[,.' \xa0\u202f]([0-9]{3})", r"\1\2", regex=True)
    digits = digits.str.replace(r"[.,]0+$", "", regex=True)
    return digits.where(digits.str.fullmatch(r"-?[0-9]{1,15}")).astype(float)


def _tidy(text: str) -> str:
    tidy = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("–", "-")
    return _NEGATIVE.sub(r"-\1\2", tidy.removeprefix("'"))


def _side(text: str) -> int:
    """Whether words in place of a number mean below (-1) or above (1) a limit."""
    return 0 if _DECORATED.fullmatch(text) or text in ("left", "right") else read_mark(text).side


def _ungroup(digits: str, mark: str) -> str | None:
    """Digits with a decimal point and no separators, or None if the grouping makes no sense.

    >>> _ungroup("1.234,5", ","), _ungroup("1,234", "."), _ungroup("1,234", ",")
    ('1234.5', '1234', '1.234')
    """
    whole, _, fraction = digits.partition(_evident_mark(digits) or mark)
    grouped = re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}(?:[.,'’ ][0-9]{2,3})*[.,'’ ][0-9]{3}", whole)
    if not grouped or not re.fullmatch(r"[0-9]*", fraction):
        return None
    return re.sub(r"\D", "", whole) + (f".{fraction}" if fraction else "")


def _evident_mark(digits: str) -> str | None:
    """The decimal mark of these digits, if only one is possible."""
    marks = re.findall(r"[.,]", digits)
    if not marks or re.fullmatch(_EITHER, digits):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def _decimal_mark(numbers: list[str], name: str, table: Table, journal: Journal) -> str:
    evident = {mark for digits in numbers if (mark := _evident_mark(digits))}
    doubtful = next((digits for digits in numbers if re.fullmatch(_EITHER, digits)), None)
    if doubtful is None:
        if "," in evident:
            journal.note(f"Numbers in {name!r} have decimal commas.")
        if any(len(re.findall(r"\D", digits)) > 1 or " " in digits for digits in numbers):
            journal.note(f"Numbers in {name!r} have thousands separators.")
        return "."
    evident = evident or _marks_elsewhere(table)
    if not evident and (table.delimiter == "," or (table.delimiter != ";" and "." in doubtful)):
        evident = {"."}
    if len(evident) != 1:
        raise InputError(
            f"In the column {name!r}, {doubtful!r} could hold a decimal mark or a thousands "
            "separator. Name the decimal mark with --decimal '.' or --decimal ','."
        )
    mark = evident.pop()
    if mark == "," or any("," in digits for digits in numbers):
        journal.note(
            f"Numbers in {name!r} have a decimal {_MARK_NAMES[mark]}, so {doubtful!r} is "
            f"{_ungroup(doubtful, mark)}. If not, set --decimal."
        )
    return mark


def _marks_elsewhere(table: Table) -> set[str]:
    return {
        mark
        for cell in pd.unique(table.cells.iloc[:500].to_numpy().ravel())
        if re.fullmatch(r"-?[0-9]+[.,][0-9]+", cell) and (mark := _evident_mark(cell.lstrip("-")))
    }
