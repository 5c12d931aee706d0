"""Arrange a long table of people's choice tasks as a grid of tasks by options."""

import numpy as np
import pandas as pd

from choicezoo.data.answers import read_flags, with_named_choices_marked, with_plain_flags
from choicezoo.data.errors import DataError, few, require_count
from choicezoo.data.gaps import with_gaps_filled
from choicezoo.data.labels import as_times, is_text, label_text, positions
from choicezoo.data.layout import encode
from choicezoo.data.limits import require_filled_grid
from choicezoo.data.table import Table


class Tasks:
    """Where each row sits in the grid. Tasks are sorted by person, so that each person's are adjacent.

    Attributes
    ----------
    table : Table
        The rows on offer.
    index : MultiIndex
        Each task's person and its own label.
    person, starts : ndarray
        Each task's position among `people`, and where each person's tasks start.
    options : list of str
        The labels of the grid's columns.
    """

    def __init__(
        self,
        table: Table,
        *,
        person: str | None,
        task: str,
        option: str,
        available: str | None,
        options: list[str] | None = None,
        none: str | None = None,
    ) -> None:
        table = with_gaps_filled(
            with_plain_flags(table, available), option=option, available=available, none=none
        )
        self.columns = {"person": person, "task": task, "option": option, "available": available}
        self.people, person_of_row = encode(table.labels(person or task), "person", dates=not person)
        labels, label_of_row = encode(table.labels(task), "task", dates=True)
        keys, task_of_row = np.unique(person_of_row * len(labels) + label_of_row, return_inverse=True)
        self.person = keys // len(labels)
        self.task_labels = labels
        self.index = pd.MultiIndex.from_arrays([self.people[self.person], labels[keys % len(labels)]])
        self.starts = np.searchsorted(self.person, np.arange(len(self.people) + 1)).astype(np.int64)
        names = table.labels(option)
        table.refuse(
            pd.DataFrame({"task": task_of_row, "option": names}).duplicated().to_numpy(),
            f"An {option!r} appears twice in one {task!r}" + (f" of one {person!r}" if person else ""),
            "Remove the duplicates, or make the task's label unique"
            + ("." if person else " by naming person=."),
        )
        self.is_offered = (
            np.ones(len(table), dtype=bool) if available is None else read_flags(table, available)
        )
        if not self.is_offered.any():
            raise DataError(f"Column {available!r} marks every row as unavailable.")
        self.all_rows = table
        self.task_of_any_row = task_of_row
        self.table = table.take(self.is_offered)
        found, code = encode(names[self.is_offered], "option", dates=False)
        self.options = [label_text(label) for label in found] if options is None else options
        place = positions(found, self.options)
        if (place < 0).any():
            raise DataError(
                f"Column {option!r} has levels that the model was not fitted on: {few(found[place < 0])}. Remove them."
            )
        require_filled_grid(len(self), len(self.options), len(self.table), task, option)
        self.table.places = len(self) * len(self.options)
        self.task_of_row = task_of_row[self.is_offered]
        self.option_of_row = place[code]
        self.offered = self.grid(np.ones(len(self.table), dtype=bool))

    def __len__(self) -> int:
        return len(self.person)

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Spread values for the rows on offer over (task, option, ...), with zeros elsewhere."""
        grid = np.zeros((len(self), len(self.options), *values.shape[1:]), dtype=values.dtype)
        grid[self.task_of_row, self.option_of_row] = values
        return grid

    def chosen(self, column: str) -> np.ndarray:
        """Read which options were chosen, as a grid."""
        flags = read_flags(self.all_rows, column, optional=~self.is_offered)
        self.all_rows.refuse(
            flags & ~self.is_offered,
            f"Column {column!r} marks a row that is not available",
            "Correct one of the two.",
        )
        return self.grid(flags[self.is_offered])

    def mark_choices(self, column: str, *, may_name: bool, has_none: bool = False) -> None:
        """Rewrite a column of choices as 1 and 0, if it has value labels or, where it `may_name`, names the option."""
        rows = with_plain_flags(self.all_rows, column)
        if may_name:
            option = str(self.columns["option"])
            rows = with_named_choices_marked(
                rows, column, task=self.task_of_any_row, alternative=option, has_none=has_none
            )
        if rows is not self.all_rows:
            self.all_rows = rows
            self.table.frame = rows.frame[self.is_offered]

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of all the rows, in which people and tasks that are whole numbers have that type."""
        frame = self.all_rows.frame.copy()
        for column, labels in zip(
            (self.columns["person"], self.columns["task"]), map(self.index.get_level_values, (0, 1))
        ):
            if column and labels.dtype.kind == "i":  # a file's labels were read as text
                frame[self.all_rows.column(column).name] = labels[self.task_of_any_row]
        return frame

    def left_out(self) -> list[str]:
        """Count the rows that are not on offer, in a sentence if there are any."""
        count = (~self.is_offered).sum()
        return [f"{count:,} rows that {self.columns['available']} marks as not on offer."] if count else []

    def holdouts(self) -> list[str]:
        """Count the tasks that a survey's reader marked as holdouts, in a sentence if there are any."""
        marks = self.table.frame.get("holdout")
        if not isinstance(marks, pd.Series) or marks.dtype != bool or not marks.any():
            return []
        count = len(np.unique(self.task_of_row[marks.to_numpy()]))
        return [f"{count:,} tasks that are marked as holdouts are among these, and would be fitted."]

    def weights(self, column: str | None) -> np.ndarray:
        """Read a positive weight for each task. Without a column they are 1."""
        found = np.ones(len(self))
        if column is not None:
            # Such a task has only unavailable rows to say it.
            empty = ~self.offered.any(axis=1)[self.task_of_any_row]
            rows = self.all_rows.take(self.is_offered | empty)
            task = self.task_of_any_row[self.is_offered | empty]
            values = found[task] = rows.numbers(column)
            rows.refuse(
                values != found[task],
                f"Column {column!r} varies within a task",
                "Repeat one value on all its rows.",
            )
            self.refuse(
                found <= 0, f"Column {column!r} is not positive", "Remove a task that should not count."
            )
        return found

    def refuse(self, bad: np.ndarray, problem: str, fix: str) -> None:
        """Raise a `DataError` that names a row of each of the first tasks marked in `bad`, if there are any."""
        if bad.any():
            first = ~pd.Series(self.task_of_any_row).duplicated().to_numpy()
            self.all_rows.refuse(bad[self.task_of_any_row] & first, f"{problem} in the task", fix)

    def all_but_last(self, last: int) -> np.ndarray:
        """Mark the rows of all but each person's `last` tasks, and of everyone's first."""
        require_count("last", last)
        if is_text(as_times(self.task_labels)):
            raise DataError(f"The order of the tasks ({few(self.task_labels, 3)}) is unknown. Number them.")
        cut = np.maximum(self.starts[1:] - last, self.starts[:-1] + 1)
        early = (np.arange(len(self)) < cut[self.person])[self.task_of_any_row]
        if early.all():
            raise DataError("Everyone has one task, so none can be held out.")
        return early


def with_flags(tasks: Tasks, frame: pd.DataFrame, column: str, flags: np.ndarray) -> pd.DataFrame:
    """Return a copy of the tasks' whole table, with a flag for each offered row in `column` and 0 on the others."""
    values = np.zeros(len(frame), dtype=np.result_type(flags, int))
    values[tasks.is_offered] = flags
    changed = frame.copy()
    changed[tasks.all_rows.column(column).name] = values
    return changed
