"""Random permutations from blocks of uniform numbers."""

import numpy as np

from choicezoo.models.core.kernel import kernel


@kernel
def shuffle(values: np.ndarray, uniforms: np.ndarray, first: int, last: int) -> None:
    """Permute ``values[first:last]``. Unsigned positions spare numba its check for negative ones."""
    for count in range(1, last - first):
        place = np.uint64(first + count)
        other = np.uint64(first + np.int64(uniforms[place] * (count + 1)))
        values[place], values[other] = values[other], values[place]


@kernel
def random_order(uniforms: np.ndarray, count: int) -> np.ndarray:
    """Return the numbers below `count` in random order."""
    order = np.empty(count, dtype=np.uint32)
    for i in range(count):
        order[i] = i
    shuffle(order, uniforms, 0, count)
    return order
