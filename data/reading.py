"""Read a file of any supported format, and turn its columns of numbers into numbers."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from choicezoo.data import numbers
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.files import WORKBOOKS, fold, read_delimited, read_worksheet
from choicezoo.data.formats import READERS, read_typed
from choicezoo.data.kinds import judge
from choicezoo.data.labels import label_text
from choicezoo.data.remarks import remark
from choicezoo.data.units import scale_of, without_units

# A column with more distinct numbers than this is not taken to have levels whose spelling matters.
MOST_SPELLINGS = 1000


def read_table(
    path: str | os.PathLike[str],
    *,
    labels: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV (plain or compressed), Excel, Parquet, Feather, Stata or SPSS file.

    The data classes call this for a path. Call it yourself to settle what a file leaves ambiguous.

    Parameters
    ----------
    path
        The file. Its suffix gives the format, and one with any other suffix is read as delimited text.
    labels
        Columns to keep as text even where they look like numbers.
    encoding, delimiter, decimal
        Detected unless given. Text that is neither UTF-8 nor UTF-16 is taken as Windows-1252.
    sheet
        The worksheet, in a workbook that has several.
    value_labels
        Whether the codes of a Stata or SPSS file are replaced by their labels.

    Returns
    -------
    DataFrame
        A column becomes numeric only if all of it reads as numbers, in one way. Other columns stay text, as do ids
        with leading zeros and levels that differ only in spelling, such as 1.1 and 1.10. The index holds the
        file's line numbers.
    """
    path = existing_file(path)
    labels = [labels] if isinstance(labels, str) else labels
    require_one_of("decimal mark", decimal, [None, ".", ","])
    if path.suffix.lower() in READERS:
        return read_typed(path, value_labels=value_labels)
    if path.suffix.lower() in WORKBOOKS:
        cells = read_worksheet(path, sheet=sheet, expected=labels)
    else:
        cells, delimiter = read_delimited(path, encoding=encoding, delimiter=delimiter, expected=labels)
    return with_numbers(cells, {fold(name) for name in labels}, decimal, usual_decimal(delimiter))


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file, or refuse it."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"This takes the path of a file, not a {type(path).__name__}.")
    if not (found := Path(path).expanduser()).is_file():
        raise DataError(f"There is no file {str(found)!r}.")
    return found


def is_delimited(path: Path) -> bool:
    """Tell whether a file is read as delimited text."""
    return path.suffix.lower() not in (*READERS, *WORKBOOKS)


def usual_decimal(delimiter: str | None) -> str | None:
    """Return the decimal mark that goes with a delimiter, if one does."""
    return "." if delimiter == "," else None


def with_numbers(
    cells: pd.DataFrame, labels: set[str], decimal: str | None, usual: str | None
) -> pd.DataFrame:
    """Convert the columns of text that read as numbers, under the `decimal` mark, the evident one or the `usual`."""
    columns = [column for _, column in cells.items()]
    distinct = {
        position: Distinct(column)
        for position, column in enumerate(columns)
        if fold(column.name) not in labels
    }
    if decimal is None:
        evident: list[str | None] = [*numbers.evident_decimal(one.readings for one in distinct.values())]
        decimal = None if len(evident) > 1 else (evident or [usual])[0]
    spellings = {}
    for position, one in distinct.items():
        values = one.values(decimal)
        if values is not None:
            name = cells.columns[position]
            columns[position] = pd.Series(values[one.codes], index=cells.index, name=name)
            spellings[str(name)] = one.spellings(values)
    frame = pd.concat(columns, axis=1)
    frame.attrs = {}
    remark(frame, "spellings", {name: own for name, own in spellings.items() if own})
    return frame


class Distinct:
    """A column's distinct `cells`, each row's position among them, and their `readings` under each decimal mark."""

    def __init__(self, column: pd.Series) -> None:
        self.codes, cells = pd.factorize(column, use_na_sentinel=False)
        self.cells = pd.Series(cells, dtype=object)
        self.readings = {} if any(map(numbers.is_padded_id, cells)) else numbers.readings(self.cells)

    def values(self, decimal: str | None) -> np.ndarray | None:
        """Return the cells as numbers, or None if they stay text."""
        values = numbers.settle(self.readings, decimal) if self.readings else self._quantities(decimal)
        if values is None or np.isnan(values).all() or self._would_merge_levels(values):
            return None
        is_whole = np.all(np.abs(values) < 2**53) and np.all(values == np.round(values))
        return values.astype("int64") if is_whole else values

    def spellings(self, values: np.ndarray) -> dict[str, str]:
        """Map each value's usual spelling to the file's, if they differ anywhere."""
        if len(values) > MOST_SPELLINGS:
            return {}
        pairs = {label_text(value): label_text(cell) for value, cell in zip(values, self.cells) if cell != ""}
        return pairs if any(usual != written for usual, written in pairs.items()) else {}

    def _would_merge_levels(self, values: np.ndarray) -> bool:
        """Spot 1.1 beside 1.10. Such a column can stay text if it needs no other column to be read as numbers."""
        stands_alone = numbers.settle(self.readings, None) is not None
        is_small = len(values) <= MOST_SPELLINGS
        return stands_alone and is_small and len(pd.unique(values)) < len(set(map(label_text, self.cells)))

    def _quantities(self, decimal: str | None) -> np.ndarray | None:
        """Read cells such as "1.200 kr" now if that takes the whole file's decimal mark. Others are read when used."""
        if not judge(self.cells[:MOST_SPELLINGS], "").unit or not judge(self.cells, "").unit:
            return None
        bare, units = without_units(self.cells)
        found = numbers.readings(bare)
        if numbers.settle(found, None) is not None or decimal not in found:
            return None
        return found[decimal] / scale_of(units)
