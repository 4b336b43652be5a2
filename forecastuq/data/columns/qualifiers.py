"""Read the qualifier columns, which mark a value as censored or as quality control."""

import re

import numpy as np
import pandas as pd

from forecastuq.data.columns.selection import Selection
from forecastuq.data.journal import Journal, count, listing
from forecastuq.data.text import headers
from forecastuq.data.text.codes import Mark, codes_in, read_mark
from forecastuq.data.text.numbers import truth_values

QUALIFYING = re.compile(
    r"qual(?!ity)|flag|remark|note|comment|censor|detect|condition|^sign|^side$|^cen$"
)
_NOT_A_SAMPLE = r"blank|spike|reference|calibration|control standard"
_TRUE_IF_BELOW = re.compile(
    r"censor|nondetect|notdetect|below.?(?:det|lim|lo[dq]|m?[dr]l)"
    r"|(?<![a-z])(?:nd|bdl|cen)(?![a-z])"
)
_NUMERIC_MARKS = re.compile(rf"{_TRUE_IF_BELOW.pattern}|qualif|flag|remark|note|detected")
_HINT = re.compile(r"limit|detect|too low|less than|trace|<", re.IGNORECASE)
_EVERYDAY = {"sample", "result", "value", "limit", "level", "count", "lab", "method", "no"}
_PORTAL_WORDS = {"k": Mark(-1, "code"), "trace": Mark(-1, "code")}


def without_quality_control(selection: Selection, rows: pd.Index, journal: Journal) -> pd.Index:
    """Drop quality-control rows (blanks, spikes, standards) and rejected results."""
    layout, cells = selection.layout, selection.table.cells
    rejected = "a result that its provider rejected"
    for column, test, reason in (
        (layout.activity, re.compile(_NOT_A_SAMPLE).search, "a quality-control blank or standard"),
        (layout.status, re.compile("rejected").search, rejected),
        (layout.qualifier, lambda text: "r" in codes_in(text), rejected),
    ):
        if column is not None:
            texts = cells.loc[rows, column]
            unwanted = texts.isin([text for text in texts.unique() if test(text.casefold())])
            journal.leave_out(rows[unwanted], reason)
            rows = rows[~unwanted]
    return rows


def marked(selection: Selection, column: str, values: pd.Series, response: bool) -> pd.DataFrame:
    """For each value, the censoring `side` and any `limit` that other columns give it."""
    found = pd.DataFrame({"side": 0, "limit": np.nan}, index=values.index)
    for name in _candidates(selection, column):
        texts = selection.table.cells.loc[values.index, name]
        marks = _marks(texts, selection, values)
        if not marks.empty:
            marks = marks[_applies_to(selection, column, name, marks, values, response)]
        if not marks.empty:
            found.loc[marks.index, "side"] = marks["side"]
            found["limit"] = found["limit"].fillna(marks["limit"])
            examples = listing((repr(text[:40]) for text in texts[marks.index].unique()), 3)
            selection.journal.note(
                f"{name!r} marks {count(len(marks), 'value')} as only a limit: {examples}."
            )
        if response:
            _caution_if_unread(texts[values.isna() & (found["side"] == 0)], selection.journal)
    return found


def _caution_if_unread(texts: pd.Series, journal: Journal) -> None:
    """Caution about blank values beside an unrecognised remark that mentions a limit."""
    hints = [text for text in texts.unique() if _HINT.search(text) and not read_mark(text).side]
    if hints and QUALIFYING.search(headers.key(str(texts.name))):
        journal.caution(
            f"Values are blank where {texts.name!r} says {hints[0][:60]!r} (rows "
            f"{listing(texts.index[texts.isin(hints)])}), and were left out. If they are "
            "non-detects, write ND as the value."
        )


def _candidates(selection: Selection, column: str) -> list[str]:
    layout = selection.layout
    if layout.portal:
        return [name for name in (layout.qualifier, layout.condition) if name]
    taken = {column, layout.variable, *selection.timing.columns, *selection.site_columns}
    taken |= {layout.limit, *selection.site_headers}
    return [
        name
        for name in selection.table.headers
        if name not in taken
        and (name not in selection.measured_columns or _NUMERIC_MARKS.search(name.casefold()))
    ]


