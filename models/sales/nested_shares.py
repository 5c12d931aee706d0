"""What nests change in the share equation. See `shares` for the layout, and `rules.nested` for the rule.

A *link* puts a slot in a nest. Over links the rule is a plain nested logit, even if nests overlap. At one node,

    joint[l] = p(nest of l) * within[l],    p[j] = the sum of joint over the links of slot j,

and each nest adds ``(1 / logsum - 1) * p(nest) * (diag(within) - within within')`` to the logit's Jacobian.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel, logarithm
from choicezoo.models.population.nodes import Links
from choicezoo.models.rules.logit import LEAST_PROBABILITY


class MarketNests(NamedTuple):
    """One market's links in the order of their nests. Nest m has the links ``starts[m]:starts[m + 1]``.

    `link` and `nest` are their numbers in the model's `links`. The last three arrays are by (link, node), and
    `nested_logit` fills them.
    """

    links: Links
    link: np.ndarray
    slot: np.ndarray
    nest: np.ndarray
    starts: np.ndarray
    log_within: np.ndarray
    within: np.ndarray
    joint: np.ndarray


@kernel
def nests_of(links: Links | None, slots: slice, nodes: int) -> MarketNests | None:
    """Gather the links of one market's slots, if the model has any."""
    if links is None:  # numba settles this when it compiles
        return None
    options = links.option[slots]
    sizes = np.zeros(len(links.logsum), dtype=np.int64)
    for option in options:
        for link in range(links.first[option], links.first[option + 1]):
            sizes[links.nest[link]] += 1
    nest = np.flatnonzero(sizes)
    starts = np.zeros(len(nest) + 1, dtype=np.int64)
    place = np.zeros(len(sizes), dtype=np.int64)  # where each nest's next link goes
    for m in range(len(nest)):
        place[nest[m]] = starts[m]
        starts[m + 1] = starts[m] + sizes[nest[m]]
    found = np.empty((2, starts[-1]), dtype=np.int64)
    for slot, option in enumerate(options):
        for link in range(links.first[option], links.first[option + 1]):
            found[0, place[links.nest[link]]] = link
            found[1, place[links.nest[link]]] = slot
            place[links.nest[link]] += 1
    work = np.empty((3, starts[-1], nodes))
    return MarketNests(links, found[0], found[1], nest, starts, work[0], work[1], work[2])


@kernel
def _softmax(values: np.ndarray, chances: np.ndarray, log_total: np.ndarray) -> None:
    """Fill `chances` with the softmax down the rows of `values`, and `log_total` with the log of its divisor."""
    rows, nodes = values.shape
    total = np.zeros(nodes)
    for r in range(nodes):
        log_total[r] = values[0, r]
    for row in range(1, rows):
        for r in range(nodes):
            log_total[r] = max(log_total[r], values[row, r])
    for row in range(rows):
        for r in range(nodes):
            chances[row, r] = exponential(values[row, r] - log_total[r])
        for r in range(nodes):
            total[r] += chances[row, r]
    for row in range(rows):
        for r in range(nodes):
            chances[row, r] /= total[r]
    for r in range(nodes):
        log_total[r] += logarithm(total[r])


@kernel
def nested_logit(nests: MarketNests, p: np.ndarray) -> None:
    """Overwrite the rows' utilities in `p` with the probabilities of all slots."""
    slots, nodes = p.shape
    scaled = nests.log_within
    inclusive = np.empty((len(nests.nest), nodes))
    p[slots - 1] = 0.0
    for m in range(len(nests.nest)):
        logsum = nests.links.logsum[nests.nest[m]]
        own = slice(nests.starts[m], nests.starts[m + 1])
        for link in range(own.start, own.stop):
            utility = p[nests.slot[link]]
            log_allocation = nests.links.log_allocation[nests.link[link]]
            for r in range(nodes):
                scaled[link, r] = (utility[r] + log_allocation) / logsum
        size = inclusive[m]
        _softmax(scaled[own], nests.within[own], size)
        for link in range(own.start, own.stop):
            for r in range(nodes):
                scaled[link, r] -= size[r]
        for r in range(nodes):
            size[r] *= logsum

    of_nest = np.empty(inclusive.shape)
    _softmax(inclusive, of_nest, np.empty(nodes))
    p[:] = LEAST_PROBABILITY
    for m in range(len(nests.nest)):
        for link in range(nests.starts[m], nests.starts[m + 1]):
            of_slot = p[nests.slot[link]]
            for r in range(nodes):
                nests.joint[link, r] = of_nest[m, r] * nests.within[link, r]
                of_slot[r] += nests.joint[link, r]


