"""Find the table among a file's cells: its header, its units and its rows."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.files.decoding import read_cells
from forecastuq.data.files.workbooks import frame_cells
from forecastuq.data.journal import Journal, count, listing
from forecastuq.data.text.dates import could_be_date, looks_like_date
from forecastuq.data.text.headers import bare_key, key, split_units

_SEARCHED_ROWS = 200
_NUMBER = re.compile(r"[<>]?\s*[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_TIME_HEADER = re.compile(r".*date.*|timestamp|time|datum|fecha|year|month|day|season")
_PLAIN_DATUM = r"^[-+<>]?[0-9.,]*[0-9]$|^[0-9]+[-/. ][0-9A-Za-z]+[-/. ][0-9]"
_FORMAT = re.compile(
    r"\d*[sdn]|[-=:]{3,}|<?(?:str(?:ing)?|text|cha?r(?:acter)?|date(?:time)?|dttm|dbl|double|float"
    r"|num(?:eric|ber)?|int(?:eger)?)\d*>?",
    re.IGNORECASE,
)
_PADDING = " \t\n\u00a0\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Table:
    """Trimmed text under distinct headers, indexed by the row numbers a spreadsheet shows."""

    name: str
    cells: pd.DataFrame
    units: dict[str, str]
    delimiter: str | None
    row_units: dict[str, pd.Series] = field(default_factory=dict)
    """Each row's unit, for the columns whose units change under a later header."""
    renamed: dict[str, str] = field(default_factory=dict)
    """The columns that a later header calls something else, and why they cannot be measured."""

    @property
    def headers(self) -> list[str]:
        return list(self.cells.columns)


def read_table(
    source: str | Path | pd.DataFrame,
    journal: Journal,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    wanted: str | None = None,
) -> Table:
    """Read a table. The name of a `wanted` column helps to choose the sheet and header row."""
    if isinstance(source, pd.DataFrame):
        name, cells, delimiter = "the table", frame_cells(source), None
    else:
        path = Path(source).expanduser()
        name = path.name
        cells, delimiter = read_cells(
            path, encoding=encoding, sheet=sheet, wanted=wanted, journal=journal
        )
    cells = cells.apply(lambda column: column.str.strip(_PADDING))
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if len(cells) < 2:
        raise InputError(f"There are no rows of data in {name}.")
    top = 0 if isinstance(source, pd.DataFrame) else _header_row(cells, wanted, name)
    tops = _header_rows(cells, top)
    journal.leave_out(cells.index[: tops[0]], "above the header")
    _caution_if_unread(cells, tops[0], journal)
    parts = [cells.iloc[top:end] for top, end in pairwise([*tops, len(cells)])]
    if len(parts) > 1:
        parts = [part.loc[:, (part != "").any()] for part in parts]
    exports = {part.index[0]: _under_header(part, name, delimiter, journal) for part in parts}
    return _concat_exports(exports, journal)


def _caution_if_unread(cells: pd.DataFrame, top: int, journal: Journal) -> None:
    """Caution about unread rows that look like data: above the header, or all in one cell."""
    unread = (cells != "").sum(axis=1) == 1
    unread.iloc[:top] = True
    rows = [
        number
        for number, row in zip(cells.index[unread], cells[unread].to_numpy(), strict=True)
        if any(map(looks_like_date, pieces := re.split(r"[,;\t|]", ",".join(row))))
        and any(map(_NUMBER.fullmatch, pieces))
    ]
    if len(rows) >= 3:
        journal.caution(
            f"Left out {count(len(rows), 'row')} with a date and numbers ({listing(rows)}). If "
            "they are another export, give it the same header and separator."
        )


def _under_header(cells: pd.DataFrame, name: str, delimiter: str | None, journal: Journal) -> Table:
    """The table whose header is the first of these rows."""
    header, body = [" ".join(cell.split()) for cell in cells.iloc[0]], cells.iloc[1:]
    if delimiter == ",":
        _require_no_overflow(header, body, name)
    headers = _distinct(header)
    units = {header: split_units(header)[1] for header in headers}
    if len(body) > 1 and all(map(_FORMAT.fullmatch, body.iloc[0])):
        journal.note(f"Row {body.index[0]} of {name} gives the columns' widths or types.")
        body = body.iloc[1:]
    if len(body) > 1 and not any(map(_is_datum, body.iloc[0])):
        stated = dict(zip(headers, body.iloc[0], strict=True))
        units |= {h: unit.strip("()[]") for h, unit in stated.items() if unit not in ("", h)}
        journal.note(f"Row {body.index[0]} of {name} gives the units.")
        body = body.iloc[1:]
    if body.empty:
        raise InputError(f"There are no rows of data in {name}.")
    journal.note(f"Found {count(len(body), 'row')} under the header in row {cells.index[0]}.")
    return Table(name, body.set_axis(headers, axis=1), units, delimiter)


