"""Change the classes' probabilities, and let as few pairs as possible switch class to follow.

The data say almost nothing about most people's pairs, yet their current classes would pin the probabilities down.
So each pair gets a *candidate* value in every class, drawn from the prior where it is not the present one (Carlin and
Chib, 1995). The probabilities then change for one pair at a time, with that pair's class summed out. The product of
those steps' ratios is the weight of an annealed path, and a Metropolis test of it is exact (Neal, 2005). The
likelihood has the auxiliary variables of `pair_sweep`.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel
from choicezoo.models.core.lanes import aligned, matrix_product
from choicezoo.models.menu.baskets import (
    constants,
    fill_interactions,
    half_tables,
    headroom,
    mix_menus,
    pair_totals,
)
from choicezoo.samplers.moves.noise import fill_uniform


class Candidates(NamedTuple):
    """By (person, class, pair), the `values`, and their `likelihoods` relative to that of the pair's present one.

    `classes` and `counts` are by (person, pair). `exposure` is each menu's auxiliary variable times its constant.
    """

    values: np.ndarray
    likelihoods: np.ndarray
    classes: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray


@kernel
def _weigh(
    mixed: np.ndarray, work: np.ndarray, items: int, theta: np.ndarray, found: Candidates, i: int
) -> None:
    """Work out a person's likelihoods from their table of baskets."""
    totals = np.zeros(len(theta))
    for basket in range(len(mixed)):
        work[basket] = mixed[basket]
    pair_totals(work, items, totals)
    counts = found.counts[i]
    for kind in range(3):
        values = found.values[i, kind]
        likelihoods = found.likelihoods[i, kind]
        for pair in range(len(theta)):
            change = values[pair] - theta[pair]
            likelihoods[pair] = exponential(counts[pair] * change - totals[pair] * (exponential(change) - 1))


@kernel
def _scale_pair(mixed: np.ndarray, pair: int, factor: float) -> None:
    """Multiply the baskets that hold a pair."""
    k = int((1 + np.sqrt(1 + 8 * pair)) / 2)
    other = 1 << (pair - k * (k - 1) // 2)
    for first in range(1 << k, len(mixed), 2 << k):
        holding = mixed[first : first + (1 << k)]
        for basket in range(len(holding)):
            holding[basket] *= factor if basket & other else 1.0


@kernel
def _new_class(rng: np.random.Generator, before: np.ndarray, after: np.ndarray) -> int:
    """Pick a class in proportion to the chance that it has gained, which makes the coupling maximal."""
    gained = np.maximum(after / after.sum() - before / before.sum(), 0.0).cumsum()
    return min((gained <= rng.random() * gained[-1]).sum(), 2)


@kernel
def switch_classes(
    rng: np.random.Generator,
    utility: np.ndarray,
    starts: np.ndarray,
    found: Candidates,
    before: np.ndarray,
    after: np.ndarray,
) -> float:
    """Go from one set of (class, pair) probabilities to another, and return the log weight of the way.

    This updates the classes and likelihoods. A coin decides the order of the pairs, so that the way back is as
    likely. Someone whose values are too large for the tables keeps their classes.
    """
    items = utility.shape[1]
    people, pairs = found.classes.shape
    split = (items + 1) // 2
    table = aligned(1, 1 << items)[0]
    theta = np.empty(pairs)
    largest = np.empty(pairs)
    uniforms = np.empty(pairs)
    backwards = rng.random() < 0.5
    log_weight = 0.0
    for i in range(people):
        here = utility[starts[i] : starts[i + 1]]
        values = found.values[i]
        likelihoods = found.likelihoods[i]
        classes = found.classes[i]
        for pair in range(pairs):
            theta[pair] = values[classes[pair], pair]
            largest[pair] = 0.0
            for kind in range(3):
                likelihoods[kind, pair] = kind == classes[pair]
                largest[pair] = max(largest[pair], values[kind, pair])
        mixed = table[:0]
        if headroom(here, largest) > 0:
            fill_interactions(theta, items, table)
            low, high = half_tables(here, split)
            over_high = matrix_product(high, table.reshape(-1, 1 << split))
            u = found.exposure[starts[i] : starts[i + 1]] / constants(low, over_high)
            mixed = mix_menus(table, low, high, u)
            _weigh(mixed, table, items, theta, found, i)
        fill_uniform(rng, uniforms)
        weight = 1.0
        for turn in range(pairs):
            pair = pairs - 1 - turn if backwards else turn
            old = 0.0
            new = 0.0
            for kind in range(3):
                old += before[kind, pair] * likelihoods[kind, pair]
                new += after[kind, pair] * likelihoods[kind, pair]
            weight *= new / old
            kind = classes[pair]
            if len(mixed) and uniforms[pair] * before[kind, pair] / old > after[kind, pair] / new:
                own = likelihoods[:, pair]
                classes[pair] = kind = _new_class(rng, before[:, pair] * own, after[:, pair] * own)
                _scale_pair(mixed, pair, np.exp(values[kind, pair] - theta[pair]))
                theta[pair] = values[kind, pair]
                _weigh(mixed, table, items, theta, found, i)
        log_weight += np.log(weight)
    return log_weight
