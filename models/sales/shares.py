"""The share equation, stated once, and its derivatives.

A market has n rows, one for each product on offer besides the base, whose utility is 0. The base is the
outside good or the reference product. With `delta` the rows' mean utilities, `x` their columns that have
random coefficients, and `deviations` one column of tastes for each consumer or node r,

    p[j, r] = exp(u[j, r]) / (1 + sum_k exp(u[k, r])),    u[j, r] = delta[j] + x[j] @ deviations[:, r],
    share[j] = sum_r weights[r] * p[j, r].

Market t holds the rows ``starts[t]:starts[t + 1]``. Arrays that include the base have n + 1 slots per
market, the base last. Nodes are the innermost axis everywhere, so that loops vectorise.
"""

import numpy as np

from choicezoo.models.core.kernel import exp_nonpositive, kernel


@kernel
def choice_probabilities(delta: np.ndarray, x: np.ndarray, deviations: np.ndarray, p: np.ndarray) -> None:
    """Fill `p` with one market's choice probabilities: a row per slot, a column per node."""
    rows, nodes = len(delta), p.shape[1]
    top = np.zeros(nodes)
    for j in range(rows):
        for r in range(nodes):
            p[j, r] = delta[j]
        for q in range(x.shape[1]):
            value = x[j, q]
            if value != 0:
                for r in range(nodes):
                    p[j, r] += value * deviations[q, r]
        for r in range(nodes):
            top[r] = p[j, r] if p[j, r] > top[r] else top[r]
    for r in range(nodes):
        p[rows, r] = 0.0
    for j in range(rows + 1):
        for r in range(nodes):
            p[j, r] = exp_nonpositive(p[j, r] - top[r])
    _normalise(p)


@kernel
def _normalise(p: np.ndarray) -> None:
    slots, nodes = p.shape
    total = np.zeros(nodes)
    for j in range(slots):
        for r in range(nodes):
            total[r] += p[j, r]
    for r in range(nodes):
        total[r] = 1 / total[r]
    for j in range(slots):
        for r in range(nodes):
            p[j, r] *= total[r]


@kernel
def shift_utilities(
    change: np.ndarray, delta: np.ndarray, x: np.ndarray, deviations: np.ndarray, p: np.ndarray
) -> None:
    """Add `change` to `delta`, and bring `p` up to date. A small change needs no exponential per node."""
    largest = 0.0
    for j in range(len(delta)):
        delta[j] += change[j]
        largest = max(largest, abs(change[j]))
    if largest > 1:  # probabilities that were held up from underflow could grow to matter
        choice_probabilities(delta, x, deviations, p)
        return
    for j in range(len(delta)):
        factor = np.exp(change[j])
        for r in range(p.shape[1]):
            p[j, r] *= factor
    _normalise(p)


@kernel
def average(p: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
    """Fill `shares` with the weighted mean of each row of `p`."""
    for j in range(len(p)):
        total = 0.0
        for r in range(len(weights)):
            total += weights[r] * p[j, r]
        shares[j] = total


@kernel
def share_jacobian(p: np.ndarray, weights: np.ndarray, jacobian: np.ndarray) -> None:
    """Fill `jacobian` with d share[j] / d utility[k] over all slots.

    Each diagonal entry is minus the sum of its row's others, which keeps it accurate for a share near 1.
    """
    for j in range(len(p)):
        jacobian[j, j] = 0.0
        for k in range(j):
            total = 0.0
            for r in range(len(weights)):
                total += weights[r] * p[j, r] * p[k, r]
            jacobian[j, k] = jacobian[k, j] = -total
            jacobian[j, j] += total
            jacobian[k, k] += total


@kernel
def utility_gradient(p: np.ndarray, weights: np.ndarray, by_p: np.ndarray) -> None:
    """Overwrite a gradient with respect to the weighted probabilities by that for the utilities."""
    slots, nodes = p.shape
    mean = np.zeros(nodes)
    for j in range(slots):
        for r in range(nodes):
            mean[r] += p[j, r] * by_p[j, r]
    for j in range(slots):
        for r in range(nodes):
            by_p[j, r] = weights[r] * p[j, r] * (by_p[j, r] - mean[r])


@kernel
def add_taste_gradient(x: np.ndarray, by_utility: np.ndarray, by_deviation: np.ndarray) -> None:
    """Add one market's part to the gradient with respect to the deviations."""
    for j in range(len(x)):
        for q in range(x.shape[1]):
            value = x[j, q]
            if value != 0:
                for r in range(by_utility.shape[1]):
                    by_deviation[q, r] += value * by_utility[j, r]


@kernel
def most_slots(starts: np.ndarray) -> int:
    """Count the slots of the largest market."""
    most = 0
    for t in range(len(starts) - 1):
        most = max(most, starts[t + 1] - starts[t])
    return most + 1


@kernel
def market_shares(
    delta: np.ndarray, x: np.ndarray, deviations: np.ndarray, weights: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Return the share of every slot of every market."""
    shares = np.empty(len(delta) + len(starts) - 1)
    work = np.empty((most_slots(starts), len(weights)))
    for t in range(len(starts) - 1):
        first, last = starts[t], starts[t + 1]
        p = work[: last - first + 1]
        choice_probabilities(delta[first:last], x[first:last], deviations, p)
        average(p, weights, shares[first + t : last + t + 1])
    return shares


@kernel
def log_share_gradient(
    delta: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return ``counts @ log(shares)``, and its gradients with respect to `delta` and `deviations`."""
    total, by_delta, by_deviation = 0.0, np.empty(len(delta)), np.zeros(deviations.shape)
    work = np.empty((2, most_slots(starts), len(weights)))
    shares, ones = np.empty(work.shape[1]), np.ones(len(weights))
    for t in range(len(starts) - 1):
        first, last = starts[t], starts[t + 1]
        p, gradient = work[0, : last - first + 1], work[1, : last - first + 1]
        choice_probabilities(delta[first:last], x[first:last], deviations, p)
        average(p, weights, shares)
        for j in range(len(p)):
            total += counts[first + t + j] * np.log(shares[j])
            ratio = counts[first + t + j] / shares[j]
            for r in range(len(weights)):
                gradient[j, r] = ratio
        utility_gradient(p, weights, gradient)
        average(gradient[:-1], ones, by_delta[first:last])
        add_taste_gradient(x[first:last], gradient, by_deviation)
    return total, by_delta, by_deviation
