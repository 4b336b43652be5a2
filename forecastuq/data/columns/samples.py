"""The samples of the variable to forecast, with the effort behind each."""

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data import bounds
from forecastuq.data.columns.measurements import Measurement, measure
from forecastuq.data.columns.selection import Selection
from forecastuq.data.journal import Journal, count, listing
from forecastuq.data.text import headers
from forecastuq.data.text.units import converted


def value_columns(selection: Selection) -> list[str]:
    """The column or variable to forecast, or a column for each site."""
    name = selection.options.value
    if selection.site_headers:
        return list(selection.site_headers)
    if name is None:
        choices = listing(headers.short_names(selection.numeric_names()), 20)
        raise InputError(f"Name the column to forecast with --value. The choices are: {choices}.")
    column = selection.find(name)
    if column is None:
        kind = "variable" if selection.variables else "column"
        message = headers.not_found(name, selection.names, kind).message
        if not (selection.site_columns or selection.variables):
            message += " If each column is a site, say so with --site 'columns'."
        raise InputError(message)
    if column in selection.timing.columns or column in selection.site_columns:
        raise InputError(f"{column!r} says when or where a sample was taken. Set another --value.")
    selection.journal.note(f"Values come from {column!r}.")
    return [column]


def measure_response(selection: Selection, columns: list[str]) -> Measurement:
    """Read the variable to forecast, in the units asked for, with `effort` and `sampled`.

    With a column for each site, a row number comes once for each.
    """
    options, journal = selection.options, selection.journal
    parts = [measure(selection, column, response=True) for column in columns]
    units = options.units or next((part.units for part in parts if part.units), "")
    frames = [_in_units(part, units, journal) for part in parts]
    name = parts[0].name
    if sites := selection.site_headers.values():
        frames = [frame.assign(site=site) for frame, site in zip(frames, sites, strict=True)]
        name = options.value if options.value and "," not in options.value else "value"
    rows = _with_upper_limits(pd.concat(frames), journal)
    rows["sampled"] = rows["value"].notna() | (rows["censored"] < 0)
    _account_for(rows, name, selection)
    rows["effort"] = _effort(selection, rows) if options.effort else np.nan
    return Measurement(name, units, rows)


def _in_units(measurement: Measurement, units: str, journal: Journal) -> pd.DataFrame:
    name, stated = measurement.name, measurement.units
    rows = converted(measurement.rows, name, stated or units, units, journal)
    if rows is None:
        raise InputError(
            f"The file gives {name!r} in {stated!r}, which cannot be converted to {units!r}. "
            "Correct the file's units, or --units."
        )
    return rows


def _with_upper_limits(rows: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """Give a sample that is over an unstated limit, such as TNTC, the latest one stated."""
    above = (rows["censored"] > 0).to_numpy()
    lacking = above & rows["value"].isna().to_numpy()
    if not lacking.any():
        return rows
    order = np.lexsort([rows["value"], rows["day"]])
    limits = rows["value"].where(above).iloc[order].ffill().to_numpy()[np.argsort(order)]
    rows = rows.assign(value=np.where(lacking, limits, rows["value"]))
    if filled := int((lacking & ~np.isnan(limits)).sum()):
        journal.note(f"The latest upper limit before them serves for {count(filled, 'sample')}.")
    if len(unbounded := rows.index[lacking & np.isnan(limits)]):
        journal.leave_out(unbounded, "above a limit that is not stated")
        journal.caution(
            f"Samples that were over range with no limit stated (rows {listing(unbounded)}) were "
            "left out, so high values are too rare in the record. Write them as in >2400."
        )
    return rows


def _account_for(rows: pd.DataFrame, name: str, selection: Selection) -> None:
    journal, samples = selection.journal, rows[rows["sampled"].to_numpy()]
    if samples.empty:
        raise InputError(f"{name!r} is empty in the selected rows of {selection.table.name}.")
    if others := len(selection.rows) - len(rows) if selection.variables else 0:
        journal.note(f"Not samples of {name!r}: {count(others, 'row')}.")
    if blank := len(rows) - len(samples):
        journal.note(f"{name!r} has no value in {count(blank, 'row')}.")
    sites = samples["site"].unique()
    bounds.require_at_most(len(sites), bounds.MAX_SITES, "sites", "Check --site, or use --where.")
    if unsampled := sorted(set(rows["site"].unique()) - set(sites)):
        journal.note(f"Sites left out for having no value: {listing(unsampled)}.")


def _effort(selection: Selection, rows: pd.DataFrame) -> np.ndarray:
    """Each row's effort. In a long table it may be a variable, and is then that of the visit."""
    name = selection.require(selection.options.effort or "")
    stated = measure(selection, name).rows
    values = stated["value"].where(stated["censored"] == 0)
    if name in selection.table.headers:
        effort = values.reindex(rows.index).to_numpy()
    else:
        by_visit = values.groupby([stated["site"], stated["day"]]).mean()
        effort = by_visit.reindex(pd.MultiIndex.from_frame(rows[["site", "day"]])).to_numpy()
    wrong = (rows["sampled"].to_numpy() & ~(effort > 0)) | (effort < 0)
    if wrong.any():
        raise InputError(
            f"The effort in {name!r} must be a positive number beside every sample, and is not in "
            f"{count(int(wrong.sum()), 'row')} ({listing(rows.index[wrong])})."
        )
    return np.where(effort > 0, effort, np.nan)
