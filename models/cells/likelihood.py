"""The logit likelihood of cells, a block at a time. A binary cell is a choice set with an outside option."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from choicezoo.data.counting import Counts
from choicezoo.models.core.kernel import exponential, exponentials, kernel

CELLS_PER_BLOCK = 200_000
MOST_DENSE_TERMS = 24


def set_probabilities(utility: np.ndarray, starts: np.ndarray | None) -> np.ndarray:
    """Return the log probabilities of adjacent rows whose choice sets begin at `starts`, or of binary outcomes."""
    if starts is None:
        return special.log_expit(utility)
    sizes = np.diff(starts, append=len(utility))
    utility = utility - np.repeat(np.maximum.reduceat(utility, starts), sizes)
    return utility - np.repeat(np.log(np.add.reduceat(np.exp(utility), starts)), sizes)


@kernel
def _sum_over_sets(
    utility: np.ndarray, starts: np.ndarray, copies: np.ndarray, successes: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the sum of `Block.log_likelihoods` for choice sets, and the cells' probabilities."""
    p, ends, value = np.empty(len(utility)), np.append(starts[1:], len(utility)).astype(np.uint64), 0.0
    for first, last in zip(starts.astype(np.uint64), ends):
        top = -np.inf
        for i in range(first, last):
            top = max(top, utility[i])
        for i in range(first, last):
            p[i] = utility[i] - top
    for i in range(len(p)):
        value += successes[i] * p[i]
        p[i] = copies[i] * exponential(p[i])
    for first, last in zip(starts.astype(np.uint64), ends):
        total, chosen = 0.0, 0.0
        for i in range(first, last):
            total, chosen = total + p[i], chosen + successes[i]
        value -= chosen * np.log(total)
        for i in range(first, last):
            p[i] /= total
    return value, p


@kernel
def _sum_over_binary(
    utility: np.ndarray, trials: np.ndarray, successes: np.ndarray
) -> tuple[float, np.ndarray]:
    """Do the same for binary cells."""
    p, value = exponentials(-np.abs(utility)), 0.0
    for i, own in enumerate(utility):
        value += (successes[i] - trials[i] * (own > 0)) * own - trials[i] * np.log1p(p[i])
        p[i] = (1.0 if own > 0 else p[i]) / (1 + p[i])
    return value, p


class Block(NamedTuple):
    """Some whole choice sets, which begin at `starts`, or some binary cells. The rest is as in `Counts`."""

    x: Any
    starts: np.ndarray | None
    copies: np.ndarray
    trials: np.ndarray
    successes: np.ndarray

    @classmethod
    def split(cls, x: sparse.csr_array, counts: Counts, *, has_sets: bool) -> list["Block"]:
        """Cut cells into blocks. They are the same with and without a cluster, and so are all the sums."""
        cuts = np.unique([*np.searchsorted(counts.sets, counts.sets[::CELLS_PER_BLOCK]), len(counts.sets)])
        blocks = []
        for rows in map(slice, cuts[:-1], cuts[1:]):
            own = x[rows].toarray() if x.shape[1] <= MOST_DENSE_TERMS and len(cuts) == 2 else x[rows]
            starts = np.flatnonzero(np.diff(counts.sets[rows], prepend=-1)) if has_sets else None
            blocks.append(cls(own, starts, *(values[rows] for values in counts[2:])))
        return blocks

    def log_likelihoods(self, beta: np.ndarray) -> np.ndarray:
        """Return each cell's part of the log likelihood of the original rows."""
        utility = self.x @ beta
        logs = set_probabilities(utility + np.log(self.copies), self.starts)
        if self.starts is not None:
            return self.successes * (logs - np.log(self.copies))
        return self.trials * logs - (self.trials - self.successes) * utility

    def derivatives(self, beta: np.ndarray, second: bool = True) -> tuple[float, np.ndarray, Any]:
        """Return the log likelihood, its gradient and, if asked, minus its Hessian."""
        if self.starts is None:
            value, p = _sum_over_binary(self.x @ beta, self.trials, self.successes)
        else:
            value, p = _sum_over_sets(self.x @ beta, self.starts, self.copies, self.successes)
        return value, (self.successes - self.trials * p) @ self.x, self._information(p) if second else 0.0

    def closed_form(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal equations of a regression of the cells' log odds, weighted by their precision."""
        if self.starts is None:
            p = (self.successes + 0.5) / (self.trials + 1)
            return (self.trials * p * (1 - p) * special.logit(p)) @ self.x, self._information(p)
        logs = set_probabilities(np.log(self.successes + 0.5), self.starts)
        p, odds = np.exp(logs), logs - np.log(self.copies)
        odds -= np.repeat(np.add.reduceat(p * odds, self.starts), np.diff(self.starts, append=len(p)))
        return (self.trials * p * odds) @ self.x, self._information(p)

    def _information(self, p: np.ndarray) -> np.ndarray:
        if self.starts is None:
            return _dense(self.x.T @ (sparse.diags_array(self.trials * p * (1 - p)) @ self.x))
        means = (
            sparse.csr_array((p * np.sqrt(self.trials), np.arange(len(p)), np.append(self.starts, len(p))))
            @ self.x
        )
        return _dense(self.x.T @ (sparse.diags_array(self.trials * p) @ self.x)) - _dense(means.T @ means)


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
