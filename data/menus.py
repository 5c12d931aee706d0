"""Choices from menus: which of the items on offer each person took in each task."""

import numpy as np
import pandas as pd

from choicezoo.data.display import option_table
from choicezoo.data.limits import require_few_items
from choicezoo.data.overview import Overview, Shown, left_out_in_brief
from choicezoo.data.table import Table, TableLike, require_names
from choicezoo.data.tasks import Tasks


class Menus(Shown):
    """Baskets chosen from menus, from a table with one row for each item on offer in each task.

    Use `to_long` first if your table has one row per task.

    Parameters
    ----------
    table
        A table of pandas, polars or Arrow, which is never changed, or the path of a file.
    person, task, item
        The columns that label a row. Task numbers may restart for each person. An item without a row in a
        task was not offered there.
    chosen
        The column of 1/0, True/False or yes/no. A task with nothing chosen is the empty basket.
    available
        A column that marks the rows on offer. The other rows' values are ignored.

    Raises
    ------
    DataError
        If the table cannot be read as menus. Nothing is dropped or repaired.
    """

    _LABELS = ("person", "task", "item")

    def __init__(
        self,
        table: TableLike,
        *,
        person: str,
        task: str,
        item: str,
        chosen: str,
        available: str | None = None,
    ) -> None:
        require_names(person=person, task=task, item=item, chosen=chosen, available=available)
        self._columns = {
            "person": person,
            "task": task,
            "item": item,
            "chosen": chosen,
            "available": available,
        }
        rows = Table(table, labels=[person, task, item])
        self._tasks = Tasks(rows, person=person, task=task, option=item, available=available)
        require_few_items(len(self._tasks.options), item)
        self._tasks.mark_choices(chosen, may_name=False)
        self._chosen = self._tasks.chosen(chosen)

    @property
    def people(self) -> pd.Index:
        """The people's labels, in order."""
        return self._tasks.people

    @property
    def items(self) -> list[str]:
        """The labels of the items that are ever on offer, in order."""
        return list(self._tasks.options)

    @property
    def baskets(self) -> pd.DataFrame:
        """A row per person and task, with 1 for an item taken, 0 for one left, and NaN for one not offered."""
        return pd.DataFrame(
            np.where(self._tasks.offered, self._chosen, np.nan), self._tasks.index, self.items
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the rows, for instance to edit into a what-if table."""
        return self._tasks.to_frame()

    def hold_out(self, last: int) -> tuple["Menus", "Menus"]:
        """Split off each person's `last` tasks. Someone with no more than that keeps one to be fitted on.

        Parameters
        ----------
        last
            How many of each person's tasks go to the second part.
        """
        early = self._tasks.all_but_last(last)
        frame = self.to_frame()
        return Menus(frame[early], **self._columns), Menus(frame[~early], **self._columns)  # type: ignore[arg-type]

    def _overview(self) -> Overview:
        options = option_table(self.baskets.count(), self.baskets.sum()).rename_axis("item")
        return Overview(options, self._tasks.table, self._columns, "item", self._tasks.left_out())

    def __repr__(self) -> str:
        size = self._chosen.sum(axis=1).mean()
        counts = f"{len(self.people):,} people, {len(self._tasks):,} tasks, {len(self.items)} items"
        return f"Menus({counts}, {size:.2f} chosen on average{left_out_in_brief(self._tasks.all_rows)})"
