"""CSV that a spreadsheet opens without running any of it."""

import io
from pathlib import Path

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(table: pd.DataFrame, *, header: bool = True) -> str:
    """Render a table, with an apostrophe before any text that could be taken for a formula.

    >>> print(to_csv(pd.DataFrame({"site": ["=1+1"], "bias": [-0.5]})), end="")
    site,bias
    '=1+1,-0.5
    """
    safe = table.copy()
    for name, dtype in table.dtypes.items():
        if pd.api.types.is_string_dtype(dtype) and any(map(_is_formula, table[name].unique())):
            safe[name] = safe[name].map(_as_text)
    safe.columns = [_as_text(name) for name in table.columns]
    return _plain(safe, header=header)


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell.startswith(_FORMULA_STARTS)


def _as_text(cell: object) -> object:
    return f"'{cell}" if _is_formula(cell) else cell


def read_csv(source: Path | str) -> pd.DataFrame:
    """Every cell as text, from a file or from the text that `to_csv` made."""
    file = source if isinstance(source, Path) else io.StringIO(source)
    return pd.read_csv(file, dtype=str, keep_default_na=False, encoding="utf-8-sig")


def as_given(cell: str) -> str:
    """Text without the apostrophe that `to_csv` put before it."""
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell


def append(path: Path, text: str) -> None:
    """Add the rows of one CSV text to a file, which gains any columns that it lacks."""
    header, _, rows = text.partition("\n")
    with path.open("a+", encoding="utf-8", newline="") as file:
        file.seek(0)
        present = file.readline().removesuffix("\n")
        if present in ("", header):
            file.write(rows if present else text)
            return
        table, columns = read_csv(text), present.split(",")
        if set(table) <= set(columns):
            file.write(_plain(table.reindex(columns=columns), header=False))
            return
    path.write_text(_plain(pd.concat([read_csv(path), table])), encoding="utf-8", newline="")


def _plain(table: pd.DataFrame, *, header: bool = True) -> str:
    return table.to_csv(index=False, header=header, lineterminator="\n", float_format="%.10g")
