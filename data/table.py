"""The table reader that every family shares."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from choicezoo.data import numbers
from choicezoo.data.errors import DataError, few, require_one_of, unknown
from choicezoo.data.files import fold, read_delimited, read_worksheet
from choicezoo.data.labels import label_text

ROWS_TO_JUDGE = 2000
TableLike: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def read_table(
    path: str | os.PathLike[str],
    *,
    labels: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV (plain or gzipped), Parquet or Excel file.

    The data classes call this for a path. Call it yourself to settle what a file leaves ambiguous.

    Parameters
    ----------
    path
        The file. Anything but ``.parquet``, ``.xlsx`` and ``.xlsm`` is read as delimited text.
    labels
        Columns to keep as text even where they look like numbers.
    encoding, delimiter, decimal
        Detected unless given. Text that is neither UTF-8 nor UTF-16 is taken as Windows-1252.
    sheet
        The worksheet, in a workbook that has several.

    Returns
    -------
    DataFrame
        A column becomes numeric only if all of it reads as numbers, in one way. Other columns, and ids
        with leading zeros, stay text. The index holds the file's line numbers.
    """
    path = Path(path).expanduser()
    labels = [labels] if isinstance(labels, str) else labels
    require_one_of("decimal mark", decimal, [None, ".", ","])
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    if path.suffix.lower() == ".parquet":
        return _read_parquet(path)
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        cells = read_worksheet(path, sheet=sheet, expected=labels)
    else:
        cells, delimiter = read_delimited(path, encoding=encoding, delimiter=delimiter, expected=labels)
    return with_numbers(cells, {fold(name) for name in labels}, decimal, usual_decimal(delimiter))


def usual_decimal(delimiter: str | None) -> str | None:
    """Return the decimal mark that goes with a delimiter, if one does."""
    return "." if delimiter == "," else None


