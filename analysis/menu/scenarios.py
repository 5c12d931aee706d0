"""One menu at many prices, and what a group of people would take from it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.analysis.menu.predictor import Offer, as_matrices
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.labels import label_text
from choicezoo.data.table import Table, TableLike
from choicezoo.data.tasks import Tasks
from choicezoo.models.menu.specification import MenuSpecification

MENUS_AT_ONCE = 50_000


class BaseMenu:
    """A row for each item on offer: the user's, or every item with its average or most common values."""

    def __init__(self, spec: MenuSpecification, column: str, table: TableLike | None) -> None:
        self.spec, self._item = spec, str(spec.tasks.columns["option"])
        crossed = [spec.cross.column] if spec.cross else []
        self.column = column if column in crossed else spec.design.numeric_column(column)
        source = spec.tasks.table if table is None else Table(table, labels=[self._item])
        items = source.labels(self._item)
        if table is not None and len(set(items)) < len(items):
            raise DataError("menu= must have one row for each item on offer.")
        columns = {
            name: pd.Series(source.numbers(name)).groupby(items).mean()
            for name in [*spec.design.numeric_columns, *crossed]
        }
        columns |= {
            name: pd.Series(source.labels(name)).groupby(items).agg(lambda labels: labels.mode()[0])
            for name in spec.design.levels
        }
        for item in set(items):
            require_one_of("fitted item", item, spec.items)
        self.rows = pd.DataFrame(columns).loc[[item for item in spec.items if item in set(items)]]
        self.items = list(self.rows.index)
        self.positions = np.array([spec.items.index(item) for item in self.items])
        self.prices = self.rows[self.column].to_numpy().copy()

    def place(self, item: object) -> int:
        """Return an item's position on this menu."""
        require_one_of("item on the menu called", label_text(item), self.items)
        return self.items.index(label_text(item))

    def design(self, prices: np.ndarray) -> np.ndarray:
        """Code the menu at (scenario, item) prices, as (scenario, fitted item, term)."""
        frame = self.rows.iloc[np.tile(np.arange(len(self.items)), len(prices))].reset_index(drop=True)
        frame[self.column], frame["(scenario)"] = (
            prices.ravel(),
            np.repeat(np.arange(len(prices)), len(self.items)),
        )
        frame["(item)"], frame["(person)"] = self.items * len(prices), 0
        tasks = Tasks(
            Table(frame),
            person="(person)",
            task="(scenario)",
            option="(item)",
            available=None,
            options=self.spec.items,
        )
        return self.spec.matrix(tasks)[:, self.positions]

    def offers(
        self,
        x: np.ndarray,
        coefficients: np.ndarray,
        theta: np.ndarray,
        corr: np.ndarray | None,
        units: np.ndarray,
    ) -> Iterator[Offer]:
        """Yield every person's scenarios, a few people at a time. `units` marks the items that each unit of sale holds.

        A bundle's utility includes its items' interactions, and two bundles interact through all pairs across them.
        """
        chunk, lower = max(1, MENUS_AT_ONCE // len(x)), np.tril_indices(len(units), -1)
        members = np.zeros((len(units), len(self.spec.items)))
        members[:, self.positions] = units
        matrices, x = (
            members @ as_matrices(theta, len(self.spec.items)) @ members.T,
            (units @ x).reshape(-1, x.shape[-1]),
        )
        for first in range(0, len(coefficients), chunk):
            some, own = (
                coefficients[first : first + chunk],
                matrices if len(theta) == 1 else matrices[first : first + chunk],
            )
            utility = (some @ x.T).reshape(len(some), -1, len(units)) + own.diagonal(0, 1, 2)[:, None] / 2
            pairs = np.ascontiguousarray(own[:, *lower]) if len(units) > 1 else np.zeros((1, 1))
            yield Offer(
                utility.reshape(-1, len(units)), pairs, utility.shape[1] * np.arange(len(some) + 1), corr
            )

    def units(self, bundles: Mapping[str, Iterable[Any]]) -> tuple[list[str], np.ndarray]:
        """Return what can be bought, and the items in each: the bundles, and then every item that is in none."""
        members = np.zeros((len(bundles), len(self.items)))
        for row, items in zip(members, bundles.values()):
            np.add.at(row, [self.place(item) for item in ([items] if isinstance(items, str) else items)], 1)
        if (twice := members.sum(axis=0) > 1).any():
            raise DataError(
                f"An item can be in one bundle only, but {few(np.array(self.items)[twice])} is in more."
            )
        single = np.flatnonzero(members.sum(axis=0) == 0)
        names = [*map(label_text, bundles), *(self.items[place] for place in single)]
        if len(set(names)) < len(names) or not members.any(axis=1).all():
            raise DataError("Each bundle needs at least one item, and a name that no item on the menu has.")
        return names, np.vstack([members, np.eye(len(self.items))[single]])