@kernel
def add_nested_jacobian(nests: MarketNests, weights: np.ndarray, jacobian: np.ndarray) -> None:
    """Add the nests' part of d share / d utility to the logit's."""
    for m in range(len(nests.nest)):
        closeness = 1 / nests.links.logsum[nests.nest[m]] - 1
        for link in range(nests.starts[m], nests.starts[m + 1]):
            for other in range(nests.starts[m], link):
                total = 0.0
                for r in range(len(weights)):
                    total += weights[r] * nests.joint[link, r] * nests.within[other, r]
                j = nests.slot[link]
                k = nests.slot[other]
                jacobian[j, k] -= closeness * total
                jacobian[k, j] -= closeness * total
                jacobian[j, j] += closeness * total
                jacobian[k, k] += closeness * total


@kernel
def add_nested_columns(nests: MarketNests, weights: np.ndarray, diagonal: np.ndarray, b: np.ndarray) -> None:
    """Do the same for the rows' Jacobian in the form ``diag(diagonal) - b @ b.T``. The logit has b's first columns."""
    nodes = len(weights)
    b[:, nodes:] = 0.0
    first = nodes
    for m in range(len(nests.nest)):
        if nests.starts[m + 1] - nests.starts[m] == 1:
            continue
        closeness = 1 / nests.links.logsum[nests.nest[m]] - 1
        for link in range(nests.starts[m], nests.starts[m + 1]):
            j = nests.slot[link]
            for r in range(nodes if j < len(b) else 0):
                mass = closeness * weights[r] * nests.joint[link, r]
                diagonal[j] += mass
                b[j, first + r] = np.sqrt(mass * nests.within[link, r])
        first += nodes


@kernel
def by_link(nests: MarketNests, by_p: np.ndarray) -> np.ndarray:
    """Turn a gradient in the slots' probabilities into one in the links'."""
    by_joint = np.empty(nests.joint.shape)
    for link in range(len(by_joint)):
        of_slot = by_p[nests.slot[link]]
        for r in range(len(of_slot)):
            by_joint[link, r] = of_slot[r]
    return by_joint


@kernel
def nested_gradient(
    nests: MarketNests, weights: np.ndarray, by_joint: np.ndarray, by_utility: np.ndarray, by_links: Links
) -> None:
    """Differentiate through the weighted `joint` probabilities. Add to `by_utility` and to `by_links`."""
    nodes = len(weights)
    mean = np.zeros(nodes)
    for link in range(len(by_joint)):
        for r in range(nodes):
            mean[r] += nests.joint[link, r] * by_joint[link, r]
    for m in range(len(nests.nest)):
        logsum = nests.links.logsum[nests.nest[m]]
        inside = np.zeros(nodes)
        for link in range(nests.starts[m], nests.starts[m + 1]):
            for r in range(nodes):
                inside[r] += nests.within[link, r] * by_joint[link, r]
        for link in range(nests.starts[m], nests.starts[m + 1]):
            of_slot = by_utility[nests.slot[link]]
            by_allocation = 0.0
            by_logsum = 0.0
            for r in range(nodes):
                advantage = (by_joint[link, r] - inside[r]) / logsum + inside[r] - mean[r]
                slope = weights[r] * nests.joint[link, r] * advantage
                of_slot[r] += slope
                by_allocation += slope
                by_logsum -= slope * nests.log_within[link, r]
            by_links.log_allocation[nests.link[link]] += by_allocation
            by_links.logsum[nests.nest[m]] += by_logsum


@kernel
def add_trace_gradient(
    nests: MarketNests,
    weights: np.ndarray,
    matrix: np.ndarray,
    by_joint: np.ndarray,
    by_weight: np.ndarray,
    by_links: Links,
) -> None:
    """Differentiate the trace of a symmetric (slot, slot) `matrix` times the nests' part of the Jacobian."""
    nodes = len(weights)
    for m in range(len(nests.nest)):
        first = nests.starts[m]
        slots = nests.slot[first : nests.starts[m + 1]]
        if len(slots) == 1:
            continue
        logsum = nests.links.logsum[nests.nest[m]]
        within = nests.within[first : first + len(slots)]
        block = np.empty((len(slots), len(slots)))
        for a in range(len(slots)):
            for b in range(len(slots)):
                block[a, b] = matrix[slots[a], slots[b]]
        product = np.dot(block, within)
        square = np.zeros(nodes)
        for a in range(len(slots)):
            for r in range(nodes):
                square[r] += within[a, r] * product[a, r]
        total = 0.0
        for a in range(len(slots)):
            for r in range(nodes):
                slope = block[a, a] - 2 * product[a, r] + square[r]
                by_joint[first + a, r] += (1 / logsum - 1) * slope
                by_weight[r] += (1 / logsum - 1) * slope * nests.joint[first + a, r]
                total += weights[r] * slope * nests.joint[first + a, r]
        by_links.logsum[nests.nest[m]] -= total / logsum**2