def _header_rows(cells: pd.DataFrame, top: int) -> list[int]:
    """The positions of the header at `top`, and of any headers of other exports pasted in."""
    header, wordy = cells.iloc[top], cells
    for column in cells:
        wordy = wordy[~wordy[column].str.contains(_PLAIN_DATUM) | wordy[column].isin(header)]
    names, places = {_name_key(cell) for cell in header if cell}, []
    first_rows = cells.iloc[top + 1 : top + 4]
    dated = {_name_key(header[c]) for c in cells if any(map(looks_like_date, first_rows[c]))}
    for place, row in zip(cells.index.get_indexer(wordy.index), wordy.to_numpy(), strict=True):
        own = {_name_key(cell) for cell in row if cell}
        shared, timed = len(own & names), own & dated or any(map(_TIME_HEADER.fullmatch, own))
        if place < top:
            alike = timed and shared >= 2
        elif timed:
            alike = len(own) >= (2 if shared else len(names))
        else:
            alike = len(own) == len(names) <= shared + 1
        if alike and not any(map(looks_like_date, row)):
            # A footer's signature or yearly means are no export.
            is_date = looks_like_date if dated and not own & dated else could_be_date
            below = cells.iloc[place + 1 : place + 5].to_numpy()
            samples = sum(any(map(is_date, r)) and sum(map(_is_datum, r)) > 1 for r in below)
            if samples >= (1 if shared >= 2 else 2):
                places.append((-shared, place))
    found = [top]
    # A title or a row of units may look like a header too, but less so than the one beside it.
    for _, place in sorted(places):
        between = (cells.index[min(place, other) : max(place, other)] for other in found)
        if not any(len(rows) <= 3 and rows.isin(wordy.index).all() for rows in between):
            found.append(place)
    return sorted(found)


def _name_key(header: str) -> str:
    """A header's `bare_key`, without the number that USGS files put before it at each gauge."""
    return bare_key(re.sub(r"^\d+_(?=\d{5})", "", header))


def _concat_exports(exports: dict[int, Table], journal: Journal) -> Table:
    """Concatenate pasted exports, given by their header's row, matching columns by name."""
    first, *others = exports.values()
    if not others:
        return first
    journal.note("The columns under each header are matched by name.")
    parts, units, renamed = [first.cells], [first.units], dict[str, str]()
    for row, export in list(exports.items())[1:]:
        names = _same_columns(export.headers, first.headers)
        new = {export.headers.index(h): h for h in export.headers if h not in names}
        lost = {first.headers.index(h): h for h in first.headers if h not in names.values()}
        for place in new if lost else ():
            problem = (
                f"Row {row} of {first.name} is another header, with {new[place]!r} and without "
                f"{lost.get(place, next(iter(lost.values())))!r}. Give a column one name in every "
                "header, with any units in brackets, and add those that an export lacks."
            )
            if place in lost:
                names[new[place]], renamed[lost[place]] = lost[place], problem
            elif not lost.keys() & new.keys():
                raise InputError(problem)
        parts.append(export.cells.rename(columns=names))
        units.append({names.get(header, header): unit for header, unit in export.units.items()})
    cells, stated = pd.concat(parts).fillna(""), pd.DataFrame(units, list(exports))
    mixed = stated.loc[:, stated.nunique() > 1].fillna("").reindex(cells.index, method="ffill")
    return Table(
        first.name, cells, stated.bfill().iloc[0].to_dict(), first.delimiter, dict(mixed), renamed
    )


def _same_columns(headers: list[str], known: list[str]) -> dict[str, str]:
    """Map each header to the `known` one that names the same column, in any units."""
    same: dict[str, str] = {}
    for reduce in (str, key, _name_key):
        for header in headers:
            free = [h for h in known if h not in same.values() and reduce(h) == reduce(header)]
            if free and header not in same:
                same[header] = free[0]
    return same


def _is_datum(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or looks_like_date(cell)


def _header_row(cells: pd.DataFrame, wanted: str | None, name: str) -> int:
    rows = cells.iloc[:_SEARCHED_ROWS].to_numpy().tolist()
    width = int(((cells.iloc[-_SEARCHED_ROWS:].to_numpy() != "").mean(axis=0) > 0.2).sum())

    def merit(place: int) -> tuple[bool, bool, bool, int, bool]:
        words = [cell for cell in rows[place] if cell and not _is_datum(cell)]
        keys = {bare_key(word) for word in words} | {key(word) for word in words}
        undated = not any(map(looks_like_date, rows[place]))
        timed = any(map(_TIME_HEADER.fullmatch, keys))
        wordy = len(words) >= 2 and 2 * len(words) > sum(map(bool, rows[place]))
        return wordy, undated, timed, min(len(words), width), key(wanted or "") in keys

    perfect = (True, True, True, width, wanted is not None)
    place = 0 if merit(0) >= perfect else max(range(len(rows)), key=merit)
    if not merit(place)[0]:
        raise InputError(
            f"Cannot find the header in {name}. It needs a row that names at least two columns, "
            "a date and a value, separated by commas, semicolons or tabs."
        )
    return place


def _require_no_overflow(header: list[str], body: pd.DataFrame, name: str) -> None:
    """Refuse rows with more cells than the header, as an unquoted comma in a number makes."""
    if header[-1]:
        return
    beyond = body.iloc[:, max(place for place, cell in enumerate(header) if cell) + 1]
    numbers = beyond[beyond.str.fullmatch(_NUMBER.pattern)]
    if len(numbers):
        raise InputError(
            f"Row {numbers.index[0]} of {name} has more cells than the header: "
            f"{numbers.iloc[0]!r} is in no column. Name the column, or if a number holds a comma, "
            "put it in quotes."
        )


def _distinct(header: list[str]) -> list[str]:
    names = [cell or f"column {place}" for place, cell in enumerate(header, start=1)]
    total, seen = Counter(names), Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name} #{seen[name]}" if total[name] > 1 else name)
    return distinct
