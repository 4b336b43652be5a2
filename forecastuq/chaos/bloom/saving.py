"""Save a study as files, and summarise it as text."""

from io import BytesIO
from pathlib import Path

import pandas as pd
import xarray as xr

from forecastuq.storage.folder import publishing
from forecastuq.storage.spreadsheet import to_csv

_TERMS = ("B", "N0", "P0", "B:N0", "B:P0", "N0:P0", "B:N0:P0")
_OPTIONAL = [
    *(f"bloom_nutrients{end}" for end in (".csv", ".png")),
    *(f"bloom_scenarios{end}" for end in (".csv", ".png", "_shape.png", "_sobol.png")),
]


def save(result: xr.Dataset, out: str | Path, *, paper: bool = False) -> None:
    """Write the result of `study` into a folder, replacing an earlier one's files together.

    `paper` adds the paper's other figures, which have settings of their own.
    """
    # matplotlib is slow to import.
    from forecastuq.chaos.bloom import panels
    from forecastuq.chaos.bloom.paper import paper_figures

    tables = {"bloom": table(result)}
    figures = {"bloom": panels.dynamics(result), "bloom_peak": panels.peaks(result)}
    if part := _part(result, "nutrient_"):
        tables["bloom_nutrients"] = table(part)
        figures["bloom_nutrients"] = panels.dynamics(part, "N")
    if part := _part(result, "scenario_"):
        tables["bloom_scenarios"] = table(part)
        drawn = panels.scenarios(part.assign(fixed=result["fixed"]))
        figures |= {f"bloom_scenarios{end}": figure for end, figure in drawn.items()}
    if paper:
        figures |= paper_figures()
    with publishing(out) as folder:
        # HDF5 does not recover from a full disk, so the file is built in memory.
        netcdf = BytesIO()
        result.to_netcdf(netcdf, engine="h5netcdf")
        (folder / "bloom.nc").write_bytes(netcdf.getvalue())
        for name, rows in tables.items():
            (folder / f"{name}.csv").write_text(to_csv(rows), encoding="utf-8", newline="")
        for name, figure in figures.items():
            figure.savefig(folder / f"{name}.png", dpi=130)
        for name in _OPTIONAL:
            if not (folder / name).exists():
                folder.discard(name)


def _part(result: xr.Dataset, prefix: str) -> xr.Dataset:
    """The scenarios or nutrients of a study, under the names that `propagate` uses."""
    part = result[[name for name in result.data_vars if str(name).startswith(prefix)]]
    return part.rename({name: str(name).removeprefix(prefix) for name in part.variables})


def table(result: xr.Dataset) -> pd.DataFrame:
    """One row a day. Terms in B, N0 and P0 are always there; others only when random."""
    columns = result[["mean", "sd", "skewness"]]
    random, found = set(result["input"].values), result["term"].values.tolist()
    for term in dict.fromkeys([*_TERMS, *found]):
        if term in found:
            share = result["sobol"].sel(term=term, drop=True)
        else:
            # A fixed parameter explains nothing. Any other missing term was not estimated.
            share = xr.full_like(
                result["mean"], float("nan") if random >= {*term.split(":")} else 0
            )
        columns["S_" + term.replace(":", "_")] = share
    return columns.to_dataframe(dim_order=result["mean"].dims).reset_index()


def headline(result: xr.Dataset) -> str:
    """Compare the model with random parameters and the one with their means."""
    mean = result["mean"]
    low, middle, high = result["peak_time"].quantile([0.25, 0.5, 0.75]).values
    lines = (
        f"Time-averaged algae: {result['time_average']:#.3g} with random parameters, "
        f"{result['fixed_time_average']:#.3g} with fixed ones.\n"
        f"The mean curve peaks at {mean.max():#.3g} on day {mean.idxmax():.0f}, the fixed one at "
        f"{result['fixed_peak_height']:#.3g} on day {result['fixed_peak_time']:.0f}.\n"
        f"Single runs peak on day {middle:.0f} (median; quartiles {low:.0f} and {high:.0f})."
    )
    if nutrients := _part(result, "nutrient_"):
        end = nutrients.isel(t=-1)
        lines += (
            f"\nNutrients on day {end['t']:.0f}: {end['mean']:#.3g} (SD {end['sd']:#.2g}) with "
            f"random parameters, {end['fixed']:#.3g} with fixed ones."
        )
    return lines
