"""What is on offer, and who faces it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.analysis.draws import Draws
from choicezoo.data.design import WHAT_IF, Design
from choicezoo.data.errors import DataError
from choicezoo.data.seeds import Seed
from choicezoo.data.table import Table
from choicezoo.models.rules.rule import ChoiceRule


class Buyers(NamedTuple):
    """People under one draw: (person, term) `coefficients`, `weights` that sum to 1, and the options' `shocks`.

    They choose by the `rule`. Either all of them face one choice set, or each faces their own.
    """

    coefficients: np.ndarray
    weights: np.ndarray
    rule: ChoiceRule
    shocks: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Assortment:
    """Choice sets over the options `labels`, of which the first `products` have attributes.

    `cells` gives the choice set and the option of each of the `rows`. Rows that share a cell are averaged.
    `tasks` labels the choice sets, if they have labels.
    """

    design: Design
    rows: Table
    cells: tuple[np.ndarray, np.ndarray]
    offered: np.ndarray
    labels: list[str]
    products: int
    like: Mapping[str, str] = field(default_factory=dict)
    tasks: pd.Index = field(default_factory=lambda: pd.Index([]))

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Spread (row, term) values over (choice set, option, term), with zeros elsewhere."""
        cell = np.ravel_multi_index(self.cells, self.offered.shape)
        totals = [np.bincount(cell, column, self.offered.size) for column in [np.ones(len(cell)), *values.T]]
        return (np.array(totals[1:]) / np.maximum(totals[0], 1)).T.reshape(*self.offered.shape, -1)

    @cached_property
    def x(self) -> np.ndarray:
        """The design."""
        return self.grid(self.design.matrix(self.rows, like=self.like))

    def slope(self, column: str, *, in_logs: bool) -> np.ndarray:
        """Differentiate the design by a column, or by its logarithm."""
        return self.grid(self.design.slope(self.rows, column, like=self.like, in_logs=in_logs))

    def x_at(self, column: str, option: int, value: float) -> np.ndarray:
        """Return an option's (choice set, term) design with one column set to `value`."""
        frame = self.rows.frame.copy()
        name = self.design.numeric_column(column)
        frame[self.rows.column(name).name] = np.where(self.cells[1] == option, value, self.rows.numbers(name))
        return self.grid(self.design.matrix(Table(frame), like=self.like))[:, option]

    def utilities(self, buyers: Buyers) -> np.ndarray:
        """Return (person, option) utilities."""
        return dot(self.x, buyers.coefficients) + buyers.shocks + np.where(self.offered, 0, -np.inf)

    def probabilities(self, buyers: Buyers) -> np.ndarray:
        """Return (person, option) choice probabilities."""
        return buyers.rule.probabilities(self.utilities(buyers))


def dot(x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Multiply a (choice set, option, term) design by people's coefficients. Either may have just one row."""
    return coefficients @ x[0].T if len(x) == 1 else np.einsum("njk,nk->nj", x, coefficients)


@dataclass(frozen=True)
class Scenario:
    """An assortment, posterior draws, and what gives the buyers under each draw."""

    assortment: Assortment
    sample: Draws
    buyers: Callable[[np.random.Generator, Mapping[str, np.ndarray]], Buyers]

    def each(self, seed: Seed) -> Iterator[Buyers]:
        """Go through the draws. Two scenarios meet the same people and shocks if they have the same seed."""
        for rng, draw in self.sample.seeded(seed):
            yield self.buyers(rng, draw)


def money_weights(assortment: Assortment, column: str) -> np.ndarray:
    """Return the weights of the coefficients in the marginal utility of money, which must be one number."""
    slope = assortment.design.slope(assortment.rows, column, like=assortment.like)
    if not np.allclose(slope, slope[0], rtol=1e-6):
        raise DataError(
            f"A surplus needs one coefficient of {column!r}, so the formula must use it as it is, "
            "without a transform or an interaction."
        )
    return -slope[0]


def money_weights_at(
    design: Design, rows: Table, column: str, at: float | None, weights: np.ndarray
) -> np.ndarray:
    """Return them where the column is `at` a value, by default its mean, averaged over rows with these `weights`."""
    name = design.numeric_column(column)
    if others := design.shares_terms(name):
        raise DataError(
            f"What {others[0]!r} is worth depends on {name!r}, because they interact, so there is no one coefficient "
            f"to value it by. {WHAT_IF}"
        )
    if at is None:
        at = np.average(rows.numbers(name), weights=weights)
    frame = rows.frame.assign(**{str(rows.column(name).name): at})
    others = [other for other in [*design.numeric_columns, *design.levels] if other != name]
    if not (design.reads([name]) & design.reads(others)).any():  # then every row has the same slope
        return -design.slope(Table(frame[:1]), name)[0]
    return -np.average(design.slope(Table(frame), name), axis=0, weights=weights)
