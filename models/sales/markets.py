"""A table of offers, arranged for the share kernels."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import sparse, special

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError
from choicezoo.data.labels import label_text, positions
from choicezoo.data.layout import Layout
from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.offset import gathered

OUTSIDE = "(outside good)"
# The label of a market whose table gives it none.
WHAT_IF = "(what-if)"


class Markets:
    """The rows and slots of `shares`, with their labels.

    Without an outside good every column is measured from its value for the market's base product: the
    reference, or the first product on offer where a what-if has removed the reference.

    Attributes
    ----------
    options : list of str
        The products, then the outside good if there is one.
    base : ndarray
        The position of each market's base among the options.
    row_market, row_option, slot_market, slot_option : ndarray
        Where each row and each slot sits in the grid of markets by options.
    place_of_row : ndarray
        Each row's position among those of its market.
    x : ndarray
        The design, one row per row.
    """

    def __init__(
        self, layout: Layout, design: Design, reference: object, like: Mapping[str, str] | None = None
    ) -> None:
        self.layout = layout
        self.products = [label_text(product) for product in layout.products]
        if OUTSIDE in self.products:
            raise DataError(
                f"Remove the rows of {OUTSIDE!r}. Its sales are what the products leave of the market."
            )
        self.options = [*self.products, OUTSIDE] if reference is None else self.products
        self.offered = np.ones((len(layout.markets), len(self.options)), dtype=bool)
        self.offered[:, : len(self.products)] = layout.offered
        (preferred,) = positions([OUTSIDE if reference is None else reference], self.options)
        self.base = np.where(
            (preferred >= 0) & self.offered[:, preferred], preferred, self.offered.argmax(axis=1)
        )
        inside = self.offered & (np.arange(len(self.options)) != self.base[:, None])
        self.row_market, self.row_option = np.nonzero(inside)
        self.starts = np.concatenate([[0], np.cumsum(inside.sum(axis=1))]).astype(np.int64)
        self.slot_market = np.insert(self.row_market, self.starts[1:], np.arange(len(self)))
        self.slot_option = np.insert(self.row_option, self.starts[1:], self.base)
        self.slot_of_row = np.arange(len(self.row_market)) + self.row_market
        self.base_slot_of_row = self.starts[self.row_market + 1] + self.row_market
        self.place_of_row = np.arange(len(self.row_market)) - self.starts[self.row_market]
        self.x = self.relative(self.grid(design.matrix(layout.table, like=like)))

    def __len__(self) -> int:
        return len(self.layout.markets)

    @property
    def labels(self) -> pd.Index:
        """The markets' labels."""
        return self.layout.markets

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Spread values from the table's own rows over (market, option, ...). The outside good gets zeros."""
        grid = np.zeros((*self.offered.shape, *values.shape[1:]))
        grid[:, : len(self.products)] = self.layout.grid(values)
        return grid

    def relative(self, grid: np.ndarray) -> np.ndarray:
        """Return each row's value in a grid, less that of its market's base."""
        return grid[self.row_market, self.row_option] - grid[self.row_market, self.base[self.row_market]]

    def column(self, name: str) -> np.ndarray:
        """Return a numeric column of the table, one value per row, less that of the base."""
        return self.relative(self.grid(self.layout.table.numbers(name)))

    def labels_of(self, name: str) -> np.ndarray:
        """Return a column of the table as text, one label per row."""
        return self.layout.table.labels(name)[self._table_rows[self.row_market, self.row_option]]

    def lay_out(self, values: Tensor) -> Tensor:
        """Return the same for NumPy or PyTensor values of the table's own rows."""
        source = self._table_rows
        own = gathered(values, source[self.row_market, self.row_option])
        bases = source[self.row_market, self.base[self.row_market]]
        return own if (bases < 0).all() else own - gathered(values, bases)

    @cached_property
    def _table_rows(self) -> np.ndarray:
        return self.grid(np.arange(len(self.layout.table)) + 1).astype(int) - 1

    def by_market(self) -> sparse.csr_array:
        """Return the matrix that adds up each market's rows."""
        rows = len(self.row_market)
        return sparse.csr_array((np.ones(rows), np.arange(rows), self.starts), (len(self), rows))

    def slots(self, grid: np.ndarray) -> np.ndarray:
        """Gather a grid's value for each slot."""
        return grid[self.slot_market, self.slot_option]

    def spread(self, slots: Tensor) -> Tensor:
        """Lay NumPy or PyTensor values for the slots out as a grid, with zeros for what is not offered."""
        source = np.zeros(self.offered.shape, dtype=int)
        source[self.slot_market, self.slot_option] = np.arange(len(self.slot_market))
        # PyTensor would go through a NumPy index element by element.
        return slots[source if isinstance(slots, np.ndarray) else pt.as_tensor(source)] * self.offered

    def diagonal_covariances(self, sd: np.ndarray) -> np.ndarray:
        """Return each market's covariance of independent rows, as the leading block of equally large matrices."""
        width = np.diff(self.starts).max()
        covariances = np.zeros((len(self), width, width))
        covariances[self.row_market, self.place_of_row, self.place_of_row] = sd**2
        return covariances

    def log_orderings(self, counts: np.ndarray) -> np.ndarray:
        """Return the logarithm of each market's multinomial coefficient, for counts by slot."""
        sizes = np.bincount(self.slot_market, counts)
        return special.gammaln(sizes + 1) - np.bincount(self.slot_market, special.gammaln(counts + 1))

    def smoothed_shares(self, counts: np.ndarray) -> np.ndarray:
        """Return the slots' shares, with half a consumer added to each so that none is zero."""
        return (counts + 0.5) / np.bincount(self.slot_market, counts + 0.5)[self.slot_market]

    def log_odds_variance(self, counts: np.ndarray) -> np.ndarray:
        """Return the sampling variance of each row's `log_odds`."""
        return 1 / (counts[self.slot_of_row] + 0.5) + 1 / (counts[self.base_slot_of_row] + 0.5)

    def log_odds(self, shares: np.ndarray) -> np.ndarray:
        """Return each row's log share less the base's: the mean utility under a plain logit."""
        return np.log(shares[self.slot_of_row] / shares[self.base_slot_of_row])

    def with_outside(self, table: pd.DataFrame, total: np.ndarray | float) -> np.ndarray:
        """Complete units or shares by market and product with what they leave of `total` for the outside good."""
        grid = np.nan_to_num(table.to_numpy())
        if len(self.options) == len(self.products):
            return grid
        return np.column_stack([grid, np.maximum(total - grid.sum(axis=1), 0)])
