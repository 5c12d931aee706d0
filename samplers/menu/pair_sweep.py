"""Update every interaction of every person, one at a time, for the price of a few passes over their table.

Write each 1 / constant as the integral of exp(-u * constant), and draw the u. A person's likelihood is then
``exp(counts @ theta - sum of F)``, where the one table F adds up their menus' basket weights times u. One
interaction needs only the total of the baskets that hold its pair. Going from the last item to the first, an item
that is done with can be summed out, so each table is half the size of the one before.
"""

import numpy as np

from choicezoo.models.kernel import kernel
from choicezoo.models.menu.baskets import (
    constants,
    fill_interactions,
    fill_products,
    fold,
    half_table,
    headroom,
    mix_menus,
    total_of,
)
from choicezoo.samplers.noise import fill_normal, fill_uniform


@kernel
def sweep_pairs(
    rng: np.random.Generator,
    utility: np.ndarray,
    theta: np.ndarray,
    classes: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    sds: np.ndarray,
) -> int:
    """Propose a class and a value for each pair from its prior, and return how many were accepted.

    A pair that the person has chosen together also gets a small step within its class.
    """
    items, pairs, accepted = utility.shape[1], theta.shape[1], 0
    split, table, work, factors = (
        (items + 1) // 2,
        np.empty(1 << items),
        np.empty(1 << (items - 1)),
        np.empty(items),
    )
    uniforms, normals = np.empty(2 * pairs), np.empty(pairs)
    for i in range(len(theta)):
        here = utility[starts[i] : starts[i + 1]]
        room = headroom(here, theta[i])
        if not room > 0:  # no move here leaves the range of the tables, so none need enter it
            continue
        fill_interactions(theta[i], items, table)
        low, high = half_table(here, 0, split), half_table(here, split, items)
        u = rng.standard_exponential(len(here)) / constants(low, np.dot(high, table.reshape(-1, 1 << split)))
        mixed = mix_menus(table, low, high, u)
        fill_uniform(rng, uniforms)
        fill_normal(rng, normals)
        for k in range(items - 1, 0, -1):
            lower, upper = mixed[: 1 << k], mixed[1 << k : 2 << k]
            for position in range(len(upper)):
                work[position] = upper[position]
            for other in range(k - 1, -1, -1):
                pair, total = k * (k - 1) // 2 + other, total_of(work[1 << other : 2 << other])
                old, count, highest = theta[i, pair], counts[i, pair], room + max(theta[i, pair], 0.0)
                kind = np.int64(uniforms[pair] >= weights[pair, 0]) + np.int64(
                    uniforms[pair] >= 1 - weights[pair, 2]
                )
                new = means[kind] + sds[kind] * normals[pair]
                factor = np.exp(new - old)
                if (
                    uniforms[pairs + pair] < np.exp(count * (new - old) - total * (factor - 1))
                    and new < highest
                ):
                    classes[i, pair] = kind
                    accepted += 1
                else:
                    new, factor, kind = old, 1.0, classes[i, pair]
                if count:
                    change = 2 * rng.standard_normal() / np.sqrt(count + sds[kind] ** -2)
                    log_ratio = (
                        count * change
                        - total * factor * np.expm1(change)
                        - change * (new - means[kind] + change / 2) / sds[kind] ** 2
                    )
                    if -rng.standard_exponential() < log_ratio and new + change < highest:
                        new, factor = new + change, factor * np.exp(change)
                theta[i, pair], factors[other], room = new, factor, highest - max(new, 0.0)
                fold(work, other, factor)
            fill_products(factors[:k], work)
            for position in range(len(lower)):
                lower[position] += work[position] * upper[position]
    return accepted
