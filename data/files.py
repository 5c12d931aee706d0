"""Turn a delimited text file or a worksheet into a frame of uninterpreted cells."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.formats import optional_library
from choicezoo.data.remarks import Remarks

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
# The library that pandas needs for each.
WORKBOOKS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".xls": "xlrd"}
DECOMPRESSORS = {b"\x1f\x8b": gzip.decompress, b"\xfd7zXZ": lzma.decompress, b"BZh91AY": bz2.decompress}
# How the files start that are no text, and what to do with them.
OTHER_FORMATS = {
    (b"PAR1",): "a Parquet file. Give it the suffix .parquet, uncompressed",
    (b"ARROW1", b"FEA1"): "a Feather file. Give it the suffix .feather, uncompressed",
    (
        b"<stata_dta>",
        b"r\x02\x01\x00",
        b"s\x02\x01\x00",
    ): "a Stata file. Give it the suffix .dta, uncompressed",
    (b"$FL2", b"$FL3"): "an SPSS file. Give it the suffix .sav, uncompressed",
    (b"\xd0\xcf\x11\xe0",): "an old Excel workbook. Give it the suffix .xls, uncompressed",
    (b"PK\x03\x04",): "a workbook or an archive inside an archive. Unpack it",
    (b"RDX", b"RDA", b"X\n\x00\x00"): "an R data file. Save it from R with write.csv",
    (bytes(12) + b"\xc2\xea\x81\x60",): "a SAS file. Pass pd.read_sas(path, encoding='infer') as the table",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "a pickle. If you trust it, pass pd.read_pickle(path) as the table",
    (b"\x89HDF",): "an HDF5 or netCDF file. A saved fit opens with cz.load",
    (b'[{"', b'{"'): "JSON. Pass pd.read_json(path) as the table",
}
# Where the cells of a Qualtrics export keep the texts of its questions.
QUESTIONS = "question texts"
IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']""")


def fold(name: object) -> str:
    """Reduce a column name to what matters when matching it: no case, no stray spaces."""
    return " ".join(str(name).split()).casefold()


