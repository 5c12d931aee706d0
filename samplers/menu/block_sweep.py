"""Move the parameters of the few items that a person takes, many times for the price of one normalising constant.

The data tie an item's constant to its interactions, so a change of class has to move them together, and most such
jumps fail. Summing the other items out leaves each menu a small table over the subsets of a block of items. While
only the block's own parameters change, that table gives the exact likelihood.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.core.lanes import aligned, matrix_product
from choicezoo.models.menu.baskets import fill_interactions, half_tables, headroom
from choicezoo.samplers.menu.pair_sweep import ItemConstants

BLOCK = 6
ROUNDS = 3
PAIRS_PER_VISIT = 4
# The parts of a change in an interaction that the two items' constants can make up for.
OFFSETS = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 0.0], [0.0, 1.0], [0.5, 0.5], [1.0, 1.0], [0.0, 0.0]])


class Block(NamedTuple):
    """One person's (menu, subset) `table`, the factors by which moves have `scaled` its subsets, and work space.

    `log_constant` holds the sum of the logs of the scaled table's row totals.
    """

    table: np.ndarray
    scaled: np.ndarray
    offered: np.ndarray
    log_constant: np.ndarray


@kernel
def _pair(k: int, other: int) -> int:
    return max(k, other) * (max(k, other) - 1) // 2 + min(k, other)


@kernel
def _summed_out(
    utility: np.ndarray, theta: np.ndarray, order: np.ndarray, size: int, work: np.ndarray
) -> Block:
    """Return each menu's probabilities for the subsets of the first `size` items in `order`."""
    items = len(order)
    reordered = np.empty(len(theta))
    columns = np.empty(utility.shape)
    for k in range(items):
        for m in range(len(utility)):
            columns[m, k] = utility[m, order[k]]
        for other in range(k):
            reordered[_pair(k, other)] = theta[_pair(order[k], order[other])]
    fill_interactions(reordered, items, work)
    table, high = half_tables(columns, size)
    rest = matrix_product(high, work.reshape(-1, 1 << size))
    for m in range(len(table)):
        total = 0.0
        for subset in range(table.shape[1]):
            table[m, subset] *= rest[m, subset]
            total += table[m, subset]
        for subset in range(table.shape[1]):
            table[m, subset] /= total
    return Block(table, np.ones(1 << size), np.empty(1 << size), np.zeros(1))


@kernel
def _offer(
    rng: np.random.Generator,
    block: Block,
    log_ratio: float,
    masks: tuple[int, int, int],
    changes: tuple[float, float, float],
) -> bool:
    """Add each change to the subsets that hold its mask, if a Metropolis test agrees. `log_ratio` is all the rest."""
    first = np.exp(changes[0])
    second = np.exp(changes[1])
    third = np.exp(changes[2])
    table = block.table
    scaled = block.scaled
    offered = block.offered
    for subset in range(len(scaled)):
        value = scaled[subset] * (first if subset & masks[0] == masks[0] else 1.0)
        value *= second if subset & masks[1] == masks[1] else 1.0
        offered[subset] = value * (third if subset & masks[2] == masks[2] else 1.0)
    log_constant = 0.0
    product = 1.0
    for m in range(len(table)):
        total = 0.0
        for subset in range(len(offered)):
            total += table[m, subset] * offered[subset]
        product *= total
        if not 1e-100 < product < 1e100:
            log_constant = log_constant + np.log(product)
            product = 1.0
    log_constant += np.log(product)
    if not -rng.standard_exponential() < log_ratio + block.log_constant[0] - log_constant < np.inf:
        return False
    for subset in range(len(scaled)):
        scaled[subset] = offered[subset]
    block.log_constant[0] = log_constant
    return True


@kernel
def _constants_gain(tastes: ItemConstants, i: int, k: int, other: int, first: float, second: float) -> float:
    """Return the change in log density, constants apart, from adding to two items' constants."""
    a = max(tastes.column[k], 0)
    b = max(tastes.column[other], 0)
    precision = tastes.precision
    gain = first * tastes.taken[i, k] + second * tastes.taken[i, other]
    if first == 0 and second == 0:
        return gain
    for column in range(len(precision)):
        gain -= (first * precision[a, column] + second * precision[b, column]) * tastes.deviations[i, column]
    return (
        gain
        - (first**2 * precision[a, a] + second**2 * precision[b, b]) / 2
        - first * second * precision[a, b]
    )


@kernel
def _other_class(rng: np.random.Generator, weights: np.ndarray, pair: int, kind: int) -> int:
    """Pick a class that the pair can have, by a symmetric rule that usually leaves `kind`."""
    place = rng.random()
    new = kind if place < 0.15 else (kind + 1 + (place < 0.575)) % 3
    return new if weights[pair, new] > 0 else 3 - kind - new


