"""Find columns that the data cannot tell apart. A prior would hide them behind clean diagnostics."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack

from choicezoo.data.errors import DataError, few

TOLERANCE = 1e-8
# Differences below this fraction of a column's size are rounding errors, as between two averages of one price.
ROUNDING = 1e-12
WELL_CONDITIONED = 1e-10
ROWS_AT_ONCE = 250_000


def independent_columns(matrix: np.ndarray) -> np.ndarray:
    """Mark each column that is not a combination of the columns before it."""
    if _is_plainly_independent(matrix):
        return np.ones(matrix.shape[1], dtype=bool)
    matrix = compact(matrix)
    basis = np.empty((min(matrix.shape), len(matrix)))
    keep = np.zeros(matrix.shape[1], dtype=bool)
    for position, column in enumerate(matrix.T):
        earlier = basis[: keep.sum()]
        rest = column - (earlier @ column) @ earlier
        rest -= (earlier @ rest) @ earlier  # a second pass removes the first one's rounding error
        if np.linalg.norm(rest) > TOLERANCE * np.linalg.norm(column):
            basis[len(earlier)] = rest / np.linalg.norm(rest)
            keep[position] = True
    return keep


def compact(matrix: np.ndarray) -> np.ndarray:
    """Return a matrix with no more rows than columns, whose columns have the same lengths and angles."""
    return np.linalg.qr(matrix, mode="r") if len(matrix) > matrix.shape[1] else matrix


def least_squares(matrix: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Regress columns on a matrix. For many dummies that takes time in proportion to the matrix, unlike `lstsq`."""
    entries = _sparse_if_thin(matrix)
    root = _plain_root(entries) if sparse.issparse(entries) else None
    if root is None:
        return np.linalg.lstsq(matrix, targets)[0]
    weights = cho_solve((root, False), entries.T @ targets)
    # A second pass removes the first one's rounding error.
    return weights + cho_solve((root, False), entries.T @ (targets - entries @ weights))


def _sparse_if_thin(matrix: np.ndarray) -> Any:
    is_filled = matrix != 0
    if 20 * np.count_nonzero(is_filled) >= matrix.size:
        return matrix.astype(float, copy=False)
    places = np.nonzero(is_filled)
    return sparse.csr_array((matrix[places], places), matrix.shape, dtype=float)


def _plain_root(matrix: Any) -> np.ndarray | None:
    """Return the Cholesky factor of the columns' cross products, or None if they are too near dependence for that."""
    products = (matrix.T @ matrix).toarray() if sparse.issparse(matrix) else matrix.T @ matrix
    lengths = np.sqrt(products.diagonal())
    if not len(lengths) or not (np.isfinite(lengths) & (lengths > 0)).all():
        return None
    cosines = products / np.outer(lengths, lengths)
    root, failed = lapack.dpotrf(cosines)
    if failed or lapack.dpocon(root, np.abs(cosines).sum(axis=0).max())[0] < WELL_CONDITIONED:
        return None
    return root * lengths


def _is_plainly_independent(matrix: np.ndarray) -> bool:
    return _plain_root(_sparse_if_thin(matrix)) is not None


def dependent_set(matrix: np.ndarray, position: int) -> list[int]:
    """Return a dependent column's position, after those of the earlier columns that reproduce it."""
    earlier = np.flatnonzero(independent_columns(matrix[:, :position]))
    columns = matrix[:, earlier] / np.linalg.norm(matrix[:, earlier], axis=0)
    weights = np.linalg.lstsq(columns, matrix[:, position])[0]
    return [*earlier[np.abs(weights) > 1e-6 * np.linalg.norm(matrix[:, position])], position]


def within_sets(matrix: np.ndarray, choice_sets: np.ndarray | None) -> np.ndarray:
    """Measure each row from the first of its choice set, if there are sets, since only such differences count."""
    if choice_sets is None:
        return matrix
    _, first, place = np.unique(choice_sets, return_index=True, return_inverse=True)
    differences = matrix[first[place]]
    np.subtract(matrix, differences, out=differences)
    squares = [np.einsum("ij,ij->j", one, one) for one in (differences, matrix)]
    differences[:, squares[0] <= ROUNDING**2 * squares[1]] = 0
    return differences


def first_dependence(matrix: np.ndarray) -> list[int]:
    """Return the first set of columns that depend on each other, or nothing if all are independent."""
    if _is_plainly_independent(matrix):
        return []
    matrix = compact(matrix)
    dependent = np.flatnonzero(~independent_columns(matrix))
    return dependent_set(matrix, dependent[0]) if len(dependent) else []


def require_full_rank(
    matrix: np.ndarray, names: Sequence[str], choice_sets: np.ndarray | None, unit: str | None = None
) -> None:
    """Refuse a design with collinear columns. With `choice_sets`, only differences within a set count."""
    if involved := first_dependence(within_sets(matrix, choice_sets)):
        refuse_dependence([names[position] for position in involved], choice_sets is not None, unit)


def refuse_dependence(
    involved: list[str], has_sets: bool, unit: str | None, owner: str | None = None
) -> NoReturn:
    """Refuse terms that depend on each other. `owner` is the part of the formula, if the last is one of its levels."""
    if len(involved) > 1:
        fix = "Remove one of them from the formula."
        if owner:
            fix = f"Remove {owner} from the formula, or merge those of its levels that the other terms tell apart."
        raise DataError(f"These terms are collinear: {few(involved, 12)}. {fix}")
    if owner:
        where = (
            f"is the same for all {unit or 'alternatives of each choice set'}"
            if has_sets or unit
            else "is zero"
        )
        raise DataError(
            f"The term {involved[0]!r} {where}, so it cannot affect a choice. Remove {owner} from the formula."
        )
    if unit:
        raise DataError(f"The term {involved[0]!r} is the same for all {unit}. Remove it.")
    if not has_sets:
        raise DataError(f"The term {involved[0]!r} is zero on every row. Remove it from the formula.")
    raise DataError(
        f"The term {involved[0]!r} is the same for all alternatives of each choice set, so it cannot affect "
        "a choice. Remove it, or interact it with the alternative."
    )


def gram_root(x: sparse.csr_array, choice_sets: np.ndarray | None) -> np.ndarray:
    """Return a small triangular matrix whose columns depend on each other as those of a long sparse one do.

    Its diagonal is zero for a column that earlier ones reproduce. `choice_sets` must be in order.
    """
    gram = np.zeros((x.shape[1], x.shape[1]))
    squares = np.zeros(x.shape[1])
    for start in range(0, x.shape[0], ROWS_AT_ONCE):
        rows = x[start : start + ROWS_AT_ONCE + (choice_sets is not None)]
        squares += rows.power(2).sum(axis=0)
        if choice_sets is not None:
            rows = (rows[1:] - rows[:-1])[np.diff(choice_sets[start : start + rows.shape[0]]) == 0]
        gram += (rows.T @ rows).toarray()
    varies = gram.diagonal() > ROUNDING**2 * squares
    gram *= np.outer(varies, varies)
    root = np.zeros(gram.shape)
    for k in range(len(gram)):
        rest = gram[k, k:] - root[:k, k] @ root[:k, k:]
        if rest[0] > 1e-11 * gram[k, k]:
            root[k, k:] = rest / np.sqrt(rest[0])
    return root