def read_delimited(
    path: Path, *, encoding: str | None, delimiter: str | None, expected: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """Return the cells of a text file, as text, and the delimiter that separated them."""
    if is_cho(path):
        raise DataError(
            f"{path.name} is in Sawtooth's layout. Pass cz.data.read_sawtooth(path) as the table."
        )
    rows, delimiter = _split(read_text(path, encoding), delimiter, path)
    return _below_header(rows, expected, path), delimiter


def read_text(path: Path, encoding: str | None) -> str:
    """Return all of a text file, which may be compressed."""
    return _decode(_read_bytes(path), encoding, path)[0].lstrip("\ufeff").rstrip("\x1a")


def is_cho(path: Path) -> bool:
    """Tell Sawtooth's text layout by its suffix."""
    return ".cho" in [suffix.lower() for suffix in path.suffixes[-2:]] and path.suffix.lower() != ".csv"


def sniff(head: bytes, expected: Sequence[str], path: Path) -> tuple[str, str, list[str], int]:
    """Return a big text file's encoding, delimiter, header and last line above the data, from its start."""
    text, encoding = _decode(head, None, path, is_whole=False)
    rows, delimiter = _split("".join(text.splitlines(keepends=True)[:ROWS_TO_SNIFF]), None, path)
    rows = [(number, row) for number, row in rows if any(row)] or [(0, [])]
    start = _header_position([row for _, row in rows], expected)
    header = rows[start][1]
    line = rows[start + _further_headers(rows[start + 1 : start + 3])][0]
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
        return [(reader.line_num, [*map(str.strip, row)]) for row in reader], delimiter
    except csv.Error as error:
        raise DataError(f"{path.name}, line {reader.line_num}: {error}. Check its quotes.") from error


def read_worksheet(path: Path, *, sheet: str | None, expected: Sequence[str]) -> pd.DataFrame:
    """Return the cells of a worksheet, each with the type that it has in the workbook."""
    optional_library(WORKBOOKS[path.suffix.lower()], "Reading this workbook")
    try:
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # each library has errors of its own for a damaged file
        raise DataError(f"{path.name} is not a readable workbook: {error}") from error
    filled = [name for name, cells in sheets.items() if cells.size]
    if expected and len(filled) > 1:  # a sheet of notes does not have the columns
        filled = [name for name in filled if _has_columns(sheets[name], expected)] or filled
    if sheet is None and len(filled) != 1:
        raise DataError(
            f"{path.name} has data on {len(filled)} sheets {filled}. "
            "Pass cz.data.read_table(path, sheet=...) as the table."
        )
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    rows = [
        (number, [cell.strip() if isinstance(cell, str) else cell for cell in row])
        for number, row in enumerate(sheets[sheet or filled[0]].to_numpy().tolist(), start=1)
    ]
    return _below_header(rows, expected, path)


def _has_columns(cells: pd.DataFrame, expected: Sequence[str]) -> bool:
    return any(set(map(fold, expected)) <= set(map(fold, row)) for row in cells[:ROWS_TO_SNIFF].to_numpy())


def _read_bytes(path: Path) -> bytes:
    try:
        raw = path.read_bytes()
        if raw.startswith(b"PK\x03\x04"):
            raw = _only_member(raw, path)
        for start, decompress in DECOMPRESSORS.items():
            raw = decompress(raw) if raw.startswith(start) else raw
    except DataError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise DataError(f"Cannot read {path.name}: {error}") from error
    for starts, advice in OTHER_FORMATS.items():
        if raw.startswith(starts) and (b"\0" in raw or raw[:1] in b"[{"):
            raise DataError(f"{path.name} is {advice}.")
    return raw


def _only_member(raw: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise DataError(f"{path.name} is a workbook. Save it as .xlsx, and give it that suffix.")
        if len(names) != 1:
            raise DataError(
                f"{path.name} is an archive of {len(names)} files ({few(names)}). Unpack the table."
            )
        return archive.read(names[0])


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
        if 100 * text.count("\0") < len(text):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise DataError(f"{path.name}, line {line}: a NUL character, which no text has. Remove it.")
    tried = encoding or "UTF-8, UTF-16 or Windows-1252"
    raise DataError(
        f"{path.name} is not text in {tried}. "
        "Save it as UTF-8 CSV, or pass cz.data.read_table(path, encoding=...) as the table."
    )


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
    rows = [numbered for numbered in rows if numbered[1].count("") < len(numbered[1])]
    start = _header_position([row for _, row in rows[:ROWS_TO_SNIFF]], expected)
    further = _further_headers(rows[start + 1 : start + 3])
    body = rows[start + 1 + further :]
    if not body:
        raise DataError(f"{path.name} has no rows of data below a header.")
    header = [str(cell) for cell in rows[start][1]]
    named = max(position for position, name in enumerate(header) if name) + 1
    for number, row in body:
        if len(row) != named:
            _check_width(row, named, f"{path.name}, line {number}")
            del row[named:]
    cells = np.array([row for _, row in body], dtype=object)
    kept = [place for place, name in enumerate(header[:named]) if name or (cells[:, place] != "").any()]
    lines = pd.Index([number for number, _ in body], name="line")
    frame = pd.DataFrame(cells[:, kept], lines, [header[place] for place in kept], dtype=object)
    if further == 2:
        frame.attrs[QUESTIONS] = Remarks(zip(header, map(str, rows[start + 1][1])))
    return frame


def _check_width(row: list[Any], named: int, place: str) -> None:
    # Cells beyond the last name mean that an unquoted delimiter has shifted the row.
    if any(cell != "" for cell in row[named:]):
        raise DataError(
            f"{place}: more cells than the header's {named} names. "
            "Name every column, and put quotes around values that contain the delimiter."
        )
    if len(row) < named:
        raise DataError(
            f"{place}: {len(row)} cells under a header of {named} names. "
            "Complete the row, or remove it if it is a note or a total."
        )


def _further_headers(rows: list[tuple[int, list[Any]]]) -> int:
    """Count the rows that Qualtrics puts below the names: the questions' texts, and then their ImportIds."""
    for count, (_, row) in enumerate(rows, start=1):
        if 2 * sum(bool(IMPORT_ID.match(str(cell))) for cell in row) > len(row) - row.count(""):
            return count
    return 0


def _header_position(rows: list[list[Any]], expected: Sequence[str]) -> int:
    wanted = {fold(name) for name in expected}
    for position, row in enumerate(rows):
        if wanted and wanted <= {fold(cell) for cell in row}:
            return position
    filled = [sum(cell != "" for cell in row) for row in rows]
    return next((position for position, count in enumerate(filled) if count > 0.7 * max(filled)), 0)
