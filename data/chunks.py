"""Read a table that may not fit in memory, a chunk at a time."""

import csv
import gzip
import io
import itertools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from choicezoo.data.errors import DataError
from choicezoo.data.files import ROWS_TO_SNIFF, sniff
from choicezoo.data.formats import optional_library
from choicezoo.data.labels import natural_key
from choicezoo.data.reading import is_delimited, usual_decimal
from choicezoo.data.table import find_column

ROWS_PER_CHUNK = 1_000_000
# A text file of more bytes than this, or a tenth of it if gzipped, is streamed.
LARGEST_TEXT = 20_000_000

Partition = Callable[[], Iterable[pd.DataFrame]]


def is_dask(source: Any) -> bool:
    """Tell a Dask DataFrame, without importing Dask."""
    return hasattr(source, "to_delayed") and hasattr(source, "columns")


def is_streamed(source: Any) -> bool:
    """Tell whether a table is read a chunk at a time: Dask, Parquet, or a big text file."""
    if not isinstance(source, str | os.PathLike):
        return is_dask(source)
    path = Path(source).expanduser()
    if _is_parquet(path):
        return True
    if not path.is_file() or not is_delimited(path) or path.suffix.lower() in (".zip", ".bz2", ".xz"):
        return False
    return path.stat().st_size > LARGEST_TEXT / (10 if _is_gzipped(path) else 1)


def partitions_of(path: Path, columns: Sequence[str]) -> tuple[list[Partition], str | None]:
    """Split a file into parts that can be read apart, each of which yields chunks of `columns`.

    Also give the delimiter, if the cells are still uninterpreted text.
    """
    if _is_parquet(path):
        return _parquet_partitions(path, columns), None
    return [partial(_text_chunks, path, columns)], _dialect(path, columns)[1]


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet" or path.is_dir()


def select(frame: Any, columns: Sequence[str]) -> Any:
    """Take the named columns of a pandas or Dask DataFrame, under those names."""
    found = [frame.columns[find_column(list(frame.columns), name)] for name in columns]
    return frame[found].rename(columns=dict(zip(found, columns)))


def _parquet_partitions(path: Path, columns: Sequence[str]) -> list[Partition]:
    parquet = optional_library("pyarrow.parquet", "Reading Parquet")
    parts: list[Partition] = []
    for file in (
        sorted(path.rglob("*.parquet"), key=lambda file: natural_key(str(file))) if path.is_dir() else [path]
    ):
        try:
            with parquet.ParquetFile(file) as opened:
                names = opened.schema_arrow.names
                groups = opened.num_row_groups
        except (ValueError, OSError) as error:
            raise DataError(f"{file.name} is not a readable Parquet file: {error}") from error
        found = [names[find_column(names, name)] for name in columns]
        parts += [partial(_row_group, file, group, found, columns) for group in range(groups)]
    return parts


def _row_group(path: Path, group: int, found: list[str], columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as opened:
            first = sum(opened.metadata.row_group(earlier).num_rows for earlier in range(group))
            for batch in opened.iter_batches(ROWS_PER_CHUNK, [group], found, use_threads=False):
                frame = batch.to_pandas(ignore_metadata=True)[found].set_axis(list(columns), axis=1)
                yield frame.set_axis(pd.RangeIndex(first, first := first + len(frame)))
    except (ValueError, OSError) as error:
        raise DataError(f"{path.name} is not a readable Parquet file: {error}") from error


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _opened(path: Path) -> Any:
    return gzip.open(path) if _is_gzipped(path) else path.open("rb")


def _dialect(path: Path, columns: Sequence[str]) -> tuple[str, str, list[str], int]:
    try:
        with _opened(path) as file:
            return sniff(file.read(5000 * ROWS_TO_SNIFF), columns, path)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot read {path.name}: {error}") from error


def _text_chunks(path: Path, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Stream text, with the encoding, delimiter and header that the start of the file shows."""
    encoding, delimiter, header, line = _dialect(path, columns)
    try:
        with _opened(path) as file:
            text = io.TextIOWrapper(file, encoding)
            reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
            places = [find_column(header, name) for name in columns]
            while reader.line_num < line:
                next(reader)
            while rows := [(reader.line_num, row) for row in itertools.islice(reader, ROWS_PER_CHUNK // 10)]:
                rows = [(number, row) for number, row in rows if any(row)]
                for number, row in rows:
                    if len(row) < len(header) or any(row[len(header) :]):
                        raise DataError(
                            f"{path.name}, line {number}: {len(row)} cells under a header of {len(header)} names."
                        )
                cells = {
                    name: [row[place].strip() for _, row in rows] for name, place in zip(columns, places)
                }
                chunk = pd.DataFrame(
                    cells, pd.Index([number for number, _ in rows], name="line"), dtype=object
                )
                chunk.attrs["usual decimal"] = usual_decimal(delimiter)
                yield chunk
    except (OSError, EOFError, zlib.error, UnicodeError, csv.Error) as error:
        raise DataError(f"Cannot read {path.name}: {error}. Save it as UTF-8 CSV or as Parquet.") from error
