"""The files that samplers write: ArviZ's NetCDF, the CSV of Stan and R, and CODA."""

import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from forecastuq.core.errors import InputError
from forecastuq.data import read_text
from forecastuq.data.posteriors.conversion import draws_dataset

# A blank line or a comment, but not a row that begins with a spreadsheet's #N/A or #DIV/0!.
_NO_DRAW = re.compile(r"[,; \t]*|#(?!N/A|[A-Z/0]+[!?]).*")
_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_CODA_INDEX = re.compile(r"\s*([A-Za-z][^\s\[,;]*(?:\[[^\]]*\])?)\s+(\d+)\s+(\d+)\s*")
_CODA_CHAIN = re.compile(r"\s*\d+\s+\S+\s*")


def read_files(paths: Sequence[Path]) -> list[xr.Dataset]:
    """The draws in each file. CODA's index names the draws of the chains that come with it."""
    texts = {path: _lines(path) for path in paths if path.suffix != ".nc"}
    indices = [path for path, lines in texts.items() if _CODA_INDEX.fullmatch(lines[0])]
    chains = [path for path, lines in texts.items() if _CODA_CHAIN.fullmatch(lines[0])]
    if len(indices) > 1:
        raise InputError("Read one CODA index at a time, with its chains.")
    found = [_coda(_index_of(chain, indices), chain) for chain in chains or _chains_of(indices)]
    others = [path for path in paths if path not in (*indices, *chains)]
    return found + [_csv(path, texts[path]) if path in texts else _netcdf(path) for path in others]


def _lines(path: Path) -> list[str]:
    lines = [line for line in read_text(path).splitlines() if line.strip()]
    if not lines:
        raise InputError(f"{path} holds no draws.")
    return lines


def _netcdf(path: Path) -> xr.Dataset:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return draws_dataset(tree).load()
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"Cannot read a posterior group from {path}: {error}") from error


def _csv(path: Path, lines: list[str]) -> xr.Dataset:
    header, *rows = [line for line in lines if not _NO_DRAW.fullmatch(line)] or [""]
    rows = rows[_warm_up_rows(lines, len(rows)) :]
    if not rows:
        raise InputError(f"{path} holds no draws, or only those of the warm-up.")
    if re.match(r"[+-]?\d*\.\d", header):
        raise InputError(f"{path} needs a header that names its columns.")
    # Commas within brackets, as in z[1,2], belong to the name whether or not it is quoted.
    header = re.sub(r"\[[\d, ]+\]", lambda found: found[0].replace(",", " "), header)
    separator, text = max(",;\t", key=header.count), "\n".join([header, *rows])
    text = text if separator == "," else text.replace(",", ".")
    try:
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False)
        return draws_dataset(table)
    except ValueError as error:
        raise InputError(f"Cannot read {path} as a table of draws. {error}") from error


def _warm_up_rows(lines: list[str], rows: int) -> int:
    """How many of a Stan file's first rows are warm-up, or the mean that ADVI puts first."""
    settings = {found[1]: found[2].lower() for line in lines if (found := _SETTING.match(line))}
    if settings.get("method") == "variational":
        return 1
    ends = [k for k, line in enumerate(lines) if re.match(r"#\s*Adaptation terminated", line)]
    before = sum(not _NO_DRAW.fullmatch(line) for line in lines[: ends[0]]) - 1 if ends else 0
    saved = settings.get("save_warmup") in ("1", "true")
    if not saved or settings.get("algorithm") == "fixed_param":
        # rstan writes its warm-up whatever its header says, under Stan's own column lp__.
        return before if any(line.startswith("lp__") for line in lines) else 0

    def thinned(*names: str) -> int:
        given = next((settings[name] for name in names if settings.get(name, "").isdigit()), 0)
        return math.ceil(int(given) / max(int(settings.get("thin", 1)), 1))

    # A run without adaptation does not mark the end of its warm-up.
    warm_up = thinned("num_warmup", "warmup")
    return before or (warm_up if not ends or rows == warm_up + thinned("num_samples") else 0)


def _index_of(chain: Path, given: list[Path]) -> Path:
    """Find a CODA chain's index file: CODAindex.txt for CODAchain1.txt, or .ind for .out."""
    beside = chain.with_name(re.sub(r"chain\d+", "index", chain.name)), chain.with_suffix(".ind")
    for index in (*given, *beside):
        if index != chain and index.exists():
            return index
    raise InputError(f"{chain} has no header. If it is a CODA chain, name its index file too.")


def _chains_of(indices: list[Path]) -> list[Path]:
    if not indices:
        return []
    (index,) = indices
    pattern = re.escape(index.name).replace("index", r"chain\d+").replace(r"\.ind", r"\d*\.out")
    beside = [p for p in index.parent.iterdir() if p != index and re.fullmatch(pattern, p.name)]
    if not beside:
        raise InputError(f"{index} is a CODA index. Name the files of its chains too.")
    return sorted(beside, key=lambda path: (len(path.name), path.name))


def _coda(index: Path, chain: Path) -> xr.Dataset:
    rows, columns, iterations = [line.split() for line in _lines(chain)], {}, set()
    for line in _lines(index):
        if not (entry := _CODA_INDEX.fullmatch(line)):
            raise InputError(f"{index} is not a CODA index: it has the line {line!r}.")
        first, last = int(entry[2]), int(entry[3])
        part = rows[first - 1 : last]
        if len(part) != last - first + 1 or any(len(row) != 2 for row in part):
            raise InputError(f"{chain} lacks some of the draws of {entry[1]} that {index} lists.")
        columns[entry[1]] = [value for _, value in part]
        iterations.add(tuple(iteration for iteration, _ in part))
    if len(iterations) > 1:
        raise InputError(f"The variables in {chain} were not monitored over the same iterations.")
    return draws_dataset(pd.DataFrame(columns))
