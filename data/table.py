"""The table reader that every family shares."""

import os
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from choicezoo.data import numbers, remarks
from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.files import fold
from choicezoo.data.formats import as_pandas
from choicezoo.data.kinds import Kind, as_factor, judge
from choicezoo.data.labels import label_text, number_text
from choicezoo.data.reading import read_table
from choicezoo.data.units import is_money, scale_of, without_units


class ArrowTable(Protocol):
    """A table of polars, Arrow or any other library that offers Arrow's interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableLike: TypeAlias = pd.DataFrame | ArrowTable | str | os.PathLike[str]


def require_names(**arguments: object) -> None:
    """Refuse a column's values where its name belongs."""
    for argument, value in arguments.items():
        if hasattr(value, "__len__") and not isinstance(value, str | tuple) and np.ndim(value) > 0:  # type: ignore[arg-type]
            name = getattr(value, "name", None) or argument
            raise DataError(
                f"{argument}= takes the name of one column, not a {type(value).__name__}. "
                f"Write {argument}={name!r}, after adding any new values to the table under that name."
            )


def find_column(columns: Sequence[object], name: str) -> int:
    """Find a column by its exact name, or else whatever its case and stray spaces."""
    require_names(column=name)
    matches = [i for i, column in enumerate(columns) if column == name] or [
        i for i, column in enumerate(columns) if fold(column) == fold(name)
    ]
    if not matches:
        raise unknown("column", name, columns)
    if len(matches) > 1:
        raise DataError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    return matches[0]


