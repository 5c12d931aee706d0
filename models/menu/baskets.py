"""The menu choice model, stated once, and its exact sums over all baskets.

A basket y in {0, 1}^K has a probability proportional to

    exp(sum_k utility[k] y[k] + sum_{l < k} theta[pair(k, l)] y[k] y[l]),    pair(k, l) = k (k - 1) / 2 + l.

An item that is not offered has a utility of minus infinity. The menus ``starts[g]:starts[g + 1]`` share the row
``theta[g]``, or the only row. Bit k of a position in a *table* says whether the basket holds item k.

The table of exp(interactions) is the same for all of a person's menus. With the items split in two halves it is a
matrix M, a menu's normalising constant is b' M a for tables a and b of its utilities, and all menus are one product.
"""

import functools

import numpy as np

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.kernel import exponentials, kernel
from choicezoo.models.core.lanes import aligned, matrix_product, row_products

MOST_SUMMED_ITEMS = 22
# No product in the tables can overflow while all the positive parameters add up to less than this.
LARGEST_EXPONENT = 600.0
ROW_BITS = 6


@functools.cache
def pair_items(items: int) -> np.ndarray:
    """Return the later and the earlier item of each pair, as two rows."""
    found = np.array(np.tril_indices(items, -1))
    found.flags.writeable = False
    return found


def pair_products(baskets: np.ndarray) -> np.ndarray:
    """Mark the pairs that each basket holds."""
    later, earlier = pair_items(baskets.shape[-1])
    return baskets[..., later] * baskets[..., earlier]


