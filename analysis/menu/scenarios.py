"""One menu at many prices, and what a group of people would take from it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.analysis.menu.predictor import Offer, is_dense, people_of
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text
from choicezoo.data.table import Table, TableLike
from choicezoo.data.tasks import Tasks, read_flags
from choicezoo.models.core.arrays import Draw
from choicezoo.models.menu.baskets import pair_matrices
from choicezoo.models.menu.specification import MenuSpecification

MENUS_AT_ONCE = 50_000


class BaseMenu:
    """A row for each item on offer: the user's, or every item with its average or most common values.

    A column that is constant within each person, such as income, takes each person's own value unless the user's
    table has it. Any offset has each item's average.
    """

    def __init__(self, spec: MenuSpecification, column: str, table: TableLike | None) -> None:
        self.spec = spec
        item = str(spec.tasks.columns["option"])
        available = spec.tasks.columns["available"]
        numeric = list(
            {
                fold(name): name
                for name in [*([spec.cross.column] if spec.cross else []), *spec.design.numeric_columns]
            }.values()
        )
        self.column = next(
            (name for name in numeric if fold(name) == fold(column)), None
        ) or spec.design.numeric_column(column)
        source = spec.tasks.table if table is None else Table(table, labels=[item])
        if available and source.has(available):
            source = source.take(read_flags(source, available))
        items = source.labels(item)
        if table is not None and len(set(items)) < len(items):
            raise DataError("menu= must have one row for each item on offer.")
        for label in set(items):
            require_one_of("fitted item", label, spec.items)

        def read(rows: Table, name: str) -> pd.Series:
            if name in numeric:
                return pd.Series(rows.numbers(name))
            codes, levels = rows.levels(name)
            return pd.Series(levels[codes])

        person = np.repeat(spec.tasks.person, spec.tasks.offered.sum(axis=1))
        order = np.argsort(spec.tasks.task_of_any_row[spec.tasks.is_offered], kind="stable")
        columns = {}
        own = {}
        for name in [*numeric, *spec.design.levels]:
            by_person = read(spec.tasks.table, name).iloc[order].groupby(person)
            if (
                name != self.column
                and (table is None or not source.has(name))
                and (by_person.nunique() == 1).all()
            ):
                own[name] = by_person.first().reindex(range(len(spec.tasks.people))).ffill().bfill()
            else:
                columns[name] = (
                    read(source, name)
                    .groupby(items)
                    .agg("mean" if name in numeric else lambda labels: labels.mode()[0])
                )
        self._own = pd.DataFrame(own, index=range(len(spec.tasks.people)))
        self.rows = pd.DataFrame(columns).loc[[label for label in spec.items if label in set(items)]]
        self.items = list(self.rows.index)
        self.positions = np.array([spec.items.index(label) for label in self.items])
        self._offset = spec.offset.averages(self.items) if spec.offset else None
        self.prices = self.rows[self.column].to_numpy().copy()

    def designs(self, prices: np.ndarray, who: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield people who have the same own values, with their (scenario, item, term) design at these prices."""
        own = self._own.iloc[who]
        groups = own.groupby(list(own)).indices.values() if len(own.columns) else [np.arange(len(who))]
        for members in groups:
            yield who[members], self._design(prices, own.iloc[members[0]].to_dict())

    def steps(self, size: float) -> np.ndarray:
        """Return a small change in the log of each price that stays in the fitted range, or refuse one at a jump."""
        design = self.spec.design
        if self.column not in design.ranges:
            return np.full(len(self.items), size)
        design.slope(Table(self.rows.assign(**self._own.iloc[0].to_dict())), self.column, in_logs=True)
        lowest, highest = design.ranges[self.column]
        moved = self.prices * np.exp(size)
        return np.where((lowest <= moved) & (moved <= highest), size, -size)

    def place(self, item: object) -> int:
        """Return an item's position on this menu."""
        require_one_of("item on the menu called", label_text(item), self.items)
        return self.items.index(label_text(item))

    def _design(self, prices: np.ndarray, own: dict[str, Any]) -> np.ndarray:
        frame = (
            self.rows.iloc[np.tile(np.arange(len(self.items)), len(prices))]
            .reset_index(drop=True)
            .assign(**own)
        )
        frame[self.column] = prices.ravel()
        frame["(scenario)"] = np.repeat(np.arange(len(prices)), len(self.items))
        frame["(item)"] = self.items * len(prices)
        frame["(person)"] = 0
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
        rng: np.random.Generator,
        draw: Draw,
        people: np.ndarray,
        x: np.ndarray,
        units: np.ndarray,
    ) -> Iterator[Offer]:
        """Yield every person's scenarios, a few people at a time. `units` marks the items that each unit of sale holds.

        A bundle's utility includes its items' interactions, and two bundles interact through all pairs across them.
        """
        coefficients, theta = people_of(self.spec, rng, draw, people)
        corr = draw.get("error_corr")
        offset = units @ self._offset(draw) if self._offset else 0.0
        chunk = max(1, MENUS_AT_ONCE // len(x))
        lower = np.tril_indices(len(units), -1)
        members = np.zeros((len(units), len(self.spec.items)))
        members[:, self.positions] = units
        matrices = members @ pair_matrices(theta, len(self.spec.items)) @ members.T
        x = (units @ x).reshape(-1, x.shape[-1])
        for first in range(0, len(coefficients), chunk):
            some = coefficients[first : first + chunk]
            own = matrices if len(theta) == 1 else matrices[first : first + chunk]
            utility = (some @ x.T).reshape(len(some), -1, len(units)) + own.diagonal(0, 1, 2)[:, None] / 2
            pairs = np.ascontiguousarray(own[:, *lower]) if len(units) > 1 else np.zeros((1, 1))
            starts = utility.shape[1] * np.arange(len(some) + 1)
            yield Offer(utility.reshape(-1, len(units)) + offset, pairs, starts, corr, is_dense(self.spec))

    def units(self, bundles: Mapping[str, Iterable[object]]) -> tuple[list[str], np.ndarray]:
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
