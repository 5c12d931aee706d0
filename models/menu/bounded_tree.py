"""Exact baskets by adaptive rejection on a tree of decisions. See `baskets` for the model.

Items are decided one at a time, the most attractive first. The baskets below a node weigh at most a product of
independent terms (1 + odds), in which each positive interaction is credited to its later item as if the earlier
one were taken. Two children's bounds add up to at most their parent's. A draw descends in proportion to the
bounds and is rejected in the slack, after which its path is tightened, so the same slack never rejects twice.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel

# An item whose log odds exceed this in any company is always taken, to double precision. Capping it prevents overflow.
CERTAIN = 50.0


@kernel
def _least_support(theta: np.ndarray, item: int, items: int) -> float:
    total = 0.0
    for other in range(items):
        later = max(item, other)
        earlier = min(item, other)
        total += min(theta[later * (later - 1) // 2 + earlier], 0.0) if other != item else 0.0
    return total


@kernel
def _arrange(
    utility: np.ndarray, theta: np.ndarray, factors: np.ndarray, odds: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """Order the items, and fill the root's `odds`. Leaving or taking d multiplies j's by ``effects[:, d, j]``."""
    order = np.argsort(-utility)
    for j, item in enumerate(order):
        exponent = (
            utility[item]
            if utility[item] < CERTAIN
            else min(utility[item], CERTAIN - _least_support(theta, item, len(order)))
        )
        for d in range(j):
            later = max(item, order[d])
            earlier = min(item, order[d])
            pair = later * (later - 1) // 2 + earlier
            exponent += max(theta[pair], 0.0)
            effects[0, d, j] = min(1 / factors[pair], 1.0)
            effects[1, d, j] = min(factors[pair], 1.0)
        odds[j] = np.exp(exponent)
    return order


@kernel
def _descend(
    rng: np.random.Generator,
    root: np.ndarray,
    effects: np.ndarray,
    shares: np.ndarray,
    children: np.ndarray,
    nodes: int,
    work: np.ndarray,
    path: np.ndarray,
) -> tuple[int, int]:
    """Make one attempt, and return the depth that it reached and the new number of nodes.

    ``shares[n]`` holds the bounds of node n's two children as fractions of its own, and then the fractions of those
    that are not yet known to be slack. ``path[d]`` gets the node at depth d and the decision there.
    """
    items = len(root)
    node = 0
    new = nodes == 0
    odds = work
    for j in range(items):
        odds[j] = root[j]
    for d in range(items):
        if new:
            without = 1 / (1 + odds[d])
            with_item = odds[d] / (1 + odds[d])
            for j in range(np.uint64(d + 1), np.uint64(items)):
                scale = 1 / (1 + odds[j])
                without *= (1 + odds[j] * effects[0, d, j]) * scale
                with_item *= (1 + odds[j] * effects[1, d, j]) * scale
            node = nodes
            nodes = nodes + 1
            shares[node, 0] = without
            shares[node, 1] = with_item
            shares[node, 2] = 1.0
            shares[node, 3] = 1.0
            children[node, 0] = children[node, 1] = 0
            if d:
                children[path[d - 1, 0], path[d - 1, 1]] = node
        without = shares[node, 0] * shares[node, 2]
        with_item = shares[node, 1] * shares[node, 3]
        place = rng.random() * (1.0 if new else without + with_item)
        path[d, 0] = node
        path[d, 1] = place < with_item
        if not place < without + with_item:
            return d, nodes
        taken = np.uint64(path[d, 1])
        for j in range(np.uint64(d + 1), np.uint64(items)):
            odds[j] *= effects[taken, d, j]
        node = children[node, taken]
        new = node == 0
    return items, nodes


@kernel
def draw_by_tree(
    rng: np.random.Generator,
    utility: np.ndarray,
    theta: np.ndarray,
    starts: np.ndarray,
    limit: int,
    wanted: np.ndarray,
    baskets: np.ndarray,
) -> int:
    """Draw the `wanted` menus' baskets. Return the first menu whose tree outgrew `limit` nodes, or -1."""
    items = utility.shape[1]
    shares = np.empty((limit + items, 4))
    children = np.empty((limit + items, 2), dtype=np.int32)
    odds = np.empty(items)
    work = np.empty(items)
    effects = np.empty((2, items, items))
    path = np.empty((items, 2), dtype=np.int64)
    factors = np.exp(theta[0])
    for group in range(len(starts) - 1):
        row = min(group, len(theta) - 1)
        if row:
            factors = np.exp(theta[row])
        for m in range(starts[group], starts[group + 1]):
            if not wanted[m]:
                continue
            order = _arrange(utility[m], theta[row], factors, odds, effects)
            depth, nodes = _descend(rng, odds, effects, shares, children, 0, work, path)
            while depth < items:
                left = 0.0
                for d in range(depth, -1, -1):
                    node = path[d, 0]
                    if d < depth:
                        shares[node, 2 + path[d, 1]] = left
                    left = shares[node, 0] * shares[node, 2] + shares[node, 1] * shares[node, 3]
                if nodes > limit or not left > 1e-290:  # out of room, or of floating-point range
                    return m
                depth, nodes = _descend(rng, odds, effects, shares, children, nodes, work, path)
            for d in range(items):
                baskets[m, order[d]] = path[d, 1]
    return -1
