"""Answers that say more than one choice: rankings, and picks of the best and the worst."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.answers import read_flags
from choicezoo.data.choices import Choices, ChoiceSets
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.table import Table, TableLike, require_names
from choicezoo.data.tasks import Tasks

METHODS = ("sequential", "marginal", "paired")


class Ordered(Choices):
    """Tasks with a code for each alternative in `_response`. As `Choices`, they are the first choices."""

    def _arrange(self, table: TableLike, **columns: Any) -> Tasks:
        require_names(**columns)
        self._columns = columns | {"available": None, "weight": None, "none": False}
        person, task, alternative = (columns[key] for key in self._LABELS)
        rows = Table(table, labels=[*[person] * (person is not None), task, alternative])
        self._tasks = tasks = Tasks(rows, person=person, task=task, option=alternative, available=None)
        self._sets = ChoiceSets(tasks, False)
        self._weights = np.ones(len(tasks))
        tasks.refuse(
            tasks.offered.sum(axis=1) < 2, "Only one alternative is shown", "Give it a row for each."
        )
        return tasks

    @classmethod
    def _of_part(cls, table: pd.DataFrame, columns: dict[str, Any]) -> "Choices":
        return cls(
            table, **{key: own for key, own in columns.items() if key in inspect.signature(cls).parameters}
        )

    def __repr__(self) -> str:
        return super().__repr__().replace("Choices", type(self).__name__, 1)


class Rankings(Ordered):
    """Alternatives in order of preference, from a table with a row for each alternative in each task.

    The factories of `Choices` take them, and explode each ranking into successive logit choices.

    Parameters
    ----------
    table, task, alternative, person
        As in `Choices`.
    rank
        The column of ranks, in which 1 is best. Alternatives whose rank is missing come after the ranked ones.

    Raises
    ------
    DataError
        If a task's ranks are tied, have a gap, or do not start at 1.
    """

    def __init__(
        self, table: TableLike, *, task: str, alternative: str, rank: str, person: str | None = None
    ) -> None:
        tasks = self._arrange(table, task=task, alternative=alternative, rank=rank, person=person)
        ranks = tasks.table.numbers_with_gaps(rank)
        is_whole = (ranks >= 1) & (ranks < 2**31) & (ranks == np.floor(ranks))
        tasks.table.refuse(
            ~np.isnan(ranks) & ~is_whole,
            f"Column {rank!r} is not a whole number from 1",
            "Leave it blank where an alternative was not ranked.",
        )
        grid = tasks.grid(np.nan_to_num(ranks).astype(np.int64))
        depth = (grid > 0).sum(axis=1)
        ordered = np.sort(grid, axis=1)
        is_tied = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] > 0)).any(axis=1)
        tasks.refuse(depth == 0, "Nothing is ranked", "Remove the task.")
        tasks.refuse(
            is_tied, "Two ranks are tied", "Break the tie. If it is for last place, leave those ranks blank."
        )
        tasks.refuse(ordered[:, -1] != depth, "The ranks have a gap", "Number them 1, 2, 3 and so on.")
        self._format = "ranks"
        self._response = grid
        self._chosen = (grid == 1).argmax(axis=1)

    def _answers(self, response: np.ndarray) -> dict[str, np.ndarray]:
        return {self._columns["rank"]: np.where(response > 0, response, np.nan)}


class BestWorst(Ordered):
    """MaxDiff: the best and the worst of the items shown, from a table with a row for each item in each task.

    The factories of `Choices` take them.

    Parameters
    ----------
    table, task, alternative, person
        As in `Choices`.
    best, worst
        Columns of 1/0, True/False or yes/no.
    anchor
        A column that says whether the person found the item important at all, and is blank where that was not asked.
        Each person's answer on an item counts once. Utility is then measured from that threshold.
    method
        ``"sequential"`` picks the best, and then the worst of the rest. ``"marginal"`` picks each from all the items.
        ``"paired"`` picks the pair whose utilities differ most.

    Raises
    ------
    DataError
        If a task lacks exactly one best and one worst, or if they are the same item.
    """

    def __init__(
        self,
        table: TableLike,
        *,
        task: str,
        alternative: str,
        best: str,
        worst: str,
        person: str | None = None,
        anchor: str | None = None,
        method: str = "sequential",
    ) -> None:
        require_one_of("method", method, METHODS)
        names = {"task": task, "alternative": alternative, "person": person}
        tasks = self._arrange(table, **names, best=best, worst=worst, anchor=anchor)
        self._columns["method"] = method
        picks = []
        for column in (best, worst):
            tasks.mark_choices(column, may_name=True)
            picks.append(tasks.chosen(column))
            tasks.refuse(
                picks[-1].sum(axis=1) != 1, f"Column {column!r} does not mark one item", "Mark exactly one."
            )
        tasks.refuse(
            (picks[0] & picks[1]).any(axis=1), "The best item is also the worst", "Correct one of the two."
        )
        self._format = method
        self._response = picks[0].astype(np.int64) - picks[1]
        self._chosen = picks[0].argmax(axis=1)
        self._anchors = None if anchor is None else _read_anchors(tasks, anchor)

    def _answers(self, response: np.ndarray) -> dict[str, np.ndarray]:
        return {self._columns["best"]: 1 * (response > 0), self._columns["worst"]: 1 * (response < 0)}


def kind_of_choices(keys: Any) -> type[Choices]:
    """Return the class that takes arguments with these names."""
    return Rankings if "rank" in keys else BestWorst if "best" in keys else Choices


def _read_anchors(tasks: Tasks, column: str) -> np.ndarray:
    """Return the task, the item and the answer of each person's first row with an answer on each item."""
    rows = tasks.table
    cells = rows.column(column)
    is_asked = (cells.notna() & (cells.astype(str).str.strip() != "")).to_numpy()
    if not is_asked.any():
        raise DataError(f"anchor= names the column {column!r}, which is blank.")
    answers = pd.Series(read_flags(rows, column, optional=~is_asked)).where(is_asked)
    by_item = answers.groupby([tasks.person[tasks.task_of_row], tasks.option_of_row])
    rows.refuse(
        (by_item.transform("nunique") > 1).to_numpy(),
        f"Column {column!r} has two answers by one person on one item",
        "Repeat one answer, or leave the other rows blank.",
    )
    first = is_asked & (pd.Series(is_asked).groupby(by_item.ngroup().to_numpy()).cumsum() == 1).to_numpy()
    return np.array([tasks.task_of_row[first], tasks.option_of_row[first], answers[first]], dtype=np.int64)
