"""One market's mean utilities given its counts and a normal prior: the local normal shape, and the integral."""

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.models.sales.inversion import invert_market
from choicezoo.models.sales.shares import (
    average,
    choice_probabilities,
    most_slots,
    share_jacobian,
    shift_utilities,
)

MOST_STEPS = 100


@kernel
def log_density(
    delta: np.ndarray, mean: np.ndarray, precision: np.ndarray, counts: np.ndarray, shares: np.ndarray
) -> float:
    """Return the log of the counts' likelihood times the prior, without constants."""
    total = 0.0
    for j in range(len(counts)):
        total += counts[j] * np.log(shares[j])
    for j in range(len(delta)):
        for k in range(len(delta)):
            total -= 0.5 * (delta[j] - mean[j]) * precision[j, k] * (delta[k] - mean[k])
    return total


@kernel
def local_normal(
    delta: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    counts: np.ndarray,
    p: np.ndarray,
    weights: np.ndarray,
    factor: np.ndarray,
    score: np.ndarray,
) -> tuple[float, float]:
    """Return the log density at `delta`, and the log determinant of the information there.

    `factor` gets the information's Cholesky factor L, and `score` gets L^-1 times the gradient.
    """
    rows = len(delta)
    shares, jacobian = np.empty(rows + 1), np.empty((rows + 1, rows + 1))
    average(p, weights, shares)
    share_jacobian(p, weights, jacobian)
    size = 0.0
    for j in range(rows + 1):
        size += counts[j]
    for j in range(rows):
        score[j] = 0.0
        for k in range(rows):
            score[j] -= precision[j, k] * (delta[k] - mean[k])
            factor[j, k] = precision[j, k]
        for slot in range(rows + 1):
            slope = jacobian[j, slot] / shares[slot]
            score[j] += counts[slot] * slope
            for k in range(j + 1):
                factor[j, k] += size * slope * jacobian[slot, k]
    log_determinant = cholesky(factor, rows)
    solve_lower(factor, score)
    return log_density(delta, mean, precision, counts, shares), log_determinant


@kernel
def climb(
    delta: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    counts: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    p: np.ndarray,
    factor: np.ndarray,
) -> tuple[float, float]:
    """Move `delta` to the mode by Fisher scoring, and return what `local_normal` gives there."""
    score, change = np.empty(len(delta)), np.empty(len(delta))
    choice_probabilities(delta, x, deviations, p)
    height, log_determinant = local_normal(delta, mean, precision, counts, p, weights, factor, score)
    for _ in range(MOST_STEPS):
        gain = 0.0
        for j in range(len(delta)):
            change[j] = score[j]
            gain += score[j] ** 2
        if not gain > 1e-6:
            break
        solve_upper(factor, change)
        previous = height
        for halving in range(40):
            shift_utilities(change, delta, x, deviations, p)
            height, log_determinant = local_normal(delta, mean, precision, counts, p, weights, factor, score)
            if height > previous - 1e-6:
                break
            for j in range(len(delta)):
                change[j] *= 0.5 if halving else -0.5
    return height, log_determinant


@kernel
def _find_mode(
    mean: np.ndarray,
    covariance: np.ndarray,
    counts: np.ndarray,
    smoothed: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    p: np.ndarray,
    factor: np.ndarray,
    precision: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """Return one market's mode, the log density there, and the log of the constants in Laplace's formula.

    `precision` gets the inverse of `covariance`, and `factor` the Cholesky factor of the information.
    """
    rows, root = len(mean), covariance.copy()
    log_normaliser = -0.5 * (cholesky(root, rows) + rows * np.log(2 * np.pi))
    for j in range(rows):
        for k in range(rows):
            precision[j, k] = 1.0 if j == k else 0.0
        solve_lower(root, precision[j, :rows])
        solve_upper(root, precision[j, :rows])
    mode = mean.copy()
    if np.isnan(invert_market(smoothed, mode, x, deviations, weights, p, factor)):
        mode = mean.copy()
    peak, log_determinant = climb(mode, mean, precision, counts, x, deviations, weights, p, factor)
    return mode, peak, log_normaliser - 0.5 * log_determinant


@kernel
def integrate_shocks(
    mean: np.ndarray,
    covariances: np.ndarray,
    counts: np.ndarray,
    smoothed: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    log_proposal: np.ndarray,
) -> np.ndarray:
    """Return each market's log of E[prod(shares ** counts)], over normal mean utilities.

    Market t's covariance is the leading block of ``covariances[t]``. Row i of `offsets` is a standardised
    importance draw, and ``log_proposal[i, n]`` the log density of its first n entries. A single row of zeros
    with the standard normal's density gives Laplace's approximation.
    """
    most = most_slots(starts)
    result = np.empty(len(starts) - 1)
    work, factor, precision = np.empty((most, len(weights))), np.empty((most, most)), np.empty((most, most))
    shares = np.empty(most)
    for t in range(len(result)):
        first, last = starts[t], starts[t + 1]
        rows, slots = last - first, slice(first + t, last + t + 1)
        centre, columns, p = mean[first:last], x[first:last], work[: rows + 1]
        mode, peak, constant = _find_mode(
            centre,
            covariances[t],
            counts[slots],
            smoothed[slots],
            columns,
            deviations,
            weights,
            p,
            factor,
            precision,
        )
        total = 0.0
        for i in range(len(offsets)):
            delta = offsets[i, :rows].copy()
            solve_upper(factor, delta)
            for j in range(rows):
                delta[j] += mode[j]
            choice_probabilities(delta, columns, deviations, p)
            average(p, weights, shares)
            total += np.exp(
                log_density(delta, centre, precision, counts[slots], shares) - peak - log_proposal[i, rows]
            )
        result[t] = peak + np.log(total / len(offsets)) + constant
    return result


@kernel
def draw_utilities(
    mean: np.ndarray,
    covariances: np.ndarray,
    counts: np.ndarray,
    smoothed: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    normals: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn rows of standard `normals` into mean utilities from the normal approximation at each market's mode.

    Also return the log determinant of each market's information.
    """
    most, delta, log_determinants = most_slots(starts), normals.copy(), np.zeros(len(starts) - 1)
    work, factor, precision = np.empty((most, len(weights))), np.empty((most, most)), np.empty((most, most))
    for t in range(len(starts) - 1):
        first, last = starts[t], starts[t + 1]
        slots, centre, p = slice(first + t, last + t + 1), mean[first:last], work[: last - first + 1]
        mode, _, _ = _find_mode(
            centre,
            covariances[t],
            counts[slots],
            smoothed[slots],
            x[first:last],
            deviations,
            weights,
            p,
            factor,
            precision,
        )
        for j in range(len(mode)):
            log_determinants[t] += 2 * np.log(factor[j, j])
        for i in range(len(delta)):
            solve_upper(factor, delta[i, first:last])
            for j in range(len(mode)):
                delta[i, first + j] += mode[j]
    return delta, log_determinants
