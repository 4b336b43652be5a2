"""Read a file's cells as text, whatever its compression, encoding and delimiter."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data import bounds
from forecastuq.data.files.workbooks import is_workbook, read_parquet, read_workbook
from forecastuq.data.journal import Journal, listing

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "vertical bars"}
# The UTF-32 mark begins with the UTF-16 one, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_CUT_SHORT = re.compile(r"\W*(?:error\s*[:\-]|.*\bincomplete data\b)[^,;\t]*", re.IGNORECASE)
# Chinese characters, doubled first consonants, and all but the six usual last consonants.
_UNUSUAL_IN_KOREAN = re.compile(
    "[\u4e00-\ufffd\u1101\u1104\u1108\u110a\u110d]"
    "|(?![\u11ab\u11af\u11b7\u11b8\u11bc])[\u11a9-\u11c2]"
)
_TOO_BIG = "Keep only the rows and columns that you need."


def read_cells(
    path: Path, *, encoding: str | None, sheet: str | None, wanted: str | None, journal: Journal
) -> tuple[pd.DataFrame, str | None]:
    """Return the cells, indexed by row number from 1, and the delimiter if there is one."""
    with _explaining_failure(path):
        content = _unpack(path)
        if is_workbook(content):
            return read_workbook(content, path.name, sheet, wanted, journal), None
    if content.startswith(b"PAR1") and b"\0" in content:
        return read_parquet(content, path.name), None
    text, encoding = _decode(content, path.name, encoding, journal)
    if not text.strip():
        raise InputError(f"{path.name} is empty.")
    if error := _CUT_SHORT.match(text.rstrip().rpartition("\n")[2]):
        raise InputError(
            f"{path.name} ends in {error[0][:80]!r}, so its download was cut short and rows are "
            "missing. Download it again."
        )
    delimiter = _delimiter(text)
    journal.note(f"Read {path.name} as {encoding} text separated by {DELIMITERS[delimiter]}.")
    return _split(text, delimiter, path.name), delimiter


def read_text(path: Path) -> str:
    """A file's text, unpacked and decoded as a table's would be, with plain line ends."""
    with _explaining_failure(path):
        return _decode(_unpack(path), path.name, None, Journal())[0]


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"There is no file {str(path)!r}.") from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or locked ({error})"
        raise InputError(f"Cannot read {path}: {reason}.") from None


def _unpack(path: Path) -> bytes:
    bounds.require_at_most(path.stat().st_size, bounds.MAX_BYTES, f"bytes in {path.name}", _TOO_BIG)
    with path.open("rb") as file:
        content = _read_bounded(file, path.name)
    if content.startswith(b"\x1f\x8b"):
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as packed:
            content = _read_bounded(packed, path.name)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        bounds.require_at_most(size, bounds.MAX_BYTES, f"bytes in {path.name} unpacked", _TOO_BIG)
        if is_workbook(content):
            return content
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1 or (content := archive.read(names[0])).startswith(b"PK\x03\x04"):
            raise InputError(f"{path.name} holds {listing(names)}. Unpack it and name one table.")
        return content


def _read_bounded(file: io.BufferedIOBase, name: str) -> bytes:
    content = bytearray()
    while chunk := file.read(1 << 22):
        content += chunk
        if len(content) > bounds.MAX_BYTES:
            raise InputError(
                f"{name} is over the limit of {bounds.MAX_BYTES:,} bytes unpacked. {_TOO_BIG}"
            )
    return bytes(content)


def _decode(content: bytes, name: str, given: str | None, journal: Journal) -> tuple[str, str]:
    marked = next((code for mark, code in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or given or _unmarked_utf16(content[:2000]) or "UTF-8"
    try:
        text = content.decode(encoding)
    except UnicodeError:
        if encoding != "UTF-8" or marked or given:
            raise InputError(f"{name} is not {encoding} text. Set --encoding.") from None
        encoding = _likely_encoding(content)
        text = content.decode(encoding, errors="replace")
        if example := re.search(r"[^,;\t\r\n]{0,20}[^\x00-\x7f][^,;\t\r\n]{0,20}", text):
            journal.note(
                f"{name} is not valid UTF-8. If {example[0]!r} looks wrong, set --encoding."
            )
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{name} holds null bytes, so it is not text. Save it as CSV or xlsx.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text), encoding


def _likely_encoding(content: bytes) -> str:
    """Guess a file's text encoding."""
    # Statistics cannot judge a lone ° or µ, so they are asked only about whole foreign words.
    text = content[:1_000_000].decode("utf-8", errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", text)) > 10 * text.count("\ufffd"):
        return "UTF-8"
    if eastern := _chinese_or_korean(content[:1_000_000].rpartition(b"\n")[0]):
        return eastern
    if re.search(rb"[\x80-\xff]{4}", content):
        from charset_normalizer import from_bytes

        words = re.findall(rb"[\x80-\xff][^,;\t\r\n]*", content[:1_000_000])
        if guess := from_bytes(b" ".join(words[:2000])).best():
            return guess.encoding
    return "Windows-1252"


def _chinese_or_korean(content: bytes) -> str | None:
    """The Chinese or Korean encoding that fits the bytes, if either does."""
    # The two share their bytes, but Chinese read as Korean is full of rare characters.
    pairs = re.findall(rb"[\x81-\xfe][\x40-\xfe]", content)
    everyday = {pair for pair in pairs if 0xB0 <= pair[0] <= 0xD7 and pair[1] > 0xA0}
    symbols = {pair for pair in pairs if 0xA1 <= pair[0] <= 0xA9 and pair[1] > 0xA0}
    if not pairs or len(everyday | symbols) < 0.8 * len(set(pairs)):
        return None
    as_korean = unicodedata.normalize("NFD", b"".join(everyday).decode("cp949", errors="replace"))
    korean = len(everyday) > 1 and len(_UNUSUAL_IN_KOREAN.findall(as_korean)) < 0.2 * len(everyday)
    for encoding in ("cp949", "GB18030") if korean else ("GB18030",):
        with suppress(UnicodeError):
            content.decode(encoding)
            return encoding
    return None


def _unmarked_utf16(start: bytes) -> str | None:
    for encoding, high_bytes in (("UTF-16-LE", start[1::2]), ("UTF-16-BE", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None


def _delimiter(text: str) -> str:
    """The delimiter that splits the most lines alike. Commas lose a tie: they may be decimal."""
    if declared := re.match(r'"?sep=([\t;,|])', text):
        return declared[1]
    lines = [line for line in text[:120_000].split("\n")[:300] if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter))
        return sum(lines for width, lines in widths.items() if width > 1)

    scores = {delimiter: agreement(delimiter) for delimiter in DELIMITERS}
    best = max(scores.values())
    # Titles and footers hold commas too, so the winner need not split quite the most lines.
    return next(d for d, score in scores.items() if score >= 0.8 * best) if best else ","


def _split(text: str, delimiter: str, name: str) -> pd.DataFrame:
    bounds.require_at_most(text.count("\n"), bounds.MAX_TABLE_CELLS, f"lines in {name}", _TOO_BIG)
    counts = [line.count(delimiter) for line in io.StringIO(text)]
    width = max(counts) + 1
    bounds.require_at_most(width, bounds.MAX_COLUMNS, f"columns in {name}", _TOO_BIG)
    bounds.require_at_most(
        width * len(counts), bounds.MAX_TABLE_CELLS, f"cells in {name}", _TOO_BIG
    )
    try:
        # A first line of full width fixes the columns, and makes the index count rows from 1.
        cells = pd.read_csv(
            io.StringIO(delimiter.join("x" * width) + "\n" + text),
            sep=delimiter,
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise InputError(f"Cannot read {name}: {reason}. Is a quotation mark unclosed?") from None
    return cells.iloc[1:].fillna("")
