"""Individual choices: which one of the alternatives on offer was taken in each task."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.adding_up import add_up, warn_of_averages
from choicezoo.data.answers import read_flags
from choicezoo.data.display import option_table
from choicezoo.data.errors import DataError, few, require_one_of, unknown
from choicezoo.data.labels import label_text, positions
from choicezoo.data.overview import Overview, Shown, left_out_in_brief
from choicezoo.data.sales import Sales
from choicezoo.data.table import Table, TableLike, require_names
from choicezoo.data.tasks import Tasks, with_flags

NONE = "(none)"
# What people call the option to take none, without spaces or marks.
NAMES_OF_NONE = re.compile(
    r"none(of(these|them|theabove).*|option)?|neither|no(choice|purchase|buy)|optout|outside(good|option)?"
)


class ChoiceSets:
    """Tasks whose last alternative may be to take none, which has no attributes and a utility of 0.

    Attributes
    ----------
    rows : Table
        The rows on offer that have attributes.
    alternatives : list of str
        The labels of the grid's columns.
    offered : ndarray of bool
        By (task, alternative).
    """

    def __init__(self, tasks: Tasks, none: Any, *, is_what_if: bool = False) -> None:
        self.tasks = tasks
        self.none = None if none is False else NONE if none is True else label_text(none)
        self._named = np.array([label != self.none for label in tasks.options])
        if none is True and not self._named.all():
            raise DataError(f"An alternative is called {NONE!r}. Say none={NONE!r}, or rename it.")
        self.alternatives = [label for label in tasks.options if label != self.none]
        self.alternatives += [] if self.none is None else [self.none]
        self._has_attributes = self._named[tasks.option_of_row]
        if not self._has_attributes.any():
            raise DataError(f"Nothing but {self.none!r} is on offer.")
        self.rows = tasks.table if self._has_attributes.all() else tasks.table.take(self._has_attributes)
        self.rows.places = len(tasks) * len(self.alternatives)
        self.task_of_row = tasks.task_of_row[self._has_attributes]
        self.alternative_of_row = (np.cumsum(self._named) - 1)[tasks.option_of_row[self._has_attributes]]
        self.offered = self.arrange(tasks.offered, none is True)
        # There, none needs no row, and only an unavailable one removes it.
        if is_what_if and self.none is not None:
            removed = ~tasks.is_offered & (tasks.all_rows.labels(str(tasks.columns["option"])) == self.none)
            self.offered[:, -1] = ~np.isin(np.arange(len(tasks)), tasks.task_of_any_row[removed])

    def __len__(self) -> int:
        return len(self.tasks)

    def arrange(self, grid: np.ndarray, default: Any) -> np.ndarray:
        """Put the none option last in a grid of `tasks`. Where it has no rows, its column is `default`."""
        if self.none is None:
            return grid
        last = np.broadcast_to(default, len(grid)) if self._named.all() else grid[:, ~self._named]
        return np.column_stack([grid[:, self._named], last])

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Spread values for `rows` over (task, alternative, ...), with zeros elsewhere."""
        grid = np.zeros((*self.offered.shape, *values.shape[1:]))
        grid[self.task_of_row, self.alternative_of_row] = values
        return grid


