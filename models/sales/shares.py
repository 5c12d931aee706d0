"""The share equation, stated once, and its derivatives.

A market has n rows, one for each product on offer besides the base, whose utility is 0. The base is the
outside good or the reference product. With `delta` the rows' mean utilities, `x` their columns that have
random coefficients, and `deviations` one column of tastes for each consumer or node r,

    p[:, r] = logit probabilities of the utilities delta[j] + x[j] @ deviations[:, r],
    share[j] = sum_r weights[r] * p[j, r].

Market t holds the rows ``starts[t]:starts[t + 1]``. Arrays that include the base have n + 1 slots per
market, the base last. Nodes are the innermost axis everywhere, so that loops vectorise. With `nests`, the logit
gives way to the rule in `nested_shares`.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.population.nodes import Links, Nodes, nodes_of, zeros_like_nodes
from choicezoo.models.rules.logit import logit
from choicezoo.models.sales.nested_shares import (
    MarketNests,
    add_nested_jacobian,
    by_link,
    nested_gradient,
    nested_logit,
    nests_of,
)


@kernel
def choice_probabilities(
    delta: np.ndarray, x: np.ndarray, deviations: np.ndarray, p: np.ndarray, nests: MarketNests | None = None
) -> None:
    """Fill `p` with one market's choice probabilities: a row per slot, a column per node."""
    nodes = p.shape[1]
    for j in range(len(delta)):
        for r in range(nodes):
            p[j, r] = delta[j]
        for q in range(x.shape[1]):
            value = x[j, q]
            if value != 0:
                for r in range(nodes):
                    p[j, r] += value * deviations[q, r]
    if nests is None:  # numba settles this when it compiles
        logit(p.reshape(-1), len(delta), nodes, np.empty(nodes), np.empty(nodes))
    else:
        nested_logit(nests, p)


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
    change: np.ndarray,
    delta: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    p: np.ndarray,
    nests: MarketNests | None = None,
) -> None:
    """Add `change` to `delta`, and bring `p` up to date. A logit's small change needs no exponential per node."""
    largest = 0.0
    for j in range(len(delta)):
        delta[j] += change[j]
        largest = max(largest, abs(change[j]))
    # After a large change, probabilities that were held up from underflow could matter.
    if largest > 1 or nests is not None:
        choice_probabilities(delta, x, deviations, p, nests)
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
def share_jacobian(
    p: np.ndarray, weights: np.ndarray, jacobian: np.ndarray, nests: MarketNests | None = None
) -> None:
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
    if nests is not None:
        add_nested_jacobian(nests, weights, jacobian)


@kernel
def utility_gradient(
    p: np.ndarray,
    weights: np.ndarray,
    by_p: np.ndarray,
    nests: MarketNests | None = None,
    by_links: Links | None = None,
) -> None:
    """Overwrite a gradient in the weighted probabilities by that in the utilities. Add to any `by_links`."""
    if nests is not None and by_links is not None:
        by_joint = by_link(nests, by_p)
        by_p[:] = 0.0
        nested_gradient(nests, weights, by_joint, by_p, by_links)
        return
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
def extent(starts: np.ndarray, market: int) -> tuple[slice, slice]:
    """Return a market's rows and its slots."""
    first = starts[market]
    last = starts[market + 1]
    return slice(first, last), slice(first + market, last + market + 1)


@kernel
def most_slots(starts: np.ndarray) -> int:
    """Count the slots of the largest market."""
    most = 0
    for t in range(len(starts) - 1):
        most = max(most, starts[t + 1] - starts[t])
    return most + 1


