"""Pack cells for the logit kernel: choice sets of any size, or binary cells, each of which faces an outside option."""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.rules.logit import logit

# Sets are packed this many at a time. Few are then padded much, and the loops still vectorise.
SETS_AT_ONCE = 32


def set_logit(utility: np.ndarray, starts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's probability and each set's inclusive value. Without `starts`, every row is a binary cell."""
    utility = np.ascontiguousarray(utility, dtype=float)
    if starts is None:
        return _binary(utility)
    return _in_sets(utility, np.append(starts, len(utility)))


@kernel
def _binary(utility: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cells = len(utility)
    p = np.empty(2 * cells)
    inclusive = np.empty(cells)
    total = np.empty(cells)
    for i in range(cells):
        p[i] = utility[i]
    logit(p, 1, cells, inclusive, total)
    for i in range(cells):
        inclusive[i] += np.log(total[i])
    return p[:cells], inclusive


@kernel
def _in_sets(utility: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take each set's last row as its base."""
    sets = len(bounds) - 1
    p = np.empty(len(utility))
    inclusive = np.empty(sets)
    shift = np.empty(SETS_AT_ONCE)
    total = np.empty(SETS_AT_ONCE)
    for first in range(0, sets, SETS_AT_ONCE):
        cases = min(SETS_AT_ONCE, sets - first)
        options = 0
        for s in range(first, first + cases):
            options = max(options, bounds[s + 1] - bounds[s] - 1)
        work = np.full((options + 1) * cases, -np.inf)
        for c in range(cases):
            start = bounds[first + c]
            base = bounds[first + c + 1] - 1
            for j in range(base - start):
                work[np.uint64(j * cases + c)] = utility[np.uint64(start + j)] - utility[base]
        logit(work, options, cases, shift, total)
        for c in range(cases):
            start = bounds[first + c]
            base = bounds[first + c + 1] - 1
            for j in range(base - start):
                p[np.uint64(start + j)] = work[np.uint64(j * cases + c)]
            p[base] = work[options * cases + c]
            inclusive[first + c] = utility[base] + shift[c] + np.log(total[c])
    return p, inclusive
