"""One market's mean utilities given its counts and a normal prior: the local normal shape, and the integral."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.models.population.nodes import Nodes, nodes_of
from choicezoo.models.sales.inversion import TOLERANCE, invert_market
from choicezoo.models.sales.nested_shares import MarketNests, nests_of
from choicezoo.models.sales.shares import (
    average,
    choice_probabilities,
    extent,
    most_slots,
    share_jacobian,
    shift_utilities,
)

MOST_STEPS = 100
MOST_HALVINGS = 40
# A step that promises, or loses, less log density than this is at the mode.
NEGLIGIBLE = 1e-6


class MarketData(NamedTuple):
    """All markets' `counts` and `smoothed` shares by slot, their random columns `x`, and where their rows start."""

    counts: np.ndarray
    smoothed: np.ndarray
    x: np.ndarray
    starts: np.ndarray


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
    nests: MarketNests | None = None,
) -> tuple[float, float]:
    """Return the log density at `delta`, and the log determinant of the information there.

    `factor` gets the information's Cholesky factor L, and `score` gets L^-1 times the gradient.
    """
    rows = len(delta)
    shares = np.empty(rows + 1)
    jacobian = np.empty((rows + 1, rows + 1))
    average(p, weights, shares)
    share_jacobian(p, weights, jacobian, nests)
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
    nests: MarketNests | None = None,
) -> tuple[float, float]:
    """Move `delta` to the mode by Fisher scoring, and return what `local_normal` gives there."""
    score = np.empty(len(delta))
    change = np.empty(len(delta))
    choice_probabilities(delta, x, deviations, p, nests)
    height, log_determinant = local_normal(delta, mean, precision, counts, p, weights, factor, score, nests)
    for _ in range(MOST_STEPS):
        gain = 0.0
        for j in range(len(delta)):
            change[j] = score[j]
            gain += score[j] ** 2
        if not gain > NEGLIGIBLE:
            break
        solve_upper(factor, change)
        previous = height
        for halving in range(MOST_HALVINGS):
            shift_utilities(change, delta, x, deviations, p, nests)
            height, log_determinant = local_normal(
                delta, mean, precision, counts, p, weights, factor, score, nests
            )
            if height > previous - NEGLIGIBLE:
                break
            for j in range(len(delta)):
                change[j] *= 0.5 if halving else -0.5
    return height, log_determinant


@kernel
def _find_mode(
    mean: np.ndarray,
    covariance: np.ndarray,
    data: MarketData,
    nodes: Nodes,
    t: int,
    p: np.ndarray,
    factor: np.ndarray,
    precision: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """Return market t's mode, the log density there, and the log of the constants in Laplace's formula.

    `precision` gets the inverse of `covariance`, and `factor` the Cholesky factor of the information.
    """
    size = len(mean)
    root = covariance.copy()
    log_normaliser = -0.5 * (cholesky(root, size) + size * np.log(2 * np.pi))
    for j in range(size):
        for k in range(size):
            precision[j, k] = 1.0 if j == k else 0.0
        solve_lower(root, precision[j, :size])
        solve_upper(root, precision[j, :size])

    rows, slots = extent(data.starts, t)
    deviations, weights = nodes_of(nodes, t)
    x = data.x[rows]
    nests = nests_of(nodes.links, slots, len(weights))
    mode = mean.copy()
    if np.isnan(
        invert_market(data.smoothed[slots], mode, x, deviations, weights, p, factor, TOLERANCE, nests)
    ):
        mode = mean.copy()
    peak, log_determinant = climb(
        mode, mean, precision, data.counts[slots], x, deviations, weights, p, factor, nests
    )
    return mode, peak, log_normaliser - 0.5 * log_determinant


@kernel
def integrate_shocks(
    mean: np.ndarray,
    covariances: np.ndarray,
    data: MarketData,
    nodes: Nodes,
    offsets: np.ndarray,
    log_proposal: np.ndarray,
) -> np.ndarray:
    """Return each market's log of E[prod(shares ** counts)], over normal mean utilities.

    Market t's covariance is the leading block of ``covariances[t]``. Row i of `offsets` is a standardised
    importance draw, and ``log_proposal[i, n]`` the log density of its first n entries. A single row of zeros
    with the standard normal's density gives Laplace's approximation.
    """
    most = most_slots(data.starts)
    result = np.empty(len(covariances))
    work = np.empty((most, nodes.weights.shape[1]))
    factor = np.empty((most, most))
    precision = np.empty((most, most))
    shares = np.empty(most)
    for t in range(len(result)):
        rows, slots = extent(data.starts, t)
        deviations, weights = nodes_of(nodes, t)
        centre = mean[rows]
        size = len(centre)
        p = work[: size + 1]
        mode, peak, constant = _find_mode(centre, covariances[t], data, nodes, t, p, factor, precision)
        total = 0.0
        delta = mode.copy()
        change = np.empty(size)
        nests = nests_of(nodes.links, slots, len(weights))
        for i in range(len(offsets)):
            for j in range(size):
                change[j] = offsets[i, j]
            solve_upper(factor, change)
            for j in range(size):
                change[j] += mode[j] - delta[j]
            shift_utilities(change, delta, data.x[rows], deviations, p, nests)
            average(p, weights, shares)
            height = log_density(delta, centre, precision, data.counts[slots], shares)
            total += np.exp(height - peak - log_proposal[i, size])
        result[t] = peak + np.log(total / len(offsets)) + constant
    return result


@kernel
def draw_utilities(
    mean: np.ndarray,
    covariances: np.ndarray,
    data: MarketData,
    nodes: Nodes,
    normals: np.ndarray,
    wanted: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn rows of standard `normals` into mean utilities from the normal approximation at each market's mode.

    Also return the log determinant of each market's information. Markets that are not `wanted` keep their normals.
    """
    most = most_slots(data.starts)
    delta = normals.copy()
    log_determinants = np.zeros(len(covariances))
    work = np.empty((most, nodes.weights.shape[1]))
    factor = np.empty((most, most))
    precision = np.empty((most, most))
    for t in range(len(covariances)):
        if wanted is not None and not wanted[t]:
            continue
        rows, slots = extent(data.starts, t)
        p = work[: slots.stop - slots.start]
        mode, _, _ = _find_mode(mean[rows], covariances[t], data, nodes, t, p, factor, precision)
        for j in range(len(mode)):
            log_determinants[t] += 2 * np.log(factor[j, j])
        for i in range(len(delta)):
            solve_upper(factor, delta[i, rows])
            for j in range(len(mode)):
                delta[i, rows.start + j] += mode[j]
    return delta, log_determinants
