"""The counts' log likelihood at many values of each market's mean utilities. See `shares` for the layout.

Shifting the utilities multiplies every node's odds by the same factors, so only the first point needs an exponential
per node, and the others are matrix products.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.shares import add_taste_gradient, choice_probabilities


@kernel
def _market(
    delta: np.ndarray, first: int, last: int, x: np.ndarray, deviations: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the first point's (slot, node) p and the (point, slot) factors, then what makes shares of the two.

    That is each node's weight over its total odds, and its (point, slot) product with p.
    """
    p, factors = np.empty((last - first + 1, len(weights))), np.ones((len(delta), last - first + 1))
    choice_probabilities(delta[0, first:last], x[first:last], deviations, p)
    for i in range(len(delta)):
        for j in range(last - first):
            factors[i, j] = np.exp(delta[i, first + j] - delta[0, first + j])
    scaled = np.dot(factors, p)
    for i in range(len(delta)):
        for r in range(len(weights)):
            scaled[i, r] = weights[r] / scaled[i, r]
    return p, factors, scaled, np.dot(scaled, p.T)


@kernel
def counts_at_points(
    delta: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Return ``counts @ log(shares)`` as (point, market), for (point, row) mean utilities."""
    found = np.zeros((len(delta), len(starts) - 1))
    for t in range(len(starts) - 1):
        _, factors, _, sums = _market(delta, starts[t], starts[t + 1], x, deviations, weights)
        for i in range(len(delta)):
            for j in range(factors.shape[1]):
                found[i, t] += counts[starts[t] + t + j] * np.log(factors[i, j] * sums[i, j])
    return found


@kernel
def counts_gradient(
    delta: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    chances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Differentiate the sum of `chances` times `counts_at_points` by `delta` and `deviations`."""
    by_delta, by_deviation = np.empty(delta.shape), np.zeros(deviations.shape)
    for t in range(len(starts) - 1):
        first, last = starts[t], starts[t + 1]
        p, factors, scaled, by_sums = _market(delta, first, last, x, deviations, weights)
        for i in range(len(delta)):
            for j in range(len(p)):
                by_sums[i, j] = chances[i, t] * counts[first + t + j] / by_sums[i, j]
        by_totals = np.dot(by_sums, p)
        for i in range(len(delta)):
            for r in range(len(weights)):
                by_totals[i, r] *= -(scaled[i, r] ** 2) / weights[r]
        by_factors = np.dot(by_totals, p.T)
        for i in range(len(delta)):
            for j in range(last - first):
                by_delta[i, first + j] = (
                    chances[i, t] * counts[first + t + j] + factors[i, j] * by_factors[i, j]
                )
        add_taste_gradient(
            x[first:last], p * (np.dot(by_sums.T, scaled) + np.dot(factors.T, by_totals)), by_deviation
        )
    return by_delta, by_deviation
