"""The cells of an export, as text, with the checks that every layout needs."""

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.files import QUESTIONS, WORKBOOKS, fold, read_delimited, read_worksheet
from choicezoo.data.formats import READERS, as_pandas, read_typed
from choicezoo.data.labels import label_text
from choicezoo.data.numbers import parse_number
from choicezoo.data.reading import existing_file
from choicezoo.data.table import TableLike

# How R, SPSS and spreadsheets write an empty cell.
BLANKS = ("", "NA", "#NULL!", ".")


class Export:
    """A file or table with a `title` for messages, its column `names`, and any `questions` that head them."""

    def __init__(
        self, source: TableLike, title: str, *, encoding: str | None, expected: Sequence[str] = ()
    ) -> None:
        self.title = title
        if not isinstance(source, str | os.PathLike):
            frame = as_pandas(source)
        else:
            path = existing_file(source)
            self.title = path.name
            if path.suffix.lower() in READERS:
                frame = read_typed(path, value_labels=False)
            elif path.suffix.lower() in WORKBOOKS:
                frame = read_worksheet(path, sheet=None, expected=expected)
            else:
                frame = read_delimited(path, encoding=encoding, delimiter=None, expected=expected)[0]
        if frame.empty:
            raise DataError(f"{self.title} has no rows.")
        self._frame = frame
        self.names = [str(name).strip() for name in frame.columns]
        self.questions: dict[str, str] = dict(frame.attrs.get(QUESTIONS, {}))

    def __len__(self) -> int:
        return len(self._frame)

    def find(self, *names: str) -> str | None:
        """Return the first of these columns that there is, whatever its case."""
        folded = {fold(own): own for own in self.names}
        return next((folded[fold(name)] for name in names if fold(name) in folded), None)

    def require(self, name: str) -> str:
        """Return a column's own name, or refuse it."""
        if (found := self.find(name)) is None:
            raise unknown(f"column in {self.title} called", name, self.names)
        return found

    def matching(self, pattern: str) -> list[re.Match[str]]:
        """Match the columns' names, in their order."""
        return [match for name in self.names if (match := re.fullmatch(pattern, name, re.IGNORECASE))]

    def take_headers(self) -> None:
        """Take the first row as the texts of the questions."""
        self.questions = dict(zip(self.names, map(str, self._frame.iloc[0])))
        self.skip_row()

    def skip_row(self) -> None:
        """Leave out a first row that is one more header."""
        self._frame = self._frame.iloc[1:]
        if self._frame.empty:
            raise DataError(f"{self.title} has no rows below its headers.")

    def coded(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's position among a column's texts. A missing cell is empty, and 2.0 is 2."""
        if self.names.count(name) > 1:
            raise DataError(
                f"{self.title} has {self.names.count(name)} columns called {name!r}. Rename all but one."
            )
        codes, cells = pd.factorize(self._frame.iloc[:, self.names.index(name)])
        texts = [unicodedata.normalize("NFC", label_text(cell)) for cell in cells]
        if all(re.fullmatch(r"-?[0-9]+[.,]0+", text) or text in BLANKS for text in texts):
            texts = [re.sub(r"[.,]0+$", "", text) for text in texts]
        return codes, np.array([*texts, ""], dtype=object)

    def texts(self, name: str) -> np.ndarray:
        """Return a column as text."""
        codes, texts = self.coded(name)
        return texts[codes]

    def whole_numbers(self, name: str, *, blank: int | None = None) -> np.ndarray:
        """Return a column of whole numbers. An empty cell counts as `blank`, or is refused."""
        codes, texts = self.coded(name)
        values = [blank if text in BLANKS else _whole_number(text) for text in texts]
        if (bad := np.array([value is None for value in values])[codes]).any():
            self.refuse(bad, f"{name} is {texts[codes[bad][0]]!r}, and must be a whole number.")
        return np.array([value or 0 for value in values])[codes]

    def people(self, name: str) -> np.ndarray:
        """Return the ids in a table that has a row for each person."""
        ids = self.texts(name)
        self.refuse(ids == "", f"{name} is empty.")
        twice = pd.Series(ids).duplicated().to_numpy()
        self.refuse(twice, f"Person {few(ids[twice], 1)} has a second row. Keep one.")
        return ids

    def kept(self, names: Iterable[str], people: np.ndarray) -> pd.DataFrame:
        """Return some columns as text, by person."""
        names = [names] if isinstance(names, str) else list(names)
        found = [self.require(name) for name in names]
        return pd.DataFrame({name: self.texts(own) for name, own in zip(names, found)}, people)

    def refuse(self, bad: np.ndarray, problem: str, people: np.ndarray | None = None) -> None:
        """Raise a `DataError` for the first row marked in `bad`, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            unit = "line" if self._frame.index.name == "line" else "row"
            person = "" if people is None else f", person {people[row]}"
            others = f" The same goes for {bad.sum() - 1:,} more." if bad.sum() > 1 else ""
            raise DataError(f"{self.title}, {unit} {self._frame.index[row]}{person}: {problem}{others}")


def keys_first(names: list[str], patterns: Sequence[str]) -> list[str]:
    """Put first the columns whose names match the `patterns`, if each has one. Otherwise keep the order."""
    found = [[name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)] for pattern in patterns]
    first = [own[0] for own in found if len(own) == 1]
    return first + [name for name in names if name not in first] if len(first) == len(patterns) else names


def _whole_number(text: str) -> int | None:
    value = parse_number(re.sub(r",0{1,2}$", "", text), ".") if re.search(r"\d", text) else None
    return int(value) if value is not None and abs(value) < 1e15 and value.is_integer() else None
