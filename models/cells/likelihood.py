"""The logit likelihood of cells, a block at a time. A binary cell is a choice set with an outside option."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from choicezoo.data.counting import Counts
from choicezoo.models.cells.information import information
from choicezoo.models.cells.packing import set_logit

CELLS_PER_BLOCK = 200_000
MOST_DENSE_TERMS = 24


class Block(NamedTuple):
    """Some whole choice sets, which begin at `starts`, or some binary cells.

    `offset` is added to each cell's utility. It holds the logarithm of the cell's `copies`, which compete as one row.
    `log_copies` adds that up over the chosen rows. The rest is as in `Counts`.
    """

    x: np.ndarray | sparse.csr_array
    offset: np.ndarray
    starts: np.ndarray | None
    copies: np.ndarray
    trials: np.ndarray
    successes: np.ndarray
    log_copies: float

    @classmethod
    def split(cls, x: sparse.csr_array, counts: Counts, *, has_sets: bool) -> list["Block"]:
        """Cut cells into blocks. They are the same with and without a cluster, and so are all the sums."""
        cuts = np.unique([*np.searchsorted(counts.sets, counts.sets[::CELLS_PER_BLOCK]), len(counts.sets)])
        blocks = []
        for rows in map(slice, cuts[:-1], cuts[1:]):
            own = x[rows].toarray() if x.shape[1] <= MOST_DENSE_TERMS and len(cuts) == 2 else x[rows]
            starts = np.flatnonzero(np.diff(counts.sets[rows], prepend=-1)) if has_sets else None
            copies = counts.copies[rows]
            offset = np.log(copies)
            successes = counts.successes[rows]
            blocks.append(
                cls(own, offset, starts, copies, counts.trials[rows], successes, successes @ offset)
            )
        return blocks

    def log_likelihoods(self, beta: np.ndarray) -> np.ndarray:
        """Return each cell's part of the log likelihood of the original rows."""
        utility = self.x @ beta + self.offset
        _, inclusive = set_logit(utility, self.starts)
        if self.starts is None:
            return self.successes * utility - self.trials * inclusive
        inclusive = np.repeat(inclusive, np.diff(self.starts, append=len(utility)))
        return self.successes * (utility - np.log(self.copies) - inclusive)

    def derivatives(
        self, beta: np.ndarray, second: bool = True
    ) -> tuple[float, np.ndarray, np.ndarray | float]:
        """Return the log likelihood, its gradient and, if asked, minus its Hessian."""
        utility = self.x @ beta + self.offset
        p, inclusive = set_logit(utility, self.starts)
        choices = self.trials if self.starts is None else self.trials[self.starts]
        value = self.successes @ utility - self.log_copies - choices @ inclusive
        gradient = (self.successes - self.trials * p) @ self.x
        return value, gradient, self._information(p) if second else 0.0

    def closed_form(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal equations of a regression of the cells' log odds, weighted by their precision."""
        if self.starts is None:
            p = (self.successes + 0.5) / (self.trials + 1)
            return (self.trials * p * (1 - p) * special.logit(p)) @ self.x, self._information(p)
        p, _ = set_logit(np.log(self.successes + 0.5), self.starts)
        odds = np.log(p / self.copies)
        odds -= np.repeat(np.add.reduceat(p * odds, self.starts), np.diff(self.starts, append=len(p)))
        return (self.trials * p * odds) @ self.x, self._information(p)

    def _information(self, p: np.ndarray) -> np.ndarray:
        return information(self.x, p, self.trials, self.starts)
