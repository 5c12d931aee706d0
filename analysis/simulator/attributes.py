"""The columns that the reader can set, their fitted values, and the products that the page opens with."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError
from choicezoo.data.files import fold
from choicezoo.data.levels import code_levels
from choicezoo.data.table import Table

MOST_PRODUCTS = 50
# Beyond this many levels, most pairs are unseen only because there are so many.
MOST_PAIRED_LEVELS = 30
DIGITS = 4


@dataclass(frozen=True)
class Offered:
    """The fitted `rows`, each with its `choice_set` and its `option` among the `options`, which `column` labels."""

    rows: Table
    choice_set: np.ndarray
    option: np.ndarray
    options: Sequence[str]
    column: str


@dataclass(frozen=True)
class Start:
    """The products that the page opens with: their `names`, and their `values` by (product, column)."""

    names: list[str]
    values: np.ndarray


class Attributes:
    """The formula's columns. The column of options is among them if the model tells options apart in any way.

    Attributes
    ----------
    names : list of str
        The columns, in the page's order.
    levels : dict
        Each factor's levels. A factor's value is a position among them.
    identity : int or None
        The position of the column of options.
    """

    def __init__(self, design: Design, offered: Offered, *, tells_options_apart: bool) -> None:
        self._design = design
        self._offered = offered
        self.levels = dict(design.levels)
        self.names = list(design._parsed.used_columns)
        self._fitted = self._coded(offered.rows, {})
        labels = [place for place, name in enumerate(self.names) if fold(name) == fold(offered.column)]
        self.identity = labels[0] if labels else None
        if self.identity is None and tells_options_apart:
            self.identity = 0
            self.names.insert(0, offered.column)
            self.levels[offered.column] = list(offered.options[: offered.option.max() + 1])
            self._fitted = np.column_stack([offered.option, self._fitted])

    @property
    def options(self) -> np.ndarray:
        """The option behind each level of the `identity`, whose order a formula may have changed."""
        return pd.Series(self._offered.option).groupby(self._fitted[:, self.identity]).first().to_numpy()

    def read(self, rows: Table, like: Mapping[str, str]) -> Start:
        """Check and code the user's own products."""
        self._design.matrix(rows, like=like)
        column = self._offered.column
        values = self._coded(rows, like)
        if values.shape[1] < len(self.names):
            values = np.column_stack([code_levels(rows, column, self.levels[column], like), values])
        return _limited(Start(list(rows.labels(column)), values))

    def typical(self, choice_set: int | None = None) -> Start:
        """Give each option, or each of one choice set, its usual values. Else take the profiles offered most."""
        offered = self._offered
        if self.identity is None:
            return _limited(self._commonest_profiles())
        shown = np.unique(
            offered.option if choice_set is None else offered.option[offered.choice_set == choice_set]
        )
        values = np.array([self._usual(self._fitted[offered.option == option]) for option in shown])
        return _limited(self._in_one_setting(Start([offered.options[option] for option in shown], values)))

    def describe(self, start: Start, price: str | None) -> list[dict[str, Any]]:
        """Return what the page needs to know of each column."""
        is_shared = self._is_shared() & (np.ptp(start.values, axis=0) == 0)
        columns = []
        for place, name in enumerate(self.names):
            column = {"name": name, "shared": bool(is_shared[place]) and name != price}
            if name in self.levels:
                column["levels"] = self.levels[name]
            elif name != price and self._is_flag(place) and np.isin(start.values[:, place], [0, 1]).all():
                column["levels"] = ["No", "Yes"]
            else:
                column |= self._describe_number(place)
            columns.append(column)
        return columns

    def unseen_pairs(self, columns: Sequence[Mapping[str, Any]]) -> list[list[int]]:
        """List the levels that no fitted row had together, as (column, level, other column, its level)."""
        counts = {place: len(column.get("levels", ())) for place, column in enumerate(columns)}
        paired = [place for place, count in counts.items() if 0 < count <= MOST_PAIRED_LEVELS]
        pairs = []
        for first, second in itertools.combinations(paired, 2):
            unseen = np.ones((counts[first], counts[second]), dtype=bool)
            unseen[tuple(self._fitted[:, [first, second]].astype(int).T)] = False
            pairs += [[first, own, second, other] for own, other in np.argwhere(unseen).tolist()]
        return pairs

    def _coded(self, rows: Table, like: Mapping[str, str]) -> np.ndarray:
        design = self._design
        columns = [
            code_levels(rows, name, design.levels[name], like)
            if name in design.levels
            else rows.numbers(name)
            for name in design._parsed.used_columns
        ]
        return np.array(columns, dtype=float).reshape(-1, len(rows)).T

    def _is_flag(self, place: int) -> bool:
        return set(np.unique(self._fitted[:, place])) == {0, 1}

    def _is_shared(self) -> np.ndarray:
        """Mark the columns that describe the occasion, such as the season, and so never differ within a choice set."""
        sets = pd.DataFrame(self._fitted).groupby(self._offered.choice_set)
        return (sets.max() == sets.min()).all().to_numpy() & (sets.ngroups < len(self._fitted))

    def _describe_number(self, place: int) -> dict[str, Any]:
        """An option with a constant of its own was fitted over its own range alone."""
        name = self.names[place]
        unit = self._design.units[name]
        found = {"range": list(map(float, self._design.ranges[name])), "unit": "" if "%" in unit else unit}
        if self.identity is not None and self.names[self.identity] in self._design.levels:
            by_option = pd.Series(self._fitted[:, place]).groupby(self._fitted[:, self.identity])
            found["ownRanges"] = by_option.agg(["min", "max"]).to_numpy().tolist()
        return found

    def _usual(self, rows: np.ndarray) -> np.ndarray:
        """Return each factor's commonest level and each number's median."""
        return np.array(
            [
                np.bincount(values.astype(int)).argmax() if name in self.levels else _round_median(values)
                for name, values in zip(self.names, rows.T)
            ]
        )

    def _commonest_profiles(self) -> Start:
        count = np.bincount(np.bincount(self._offered.choice_set)).argmax()
        own = np.where(self._is_shared(), 0, self._fitted)
        profiles, first, times = np.unique(own, axis=0, return_index=True, return_counts=True)
        values = profiles[np.lexsort([first, -times])[: max(count, 1)]]
        return self._in_one_setting(Start([f"Product {k + 1}" for k in range(len(values))], values))

    def _in_one_setting(self, start: Start) -> Start:
        return Start(start.names, np.where(self._is_shared(), self._usual(self._fitted), start.values))


def _round_median(values: np.ndarray) -> float:
    median = np.quantile(values, 0.5, method="lower")
    return float(np.clip(float(f"{median:.{DIGITS}g}"), values.min(), values.max()))


def _limited(start: Start) -> Start:
    if len(start.names) > MOST_PRODUCTS:
        raise DataError(
            f"A simulator shows at most {MOST_PRODUCTS} products, and this one would open with {len(start.names):,}. "
            "Give a shorter table as products=."
        )
    return start
