"""CSV that a spreadsheet opens without running any of it."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(table: pd.DataFrame, *, header: bool = True) -> str:
    """Render a table, with an apostrophe before any text that could be taken for a formula.

    >>> print(to_csv(pd.DataFrame({"site": ["=1+1"], "bias": [-0.5]})), end="")
    site,bias
    '=1+1,-0.5
    """
    safe = table.copy()
    for name in safe.columns:
        if pd.api.types.is_string_dtype(safe[name].dtype):
            safe[name] = safe[name].map(_as_text)
    safe.columns = safe.columns.map(_as_text)
    return safe.to_csv(index=False, header=header, lineterminator="\n", float_format="%.10g")


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell
