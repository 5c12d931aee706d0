"""The probability of a market's counts given its consumers' tastes, by a saddlepoint approximation (Daniels, 1954).

The counts are a sum of unlike categorical variables. Multiply the odds of each slot j by ``w[j]``, so that the expected
counts are the observed ones. With ``Z[i] = sum_j w[j] * p[j, i]``, it is exact that

    P(counts) = prod_i Z[i] / prod_j w[j] ** counts[j] * P(counts under the tilted probabilities).

The last factor is a distribution's probability at its own mean, and so nearly that of a normal with its covariance H.
A slot that nobody chose has ``w = 0``. The others are listed in `chosen`, from the rarest to the most chosen.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper

MOST_NEWTON_STEPS = 30
# The squared distance from expected to observed counts, in standard deviations, at which one more step is extrapolated.
CLOSE_ENOUGH = 0.1
# A count's variance v gains GRAIN * exp(-v). One that is certain then has chance 1, and most are left as they are.
GRAIN = 1 / (2 * np.pi)
RIDGE = 1e-9


class Tilted(NamedTuple):
    """Room for one market's tilt. Rows follow the `chosen` slots, and the last of those keeps its odds.

    `q` has the tilted probabilities, `covariance` is H, and `factor` is its Cholesky factor. `step` is what
    Newton's method would next add to ``log(w)``.
    """

    q: np.ndarray
    covariance: np.ndarray
    factor: np.ndarray
    step: np.ndarray
    log_w: np.ndarray
    by_q: np.ndarray
    total: np.ndarray


@kernel
def room_to_tilt(slots: int, consumers: int) -> Tilted:
    """Make room for markets of up to this many slots."""
    return Tilted(
        np.empty((slots, consumers)),
        np.empty((slots, slots)),
        np.empty((slots, slots)),
        np.empty(slots),
        np.empty(slots),
        np.empty((slots, consumers)),
        np.empty(consumers),
    )


@kernel
def _reweigh(p: np.ndarray, chosen: np.ndarray, tilted: Tilted) -> None:
    """Fill `q`, and leave Z in `total`."""
    q = tilted.q
    total = tilted.total
    scale = tilted.by_q[0]
    for i in range(len(total)):
        total[i] = 0.0
    for j, slot in enumerate(chosen):
        w = np.exp(tilted.log_w[j])
        for i in range(len(total)):
            q[j, i] = w * p[slot, i]
            total[i] += q[j, i]
    for i in range(len(total)):
        scale[i] = 1 / total[i]
    for j in range(len(chosen)):
        for i in range(len(total)):
            q[j, i] *= scale[i]


@kernel
def _newton_step(counts: np.ndarray, chosen: np.ndarray, tilted: Tilted) -> float:
    """Fill `covariance`, `factor` and `step`, and return the squared distance that is left."""
    q = tilted.q
    free = len(chosen) - 1
    step = tilted.step[:free]
    for j in range(free):
        expected = 0.0
        for i in range(q.shape[1]):
            expected += q[j, i]
        step[j] = counts[chosen[j]] - expected
        for k in range(j + 1):
            both = 0.0
            for i in range(q.shape[1]):
                both += q[j, i] * q[k, i]
            tilted.covariance[j, k] = tilted.factor[j, k] = (expected + RIDGE if j == k else 0.0) - both
    cholesky(tilted.factor, free)
    solve_lower(tilted.factor, step)
    distance = 0.0
    for j in range(free):
        distance += step[j] ** 2
    solve_upper(tilted.factor, step)
    return distance


@kernel
def _sum_of_logs(values: np.ndarray) -> float:
    """Multiplying first saves most of the logarithms."""
    product = 1.0
    for i in range(len(values)):
        product *= values[i]
    if 1e-200 < product < 1e200:
        return np.log(product)
    return np.log(values).sum()


@kernel
def tilt(p: np.ndarray, counts: np.ndarray, chosen: np.ndarray, tilted: Tilted) -> tuple[float, float]:
    """Find `w`, from a start that no earlier call affects. Return the exact factor's log, and the distance left."""
    log_w = tilted.log_w
    for j, slot in enumerate(chosen):
        expected = 0.0
        for i in range(p.shape[1]):
            expected += p[slot, i]
        log_w[j] = np.log(counts[slot] / expected)
    for left in range(MOST_NEWTON_STEPS, 0, -1):
        _reweigh(p, chosen, tilted)
        distance = _newton_step(counts, chosen, tilted)
        if left == 1 or not distance > CLOSE_ENOUGH:
            break
        longest = 1.0
        for j in range(len(chosen) - 1):
            longest = max(longest, abs(tilted.step[j]))
        for j in range(len(chosen) - 1):
            log_w[j] += tilted.step[j] / longest
    log_factor = _sum_of_logs(tilted.total)
    for j, slot in enumerate(chosen):
        log_factor -= counts[slot] * log_w[j]
    return log_factor, distance


