"""Item and pair probabilities from the likely baskets alone, which is all that steering a trajectory needs.

Each person's few likeliest items form a *block*, whose subsets are all summed. Every subset of the other items is a
*row*, made by adding one item to its *parent* row. A row is left out if a bound shows that it is unlikely. The
result is a function of the parameters alone, so a Metropolis test with the full sums keeps the chain exact.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import exponentials, kernel
from choicezoo.models.core.lanes import LANES, aligned, load, repeated, store, total
from choicezoo.models.menu.components import Component

BLOCK = LANES.bit_length() - 1
# By (item, subset): whether a subset of the block holds the item, and whether it lacks it.
HOLDS = (np.arange(LANES) >> np.arange(BLOCK)[:, None] & 1).astype(float)
LACKS = 1 - HOLDS
# No row that is left out has more than this probability.
UNLIKELY = 1e-3


class Rows(NamedTuple):
    """Work space for one person's rows. The first row is empty.

    A row's last `item` interacts with its parent's items by the factor `link`. The whole row interacts with each
    subset of the block by the factor in `table`, which is at most `lift`. `bound` is its greatest odds in any menu.
    """

    parent: np.ndarray
    item: np.ndarray
    link: np.ndarray
    lift: np.ndarray
    bound: np.ndarray
    table: np.ndarray


@kernel
def _products(factors: np.ndarray, row: int) -> np.ndarray:
    """Return the product of a row of `factors` over each subset of the block."""
    found = repeated(1.0)
    for k in range(BLOCK):
        found = found * (factors[row, k] * load(HOLDS, k, 0) + load(LACKS, k, 0))
    return found


@kernel
def _list_rows(factors: np.ndarray, most_odds: np.ndarray, rows: Rows) -> int:
    """List the rows that are likely in some menu, or whose descendants may be, and return how many there are."""
    parent, item, link, lift, bound, table = rows
    items = len(most_odds)
    promise = np.ones(items + 1)  # the most that adding later items can multiply a row's odds by
    for k in range(items - 1, BLOCK - 1, -1):
        gain = most_odds[k]
        for other in range(k):
            gain *= max(factors[k, other], 1.0)
        promise[k] = promise[k + 1] * max(gain, 1.0)
    count = 1
    for k in range(BLOCK, items):
        own = _products(factors, k)
        own_lift = 1.0
        for other in range(BLOCK):
            own_lift *= max(factors[k, other], 1.0)
        for row in range(count):
            joined = 1.0
            ancestor = row
            while ancestor:
                joined *= factors[k, item[ancestor]]
                ancestor = parent[ancestor]
            most = bound[row] * most_odds[k] * joined * own_lift
            if most * promise[k + 1] > UNLIKELY:
                parent[count] = row
                item[count] = k
                link[count] = joined
                lift[count] = lift[row] * own_lift
                bound[count] = most
                store(table, count, 0, load(table, row, 0) * own)
                count += 1
    return count


@kernel
def _sum_menus(
    odds: np.ndarray, factors: np.ndarray, rows: Rows, count: int, means: np.ndarray, mixed: np.ndarray
) -> None:
    """Set each menu's item probabilities, and add up the menus' probabilities by (row, subset) in `mixed`."""
    parent, item, link, _, _, table = rows
    within = repeated(1.0)  # the interactions in the block
    for k in range(1, BLOCK):
        within = within * (_products(factors, k) * load(HOLDS, k, 0) + load(LACKS, k, 0))
    weight = np.empty((count, len(odds)))
    mass = np.empty((count, len(odds)))
    blocks = aligned(len(odds), LANES)
    weight[0] = 1.0
    for row in range(1, count):
        for m in range(len(odds)):
            weight[row, m] = weight[parent[row], m] * odds[m, item[row]] * link[row]
    for m in range(len(odds)):
        block = within * _products(odds, m)
        by_subset = repeated(0.0)
        for row in range(count):
            baskets = weight[row, m] * load(table, row, 0)
            by_subset = by_subset + baskets
            mass[row, m] = total(baskets * block)
        by_subset = by_subset * block
        share = 1 / total(by_subset)
        store(blocks, m, 0, share * block)
        for k in range(odds.shape[1]):
            means[m, k] = share * total(by_subset * load(HOLDS, k, 0)) if k < BLOCK else 0.0
        for row in range(count - 1, 0, -1):
            means[m, item[row]] += share * mass[row, m]
            mass[parent[row], m] += mass[row, m]
    for row in range(count):
        over_menus = repeated(0.0)
        for m in range(len(odds)):
            over_menus = over_menus + weight[row, m] * load(blocks, m, 0)
        store(mixed, row, 0, over_menus * load(table, row, 0))


@kernel
def _sum_pairs(mixed: np.ndarray, rows: Rows, count: int, holding: np.ndarray, together: np.ndarray) -> None:
    """Set the lower triangle of `together` to the total of `mixed` over the baskets that hold each pair."""
    for k in range(BLOCK, len(together)):
        store(holding, k, 0, repeated(0.0))  # by (item, subset)
        for other in range(BLOCK, k):
            together[k, other] = 0.0
    for row in range(count - 1, 0, -1):
        k = rows.item[row]
        ancestor = rows.parent[row]
        baskets = load(mixed, row, 0)  # with those of its descendants
        store(holding, k, 0, load(holding, k, 0) + baskets)
        store(mixed, ancestor, 0, load(mixed, ancestor, 0) + baskets)
        mass = total(baskets)
        while ancestor:
            together[k, rows.item[ancestor]] += mass
            ancestor = rows.parent[ancestor]
    for k in range(len(together)):
        baskets = load(mixed, 0, 0) * load(HOLDS, k, 0) if k < BLOCK else load(holding, k, 0)
        for other in range(min(k, BLOCK)):
            together[k, other] = total(baskets * load(HOLDS, other, 0))


@kernel
def _order_items(
    odds: np.ndarray, factors: np.ndarray, pair: np.ndarray, items: np.ndarray, order: np.ndarray
) -> None:
    """Put first the items whose odds can be greatest, with their complements' help."""
    size = np.zeros(len(items))
    for k in range(len(items)):
        most = 0.0
        for m in range(len(odds)):
            most = max(most, odds[m, items[k]])
        for other in range(len(items)):
            most *= max(factors[pair[k, other]], 1.0) if other != k else 1.0
        place = k
        while place and size[place - 1] < most:
            size[place] = size[place - 1]
            order[place] = order[place - 1]
            place -= 1
        size[place] = most
        order[place] = k