@kernel
def market_shares(delta: np.ndarray, x: np.ndarray, nodes: Nodes, starts: np.ndarray) -> np.ndarray:
    """Return the share of every slot of every market. The points of the `nodes` are the deviations."""
    shares = np.empty(len(delta) + len(starts) - 1)
    work = np.empty((most_slots(starts), nodes.weights.shape[1]))
    for t in range(len(starts) - 1):
        rows, slots = extent(starts, t)
        deviations, weights = nodes_of(nodes, t)
        p = work[: slots.stop - slots.start]
        choice_probabilities(delta[rows], x[rows], deviations, p, nests_of(nodes.links, slots, len(weights)))
        average(p, weights, shares[slots])
    return shares


@kernel
def node_probabilities(delta: np.ndarray, x: np.ndarray, nodes: Nodes, starts: np.ndarray) -> np.ndarray:
    """Return the choice probabilities of all markets, as (slot, node)."""
    p = np.empty((len(delta) + len(starts) - 1, nodes.weights.shape[1]))
    for t in range(len(starts) - 1):
        rows, slots = extent(starts, t)
        nests = nests_of(nodes.links, slots, p.shape[1])
        choice_probabilities(delta[rows], x[rows], nodes_of(nodes, t)[0], p[slots], nests)
    return p


@kernel
def node_gradient(
    delta: np.ndarray, x: np.ndarray, nodes: Nodes, starts: np.ndarray, p: np.ndarray, by_p: np.ndarray
) -> tuple[np.ndarray, Nodes]:
    """Differentiate through the `p` of `node_probabilities`, by `delta` and by the nodes. This spoils `by_p`."""
    by_delta = np.empty(len(delta))
    by_nodes = zeros_like_nodes(nodes)
    ones = np.ones(p.shape[1])
    for t in range(len(starts) - 1):
        rows, slots = extent(starts, t)
        gradient = by_p[slots]
        nests = filled_nests(nodes, delta, x, starts, t)
        utility_gradient(p[slots], ones, gradient, nests, by_nodes.links)
        average(gradient[:-1], ones, by_delta[rows])
        add_taste_gradient(x[rows], gradient, nodes_of(by_nodes, t)[0])
    return by_delta, by_nodes


@kernel
def filled_nests(
    nodes: Nodes, delta: np.ndarray, x: np.ndarray, starts: np.ndarray, t: int
) -> MarketNests | None:
    """Return any nests of market t, with their probabilities."""
    rows, slots = extent(starts, t)
    deviations, weights = nodes_of(nodes, t)
    nests = nests_of(nodes.links, slots, len(weights))
    if nests is not None:
        choice_probabilities(
            delta[rows], x[rows], deviations, np.empty((slots.stop - slots.start, len(weights))), nests
        )
    return nests


@kernel
def log_share_gradient(
    delta: np.ndarray, x: np.ndarray, nodes: Nodes, starts: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Nodes]:
    """Return each market's ``counts @ log(shares)``, and the gradients of their sum in `delta` and in the nodes."""
    values = np.zeros(len(starts) - 1)
    by_delta = np.empty(len(delta))
    by_nodes = zeros_like_nodes(nodes)
    work = np.empty((2, most_slots(starts), nodes.weights.shape[1]))
    shares = np.empty(work.shape[1])
    ones = np.ones(work.shape[2])
    for t in range(len(values)):
        rows, slots = extent(starts, t)
        deviations, weights = nodes_of(nodes, t)
        by_deviation, by_weight = nodes_of(by_nodes, t)
        p = work[0, : slots.stop - slots.start]
        gradient = work[1, : len(p)]
        nests = nests_of(nodes.links, slots, len(weights))
        choice_probabilities(delta[rows], x[rows], deviations, p, nests)
        average(p, weights, shares)
        for j, count in enumerate(counts[slots]):
            values[t] += count * np.log(shares[j])
            by_share = count / shares[j]
            for r in range(len(weights)):
                gradient[j, r] = by_share
                by_weight[r] += by_share * p[j, r]
        utility_gradient(p, weights, gradient, nests, by_nodes.links)
        average(gradient[:-1], ones, by_delta[rows])
        add_taste_gradient(x[rows], gradient, by_deviation)
    return values, by_delta, by_nodes
