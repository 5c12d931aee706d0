"""Solve equations in one market's Jacobian J = d shares / d delta. See `shares` for the layout.

With D the diagonal matrix of the rows' shares and B = p * sqrt(weights), J = D - B B'. In a market with far more
products than nodes, it is cheaper to factorise the (node, node) matrix M = I - B' D^-1 B. By Woodbury's identity,

    J^-1 = D^-1 + D^-1 B M^-1 B' D^-1,    det J = det D * det M.

Each nest adds to D, and gives B one more column for each node.
"""

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.models.sales.nested_shares import MarketNests, add_nested_columns
from choicezoo.models.sales.shares import average, share_jacobian


@kernel
def factorise(
    p: np.ndarray, weights: np.ndarray, factor: np.ndarray, nests: MarketNests | None = None
) -> float:
    """Fill `factor` with the Cholesky factor of J or of M, and return log det J. NaN means failure."""
    if not _is_wide(p, nests):
        share_jacobian(p, weights, factor, nests)
        return cholesky(factor, len(p) - 1)
    shares, b, scaled = _parts(p, weights, nests)
    product = np.dot(b.T, scaled)
    for r in range(len(product)):
        for other in range(r + 1):
            factor[r, other] = (r == other) - product[r, other]
    log_determinant = cholesky(factor, len(product))
    for share in shares:
        log_determinant += np.log(share)
    return log_determinant


@kernel
def solve_jacobian(
    p: np.ndarray,
    weights: np.ndarray,
    factor: np.ndarray,
    vector: np.ndarray,
    nests: MarketNests | None = None,
) -> None:
    """Overwrite `vector` with J^-1 vector."""
    if not _is_wide(p, nests):
        solve_lower(factor, vector)
        solve_upper(factor, vector)
        return
    shares, _, scaled = _parts(p, weights, nests)
    by_node = np.dot(vector, scaled)
    solve_lower(factor, by_node)
    solve_upper(factor, by_node)
    correction = np.dot(scaled, by_node)
    for j in range(len(vector)):
        vector[j] = vector[j] / shares[j] + correction[j]


@kernel
def inverse_times_p(
    p: np.ndarray, weights: np.ndarray, factor: np.ndarray, product: np.ndarray
) -> np.ndarray:
    """Fill the (row, node) `product` with J^-1 p, and return the diagonal of J^-1."""
    rows = len(p) - 1
    diagonal = np.empty(rows)
    if not _is_wide(p):
        inverse = _inverse(factor, rows)
        np.dot(inverse, p[:rows], product)
        for j in range(rows):
            diagonal[j] = inverse[j, j]
        return diagonal
    shares, b, scaled = _parts(p, weights)
    np.dot(scaled, _inverse(factor, len(weights)), product)  # J^-1 B
    roots = np.sqrt(weights)
    for j in range(rows):
        total = 1.0
        for r in range(len(weights)):
            total += product[j, r] * b[j, r]
            product[j, r] /= roots[r]
        diagonal[j] = total / shares[j]
    return diagonal


@kernel
def inverse_jacobian(
    p: np.ndarray, weights: np.ndarray, factor: np.ndarray, nests: MarketNests | None
) -> np.ndarray:
    """Return J^-1."""
    if not _is_wide(p, nests):
        return _inverse(factor, len(p) - 1)
    diagonal, _, scaled = _parts(p, weights, nests)
    inverse = np.dot(np.dot(scaled, _inverse(factor, scaled.shape[1])), scaled.T)
    for j in range(len(diagonal)):
        inverse[j, j] += 1 / diagonal[j]
    return inverse


@kernel
def _is_wide(p: np.ndarray, nests: MarketNests | None = None) -> bool:
    if nests is not None and nests.links.logsum.max() > 1:  # such a nest's part of B has no root
        return False
    return len(p) > 1.25 * _columns(p, nests) + 1


@kernel
def _columns(p: np.ndarray, nests: MarketNests | None) -> int:
    """Count the columns of B. A nest of one adds nothing."""
    blocks = 1
    if nests is not None:
        for m in range(len(nests.nest)):
            blocks += nests.starts[m + 1] - nests.starts[m] > 1
    return blocks * p.shape[1]


@kernel
def _parts(
    p: np.ndarray, weights: np.ndarray, nests: MarketNests | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the diagonal of D, and B and D^-1 B."""
    shares = np.empty(len(p) - 1)
    average(p[:-1], weights, shares)
    roots = np.sqrt(weights)
    b = np.empty((len(shares), _columns(p, nests)))
    for j in range(len(shares)):
        for r in range(len(weights)):
            b[j, r] = p[j, r] * roots[r]
    if nests is not None:
        add_nested_columns(nests, weights, shares, b)
    scaled = np.empty(b.shape)
    for j in range(len(shares)):
        reciprocal = 1 / shares[j]
        for r in range(b.shape[1]):
            scaled[j, r] = b[j, r] * reciprocal
    return shares, b, scaled


@kernel
def _inverse(factor: np.ndarray, size: int) -> np.ndarray:
    """Invert the matrix whose Cholesky factor is the leading block of `factor`, last row first."""
    inverse = np.empty((size, size))
    for j in range(size - 1, -1, -1):
        row = inverse[j, j + 1 : size]
        row[:] = 0.0
        for later in range(j + 1, size):
            ratio = factor[later, j] / factor[j, j]
            known = inverse[later, j + 1 : size]
            for k in range(len(row)):
                row[k] -= ratio * known[k]
        inverse[j, j] = 1 / factor[j, j] ** 2
        for later in range(j + 1, size):
            inverse[later, j] = inverse[j, later]
            inverse[j, j] -= factor[later, j] / factor[j, j] * inverse[j, later]
    return inverse