@kernel
def _sum_component(
    odds: np.ndarray,
    factors: np.ndarray,
    starts: np.ndarray,
    component: Component,
    means: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """Fill in one component's columns of `means` and `pairs`. Items that nobody can take pad a small one."""
    items = component.items
    width = max(len(items), BLOCK)
    pair = np.zeros((len(items), len(items)), dtype=np.int64)
    for k in range(len(items)):
        for other in range(k):
            pair[k, other] = pair[other, k] = component.pairs[k * (k - 1) // 2 + other]
    most = 1 << (width - BLOCK)
    links = np.zeros((2, most), dtype=np.int64)
    rows = Rows(links[0], links[1], np.ones(most), np.ones(most), np.ones(most), aligned(most, LANES))
    rows.table[0] = 1.0
    mixed = aligned(most, LANES)
    holding = aligned(width, LANES)
    order = np.empty(len(items), dtype=np.int64)
    longest = np.diff(starts).max()
    own_odds = np.zeros((longest, width))
    own_means = np.empty((longest, width))
    own_factors = np.ones((width, width))
    together = np.empty((width, width))
    most_odds = np.zeros(width)
    for i in range(len(starts) - 1):
        here = odds[starts[i] : starts[i + 1]]
        theirs = factors[min(i, len(factors) - 1)]
        _order_items(here, theirs, pair, items, order)
        for k in range(len(items)):
            most_odds[k] = 0.0
            for m in range(len(here)):
                own_odds[m, k] = here[m, items[order[k]]]
                most_odds[k] = max(most_odds[k], own_odds[m, k])
            for other in range(k):
                own_factors[k, other] = theirs[pair[order[k], order[other]]]
        count = _list_rows(own_factors, most_odds, rows)
        _sum_menus(own_odds[: len(here)], own_factors, rows, count, own_means, mixed)
        _sum_pairs(mixed, rows, count, holding, together)
        for k in range(len(items)):
            for m in range(len(here)):
                means[starts[i] + m, items[order[k]]] = own_means[m, k]
            for other in range(k):
                pairs[i, pair[order[k], order[other]]] = together[k, other]


def sum_likely_baskets(
    utility: np.ndarray, theta: np.ndarray, starts: np.ndarray, components: list[Component]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each menu's item probabilities, and each person's expected counts of the pairs within components."""
    odds = exponentials(utility)
    factors = exponentials(theta)
    means = np.empty(utility.shape)
    pairs = np.zeros((len(starts) - 1, theta.shape[1]))
    for component in components:
        _sum_component(odds, factors, starts, component, means, pairs)
    return means, pairs