@kernel
def _visits(counts: np.ndarray) -> np.ndarray:
    """Give each person a block for every few pairs that they chose together. Big baskets have many explanations."""
    visits = np.empty(len(counts), dtype=np.int64)
    for i in range(len(counts)):
        visits[i] = -(-np.count_nonzero(counts[i]) // PAIRS_PER_VISIT)
    return visits


@kernel
def sweep_blocks(
    rng: np.random.Generator,
    utility: np.ndarray,
    theta: np.ndarray,
    classes: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    sds: np.ndarray,
    tastes: ItemConstants,
) -> float:
    """Update each person's blocks, and return the fraction of jumps accepted. The arguments are `sweep_pairs`'."""
    items = utility.shape[1]
    tried = 0
    accepted = 0
    work = aligned(1, 1 << items)[0]
    together = np.empty((BLOCK * BLOCK, 2), dtype=np.int64)
    for person in np.repeat(np.arange(len(theta)), _visits(counts)):
        i = int(person)
        here = utility[starts[i] : starts[i + 1]]
        priority = np.empty(items)
        size = 1
        for k in range(items):
            priority[k] = rng.random() - (tastes.taken[i, k] > 0)
            size = size + (tastes.taken[i, k] > 0)
        if not headroom(here, theta[i]) > 0:
            continue
        order = np.argsort(priority)
        size = min(max(size, BLOCK - 1), BLOCK, items)
        listed = 0
        block = _summed_out(here, theta[i], order, size, work)
        added = np.zeros(size)
        for repeat in range(ROUNDS):
            for a in range(size):
                k = order[a]
                if tastes.column[k] >= 0:
                    step = (1 if tastes.taken[i, k] else 0.1) + tastes.precision[
                        tastes.column[k], tastes.column[k]
                    ]
                    step = 2 * rng.standard_normal() / np.sqrt(step)
                    if _offer(
                        rng,
                        block,
                        _constants_gain(tastes, i, k, k, step, 0.0),
                        (1 << a, 0, 0),
                        (step, 0.0, 0.0),
                    ):
                        tastes.deviations[i, tastes.column[k]] += step
                        added[a] += step
                for b in range(a):
                    other = order[b]
                    mask = (1 << a) + (1 << b)
                    pair = _pair(k, other)
                    if not weights[pair, 0] + weights[pair, 1] + weights[pair, 2]:  # held at zero
                        continue
                    if counts[i, pair] and not repeat:
                        together[listed, 0] = pair
                        together[listed, 1] = mask
                        listed = listed + 1
                    for _ in range(3 if counts[i, pair] else np.int64(not repeat)):
                        kind = classes[i, pair]
                        way = np.int64(rng.random() * len(OFFSETS))
                        new = _other_class(rng, weights, pair, kind)
                        change = means[new] + sds[new] * rng.standard_normal() - theta[i, pair]
                        first = -change * OFFSETS[way, 0] * (tastes.column[k] >= 0)
                        second = -change * OFFSETS[way, 1] * (tastes.column[other] >= 0)
                        gain = _constants_gain(tastes, i, k, other, first, second) + counts[i, pair] * change
                        gain = gain + np.log(weights[pair, new] / weights[pair, kind])
                        tried = tried + 1
                        if _offer(rng, block, gain, (1 << a, 1 << b, mask), (first, second, change)):
                            theta[i, pair] = theta[i, pair] + change
                            classes[i, pair] = new
                            accepted = accepted + 1
                            for place, shift in ((a, first), (b, second)):
                                if shift:
                                    tastes.deviations[i, tastes.column[order[place]]] += shift
                                    added[place] += shift
            for _ in range(2 * listed):  # two pairs that were chosen trade their interactions
                one = np.int64(rng.random() * listed)
                two = np.int64(rng.random() * listed)
                p = together[one, 0]
                q = together[two, 0]
                odds = weights[p, classes[i, q]] * weights[q, classes[i, p]]
                if classes[i, p] == classes[i, q] or not odds:
                    continue
                change = theta[i, q] - theta[i, p]
                gain = np.log(odds / (weights[p, classes[i, p]] * weights[q, classes[i, q]]))
                gain += (counts[i, p] - counts[i, q]) * change
                if _offer(rng, block, gain, (together[one, 1], together[two, 1], 0), (change, -change, 0.0)):
                    theta[i, p], theta[i, q] = theta[i, q], theta[i, p]
                    classes[i, p], classes[i, q] = classes[i, q], classes[i, p]
        for m in range(len(here)):
            for a in range(size):
                here[m, order[a]] += added[a]
    return accepted / max(tried, 1)
