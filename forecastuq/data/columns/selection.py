"""The selected rows of a wide or long table, and the look-up of its variables."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError, unknown
from forecastuq.core.settings import DataOptions
from forecastuq.data.columns.layouts import Layout, find_layout
from forecastuq.data.columns.sites import place_columns, site_columns, site_names
from forecastuq.data.columns.timing import Timing, date_parts
from forecastuq.data.files.table import Table
from forecastuq.data.journal import Journal, count, listing
from forecastuq.data.text import headers
from forecastuq.data.text.numbers import is_numeric


@dataclass(frozen=True)
class Selection:
    """A table and the `site` and `day` of each row that is in use."""

    table: Table
    layout: Layout
    timing: Timing
    site_columns: list[str]
    rows: pd.DataFrame
    options: DataOptions
    journal: Journal
    conditions: pd.DataFrame
    """Whether each row meets each condition of --where that a long table's drivers may ignore."""
    wanted_units: list[str]
    site_headers: dict[str, str] = field(default_factory=dict)
    """Where each site has a column, the site under each header."""

    @cached_property
    def variables(self) -> list[str]:
        """The variables that a long table names in its rows."""
        if self.layout.variable is None:
            return []
        names = self.table.cells.loc[self.rows.index, self.layout.variable].unique()
        return [name for name in names if name]

    @cached_property
    def measured_columns(self) -> list[str]:
        """The columns of numbers, leaving out what only says when and where, or is a limit."""
        taken = {*self.timing.columns, *self.site_columns, *date_parts(self.table).values()}
        taken |= set(headers.named(self.table.headers, ("season", "week", "step")))
        cells = self.table.cells.loc[self.rows.index]
        taken.add(self.layout.limit or "")
        return [name for name in cells if name not in taken and is_numeric(cells[name])]

    @property
    def names(self) -> list[str]:
        return self.variables + self.table.headers

    def find(self, name: str) -> str | None:
        """The column or variable that `name` means, if any."""
        found = headers.find(name, self.table.headers)
        if found is not None and found == self.layout.value:
            return self._only_variable()
        return found or headers.find(name, self.variables)

    def require(self, name: str) -> str:
        """Like `find`, but a name that matches nothing is an error."""
        if (found := self.find(name)) is None:
            raise headers.not_found(name, self.names)
        return found

    def numeric_names(self) -> list[str]:
        """The variables of a long table, or the numeric columns of a wide one."""
        return self.variables or self.measured_columns

    def rows_of(self, name: str, *, strictly: bool) -> pd.Index:
        """The rows of a column or variable that meet --where.

        A condition such as a fraction is meant for the variable to forecast. Unless `strictly`,
        it spares the rows that leave its column blank, and a variable that never meets it.
        """
        rows, cells = self.rows.index, self.table.cells
        variable = name not in self.table.headers
        if variable:
            rows = rows[cells.loc[rows, self.layout.variable] == name]
        for column in self.conditions:
            meets = self.conditions.loc[rows, column]
            if variable and not strictly:
                meets = meets | (cells.loc[rows, column] == "") | ~meets.any()
            rows = rows[meets]
        return rows

    def _only_variable(self) -> str:
        asked = [
            headers.require(name, self.variables, "variable")
            for column, names in self.options.where.items()
            if headers.find(column, self.table.headers) == self.layout.variable
            for name in names
        ]
        choices = asked or self.variables
        if len(choices) != 1:
            raise InputError(
                f"The column {self.layout.value!r} holds several variables. "
                f"Name one of them with --value: {listing(choices, 20)}."
            )
        return choices[0]