def _marks(texts: pd.Series, selection: Selection, values: pd.Series) -> pd.DataFrame:
    """Parse a column's censoring marks: a row of `Mark` fields for each cell that has one."""
    name, portal = str(texts.name), selection.layout.portal
    flags = _flags(name, texts)
    known = flags or {
        text: mark
        for text in texts.unique()
        if (mark := (portal and _PORTAL_WORDS.get(text.casefold())) or read_mark(text)).side
    }
    texts = texts[texts.isin(known)]
    marks = pd.DataFrame([known[text] for text in texts], texts.index, list(Mark._fields))
    if marks.empty or portal or flags or QUALIFYING.search(headers.key(name)):
        return marks
    # ND is also a state, and a column of BDL may be another substance that was never found.
    own, usual = values[marks.index], values.drop(marks.index).median()
    extreme = ((own - usual) * marks["side"] > 0) & (marks["form"] != "code")
    believed = (own.isna() | extreme).mean() >= 0.9 or texts.isin(["<", ">"]).any()
    return marks if believed else marks[:0]


def _flags(name: str, texts: pd.Series) -> dict[str, Mark]:
    """The marks in a column of true and false, whose header says which is a non-detect."""
    below = _TRUE_IF_BELOW.search(re.sub(r"(?<=no[nt])[\W_]", "", name.casefold()))
    if not (below or re.search(r"(?<![a-z])detect(?:ed|flag)?(?![a-z])", name.casefold())):
        return {}
    truths = truth_values(texts.unique()).items()
    return {text: Mark(-1, "statement") for text, truth in truths if truth == bool(below)}


def _applies_to(
    selection: Selection,
    column: str,
    name: str,
    marks: pd.DataFrame,
    values: pd.Series,
    response: bool,
) -> pd.Series:
    """Which marks in the column `name` are about `column`, and not about another of the row's."""
    texts, values = selection.table.cells.loc[marks.index, name], values[marks.index]
    measured = [column] if selection.variables else [*selection.measured_columns, column]
    measured = [other for other in dict.fromkeys(measured) if other != name]
    if selection.layout.portal or (named := _named_in(name, measured)) == column:
        return pd.Series(True, marks.index)
    if named is not None:
        return pd.Series(False, marks.index)
    # "Sample below detection" is not about a column of sample numbers.
    nameable = [other for other in measured if headers.bare_key(other) not in _EVERYDAY]
    about = texts.map({text: _named_in(text, nameable) or "" for text in texts.unique()})
    beside = _qualified_column(selection, measured, texts, marks["side"]) == column
    plain = (about == "") & (marks["form"] != "remark")
    meant = (about == column) | (plain & beside) | ((about == "") & values.isna() & response)
    others = [other for other in measured if other != column]
    explained = (selection.table.cells.loc[marks.index, others] == "").any(axis=1)
    if response and (doubtful := ~meant & (about == "") & ~explained).any():
        selection.journal.caution(
            f"{name!r} says {texts[doubtful].iloc[0][:60]!r} beside a value of {column!r} (rows "
            f"{listing(texts.index[doubtful])}), which was taken as measured. If the value is "
            "only a limit, write it with its sign, as in <0.1."
        )
    return meant


def _named_in(text: str, columns: list[str]) -> str | None:
    """The column that a header or a remark names, as `chla_flag` names `Chl-a (µg/L)`."""
    words = [word for word in re.split(r"[\W_]+", text.casefold()) if word]
    runs = {"".join(words[i:j]) for i in range(len(words)) for j in range(i + 1, i + 7)}
    runs.add(QUALIFYING.split(headers.key(text))[0])
    named = [column for column in columns if headers.bare_key(column) in runs]
    return max(named, key=lambda column: len(headers.bare_key(column)), default=None)


def _qualified_column(
    selection: Selection, measured: list[str], texts: pd.Series, sides: pd.Series
) -> str:
    """The column that a qualifier refers to: its neighbour, unless the values show another.

    A sign is written before its value, and a code after.
    """
    order = selection.table.headers
    place = order.index(str(texts.name))
    before = [column for column in order[:place] if column in measured]
    after = [column for column in order[place:] if column in measured]
    beside = after[0] if after and (not before or texts.isin(["<", ">"]).any()) else before[-1]
    if len(measured) == 1:
        return beside
    cells = selection.table.cells.loc[selection.rows.index, measured]
    usual = cells.apply(_typicality, sides=sides)
    return usual.idxmin() if usual.min() < 0.1 and usual[beside] > 0.2 else beside


def _typicality(column: pd.Series, sides: pd.Series) -> float:
    """Score near 0 if the marked rows are a column's only blanks or its extremes."""
    values = pd.to_numeric(column.str.replace(",", "."), errors="coerce").astype(float)
    others, own = np.sort(values.drop(sides.index).dropna()), values[sides.index]
    below = sum(np.searchsorted(others, own, edge) for edge in ("left", "right"))
    rank = below / max(2 * len(others), 1) if len(others) else np.full(len(own), 0.5)
    blanks = 1 - len(others) / max(len(values) - len(own), 1)
    return float(np.where(own.isna(), blanks, np.where(sides < 0, rank, 1 - rank)).mean())