def _read_parquet(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except ImportError as error:
        raise DataError("Reading Parquet needs pyarrow: install choicezoo's `big` extra.") from error
    except (ValueError, OSError) as error:
        raise DataError(f"{path.name} is not a readable Parquet file: {error}") from error


def with_numbers(
    cells: pd.DataFrame, labels: set[str], decimal: str | None, usual: str | None
) -> pd.DataFrame:
    """Convert the columns of text that read as numbers, under the `decimal` mark, the evident one or the `usual`."""
    columns = [column for _, column in cells.items()]
    found = [{} if fold(c.name) in labels or _is_padded_id(c) else numbers.readings(c) for c in columns]
    if decimal is None:
        evident: list[str | None] = [*numbers.evident_decimal(found)] or [usual]
        decimal = evident.pop() if len(evident) == 1 else None
    for position, readings in enumerate(found):
        values = numbers.settle(readings, decimal)
        if values is not None and not np.isnan(values).all():
            whole = bool(np.all(np.abs(values) < 2**53) and np.all(values == np.round(values)))
            typed = values.astype("int64") if whole else values
            columns[position] = pd.Series(typed, index=cells.index, name=cells.columns[position])
    return pd.concat(columns, axis=1)


def _is_padded_id(column: pd.Series) -> bool:
    """Spot ids that a float would change: 007, or more digits than it holds."""
    return any(
        isinstance(cell, str) and cell.isdigit() and ((cell[0] == "0" and len(cell) > 1) or len(cell) > 15)
        for cell in column.unique()
    )


def find_column(columns: Sequence[object], name: str) -> int:
    """Find a column by its exact name, or else whatever its case and stray spaces."""
    matches = [i for i, column in enumerate(columns) if column == name] or [
        i for i, column in enumerate(columns) if fold(column) == fold(name)
    ]
    if not matches:
        raise unknown("column", name, columns)
    if len(matches) > 1:
        raise DataError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    return matches[0]


class Table:
    """A private copy of a user's table, whose columns are checked as they are asked for."""

    def __init__(self, source: TableLike, *, labels: Sequence[str] = (), copy: bool = True) -> None:
        if isinstance(source, str | os.PathLike):
            source = read_table(source, labels=labels)
        if not isinstance(source, pd.DataFrame):
            raise DataError(f"A table is a DataFrame or a path, not a {type(source).__name__}.")
        if source.empty:
            raise DataError("The table has no rows.")
        keys = [name for name in source.index.names if name not in (None, "line", "cell", *source.columns)]
        self.frame = source.reset_index(keys) if keys else source.copy(deep=copy)
        self._keys = tuple(labels)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, keep: np.ndarray) -> "Table":
        """Return the rows marked in `keep`."""
        return Table(self.frame[keep], labels=self._keys)

    def with_default(self, name: str, value: object) -> "Table":
        """Add a constant column, unless there is one of this name."""
        return self if self.has(name) else Table(self.frame.assign(**{name: value}), labels=self._keys)

    def has(self, name: str) -> bool:
        """Tell whether the table has this column."""
        return any(fold(column) == fold(name) for column in self.frame.columns)

    def column(self, name: str) -> pd.Series:
        """Return a column, as `find_column` finds it."""
        return self.frame.iloc[:, find_column(list(self.frame.columns), name)]

    def is_numeric(self, name: str) -> bool:
        """Tell whether a column holds numbers, or text that was evidently meant as numbers."""
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "M":
            return False
        if pd.api.types.is_numeric_dtype(column):
            return True
        column = column[:: -(-len(column) // ROWS_TO_JUDGE)]
        codes = column.dropna().astype(str)
        return numbers.looks_numeric(column) and not (_is_padded_id(codes) and codes.str.isdigit().all())

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as finite floats, or refuse it."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = self._parse(name, column.astype(object))
        self.refuse(
            ~np.isfinite(values), f"Column {name!r} is missing or infinite", "Fill or remove those rows."
        )
        return values

    def labels(self, name: str) -> np.ndarray:
        """Return a column as text, or refuse it if a label is missing."""
        codes, labels = self.coded(name)
        return labels[codes]

    def coded(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return `labels` as positions in a short list of texts, some of which may be equal."""
        codes, cells = pd.factorize(self.column(name))
        texts = [unicodedata.normalize("NFC", label_text(cell)) for cell in cells]
        if all(re.fullmatch(r"-?[1-9][0-9]*\.0|0\.0", text) for text in texts):  # ids exported as floats
            texts = [text.removesuffix(".0") for text in texts]
        self.refuse(
            (np.array([*texts, ""], dtype=object) == "")[codes],
            f"Column {name!r} has no label",
            "Fill or remove those rows. If pandas read a label such as NA as missing, pass the path instead.",
        )
        return codes, np.array(texts, dtype=object)

    def refuse(self, bad: np.ndarray, problem: str, fix: str) -> None:
        """Raise a `DataError` that names the first rows marked in `bad`, if there are any."""
        if bad.any():
            raise DataError(
                f"{problem} at {few(self._describe(row) for row in np.flatnonzero(bad)[:3])}"
                f"{f' and {bad.sum() - 3} more' if bad.sum() > 3 else ''}. {fix}"
            )

    def _describe(self, row: int) -> str:
        keys = ", ".join(f"{key} {self.column(key).iloc[row]}" for key in self._keys if self.has(key))
        index = self.frame.index
        place = f"{index.name if index.name in ('line', 'cell') else 'row'} {index[row]}"
        return f"{place} ({keys})" if keys else place

    def _parse(self, name: str, column: pd.Series) -> np.ndarray:
        found = numbers.readings(column)
        values = numbers.settle(found, self.frame.attrs.get("usual decimal"))
        if values is not None:
            return values
        if found:
            example = column[found["."] != found[","]].iloc[0]
            raise DataError(
                f"Column {name!r} has values such as {example!r}, which could hold a decimal mark or a "
                "thousands separator. Say which with cz.data.read_table(path, decimal=...)."
            )
        unread = [[numbers.parse_number(cell, mark) is None for cell in column] for mark in ".,"]
        bad = np.array(min(unread, key=sum))
        self.refuse(
            bad,
            f"Column {name!r} must hold numbers, but has {few(map(repr, column[bad].unique()), 3)}",
            f"Write plain numbers with one decimal mark. If it is a category, write C({name}) in the formula.",
        )
        raise DataError(f"Column {name!r} mixes currencies. Convert it to one.")
