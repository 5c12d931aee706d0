"""Arrange a long table as a grid of markets by products."""

import numpy as np
import pandas as pd

from choicezoo.data.labels import sorted_labels, typed_labels, warn_of_lookalikes
from choicezoo.data.limits import require_filled_grid
from choicezoo.data.table import Table


class Layout:
    """Where each row of a table sits in the grid. A cell without a row is a product not offered there."""

    def __init__(self, table: Table, *, market: str, product: str) -> None:
        self.table = table
        self.market = market
        self.product = product
        self.markets, self.market_of_row = encode(table.labels(market), "market", dates=True)
        self.products, self.product_of_row = encode(table.labels(product), "product", dates=False)
        cells = pd.Series(self.market_of_row * len(self.products) + self.product_of_row)
        table.refuse(
            cells.duplicated().to_numpy(),
            f"A {product!r} appears twice in one {market!r}",
            "Add such rows up, or make the market label unique, for instance from store and week together.",
        )
        require_filled_grid(len(self.markets), len(self.products), len(table), market, product)
        table.places = len(self.markets) * len(self.products)
        self.offered = self.grid(np.ones(len(table), dtype=bool))

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Spread per-row values over (market, product, ...), with zeros where nothing is offered."""
        grid = np.zeros((len(self.markets), len(self.products), *values.shape[1:]), dtype=values.dtype)
        grid[self.market_of_row, self.product_of_row] = values
        return grid

    def per_market(self, column: str) -> np.ndarray:
        """Return a numeric column's one value in each market, or refuse it if it varies within one."""
        values = self.table.numbers(column)
        largest = pd.Series(values).groupby(self.market_of_row).max().to_numpy()
        self.table.refuse(
            ~np.isclose(values, largest[self.market_of_row], rtol=1e-12, atol=0),
            f"Column {column!r} varies within a market",
            "Repeat one value on all the rows of a market.",
        )
        return largest


def encode(texts: np.ndarray, name: str, *, dates: bool) -> tuple[pd.Index, np.ndarray]:
    """Return the distinct labels in order, and each text's position among them."""
    codes, distinct = pd.factorize(texts)
    warn_of_lookalikes(distinct)
    labels = typed_labels(list(distinct), dates=dates)
    ordered = sorted_labels(labels)
    return ordered.rename(name), ordered.get_indexer(labels)[codes]
