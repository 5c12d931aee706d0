"""The counts' log likelihood at many values of each market's mean utilities. See `shares` for the layout.

Shifting the utilities multiplies every node's odds by the same factors, so only the first point needs an exponential
per node, and the others are matrix products. Nests have no such short cut.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.population.nodes import Nodes, add_gradients, nodes_of, zeros_like_nodes
from choicezoo.models.sales.shares import (
    add_taste_gradient,
    choice_probabilities,
    log_share_gradient,
    market_shares,
)
from choicezoo.models.sales.specification import SalesSpecification


@kernel
def _market(
    delta: np.ndarray, x: np.ndarray, nodes: Nodes, starts: np.ndarray, t: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the first point's (slot, node) p and the (point, slot) factors, then what makes shares of the two.

    That is each node's weight over its total odds, and its (point, slot) product with p.
    """
    first = starts[t]
    last = starts[t + 1]
    deviations, weights = nodes_of(nodes, t)
    p = np.empty((last - first + 1, len(weights)))
    factors = np.ones((len(delta), last - first + 1))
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
    nodes: Nodes,
    starts: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Return ``counts @ log(shares)`` as (point, market), for (point, row) mean utilities."""
    found = np.zeros((len(delta), len(starts) - 1))
    for t in range(len(starts) - 1):
        _, factors, _, sums = _market(delta, x, nodes, starts, t)
        for i in range(len(delta)):
            for j in range(factors.shape[1]):
                found[i, t] += counts[starts[t] + t + j] * np.log(factors[i, j] * sums[i, j])
    return found


@kernel
def counts_gradient(
    delta: np.ndarray,
    x: np.ndarray,
    nodes: Nodes,
    starts: np.ndarray,
    counts: np.ndarray,
    chances: np.ndarray,
) -> tuple[np.ndarray, Nodes]:
    """Differentiate the sum of `chances` times `counts_at_points` by `delta` and the nodes."""
    by_delta = np.empty(delta.shape)
    by_nodes = zeros_like_nodes(nodes)
    for t in range(len(starts) - 1):
        first = starts[t]
        last = starts[t + 1]
        weights = nodes_of(nodes, t)[1]
        by_deviation, by_weight = nodes_of(by_nodes, t)
        p, factors, scaled, by_sums = _market(delta, x, nodes, starts, t)
        for i in range(len(delta)):
            for j in range(len(p)):
                by_sums[i, j] = chances[i, t] * counts[first + t + j] / by_sums[i, j]
        by_totals = np.dot(by_sums, p)
        for i in range(len(delta)):
            for r in range(len(weights)):
                by_weight[r] += by_totals[i, r] * scaled[i, r] / weights[r]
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
    return by_delta, by_nodes


class CountLikelihood:
    """Evaluates ``counts @ log(shares)`` at (point, row) mean utilities, and differentiates the last evaluation."""

    scratch = True  # not part of a chain's state

    def __init__(self, spec: SalesSpecification, counts: np.ndarray) -> None:
        self._x = spec.x_random
        self._starts = spec.markets.starts
        self._counts = counts
        self._market = spec.markets.slot_market

    def evaluate(self, delta: np.ndarray, nodes: Nodes) -> np.ndarray:
        """Return the values by (point, market)."""
        self._delta = delta
        self._nodes = nodes
        if len(delta) > 1 and nodes.links:
            shares = [market_shares(point, self._x, nodes, self._starts) for point in delta]
            return np.array([np.bincount(self._market, self._counts * np.log(own)) for own in shares])
        if len(delta) > 1:
            return counts_at_points(delta, self._x, nodes, self._starts, self._counts)
        # A single point is certain, so one pass gives its gradient too.
        values, by_delta, by_nodes = log_share_gradient(delta[0], self._x, nodes, self._starts, self._counts)
        self._gradients = (by_delta[None], by_nodes)
        return values[None]

    def pullback(self, chances: np.ndarray) -> tuple[np.ndarray, Nodes]:
        """Return the gradients in the utilities and the nodes, given the probability of each (point, market)."""
        if len(self._delta) == 1:
            return self._gradients
        if self._nodes.links:
            each = [
                log_share_gradient(
                    point, self._x, self._nodes, self._starts, self._counts * chance[self._market]
                )
                for point, chance in zip(self._delta, chances)
            ]
            _, by_delta, by_nodes = zip(*each)
            return np.array(by_delta), add_gradients(by_nodes)
        return counts_gradient(self._delta, self._x, self._nodes, self._starts, self._counts, chances)
