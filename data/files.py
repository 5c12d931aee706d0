"""Turn a delimited text file or a worksheet into a frame of uninterpreted cells."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from choicezoo.data.errors import DataError, unknown

DELIMITERS = ("\t", ";", "|", ",")
ROWS_TO_SNIFF = 200
# A long run of high bytes, or a UTF-8 character, is not Windows-1252, which would decode it to nonsense.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def fold(name: object) -> str:
    """Reduce a column name to what matters when matching it: no case, no stray spaces."""
    return " ".join(str(name).split()).casefold()


def read_delimited(
    path: Path, *, encoding: str | None, delimiter: str | None, expected: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """Return the cells of a text file, as text, and the delimiter that separated them."""
    rows, delimiter = _split(_decode(_read_bytes(path), encoding, path)[0], delimiter, path)
    return _below_header(rows, expected, path), delimiter


def sniff(head: bytes, expected: Sequence[str], path: Path) -> tuple[str, str, list[str], int]:
    """Return the encoding, the delimiter, the header and the header's line, from the start of a big text file."""
    text, encoding = _decode(head, None, path, is_whole=False)
    rows, delimiter = _split("".join(text.splitlines(keepends=True)[:ROWS_TO_SNIFF]), None, path)
    rows = [(number, row) for number, row in rows if any(row)] or [(0, [])]
    line, header = rows[_header_position([row for _, row in rows], expected)]
    return (
        encoding,
        delimiter,
        header[: max((place + 1 for place, name in enumerate(header) if name), default=0)],
        line,
    )


def _split(text: str, delimiter: str | None, path: Path) -> tuple[list[tuple[int, list[Any]]], str]:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if text[:4].lower() == "sep=":  # Excel's way to declare the delimiter
        delimiter = delimiter or text[4:5]
        text = text[5:]
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f"delimiter must be one character, not {delimiter!r}.")
    delimiter = delimiter or max(DELIMITERS, key=lambda candidate: _regularity(text, candidate))
    reader = _reader(text, delimiter)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader], delimiter
    except csv.Error as error:
        raise DataError(f"{path.name}, line {reader.line_num}: {error}. Check its quotes.") from error


def read_worksheet(path: Path, *, sheet: str | None, expected: Sequence[str]) -> pd.DataFrame:
    """Return the cells of a worksheet, each with the type that it has in the workbook."""
    try:
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, na_filter=False)
    except ImportError as error:
        raise DataError("Reading a workbook needs openpyxl: install choicezoo's `excel` extra.") from error
    except (ValueError, KeyError, OSError, zipfile.BadZipFile) as error:
        raise DataError(f"{path.name} is not a readable workbook: {error}") from error
    filled = [name for name, cells in sheets.items() if cells.size]
    if sheet is None and len(filled) != 1:
        raise DataError(f"{path.name} has data on {len(filled)} sheets {filled}. Name one with sheet=.")
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    rows = [
        (number, [cell.strip() if isinstance(cell, str) else cell for cell in row])
        for number, row in enumerate(sheets[sheet or filled[0]].to_numpy().tolist(), start=1)
    ]
    return _below_header(rows, expected, path)


def _read_bytes(path: Path) -> bytes:
    try:
        raw = path.read_bytes()
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot read {path.name}: {error}") from error


def _decode(raw: bytes, encoding: str | None, path: Path, is_whole: bool = True) -> tuple[str, str]:
    for candidate in [encoding] if encoding else _likely_encodings(raw):
        try:
            text = codecs.getincrementaldecoder(candidate)().decode(raw, is_whole)
        except (
            UnicodeError,
            LookupError,
            TypeError,
            AssertionError,
        ):  # the last two: a codec that is not for text
            continue
        if "\0" not in text:
            return text, candidate
    tried = encoding or "UTF-8, UTF-16 or Windows-1252"
    raise DataError(f"{path.name} is not text in {tried}. Save it as UTF-8 CSV, or give its encoding=.")


def _likely_encodings(raw: bytes) -> list[str]:
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return [encoding]
    head = raw[:1000]
    if head.count(0) > len(head) // 4:  # UTF-16 without a mark: every other byte of Latin text is zero
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8"] if NOT_WESTERN.search(raw) else ["utf-8", "cp1252"]


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """Score a delimiter by how many of the first rows it cuts into the same number of cells."""
    try:
        widths = Counter(len(row) for _, row in zip(range(ROWS_TO_SNIFF), _reader(text, delimiter)))
    except csv.Error:
        return 0, 0
    return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))


def _below_header(rows: list[tuple[int, list[Any]]], expected: Sequence[str], path: Path) -> pd.DataFrame:
    """Find the header among numbered rows, and return the rows below it, indexed by their numbers."""
    rows = [(number, row) for number, row in rows if any(cell != "" for cell in row)]
    start = _header_position([row for _, row in rows[:ROWS_TO_SNIFF]], expected)
    if len(rows) <= start + 1:
        raise DataError(f"{path.name} has no rows of data below a header.")
    header = [str(cell) for cell in rows[start][1]]
    body = rows[start + 1 :]
    width = len(header)
    named = max(position for position, name in enumerate(header) if name) + 1
    for number, row in body:
        # Cells beyond the last name mean that an unquoted delimiter has shifted the row.
        if any(cell != "" for cell in row[named:]):
            raise DataError(
                f"{path.name}, line {number}: more cells than the header's {named} names. "
                "Name every column, and put quotes around values that contain the delimiter."
            )
        if len(row) < named:
            raise DataError(
                f"{path.name}, line {number}: {len(row)} cells under a header of {named} names. "
                "Complete the row, or remove it if it is a note or a total."
            )
    cells = [row[:width] + [""] * (width - len(row)) for _, row in body]
    frame = pd.DataFrame(cells, columns=header, index=[number for number, _ in body], dtype=object)
    return frame.loc[:, (frame.columns != "") | (frame != "").any().to_numpy()].rename_axis("line")


def _header_position(rows: list[list[Any]], expected: Sequence[str]) -> int:
    wanted = {fold(name) for name in expected}
    for position, row in enumerate(rows):
        if wanted and wanted <= {fold(cell) for cell in row}:
            return position
    filled = [sum(cell != "" for cell in row) for row in rows]
    return next((position for position, count in enumerate(filled) if count > 0.7 * max(filled)), 0)