@kernel
def _centre(tilted: Tilted, free: int) -> None:
    """Leave in `total` each consumer's mean of `by_q` under `q`."""
    mean = tilted.total
    for i in range(len(mean)):
        mean[i] = 0.0
    for j in range(free):
        for i in range(len(mean)):
            mean[i] += tilted.q[j, i] * tilted.by_q[j, i]


@kernel
def _normal_height(tilted: Tilted, free: int, column: np.ndarray) -> float:
    """Return ``-log det(2 pi H) / 2``, and fill `by_q` with its gradient. This overwrites `covariance`."""
    q = tilted.q
    by_q = tilted.by_q
    root = tilted.covariance
    for j in range(free):
        root[j, free] = GRAIN * np.exp(-root[j, j])  # kept beside the matrix for the gradient
        root[j, j] += root[j, free]
    log_determinant = cholesky(root, free)
    for j in range(free):
        for k in range(free):
            column[k] = k == j
        solve_lower(root, column)
        solve_upper(root, column)
        column[j] *= 1 - root[j, free]
        own = -column[j] / 2
        for i in range(q.shape[1]):
            by_q[j, i] = own
        for k in range(free):
            inverse = column[k]
            for i in range(q.shape[1]):
                by_q[j, i] += inverse * q[k, i]
    return -(log_determinant + free * np.log(2 * np.pi)) / 2


@kernel
def log_count_probability(p: np.ndarray, counts: np.ndarray, chosen: np.ndarray, tilted: Tilted) -> float:
    """Return the approximate log probability of the counts, and overwrite `p` with its gradient in the utilities."""
    q = tilted.q
    by_q = tilted.by_q
    mean = tilted.total
    free = len(chosen) - 1
    log_factor, distance = tilt(p, counts, chosen, tilted)
    by_log_w = tilted.log_w[:free]
    value = log_factor - distance / 2 + _normal_height(tilted, free, by_log_w)

    # A change of utilities also moves the height through `w`, which undoes the change in expected counts.
    _centre(tilted, free)
    for j in range(free):
        slope = 0.0
        for i in range(len(mean)):
            slope += q[j, i] * (by_q[j, i] - mean[i])
        by_log_w[j] = slope
        value += slope * tilted.step[j]
    solve_lower(tilted.factor, by_log_w)
    solve_upper(tilted.factor, by_log_w)
    for j in range(free):
        shift = tilted.step[j] - by_log_w[j]
        for i in range(len(mean)):
            by_q[j, i] += shift
    _centre(tilted, free)

    for i in range(len(mean)):
        by_q[free, i] = 0.0
    for slot in range(len(p)):
        for i in range(len(mean)):
            p[slot, i] = -p[slot, i]
    for j, slot in enumerate(chosen):
        for i in range(len(mean)):
            p[slot, i] += q[j, i] * (1 + by_q[j, i] - mean[i])
    return value