def select_rows(table: Table, timing: Timing, options: DataOptions, journal: Journal) -> Selection:
    """Select the rows that `options.where` asks for and that have a date and a site."""
    layout = find_layout(table)
    if layout.title:
        journal.note(f"{table.name} is {layout.title}.")
    conditions, wanted_units = _conditions(table, layout, options, journal)
    firm = list(conditions)
    if layout.variable:
        places = [*place_columns(table, options.site), *timing.columns]
        firm = [name for name in conditions if name in places or name in date_parts(table).values()]
    rows = conditions.index[conditions[firm].all(axis=1)]
    if len(odd := rows[~np.isfinite(timing.days.loc[rows].to_numpy())]):
        rows = rows.drop(_undated(table, timing, odd, journal))
    if rows.empty:
        raise InputError(f"None of the selected rows of {table.name} has a date.")
    columns = site_columns(table, options.site, timing.days.loc[rows])
    found = pd.DataFrame({"site": "", "day": timing.days.loc[rows]})
    if columns:
        found["site"] = site_names(table, columns, rows, journal)
        unnamed = (found["site"] == "").to_numpy()
        journal.leave_out(rows[unnamed], "no site")
        _caution_if_filled(table, rows[unnamed], "no site", journal)
        found = found[~unnamed]
    loose = conditions.drop(columns=firm)
    return Selection(table, layout, timing, columns, found, options, journal, loose, wanted_units)


def _undated(table: Table, timing: Timing, odd: pd.Index, journal: Journal) -> pd.Index:
    """Find the `odd` rows that have no date at all, and record them as left out."""
    # A lone cell is a remark, even if it begins with a number.
    rows = odd[timing.days.loc[odd].isna() | ((table.cells.loc[odd] != "").sum(axis=1) == 1)]
    blank = (table.cells.loc[rows, timing.columns] == "").all(axis=1)
    journal.leave_out(rows[blank], "no date")
    journal.leave_out(rows[~blank], f"{timing.columns[0]!r} holds text that is no date")
    garbled = table.cells.loc[rows, timing.columns[0]].str.contains("[0-9]|^$")
    _caution_if_filled(table, garbled.index[garbled], "no readable date", journal)
    return rows


def _caution_if_filled(table: Table, rows: pd.Index, lack: str, journal: Journal) -> None:
    """Caution about rows left out that are as full as the rest, and so are no footer."""
    if rows.empty:
        return
    filled = (table.cells.loc[rows] != "").sum(axis=1)
    usual = (table.cells.iloc[:1_000] != "").sum(axis=1).median()
    if len(lost := rows[filled >= max(usual - 2, 1 + (usual > 2))]):
        journal.caution(f"Left out {count(len(lost), 'row')} with {lack} ({listing(lost)}).")


def _conditions(
    table: Table, layout: Layout, options: DataOptions, journal: Journal
) -> tuple[pd.DataFrame, list[str]]:
    """Whether each row meets the condition on each column, and the units that are asked for."""
    conditions, units = pd.DataFrame(index=table.cells.index), []
    for name, wanted in options.where.items():
        header = headers.require(name, table.headers)
        present = list(table.cells[header].unique())
        matches = [cell for value in wanted for cell in _matching(value, present, header)]
        if header == layout.unit:
            units = matches
        # The other variables of a long table stay within reach as drivers.
        elif header != layout.variable:
            conditions[header] = table.cells[header].isin(matches)
    keep = conditions.all(axis=1)
    if not keep.any():
        raise InputError("No row meets all the conditions of --where at once.")
    if removed := int((~keep).sum()):
        asked = " and ".join(f"{name}={' or '.join(v)}" for name, v in options.where.items())
        journal.note(f"Keeping only {asked} removed {count(removed, 'row')}.")
    if units:
        journal.note(f"Only values in {listing(units)} are kept, and non-detects with no unit.")
    return conditions, units


def _matching(wanted: str, cells: list[str], column: str) -> list[str]:
    def meaning(text: str) -> str | float:
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = np.nan
        return " ".join(text.casefold().split()) if np.isnan(number) else number

    # Sites 2013.1 and 2013.10 are equal as numbers, so those count only if no text matches.
    matches = [cell for cell in cells if cell.casefold() == wanted.strip().casefold()]
    if not matches or "depth" in column.casefold():
        target = meaning(wanted)
        matches = [cell for cell in cells if meaning(cell) == target]
    if not matches:
        raise unknown(f"row with {column} =", wanted, filter(None, cells))
    return matches
