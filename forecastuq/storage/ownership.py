"""Tell the files that this package wrote in a folder from the user's, which it must not replace."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

import h5py
from pydantic import BaseModel, ValidationError

LEDGER = "written.json"

_RESTORABLE = ("results.nc", "archive.nc", "archive.csv", "bloom.nc")
_AFTER_CONVERGED = "pit_width|p_exceed_by|withdrawn|scale|offset|counts|threshold|interval"
_HEADERS = re.compile(
    rf"model,(against,)?site,[\w,]*converged(,({_AFTER_CONVERGED}))*"
    r"|project_id,model_id,datetime,reference_datetime,duration,[\w,]*,prediction(,converged)?"
    r"|(cv_\w+,)*t,mean,sd,skewness(,S_\w+)+"
)
_SIGNS = {
    ".html": rb"""img-src data:; style-src 'unsafe-inline'">\s*<link rel="icon" href="data:,">""",
    ".txt": rb"The full report is report\.html\.\s*\Z",
    ".json": rb'\A\{"title": .*?, "kind": "(forecast|hindcast)", "issued": ',
    ".png": rb"Matplotlib version.*?pHYs\x00\x00\x13\xfe",  # at 130 dots an inch
}


class Ledger(BaseModel):
    """What was last written under each name: a table's header, or another file's hash.

    So a table stays ours if a spreadsheet saves it again, but not if it gains a column.
    """

    format_version: Literal[1] = 1
    files: dict[str, str] = {}
    inherited: bool = False
    """Whether the folder held results before it had a ledger. Those are known by their look."""

    @classmethod
    def of(cls, out: Path, work: Path) -> Self:
        """The ledger of an output folder, given the subfolder in which it is kept."""
        with suppress(FileNotFoundError, ValidationError):
            return cls.model_validate_json((work / LEDGER).read_bytes())
        return cls(inherited=work.exists() or any(_looks_ours(out / name) for name in _RESTORABLE))

    def may_replace(self, file: Path) -> bool:
        """Whether there is no such file, or it is ours."""
        if not file.is_file():
            return not os.path.lexists(file)
        if (last := self.files.get(file.name)) is None:
            return (self.inherited or file.name in _RESTORABLE) and _looks_ours(file)
        if file.suffix == ".nc":
            return _looks_ours(file)
        if (mark := _mark(file)) == last:
            return True
        # It may be an earlier one, from a backup.
        widened = file.suffix == ".csv" and not set(mark.split(",")) <= set(last.split(","))
        return not widened and _looks_ours(file)

    def enter(self, file: Path) -> None:
        """Record a file that is about to be moved into the folder."""
        self.files[file.name] = "" if file.suffix == ".nc" else _mark(file)

    def save(self, folder: Path) -> None:
        (folder / LEDGER).write_text(self.model_dump_json(), encoding="utf-8")


def file_hash(file: Path) -> str:
    """The SHA-256 hash of a file."""
    with file.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def _mark(file: Path) -> str:
    if file.suffix != ".csv":
        return file_hash(file)
    with file.open(encoding="utf-8-sig", errors="replace") as handle:
        return handle.readline(10_000).strip().replace('"', "").replace(";", ",")


def _looks_ours(file: Path) -> bool:
    if not file.is_file():
        return False
    if file.suffix == ".csv":
        return bool(_HEADERS.fullmatch(_mark(file)))
    if file.suffix == ".nc":
        with suppress(OSError, RuntimeError), h5py.File(file, "r") as stored:
            return "format_version" in stored.attrs or "archive_version" in stored.attrs
    sign = _SIGNS.get(file.suffix)
    return bool(sign and re.search(sign, file.read_bytes(), re.DOTALL))
