"""Exact baskets by coupling from the past (Propp and Wilson, 1996), as in Kosyakova et al. See `baskets`.

Interactions of mixed sign make the Gibbs sampler non-monotone, so one bounding chain follows all starts at once:
each item is out in all of them, in in all of them, or undecided. When none is undecided at time 0, that basket
is an exact draw. Otherwise the chain starts twice as far back, and reuses the random numbers it has seen.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel


@kernel
def _run(
    utility: np.ndarray, matrix: np.ndarray, noise: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> bool:
    """Sweep from time -len(noise) to 0, keeping the least and the most that the others can add to each item."""
    items = len(utility)
    least = np.zeros(items)
    greatest = np.zeros(items)
    for k in range(items):
        lower[k] = 0.0
        upper[k] = 1.0
        for j in range(items):
            least[k] += min(matrix[k, j], 0.0)
            greatest[k] += max(matrix[k, j], 0.0)
    for time in range(len(noise) - 1, -1, -1):
        for k in range(items):
            low = np.float64(noise[time, k] < utility[k] + least[k])
            high = np.float64(noise[time, k] < utility[k] + greatest[k])
            if low != lower[k] or high != upper[k]:
                for j in range(items):
                    plus = max(matrix[k, j], 0.0)
                    minus = min(matrix[k, j], 0.0)
                    least[j] += plus * (low - lower[k]) + minus * (high - upper[k])
                    greatest[j] += plus * (high - upper[k]) + minus * (low - lower[k])
                lower[k] = low
                upper[k] = high
    return (lower == upper).all()


@kernel
def draw_by_coupling(
    rng: np.random.Generator, utility: np.ndarray, theta: np.ndarray, starts: np.ndarray, limit: int
) -> tuple[np.ndarray, int]:
    """Draw a basket from each menu. Also return the first menu that had not coalesced in `limit` sweeps, or -1."""
    items = utility.shape[1]
    baskets = np.zeros(utility.shape)
    noise = np.empty((limit, items))
    matrix = np.zeros((items, items))
    upper = np.empty(items)
    for group in range(len(starts) - 1):
        for k in range(items):
            for j in range(k):
                matrix[k, j] = matrix[j, k] = theta[min(group, len(theta) - 1), k * (k - 1) // 2 + j]
        for m in range(starts[group], starts[group + 1]):
            seen = 0
            sweeps = 1
            while True:
                for time in range(seen, sweeps):
                    for k in range(items):
                        noise[time, k] = rng.logistic()
                if _run(utility[m], matrix, noise[:sweeps], baskets[m], upper):
                    break
                if sweeps == limit:
                    return baskets, m
                seen = sweeps
                sweeps = min(2 * sweeps, limit)
    return baskets, -1
