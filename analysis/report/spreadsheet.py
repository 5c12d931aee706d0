"""Write tables as CSV files in which a spreadsheet reads every label as text."""

import csv
import io
import re

import numpy as np
import pandas as pd

from choicezoo.data.labels import label_text

FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r']")  # noqa: RUF001 (some spreadsheets take the wide signs too)
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# What a spreadsheet would turn into a number, a date, a time or a truth value: 007, 1e5, $5, 3/4, 9 am, Mar 1.
VALUE = re.compile(rf"true|false|(?=.*\d)([\d\s.,:/%$€£()+-]|(?<=\d)e|[ap]m|{MONTH})+", re.IGNORECASE)
# These it shows as they were written.
UNHARMED = re.compile(r"0|[1-9]\d{0,10}|\d{4}-\d\d-\d\d")


def as_text(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run or change, or that begins with one."""
    is_value = VALUE.fullmatch(label) and not UNHARMED.fullmatch(label)
    return f"'{label}" if is_value or FORMULA.match(label) else label


def csv_bytes(frame: pd.DataFrame, warning: str | None = None) -> bytes:
    """Return a table with its index and all its digits. A `warning` gets a column, so that it stays with each row."""
    marks = [warning] if warning else []
    header = [*(name or "" for name in frame.index.names), *frame.columns, *(["warning"] if warning else [])]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_field, header))
    for label, *values in frame.itertuples(name=None):
        writer.writerow(map(_field, [*levels_of(label), *values, *marks]))
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel guesses another encoding


def levels_of(label: object) -> tuple[object, ...]:
    """Return a row's label as one value for each level of the index."""
    return label if isinstance(label, tuple) else (label,)


def _field(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value):
        return ""
    return value if isinstance(value, int | float) else as_text(label_text(value))