class Table:
    """A private copy of a user's table, whose columns are checked as they are asked for.

    Attributes
    ----------
    places : int
        The cells of the grid on which the rows are laid out, empty ones included.
    """

    def __init__(self, source: TableLike, *, labels: Sequence[str] = (), copy: bool = True) -> None:
        source = (
            read_table(source, labels=labels) if isinstance(source, str | os.PathLike) else as_pandas(source)
        )
        if source.empty:
            raise DataError("The table has no rows.")
        keys = [name for name in source.index.names if name not in (None, "line", "cell", *source.columns)]
        self.frame = source.reset_index(keys) if keys else source.copy(deep=copy)
        self.places = len(source)
        self._keys = tuple(labels)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, keep: np.ndarray) -> "Table":
        """Return the rows marked in `keep`."""
        return Table(self.frame[keep], labels=self._keys)

    def with_default(self, name: str, value: object) -> "Table":
        """Add a constant column, unless there is one of this name."""
        return self if self.has(name) else Table(self.frame.assign(**{name: value}), labels=self._keys)

    def with_column(self, name: str, values: object) -> "Table":
        """Replace a column's values."""
        changed = Table(self.frame, labels=self._keys)
        changed.frame[self.column(name).name] = values
        return changed

    def has(self, name: str) -> bool:
        """Tell whether the table has this column."""
        return any(fold(column) == fold(name) for column in self.frame.columns)

    def column(self, name: str) -> pd.Series:
        """Return a column, as `find_column` finds it."""
        return self.frame.iloc[:, find_column(list(self.frame.columns), name)]

    def kind(self, name: str) -> Kind:
        """Decide whether a column holds numbers or levels."""
        return judge(self.column(name), name, is_key=fold(name) in map(fold, self._keys))

    def is_numeric(self, name: str) -> bool:
        """Tell whether a column holds numbers, or text that reads as numbers."""
        return self.kind(name).type == "number"

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as finite floats, or refuse it."""
        values = self.numbers_with_gaps(name)
        if (bad := ~np.isfinite(values)).any():
            self.refuse(bad, f"Column {name!r} is missing or infinite", self._fix_for_numbers(name, bad))
        return values

    def numbers_with_gaps(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN where a value is missing."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(dtype=float, na_value=np.nan)
        return self._parse(name, column.astype(object))

    def codes(self, name: str) -> pd.Series:
        """Return a column, with the numbers behind any value labels of Stata or SPSS."""
        column = self.column(name)
        codes = remarks.by_column(self.frame, "codes").get(str(column.name), {})
        return column.astype(object).map(lambda cell: codes.get(cell, cell)) if codes else column

    def labels(self, name: str) -> np.ndarray:
        """Return a column as text, or refuse it if a label is missing."""
        codes, labels = self.coded(name)
        return labels[codes]

    def coded(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return `labels` as positions in a short list of texts, some of which may be equal."""
        codes, cells = self._distinct(name)
        return self._checked_labels(name, codes, [label_text(cell) for cell in cells])

    def levels(self, name: str, *, blank: str = "") -> tuple[np.ndarray, np.ndarray]:
        """Return `coded`, with numbers as their file wrote them or as pandas shows them. A missing one is `blank`."""
        column = self.column(name)
        codes, cells = self._distinct(name)
        texts = [number_text(cell) for cell in np.asarray(cells)] if len(cells) else []
        if not pd.api.types.is_numeric_dtype(column):
            return self._checked_labels(name, codes, texts)
        spellings = remarks.by_column(self.frame, "spellings").get(str(column.name), {})
        usual = [label_text(cell) for cell in cells]
        if all(text in spellings for text in usual):  # or else the column has been edited since
            texts = [spellings[text] for text in usual]
            blank = spellings.get("nan", blank)
        if (codes < 0).any():
            codes = np.where(codes < 0, len(texts), codes)
            texts.append(blank)
        return self._checked_labels(name, codes, texts)

    def options_without(self, bad: np.ndarray) -> str:
        """Name the alternatives or products, if the rows marked in `bad` are all the rows of some of them."""
        if not self._keys or not self.has(self._keys[-1]) or bad.all():
            return ""
        options = self.column(self._keys[-1])
        lacking = options[bad].unique()
        is_whole = bad.sum() > len(lacking) and not options[~bad].isin(lacking).any()
        return f"{self._keys[-1]} {few(map(label_text, lacking))}" if is_whole else ""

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

    def _distinct(self, name: str) -> tuple[np.ndarray, pd.Index]:
        try:
            return pd.factorize(self.column(name))
        except (TypeError, NotImplementedError) as error:
            raise DataError(f"Column {name!r} holds lists. Give each value a column.") from error

    def _checked_labels(
        self, name: str, codes: np.ndarray, texts: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        texts = [unicodedata.normalize("NFC", text) for text in texts]
        if all(re.fullmatch(r"-?[1-9][0-9]*\.0|0\.0", text) for text in texts):  # ids exported as floats
            texts = [text.removesuffix(".0") for text in texts]
        if (bad := (np.array([*texts, ""], dtype=object) == "")[codes]).any():
            fix = "Fill or remove those rows. If pandas read a label such as NA as missing, pass the path instead."
            if self.frame.index.name == "line":
                fix = "Fill or remove those rows."
            if lacking := self.options_without(bad):
                fix = f"No row of {lacking} has one. If it does not apply there, fill in 'not applicable'."
            self.refuse(bad, f"Column {name!r} has no label", fix)
        return codes, np.array(texts, dtype=object)

    def _fix_for_numbers(self, name: str, bad: np.ndarray) -> str:
        column = self.column(name)
        fix = "Fill or remove those rows."
        if lacking := self.options_without(bad):
            fix = f"No row of {lacking} has a value. If it does not apply there, fill in 0."
        spellings = remarks.by_column(self.frame, "spellings").get(str(column.name), {})
        words = [cell for cell in column[bad].unique() if isinstance(cell, str) and cell.strip()]
        if word := spellings.get("nan") or next(iter(words), None):
            fix += f" If {word!r} is a level, write {as_factor(name)} in the formula."
        return fix

    def _parse(self, name: str, column: pd.Series) -> np.ndarray:
        bare, units = without_units(column)
        found = numbers.readings(bare)
        if not found:
            unread = [
                bare.map(lambda cell, mark=mark: numbers.parse_number(cell, mark) is None) for mark in ".,"
            ]
            bad = min(unread, key=sum).to_numpy(dtype=bool)
            problem = f"Column {name!r} must hold numbers, but has {few(map(repr, column[bad].unique()), 3)}"
            self.refuse(bad, problem, "Write plain numbers with one decimal mark.")
        if len(named := sorted(set(units) - {""})) > 1 or not found:
            what = "currencies" if all(map(is_money, named)) else "units"
            raise DataError(f"Column {name!r} mixes {what} ({few(named)}). Convert it to one.")
        values = numbers.settle(found, self.frame.attrs.get("usual decimal"))
        if values is None:
            example = column[np.abs(found["."] - found[","]) > 0].iloc[0]
            raise DataError(
                f"Column {name!r} has values such as {example!r}, which could hold a decimal mark or a "
                "thousands separator. Say which with cz.data.read_table(path, decimal=...), or write plain numbers."
            )
        if named and not is_money(named[0]):
            # Beside "5%" or "5k", a typed 20 could be on either scale. A number that a program put there is as it is.
            is_text = np.array([isinstance(cell, str) for cell in column])
            is_doubtful = is_text | (named[0].startswith("%") & (np.abs(values) > 1))
            self.refuse(
                (units == "") & (np.abs(values) > 0) & is_doubtful,
                f"Column {name!r} is in {named[0]!r}, but has a number without that unit",
                "Write the unit on every row, or on none.",
            )
        return values / scale_of(units)
