"""Sum over baskets one *component* at a time: a set of items that interact with no item outside it.

Components are chosen independently, so a menu's normalising constant is the product of theirs. The cost then depends
on the size of the largest, and hardly on the number of items. See `baskets` for the layout.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from choicezoo.models.menu.baskets import pair_items, pair_positions, sum_baskets


class Component(NamedTuple):
    """The positions of some `items`, and of the `pairs` among them in the order of `baskets`."""

    items: np.ndarray
    pairs: np.ndarray


def components_of(linked: np.ndarray, items: int) -> list[Component]:
    """Split the items, given which pairs are `linked`."""
    return _components(linked.tobytes(), items)


@functools.lru_cache(16)
def _components(linked: bytes, items: int) -> list[Component]:
    graph = np.zeros((items, items), dtype=bool)
    graph[*pair_items(items)] = np.frombuffer(linked, dtype=bool)
    count, labels = csgraph.connected_components(graph, directed=False)
    members = [np.flatnonzero(labels == label) for label in range(count)]
    positions = pair_positions(items)
    return [Component(own, positions[*own[pair_items(len(own))]]) for own in members]


def largest_component(linked: np.ndarray, items: int) -> int:
    """Count the items of the largest component."""
    return max(len(component.items) for component in components_of(linked, items))


def sum_by_component(
    utility: np.ndarray, theta: np.ndarray, starts: np.ndarray, with_items: bool, pair_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do what `sum_baskets` does, but leave the pairs that span two components at zero."""
    components = components_of(theta.any(axis=0), utility.shape[1])
    if len(components) == 1:
        return sum_baskets(np.ascontiguousarray(utility), theta, starts, with_items, pair_weights)
    log_constants = np.zeros(len(utility))
    means = np.zeros(utility.shape if with_items else (len(utility), 0))
    pairs = np.zeros((len(starts) - 1, theta.shape[1] if len(pair_weights) else 0))
    for own in components:
        parts = utility.take(own.items, axis=1), theta.take(own.pairs, axis=1)
        own_constants, own_means, own_pairs = sum_baskets(*parts, starts, with_items, pair_weights)
        log_constants += own_constants
        if with_items:
            means[:, own.items] = own_means
        if len(pair_weights):
            pairs[:, own.pairs] = own_pairs
    return log_constants, means, pairs


def spanning_pairs(theta: np.ndarray, items: int) -> np.ndarray:
    """Mark the pairs whose items are in two components, and so are independent."""
    spanning = np.ones(theta.shape[1], dtype=bool)
    for component in components_of(theta.any(axis=0), items):
        spanning[component.pairs] = False
    return spanning
