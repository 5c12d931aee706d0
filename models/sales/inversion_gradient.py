"""Differentiate the solution of the share equation, and the log determinant of its Jacobian. See `inversion`."""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.population.nodes import Nodes, nodes_of, zeros_like_nodes
from choicezoo.models.sales.jacobian import inverse_jacobian, inverse_times_p, solve_jacobian
from choicezoo.models.sales.nested_shares import add_trace_gradient, by_link, nested_gradient
from choicezoo.models.sales.shares import (
    add_taste_gradient,
    extent,
    filled_nests,
    most_slots,
    utility_gradient,
)


@kernel
def inversion_gradient(
    by_delta: np.ndarray,
    x: np.ndarray,
    nodes: Nodes,
    starts: np.ndarray,
    p: np.ndarray,
    factors: np.ndarray,
    power: float,
) -> Nodes:
    """Differentiate ``f(delta) - power * log det(d shares / d delta)`` by the nodes, holding the shares fixed.

    `by_delta` is the gradient of f. `p` and `factors` are as `invert_shares` left them. With A the inverse
    Jacobian, the log determinant's gradient for the weighted p[j, r] is ``A[j, j] - 2 (A @ p)[j, r]``. The
    implicit function theorem adds the same multiplier for every node. The weights' gradient holds for changes that
    keep their sum.
    """
    size = nodes.weights.shape[1]
    most = most_slots(starts)
    by_nodes = zeros_like_nodes(nodes)
    work = np.empty((most, size))
    multiplier = np.empty(most)
    for t in range(len(starts) - 1):
        own_rows, slots = extent(starts, t)
        weights = nodes_of(nodes, t)[1]
        by_deviation, by_weight = nodes_of(by_nodes, t)
        here = p[slots]
        rows = len(here) - 1
        by_p = work[: rows + 1]

        multiplier[:] = 0.0
        if power:
            _determinant_gradient(here, weights, factors[t], power, by_p, by_weight, multiplier)
        else:
            by_p[:] = 0.0
        for j in range(rows):
            multiplier[j] += by_delta[own_rows.start + j]
        solve_jacobian(here, weights, factors[t], multiplier[:rows])

        for j in range(rows):
            by_share = -multiplier[j]
            for r in range(size):
                by_p[j, r] += by_share
                by_weight[r] += by_share * here[j, r]
        utility_gradient(here, weights, by_p)
        add_taste_gradient(x[own_rows], by_p, by_deviation)
    return by_nodes


@kernel
def _determinant_gradient(
    p: np.ndarray,
    weights: np.ndarray,
    factor: np.ndarray,
    power: float,
    by_p: np.ndarray,
    by_weight: np.ndarray,
    by_delta: np.ndarray,
) -> None:
    """Fill `by_p` and `by_delta` with one market's gradients of ``-power * log det``, and add to `by_weight`."""
    rows = len(p) - 1
    diagonals = inverse_times_p(p, weights, factor, by_p[:rows])
    by_p[rows] = 0.0
    mean = np.zeros(len(weights))
    for j in range(rows):
        diagonal = power * diagonals[j]
        for r in range(len(weights)):
            by_p[j, r] = 2 * power * by_p[j, r] - diagonal
            mean[r] += p[j, r] * by_p[j, r]
            by_weight[r] += p[j, r] * (by_p[j, r] - diagonal) / 2
    for j in range(rows):
        total = 0.0
        for r in range(len(weights)):
            total += weights[r] * p[j, r] * (by_p[j, r] - mean[r])
        by_delta[j] = total


@kernel
def nested_inversion_gradient(
    by_delta: np.ndarray,
    x: np.ndarray,
    nodes: Nodes,
    starts: np.ndarray,
    p: np.ndarray,
    factors: np.ndarray,
    power: float,
    delta: np.ndarray,
) -> Nodes:
    """Do what `inversion_gradient` does, for nodes that have links, at the solution `delta`."""
    by_nodes = zeros_like_nodes(nodes)
    for t in range(len(starts) - 1):
        own_rows, slots = extent(starts, t)
        weights = nodes_of(nodes, t)[1]
        by_deviation, by_weight = nodes_of(by_nodes, t)
        nests = filled_nests(nodes, delta, x, starts, t)
        assert nests is not None
        assert by_nodes.links is not None
        here = p[slots]
        rows = len(here) - 1
        by_utility = np.zeros(here.shape)

        if power:
            matrix = _padded(inverse_jacobian(here, weights, factors[t], nests), -power)
            by_joint = by_link(nests, _logit_trace_gradient(here, matrix, by_weight))
            add_trace_gradient(nests, weights, matrix, by_joint, by_weight, by_nodes.links)
            nested_gradient(nests, weights, by_joint, by_utility, by_nodes.links)
        multiplier = np.empty(rows)
        for j in range(rows):
            multiplier[j] = by_delta[own_rows.start + j] + by_utility[j].sum()
        solve_jacobian(here, weights, factors[t], multiplier, nests)

        by_p = np.zeros(here.shape)
        for j in range(rows):
            for r in range(len(weights)):
                by_p[j, r] = -multiplier[j]
                by_weight[r] -= multiplier[j] * here[j, r]
        nested_gradient(nests, weights, by_link(nests, by_p), by_utility, by_nodes.links)
        add_taste_gradient(x[own_rows], by_utility, by_deviation)
    return by_nodes


@kernel
def _padded(matrix: np.ndarray, factor: float) -> np.ndarray:
    """Multiply a (row, row) matrix, and add zeros for the base."""
    found = np.zeros((len(matrix) + 1, len(matrix) + 1))
    for j in range(len(matrix)):
        for k in range(len(matrix)):
            found[j, k] = factor * matrix[j, k]
    return found


@kernel
def _logit_trace_gradient(p: np.ndarray, matrix: np.ndarray, by_weight: np.ndarray) -> np.ndarray:
    """Differentiate the trace of `matrix` times the logit's Jacobian by the weighted p, and add to `by_weight`."""
    by_p = np.dot(matrix, p)
    for j in range(len(p)):
        for r in range(len(by_weight)):
            by_weight[r] += p[j, r] * (matrix[j, j] - by_p[j, r])
            by_p[j, r] = matrix[j, j] - 2 * by_p[j, r]
    return by_p
