"""Consumers' purchase histories: simulate them, and reduce them to a few counts."""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.nested_shares import nests_of
from choicezoo.models.sales.shares import choice_probabilities

ANY_PRODUCT = "(any product)"
HISTORY_DIMS = {"transitions": ("previous", "next"), "buyers": ("bought", "purchases")}


def history_coords(markets: Markets) -> dict[str, object]:
    """Label the dimensions of `count_histories`."""
    products = markets.products
    purchases = np.arange(len(markets) + 1)
    return {
        "previous": products,
        "next": products,
        "bought": [*products, ANY_PRODUCT],
        "purchases": purchases,
    }


def count_histories(choices: np.ndarray, products: int) -> dict[str, np.ndarray]:
    """Count what (market, consumer) choices say about loyalty. A choice beyond the `products` is no purchase.

    `transitions` counts each pair of successive purchases by one consumer. `buyers` counts the consumers who
    bought a product, or any product, each number of times.
    """
    return dict(zip(HISTORY_DIMS, _count(np.ascontiguousarray(choices, dtype=np.int64), products)))


@kernel
def _count(choices: np.ndarray, products: int) -> tuple[np.ndarray, np.ndarray]:
    markets, consumers = choices.shape
    transitions = np.zeros((products, products), dtype=np.int32)
    buyers = np.zeros((products + 1, markets + 1), dtype=np.int32)
    for i in range(consumers):
        previous = -1
        times = np.zeros(products + 1, dtype=np.int64)
        for t in range(markets):
            choice = choices[t, i]
            if choice < products:
                times[choice] += 1
                times[products] += 1
                if previous >= 0:
                    transitions[previous, choice] += 1
                previous = choice
        for j in range(products + 1):
            buyers[j, times[j]] += 1
    return transitions, buyers


def simulate_choices(
    rng: np.random.Generator, markets: Markets, delta: np.ndarray, x: np.ndarray, panel: Nodes
) -> np.ndarray:
    """Draw the option that each consumer, a node of the `panel`, takes in each market."""
    uniforms = rng.random((len(markets), panel.size))
    return markets.slot_option[_choose(delta, x, panel, markets.starts, uniforms)]


@kernel
def _choose(
    delta: np.ndarray, x: np.ndarray, panel: Nodes, starts: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    slots = np.empty(uniforms.shape, dtype=np.int64)
    for t in range(len(uniforms)):
        first = starts[t]
        last = starts[t + 1]
        p = np.empty((last - first + 1, uniforms.shape[1]))
        nests = nests_of(panel.links, slice(first + t, last + t + 1), p.shape[1])
        choice_probabilities(delta[first:last], x[first:last], panel.points[0], p, nests)
        for i in range(uniforms.shape[1]):
            slot = first + t
            total = 0.0
            for j in range(last - first):
                total += p[j, i]
                slot += total <= uniforms[t, i]
            slots[t, i] = slot
    return slots
