"""Read the columns that say what was chosen or on offer."""

import numpy as np
import pandas as pd

from choicezoo.data.errors import few
from choicezoo.data.labels import label_text
from choicezoo.data.numbers import MISSING
from choicezoo.data.table import Table

FLAGS = {"1": True, "true": True, "yes": True, "y": True, "0": False, "false": False, "no": False, "n": False}


def read_flags(table: Table, column: str, optional: np.ndarray | None = None) -> np.ndarray:
    """Read a column of 1/0, True/False or yes/no. On `optional` rows a missing value is a no."""
    codes, texts = _flag_texts(table, column)
    is_blank = (texts == "")[codes]
    bad = ~np.isin(texts, list(FLAGS))[codes] & ~(is_blank & (False if optional is None else optional))
    if bad.any():
        fix = "Recode it, for instance from 1/2, so that 1 means yes."
        if is_blank[bad].all():
            lacking = table.options_without(bad)
            fix = (
                f"No row of {lacking} has a value. " if lacking else ""
            ) + "Fill in 1 for yes, or 0 for no."
        found = few(repr(cell or "nothing") for cell in sorted(set(texts[codes[bad]])))
        table.refuse(bad, f"Column {column!r} must hold 1/0, True/False or yes/no, but has {found}", fix)
    return np.isin(texts, [name for name, value in FLAGS.items() if value])[codes]


def with_plain_flags(table: Table, *columns: str | None) -> Table:
    """Put 1 and 0 back where Stata or SPSS gave them labels such as "bought", since a saved fit keeps no codes."""
    for column in filter(None, columns):
        if _is_labelled_flag(table, column):
            table = table.with_column(column, pd.to_numeric(table.codes(column)))
    return table


def with_named_choices_marked(
    table: Table, column: str, *, task: np.ndarray, alternative: str, has_none: bool
) -> Table:
    """Turn a column that names the chosen alternative into 1 and 0. Return the table as it is if there is none such.

    The name stands on all of a task's rows, on its first, or on the row that it names. `task` numbers each row's task.
    With `has_none`, one more than the number of a task's alternatives means none of them.
    """
    codes, texts = _flag_texts(table, column)
    option_codes, options = table.coded(alternative)
    options = np.array([label.casefold() for label in options], dtype=object)
    if set(texts) <= {*FLAGS, ""} and not _are_all_rows_alike(codes, task, texts, options):
        return table
    is_blank = np.isin(texts, [text for text in {*MISSING, "0"} if text not in options])[codes]
    answers = pd.Series(np.where(is_blank, None, texts[codes]), dtype=object).groupby(task)
    if (answers.nunique() > 1).any():
        return table
    answer = answers.transform("first").to_numpy()
    marked = answer == options[option_codes]
    filled = np.bincount(task, ~is_blank)[task]
    size = np.bincount(task)[task]
    is_first = ~pd.Series(task).duplicated().to_numpy() | (options[option_codes] == "1")
    if not (is_blank | (filled == size) | ((filled == 1) & (is_first | marked))).all():
        return table
    is_none = has_none & (answer == (size + 1).astype(str).astype(object))
    unmatched = ~is_blank & (np.bincount(task, marked) == 0)[task] & ~is_none
    table.refuse(
        unmatched,
        f"Column {column!r} seems to name the chosen alternative, but its task has no {alternative!r} called "
        f"{few(dict.fromkeys(answer[unmatched]))}",
        f"Spell it as column {alternative!r} does. If one more than the last number means none, say none=True.",
    )
    return table.with_column(column, marked.astype(int))


def _are_all_rows_alike(codes: np.ndarray, task: np.ndarray, texts: np.ndarray, options: np.ndarray) -> bool:
    """Spot a choice between alternatives called 0 and 1, or yes and no, that is repeated on both rows."""
    names_options = set(texts) - {""} == set(options)
    return names_options and bool((pd.Series(codes).groupby(task).nunique() == 1).all())


def _flag_texts(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's position among the column's distinct texts, of which the last is the blank."""
    return _texts(table.codes(column) if _is_labelled_flag(table, column) else table.column(column))


def _texts(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    codes, cells = pd.factorize(values)
    texts = [label_text(cell).casefold().removesuffix(".0") for cell in cells]
    return codes, np.array([*texts, ""], dtype=object)


def _is_labelled_flag(table: Table, column: str) -> bool:
    shown = table.column(column)
    if pd.api.types.is_numeric_dtype(shown) or set(_texts(shown)[1]) <= {*FLAGS, ""}:
        return False
    return set(_texts(table.codes(column))[1]) <= {"0", "1", ""}