class Choices(Shown):
    """One choice per task, from a table with a row for each alternative on offer in each task.

    Use `to_long` first if your table has one row per task.

    Parameters
    ----------
    table
        A table of pandas, polars or Arrow, which is never changed, or the path of a file.
    task, alternative
        The columns that label a row. An alternative without a row in a task was not offered there.
    chosen
        The column of 1/0, True/False or yes/no. It may instead name the chosen alternative, on all of a task's rows
        or on its first.
    person
        The column that says whose task it was. Task numbers may restart for each person. Without it, every task
        is another person's.
    available
        A column that marks the rows on offer. The other rows' values are ignored.
    weight
        A positive number for each task. A task of weight 2 counts as two such tasks.
    none
        True if a task with nothing chosen means "none of these". If that option has rows, give its label instead.
        Either way its utility is 0 and its attributes are ignored.
    would_buy
        For a dual response, the column that says whether the chosen alternative would really be bought. It adds a none
        option.
    dual
        ``"joint"`` takes both answers as one ordering of the products and none. ``"two_step"`` holds the chosen
        product against none afresh.

    Raises
    ------
    DataError
        If the table cannot be read as choices. Nothing is dropped or repaired.
    """

    _LABELS = ("person", "task", "alternative")
    _checks_none = True
    # For an answer beyond one choice: the name of its form, its (task, alternative) codes, and MaxDiff's anchors.
    _format: str | None = None
    _response: np.ndarray = np.zeros((0, 0), dtype=np.int64)
    _anchors: np.ndarray | None = None

    def __init__(
        self,
        table: TableLike,
        *,
        task: str,
        alternative: str,
        chosen: str,
        person: str | None = None,
        available: str | None = None,
        weight: str | None = None,
        none: Any = False,
        would_buy: str | None = None,
        dual: str = "joint",
    ) -> None:
        require_names(would_buy=would_buy)
        require_one_of("value of dual=", dual, ["joint", "two_step"] if would_buy else ["joint"])
        require_names(task=task, alternative=alternative, chosen=chosen, person=person)
        require_names(available=available, weight=weight, none=none)
        none = False if none is None else bool(none) if isinstance(none, np.bool_) else none
        self._columns: dict[str, Any] = {"task": task, "alternative": alternative, "chosen": chosen}
        self._columns |= {"person": person, "available": available, "weight": weight, "none": none}
        rows = Table(table, labels=[*[person] * (person is not None), task, alternative])  # type: ignore[list-item]
        self._tasks = tasks = Tasks(
            rows,
            person=person,
            task=task,
            option=alternative,
            available=available,
            none=None if isinstance(none, bool) else label_text(none),
        )
        tasks.mark_choices(chosen, may_name=True, has_none=none is True)
        if self._checks_none and not isinstance(none, bool) and label_text(none) not in tasks.options:
            raise unknown("alternative to serve as none= called", none, tasks.options)
        self._sets = ChoiceSets(tasks, none)
        marked = tasks.chosen(chosen)
        count = marked.sum(axis=1)
        tasks.refuse(
            count > 1, "Several alternatives are chosen", "Keep one, or use cz.data.Menus for baskets."
        )
        if none is not True:
            fix = 'Mark the choice. If choosing nothing means "none of these", say none=True.'
            tasks.refuse(count == 0, "No alternative is chosen", fix)
        elif self._checks_none:
            _refuse_second_none(tasks.options, is_ever_taken=bool((count == 0).any()))
        self._chosen = self._sets.arrange(marked, count == 0).argmax(axis=1)
        self._weights = tasks.weights(weight)
        if self._sets.offered.sum(axis=1).max() < 2:
            raise DataError(
                f"No task offers two alternatives. Check that {task!r} is the same on all the rows of one task."
            )
        if would_buy is not None:
            self._add_dual_response(marked, would_buy, dual)

    def _add_dual_response(self, marked: np.ndarray, column: str, dual: str) -> None:
        tasks = self._tasks
        if self._sets.none is not None:
            raise DataError("would_buy= adds the none option itself, so leave none= out.")
        is_chosen = marked[tasks.task_of_row, tasks.option_of_row]
        flags = tasks.grid(read_flags(tasks.table, column, optional=~is_chosen))
        buys = flags[marked]
        tasks.refuse(
            flags.any(axis=1) & ~buys,
            f"Column {column!r} says no on the chosen row and yes on another",
            "Repeat one answer on all its rows.",
        )
        self._columns |= {"would_buy": column, "dual": dual}
        self._sets = ChoiceSets(tasks, True)
        self._format = dual
        self._response = np.column_stack([marked, ~buys]).astype(np.int64)
        self._chosen = np.where(buys, self._chosen, marked.shape[1])

    def _answers(self, response: np.ndarray) -> dict[str, np.ndarray]:
        """Write codes as the (task, alternative) values of the columns that hold them."""
        forced = response[:, :-1]
        buys = np.broadcast_to(1 - response[:, -1:], forced.shape)
        return {self._columns["chosen"]: forced, self._columns["would_buy"]: buys}

    def _with_chosen(self, frame: pd.DataFrame, chosen: np.ndarray) -> pd.DataFrame:
        """Mark other choices, given as positions among the `alternatives`, in a copy of the table."""
        tasks = self._tasks
        alternative_of_row = positions(tasks.options, self.alternatives)[tasks.option_of_row]
        return with_flags(
            tasks, frame, self._columns["chosen"], chosen[tasks.task_of_row] == alternative_of_row
        )

    @property
    def people(self) -> pd.Index:
        """The people's labels, in order. Without a `person` column they are the tasks'."""
        return self._tasks.people

    @property
    def alternatives(self) -> list[str]:
        """The labels of the alternatives that are ever on offer, in order, with any none option last."""
        return list(self._sets.alternatives)

    @property
    def chosen(self) -> pd.Series:
        """The alternative that was taken, by person and task."""
        return pd.Series(
            np.array(self.alternatives, dtype=object)[self._chosen], self._tasks.index, name="chosen"
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the rows, for instance to edit into a what-if table."""
        return self._tasks.to_frame()

    def to_sales(self, market: str) -> Sales:
        """Add the choices up by the column `market`. Those who took none are the outside good.

        A column that differs among a market's tasks is averaged, or left out if it holds text, with a warning.

        Parameters
        ----------
        market
            The column that names each task's market.
        """
        sales, varying = add_up(self, market)
        warn_of_averages(varying)
        return sales

    def hold_out(self, last: int) -> tuple["Choices", "Choices"]:
        """Split off each person's `last` tasks. Someone with no more than that keeps one to be fitted on.

        Parameters
        ----------
        last
            How many of each person's tasks go to the second part.
        """
        early = self._tasks.all_but_last(last)
        frame = self.to_frame()
        return self._of_part(frame[early], self._columns), self._of_part(frame[~early], self._columns)

    @classmethod
    def _of_part(cls, table: pd.DataFrame, columns: dict[str, Any]) -> "Choices":
        """Read some of a valid table's tasks, among which the none option may never be offered."""
        part = cls.__new__(cls)
        part._checks_none = False
        cls.__init__(part, table, **columns)
        return part

    def _overview(self) -> Overview:
        labels = pd.Index(self.alternatives, name="alternative")
        chosen = np.bincount(self._chosen, self._weights, len(labels))
        options = option_table(
            pd.Series(self._weights @ self._sets.offered, labels), pd.Series(chosen, labels)
        )
        roles = {role: name for role, name in self._columns.items() if role not in ("none", "dual", "method")}
        left_out = self._tasks.left_out()
        notes = self._tasks.holdouts()
        if self._sets.none:
            notes.append(
                f"{self._sets.none!r} has utility 0, so a formula's first factor keeps all its levels."
            )
        return Overview(options, self._sets.rows, roles, "alternative", left_out, notes)

    def __repr__(self) -> str:
        people = f"{len(self.people):,} people, " if self._columns["person"] else ""
        none = ", one of them none" if self._sets.none else ""
        left_out = left_out_in_brief(self._tasks.all_rows)
        return f"Choices({people}{len(self._tasks):,} tasks, {len(self.alternatives)} alternatives{none}{left_out})"


def _refuse_second_none(options: list[str], *, is_ever_taken: bool) -> None:
    """Check ``none=True``, which adds an option, against one that the table has already."""
    named = [label for label in options if NAMES_OF_NONE.fullmatch(re.sub(r"[\W_]", "", label.casefold()))]
    if named and not is_ever_taken:
        raise DataError(
            f"none=True adds an option to take none, but the table has rows for {few(map(repr, named))}, and "
            f"every task has a choice. Say none={named[0]!r}."
        )
    if named:
        warnings.warn(
            f"none=True adds an option to take none, and {named[0]!r} is fitted as a product. "
            f"If they are one option, mark its row as chosen and say none={named[0]!r}.",
            stacklevel=3,
        )
    elif not is_ever_taken:
        warnings.warn(
            "none=True adds an option that nobody took, since every task has a choice. If an alternative in the "
            f"table means none, give its label, as in none={options[-1]!r}. If none was not offered, leave none= out.",
            stacklevel=3,
        )
