"""Where a chain on aggregate sales stands. Each factory's variables are a view of this."""

from dataclasses import dataclass

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.sales.specification import SalesSpecification


@dataclass
class SalesState:
    """The population's `values`, and the markets under them.

    `delta` holds the rows' mean utilities without any offset, and `shares` the slots' true shares as of the markets'
    last move. `regime` is by period, and `row_regime` by row.
    """

    values: Values
    delta: np.ndarray
    shares: np.ndarray
    regime: np.ndarray
    row_regime: np.ndarray

    @classmethod
    def empty(cls, spec: SalesSpecification) -> "SalesState":
        """Return a state for the first point to fill."""
        rows = len(spec.row_product)
        regime = np.zeros(0, dtype=np.int64)
        return cls({}, np.zeros(rows), spec.smoothed_shares.copy(), regime, np.zeros(rows, dtype=np.int64))

    def in_regime(self, by_regime: np.ndarray) -> np.ndarray:
        """Pick each row's current regime from (regime, row) values."""
        return by_regime[self.row_regime, np.arange(len(self.row_regime))]
