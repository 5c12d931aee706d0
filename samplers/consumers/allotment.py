"""Allot a market's counts to its consumers one slot at a time (Chen, Diaconis, Holmes and Liu, 2005).

Each slot's buyers are drawn from those who are left, as independent trials given that the right number succeed. The
importance weight of the result is the product of the chances of those numbers. Its mean is the probability of the
counts, and under the probabilities that `saddlepoint` tilts it hardly varies.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel

# Smaller chances are dropped, which saves time and keeps clear of slow subnormal numbers.
NEGLIGIBLE = 1e-25


@kernel
def _chance_of_count(chances: np.ndarray, count: int, table: np.ndarray) -> float:
    """Return the chance of `count` successes. ``table[i, k + 1]`` gets that of k among the first i trials."""
    table[0, 0], table[0, 1], table[0, 2] = 0.0, 1.0, 0.0
    low = high = 1
    for i, chance in enumerate(chances):
        low = max(low, count + 2 + i - len(chances))  # from fewer, the count is out of reach
        high = min(high + 1, count + 1)
        for k in range(np.uint64(low), np.uint64(high + 1)):
            table[i + 1, k] = table[i, k] * (1 - chance) + table[i, k - np.uint64(1)] * chance
        while low <= high and table[i + 1, low] < NEGLIGIBLE:
            low += 1
        while low <= high and table[i + 1, high] < NEGLIGIBLE:
            high -= 1
        if low > high:
            return 0.0
        table[i + 1, low - 1] = table[i + 1, high + 1] = 0.0
    return table[len(chances), count + 1]


@kernel
def allot(
    rng: np.random.Generator,
    q: np.ndarray,
    counts: np.ndarray,
    chosen: np.ndarray,
    choices: np.ndarray,
    draw: bool,
    table: np.ndarray,
) -> float:
    """Return the log weight of the `choices`, which are first drawn if `draw`. `q` has a row for each `chosen` slot."""
    consumers = len(choices)
    free = len(chosen) - 1
    later = np.empty((free + 1, consumers))  # the probability of this slot or a later one
    for j in range(free, -1, -1):
        for i in range(consumers):
            later[j, i] = q[j, i] + (later[j + 1, i] if j < free else 0.0)
    for i in range(consumers if draw else 0):
        choices[i] = chosen[free]
    left = np.arange(consumers)
    chances = np.empty(consumers)
    log_weight = 0.0
    for j, slot in enumerate(chosen[:free]):
        count = int(counts[slot])
        for place in range(consumers):
            chances[place] = q[j, left[place]] / later[j, left[place]]
        log_weight += np.log(_chance_of_count(chances[:consumers], count, table))
        if not np.isfinite(log_weight):
            return -np.inf
        for place in range(consumers - 1 if draw else -1, -1, -1):
            if rng.random() * table[place + 1, count + 1] < table[place, count] * chances[place]:
                choices[left[place]] = slot
                count -= 1
        kept = 0
        for place in range(consumers):
            left[kept] = left[place]
            kept += choices[left[place]] != slot
        consumers = kept
    return log_weight
