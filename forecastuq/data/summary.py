"""Showing a user how their table was read."""

import numpy as np
import pandas as pd
import xarray as xr

from forecastuq.core import schema
from forecastuq.data.bounds import MIN_SAMPLES
from forecastuq.data.grid.groups import at_sites, grids, with_dimensions
from forecastuq.data.journal import count, listing

_MOST_SITES, _MOST_ROWS = 50, 200


def describe(series: xr.Dataset) -> str:
    """Describe a series in plain text: its grid, sites, drivers, notes and the rows left out."""
    about, groups = schema.Series(series), grids(series)
    series = with_dimensions(series)
    if series["value"].count() == 0:
        return f"The series of {about.name!r} has no samples."
    sections = [_overview(series, groups), _sites(series), _drivers(series)]
    if about.cautions:
        sections.append(["Cautions", *(f"  {caution}" for caution in about.cautions)])
    sections.append(["How it was read", *(f"  {note}" for note in about.notes)])
    if left_out := about.left_out:
        lines = [f"  row {row}: {reason}" for row, reason in left_out[:_MOST_ROWS]]
        more = ["  and more, counted above"] if len(left_out) > _MOST_ROWS else []
        sections.append(["Rows left out", *lines, *more])
    text = "\n\n".join("\n".join(lines) for lines in sections if lines)
    # Control characters in a name would be obeyed by the terminal.
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def sample_table(series: xr.Dataset) -> pd.DataFrame:
    """One row for each sampled cell, with `censored` as in the series, and its `side` in words."""
    series = with_dimensions(series)
    where = np.nonzero(series["value"].notnull().to_numpy())
    side = series["censored"].to_numpy()[where].astype(int)
    table = pd.DataFrame(
        {
            "site": series["site"].to_numpy()[where[0]],
            "date": np.datetime_as_string(series["date"].to_numpy()[where], unit="D"),
            "season": series["season"].to_numpy()[where[1]],
            "step": series["step"].to_numpy()[where[2]],
            "value": series["value"].to_numpy()[where],
            "censored": side,
            "side": np.array(["below", "", "above"])[side + 1],
            "replicates": series["replicates"].to_numpy()[where],
        }
    )
    for name in ("effort", "sensor"):
        if name in series:
            table[name] = series[name].to_numpy()[where]
    names = [f"{n} (driver)" if n in table else n for n in series["driver"].to_numpy().tolist()]
    return table.join(pd.DataFrame(series["drivers"].to_numpy()[where], columns=names))


def _overview(series: xr.Dataset, groups: list[tuple[str, ...]]) -> list[str]:
    about, value = schema.Series(series), series["value"]
    facts = {"Variable": f"{about.name} ({about.units or 'units not stated'})"}
    if about.as_of:
        facts["As of"] = about.as_of
    if len(groups) > 1:
        facts["Schedules"] = f"{len(groups):,}, of which this is that of {listing(groups[0], 3)}"
    facts |= _schedule(at_sites(series, groups[0])) | {
        "Samples": f"{int(value.count()):,}, from {float(value.min()):g} to {float(value.max()):g}"
        f", with {count(int((value == 0).sum()), 'zero')}",
        "Replicates": f"in {count(int((series['replicates'] > 1).sum()), 'step')}",
        "Non-detects": _censored(series, -1),
        "Over range": _censored(series, 1),
    }
    return [f"{label:<12} {fact}" for label, fact in facts.items()]


def _schedule(series: xr.Dataset) -> dict[str, str]:
    about, sampled = schema.Series(series), series["value"].notnull()
    seasons = series["season"].to_numpy()[sampled.any(["site", "step"])]
    seasons = seasons if len(seasons) else series["season"].to_numpy()
    skipped = sorted(set(range(seasons[0], seasons[-1])) - set(seasons))
    kind = "year-round" if about.continuous else "seasonal"
    training = int((seasons < about.start).sum())
    early = int(sampled.sel(step=slice(0)).sum())
    return {
        "Step": f"one {about.cadence}" + ("" if about.cadence == "year" else f", {kind}"),
        "Seasons": f"{len(seasons)}, from {seasons[0]} to {seasons[-1]}"
        + (f", without {listing(skipped)}" if skipped else ""),
        "Steps": f"{series.indexes['step'][-1]} a season, usually reaching {about.usual_steps}"
        + (", and never more" if about.closed else "")
        + (f"; {count(early, 'sample')} came before step 1" if early else ""),
        "Training": f"{count(training, 'season')} before {about.start} (--from changes it)",
    }


def _censored(series: xr.Dataset, side: int) -> str:
    limits = series["value"].to_numpy()[series["censored"].to_numpy() == side]
    if limits.size == 0:
        return "none"
    return f"{limits.size:,}, with the limit at {listing(f'{x:g}' for x in np.unique(limits))}"


def _sites(series: xr.Dataset) -> list[str]:
    table = sample_table(series.isel(driver=slice(0)))
    sites = table.groupby("site").agg(
        samples=("value", "size"),
        seasons=("season", "nunique"),
        censored=("censored", np.count_nonzero),
        first=("date", "min"),
        last=("date", "max"),
    )
    sites = sites.reindex(series["site"].to_numpy())
    enough = sites["samples"] >= MIN_SAMPLES
    shown = sites[enough | ~enough.any()].dropna()
    shown = shown.astype({"samples": int, "seasons": int, "censored": int}).rename_axis("site")
    lines = shown.iloc[:_MOST_SITES].reset_index().to_string(index=False).split("\n")
    if len(shown) > _MOST_SITES:
        lines.append(f"and {count(len(shown) - _MOST_SITES, 'more site')}")
    if short := list(sites.index[~enough]):
        lines.append(f"Too short, with under {MIN_SAMPLES} samples: {listing(short, _MOST_SITES)}")
    return [f"Sites: {len(sites):,}", *(f"  {line}" for line in lines)]


def _drivers(series: xr.Dataset) -> list[str]:
    lines = []
    sampled = series["value"].notnull().to_numpy()
    for name in series["driver"].to_numpy().tolist():
        values = series["drivers"].sel(driver=name).to_numpy()[sampled]
        known = values[~np.isnan(values)]
        span = f", from {known.min():g} to {known.max():g}" if known.size else ""
        lines.append(f"  {name}: known for {known.size:,} of {count(values.size, 'sample')}{span}")
    return ["Drivers", *lines] if lines else []
