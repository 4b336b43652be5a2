"""The cells of a spreadsheet, a Parquet file or a DataFrame, as text."""

import io
import re
import zipfile

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError, unknown
from forecastuq.data import bounds
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text.headers import key, split_units

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OPEN_DOCUMENT = "content.xml"
_OPEN_CELL = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^>]*)?>")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')


def is_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK\x03\x04"):
        return content.startswith(_OLD_EXCEL)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return bool({"xl/workbook.xml", _OPEN_DOCUMENT} & set(archive.namelist()))


def read_workbook(
    content: bytes, name: str, sheet: str | None, wanted: str | None, journal: Journal
) -> pd.DataFrame:
    """Read the sheet asked for, or else the one that holds the `wanted` column."""
    from python_calamine import CalamineError, CalamineWorkbook

    if not content.startswith(_OLD_EXCEL):
        _require_compact_sheets(content, name)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [t for t in book.sheet_names if sheet is None or t.casefold() == sheet.casefold()]
        if not titles:
            raise unknown("sheet", sheet or "", book.sheet_names)
        sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
    except CalamineError as error:
        raise InputError(f"Cannot read {name}: it is damaged or locked ({error}).") from None
    filled = [title for title in titles if sheets[title]]
    if not filled:
        raise InputError(f"{name} is empty.")
    holding = [title for title in filled if wanted and _has_column(sheets[title], wanted)]
    if len(holding) > 1:
        raise InputError(
            f"The sheets {listing(map(repr, holding))} of {name} all hold {wanted!r}. "
            "Choose one with --sheet, or put their rows on one sheet."
        )
    title = holding[0] if holding else max(filled, key=lambda title: len(sheets[title]))
    journal.note(f"Read the sheet {title!r} of {name}.")
    if others := [repr(other) for other in filled if other != title]:
        journal.note(f"Sheets not read: {listing(others)}. Choose another with --sheet.")
    cells = pd.DataFrame([[_cell_text(cell) for cell in row] for row in sheets[title]], dtype=str)
    return cells.set_axis(cells.index + 1)


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    """A Parquet file as the cells of its CSV file."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(io.BytesIO(content))
        about, advice = file.metadata, "Keep fewer rows or columns."
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        bounds.require_at_most(size, bounds.MAX_BYTES, f"bytes in {name} unpacked", advice)
        cells = about.num_rows * about.num_columns
        bounds.require_at_most(cells, bounds.MAX_TABLE_CELLS, f"cells in {name}", advice)
        table = file.read()
        flat = [field.name for field in table.schema if not pa.types.is_nested(field.type)]
        return frame_cells(table.select(flat).to_pandas())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {name}: it is damaged or locked ({error}).") from None


def frame_cells(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame as the cells of its CSV file: the header is row 1."""
    bounds.require_at_most(frame.size, bounds.MAX_TABLE_CELLS, "cells", "Select fewer columns.")
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    columns = {}
    for place, (header, column) in enumerate(frame.items()):
        codes, distinct = pd.factorize(column)
        # A missing cell has the code -1, which picks the blank.
        texts = np.array([*map(_cell_text, distinct), "", str(header)], dtype=object)
        columns[place] = texts[np.r_[len(texts) - 1, np.where(codes < 0, len(distinct), codes)]]
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(frame) + 2), dtype=str)


def _cell_text(cell: object) -> str:
    """Write a typed cell so that it reads back the same, whatever the decimal mark elsewhere.

    >>> _cell_text(2015.0), _cell_text(1.234), _cell_text(0.5)
    ('2015', '1.2340', '0.5')
    """
    if isinstance(cell, pd.Period):
        return str(cell.start_time)
    text = str(cell)
    if not isinstance(cell, float | np.floating):
        return text
    if text[-4:-3] == "." and "e" not in text:
        return text + "0"
    return text.removesuffix(".0")


def _has_column(rows: list[list], wanted: str) -> bool:
    """Whether a sheet has numbers under `wanted`. One that only explains columns has none."""
    return any(
        isinstance(below[column], int | float)
        for place, row in enumerate(rows[:50])
        for column, cell in enumerate(row)
        if isinstance(cell, str) and key(wanted) in (key(cell), key(split_units(cell)[0]))
        for below in rows[place + 1 : place + 50]
    )


def _require_compact_sheets(content: bytes, name: str) -> None:
    """Refuse a sheet whose cells lie so far apart that reading it would exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") or member == _OPEN_DOCUMENT:
                area = _open_area if member == _OPEN_DOCUMENT else _excel_area
                bounds.require_at_most(
                    area(archive.read(member)),
                    bounds.MAX_TABLE_CELLS,
                    f"cells in a sheet of {name}",
                    "Delete stray cells far from the table.",
                )


def _excel_area(xml: bytes) -> int:
    rows, letters = 0, set()
    for cell in _FILLED_CELL.finditer(xml):
        rows = max(rows, int(cell[2]))
        letters.add(cell[1])
    columns = (sum((c - 64) * 26**i for i, c in enumerate(label[::-1])) for label in letters)
    return rows * max(columns, default=0)


def _open_area(xml: bytes) -> int:
    """Rows times columns in an OpenDocument sheet, which counts repeats in place of numbering."""
    row = column = rows = columns = 0
    for tag, attributes in _OPEN_CELL.findall(xml):
        repeats = re.search(rb'-repeated="(\d{1,18})"', attributes)
        times = int(repeats[1]) if repeats else 1
        if tag.endswith(b"cell"):
            column += times
            if b"value-type" in attributes:
                rows, columns = max(rows, row), max(columns, column)
        else:
            row, column = row + times if tag == b"table-row" else 0, 0
    return rows * columns