def pair_positions(items: int) -> np.ndarray:
    """Return the symmetric matrix of pair(k, l), with zeros on its diagonal."""
    positions = np.zeros((items, items), dtype=int)
    positions[np.tril_indices(items, -1)] = np.arange(items * (items - 1) // 2)
    return positions + positions.T


def pair_matrices(theta: Tensor, items: int) -> Tensor:
    """Unpack NumPy or PyTensor values by pair into symmetric matrices with a zero diagonal."""
    return theta[..., pair_positions(items)] * (1 - np.eye(items))


@kernel
def basket_utilities(
    baskets: np.ndarray, utility: np.ndarray, theta: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Return the exponent above for each menu's basket."""
    total = np.zeros(len(baskets))
    for group in range(len(starts) - 1):
        row = min(group, len(theta) - 1)
        for m in range(starts[group], starts[group + 1]):
            for k in range(baskets.shape[1]):
                if baskets[m, k]:
                    total[m] += utility[m, k]
                    for other in range(k):
                        total[m] += theta[row, k * (k - 1) // 2 + other] * baskets[m, other]
    return total


@kernel
def fill_products(factors: np.ndarray, table: np.ndarray) -> None:
    """Fill the start of `table` with the product of each subset of `factors`, by doubling."""
    table[0] = 1.0
    for k in range(len(factors)):
        half = np.uint64(1 << k)
        factor = factors[k]
        if half < 16:
            for i in range(half):
                table[half + i] = table[i] * factor
        else:
            lower = table[:half]
            upper = table[half:]
            for i in range(len(lower)):
                upper[i] = lower[i] * factor


@kernel
def fill_interactions(theta: np.ndarray, items: int, table: np.ndarray) -> None:
    """Fill `table` with exp(sum of interactions) for every basket."""
    factors = exponentials(theta)
    table[0] = 1.0
    split = min(items, ROW_BITS)
    for k in range(split):
        lower = table[: 1 << k]
        upper = table[1 << k :]
        fill_products(factors[k * (k - 1) // 2 : k * (k + 1) // 2], upper)
        for i in range(len(lower)):
            upper[i] *= lower[i]
    along = np.empty(1 << split)
    down = np.empty(1 << (items - split))
    # An item's factors split into a row and a column, so each entry is written once.
    for k in range(split, items):
        own = factors[k * (k - 1) // 2 : k * (k + 1) // 2]
        fill_products(own[:split], along)
        fill_products(own[split:], down)
        lower = table[: 1 << k]
        upper = table[1 << k :]
        for row in range(np.uint64(1 << (k - split))):
            first = row << np.uint64(ROW_BITS)
            factor = down[row]
            for i in range(np.uint64(1 << ROW_BITS)):
                upper[first + i] = lower[first + i] * (along[i] * factor)


@kernel
def half_tables(utility: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray]:
    """Return exp(sum of utilities) as (menu, subset), for the items before `split` and for the rest."""
    odds = exponentials(utility)
    return _half_table(odds, 0, split), _half_table(odds, split, utility.shape[1])


@kernel
def _half_table(odds: np.ndarray, first: int, last: int) -> np.ndarray:
    table = aligned(len(odds), 1 << (last - first))
    for m in range(len(odds)):
        table[m, 0] = 1.0
        for k in range(last - first):
            half = np.uint64(1 << k)
            factor = odds[m, first + k]
            if k < 3:
                for i in range(half):
                    table[m, half + i] = table[m, i] * factor
                continue
            for start in range(np.uint64(0), half, np.uint64(8)):
                for i in range(np.uint64(8)):  # a fixed length becomes one vector instruction
                    table[m, half + start + i] = table[m, start + i] * factor
    return table


@kernel
def headroom(utility: np.ndarray, theta: np.ndarray) -> float:
    """Return how much the positive parameters of some menus can grow before a table might overflow."""
    interactions = 0.0
    most = 0.0
    for value in theta:
        interactions += max(value, 0.0)
    for m in range(len(utility)):
        total = 0.0
        for k in range(utility.shape[1]):
            total += max(utility[m, k], 0.0)
        most = max(most, total)
    return LARGEST_EXPONENT - interactions - most


@kernel
def total_of(values: np.ndarray) -> float:
    """Add up a vector, with vector instructions."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def fold(table: np.ndarray, bit: int, factor: float) -> float:
    """Sum the highest remaining `bit` out of a table, weighing its baskets by `factor`. Return their old total."""
    lower = table[: 1 << bit]
    upper = table[1 << bit :]
    total = 0.0
    for i in range(len(lower)):
        total += upper[i]
        lower[i] += factor * upper[i]
    return total


@kernel
def _item_totals(own: np.ndarray, rest: np.ndarray, means: np.ndarray, first: int, last: int) -> None:
    """Turn one half's table, and the other half's sums for it, into its items' unnormalised probabilities."""
    for m in range(len(own)):
        for i in range(own.shape[1]):
            rest[m, i] *= own[m, i]
        for k in range(last - first - 1, -1, -1):
            half = np.uint64(1 << k)
            total = 0.0
            for i in range(half):
                total += rest[m, half + i]
                rest[m, i] += rest[m, half + i]
            means[m, first + k] = total


@kernel
def pair_totals(table: np.ndarray, items: int, totals: np.ndarray) -> None:
    """Add up the baskets that hold each pair. This destroys the table."""
    for k in range(items - 1, 0, -1):
        fold(table, k, 1.0)
        for other in range(k - 1, -1, -1):
            totals[k * (k - 1) // 2 + other] += fold(table[1 << k :], other, 1.0)


@kernel
def constants(low: np.ndarray, over_high: np.ndarray) -> np.ndarray:
    """Return each menu's normalising constant, from its low table and its sums over the high items."""
    found = np.empty(len(low))
    for m in range(len(low)):
        total = 0.0
        for i in range(low.shape[1]):
            total += low[m, i] * over_high[m, i]
        found[m] = total
    return found


@kernel
def mix_menus(table: np.ndarray, low: np.ndarray, high: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sum over menus of each basket's unnormalised probability. This scales `high`."""
    for m in range(len(high)):
        for i in range(high.shape[1]):
            high[m, i] *= weights[m]
    mixed = matrix_product(high.T, low).reshape(-1)
    for i in range(len(mixed)):
        mixed[i] *= table[i]
    return mixed


@kernel
def _in_logs(
    utility: np.ndarray, theta: np.ndarray, weight: float, means: np.ndarray, pairs: np.ndarray
) -> float:
    """Do one menu's sums the slow way, which cannot overflow."""
    items = len(utility)
    table = np.zeros(1 << len(utility))
    for k in range(items):
        for i in range(1 << k):
            value = table[i] + utility[k]
            for other in range(k):
                value += theta[k * (k - 1) // 2 + other] * (i >> other & 1)
            table[(1 << k) + i] = value
    top = table.max()
    total = 0.0
    for i in range(len(table)):
        table[i] = np.exp(table[i] - top)
        total += table[i]
    if len(pairs):
        pair_totals(table * (weight / total), items, pairs)
    for k in range(len(means) - 1, -1, -1):
        means[k] = fold(table, k, 1.0) / total
    return top + np.log(total)


@kernel
def sum_baskets(
    utility: np.ndarray, theta: np.ndarray, starts: np.ndarray, with_items: bool, pair_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each menu's log normalising constant and item probabilities, and each group's pair probabilities.

    The last are added up over its menus with `pair_weights`. They are skipped if there are no weights, and the
    items' unless `with_items`. A group whose first utility is NaN is skipped altogether.
    """
    menus, items = utility.shape
    groups = len(starts) - 1
    log_constants = np.full(menus, np.nan)
    means = np.zeros((menus, items if with_items else 0))
    pairs = np.zeros((groups, theta.shape[1] if len(pair_weights) else 0))
    table = aligned(1, 1 << items)[0]
    split = (items + 1) // 2
    filled = -1
    matrix = table.reshape(-1, 1 << split)
    for group in range(groups):
        first = starts[group]
        last = starts[group + 1]
        row = min(group, len(theta) - 1)
        here = utility[first:last]
        if np.isnan(here[0, 0]):
            continue
        if not headroom(here, theta[row]) > 0:
            for m in range(first, last):
                weight = pair_weights[m] if len(pair_weights) else 0.0
                log_constants[m] = _in_logs(utility[m], theta[row], weight, means[m], pairs[group])
            continue
        if row != filled:
            fill_interactions(theta[row], items, table)
            filled = row
        low, high = half_tables(here, split)
        over_high = matrix_product(high, matrix)
        found = constants(low, over_high)
        if with_items:
            _item_totals(low, over_high, means[first:last], 0, split)
            _item_totals(high, row_products(low, matrix), means[first:last], split, items)
        for m in range(last - first):
            log_constants[first + m] = np.log(found[m])
            for k in range(means.shape[1]):
                means[first + m, k] /= found[m]
        if len(pair_weights):
            pair_totals(mix_menus(table, low, high, pair_weights[first:last] / found), items, pairs[group])
    return log_constants, means, pairs
