"""Minus the Hessian of a logit of cells: the design's covariance within each set, summed over the choices."""

import numpy as np
from scipy import sparse

from choicezoo.models.core.kernel import kernel


def information(
    x: np.ndarray | sparse.csr_array, p: np.ndarray, trials: np.ndarray, starts: np.ndarray | None
) -> np.ndarray:
    """Return it at the rows' probabilities `p`. Without `starts`, every row is a binary cell."""
    if starts is None:
        return _gram(x, trials * p * (1 - p))
    sums_by_set = sparse.csr_array((p, np.arange(len(p)), np.append(starts, len(p))))
    return _gram(x, trials * p) - _gram(sums_by_set @ x, trials[starts])


def _gram(x: np.ndarray | sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sum of the rows' outer products."""
    if isinstance(x, np.ndarray):
        return x.T @ (weights[:, None] * x)
    half = _half_gram(x.indptr, x.indices, x.data, weights, x.shape[1])
    return half + half.T


@kernel
def _half_gram(
    bounds: np.ndarray, columns: np.ndarray, values: np.ndarray, weights: np.ndarray, terms: int
) -> np.ndarray:
    """Count each pair of a row's entries once. SciPy's product would count it twice, and build a sparse result."""
    half = np.zeros((terms, terms))
    for row in range(len(weights)):
        first = np.uint64(bounds[row])
        for a in range(first, np.uint64(bounds[row + 1])):
            weighted = weights[row] * values[a]
            own = half[np.uint64(columns[a])]
            for b in range(first, a):
                own[np.uint64(columns[b])] += weighted * values[b]
            own[np.uint64(columns[a])] += weighted * values[a] / 2
    return half
