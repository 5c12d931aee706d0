"""Update each person's interactions and item constants one at a time, for the price of a few passes over a table.

Write each 1 / constant as the integral of exp(-u * constant), and draw the u. A person's likelihood is then
``exp(counts @ parameters - sum of F)``, where the one table F adds up their menus' basket weights times u. Changing
a parameter by d multiplies the baskets that it belongs to by exp(d), so its update needs only their total. Going
from the last item to the first, an item that is done with is summed out, which halves the table.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.core.lanes import aligned, matrix_product
from choicezoo.models.menu.baskets import (
    constants,
    fill_interactions,
    fill_products,
    fold,
    half_tables,
    headroom,
    mix_menus,
    total_of,
)
from choicezoo.samplers.moves.noise import fill_normal, fill_uniform


class ItemConstants(NamedTuple):
    """People's `deviations` from the mean tastes, their prior `precision`, and how often each has `taken` each item.

    `column` is each item's own constant among the tastes, or -1 if it has none.
    """

    deviations: np.ndarray
    precision: np.ndarray
    taken: np.ndarray
    column: np.ndarray


@kernel
def _walk(rng: np.random.Generator, offset: float, sd: float, count: float, total: float) -> float:
    """Return a random walk step, or 0, for a parameter that lies `offset` from the mean of its normal prior."""
    change = 2 * rng.standard_normal() / np.sqrt(count + sd**-2)
    log_ratio = count * change - total * np.expm1(change) - change * (offset + change / 2) / sd**2
    return change if -rng.standard_exponential() < log_ratio else 0.0


@kernel
def _move_constant(
    rng: np.random.Generator,
    deviations: np.ndarray,
    precision: np.ndarray,
    column: int,
    count: float,
    total: float,
) -> float:
    """Change one taste given the others, and return the change. For an item never taken, the proposal is its prior."""
    offset = 0.0
    sd = precision[column, column] ** -0.5
    for other in range(len(deviations)):
        offset += precision[column, other] * deviations[other] * sd**2
    if count:
        change = _walk(rng, offset, sd, count, total)
        change += _walk(rng, offset + change, sd, count, total * np.exp(change))
    else:
        change = sd * rng.standard_normal() - offset
        change = change if total * np.expm1(change) < rng.standard_exponential() else 0.0
    deviations[column] += change
    return change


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
    tastes: ItemConstants,
) -> int:
    """Propose a class and a value for each pair from its prior, and return how many were accepted.

    A pair that the person has chosen together also gets a small step within its class. Someone whose parameters
    are too large for the tables is left to the cycle's other moves.
    """
    items = utility.shape[1]
    pairs = theta.shape[1]
    accepted = 0
    split = (items + 1) // 2
    table = aligned(1, 1 << items)[0]
    work = aligned(1, 1 << (items - 1))[0]
    factors = np.empty(items)
    uniforms = np.empty(2 * pairs)
    normals = np.empty(pairs)
    for i in range(len(theta)):
        here = utility[starts[i] : starts[i + 1]]
        if not headroom(here, theta[i]) > 0:
            continue
        fill_interactions(theta[i], items, table)
        low, high = half_tables(here, split)
        over_high = matrix_product(high, table.reshape(-1, 1 << split))
        u = rng.standard_exponential(len(here)) / constants(low, over_high)
        mixed = mix_menus(table, low, high, u)
        fill_uniform(rng, uniforms)
        fill_normal(rng, normals)
        for k in range(items - 1, -1, -1):
            lower = mixed[: 1 << k]
            upper = mixed[1 << k : 2 << k]
            for position in range(len(upper)):
                work[position] = upper[position]
            for other in range(k - 1, -1, -1):
                pair = k * (k - 1) // 2 + other
                if not weights[pair, 0] + weights[pair, 1] + weights[pair, 2]:  # held at zero
                    factors[other] = 1.0
                    fold(work, other, 1.0)
                    continue
                total = total_of(work[1 << other : 2 << other])
                kind = np.int64(uniforms[pair] >= weights[pair, 0]) + np.int64(
                    uniforms[pair] >= 1 - weights[pair, 2]
                )
                change = means[kind] + sds[kind] * normals[pair] - theta[i, pair]
                factor = np.exp(change)
                log_ratio = counts[i, pair] * change - total * (factor - 1)
                if uniforms[pairs + pair] < 1 + log_ratio or uniforms[pairs + pair] < np.exp(log_ratio):
                    theta[i, pair] = theta[i, pair] + change
                    classes[i, pair] = kind
                    accepted += 1
                else:
                    factor = 1.0
                    kind = classes[i, pair]
                if counts[i, pair]:
                    change = _walk(
                        rng, theta[i, pair] - means[kind], sds[kind], counts[i, pair], total * factor
                    )
                    theta[i, pair] = theta[i, pair] + change
                    factor = factor * np.exp(change)
                factors[other] = factor
                fold(work, other, factor)
            change = 0.0
            if tastes.column[k] >= 0:
                change = _move_constant(
                    rng, tastes.deviations[i], tastes.precision, tastes.column[k], tastes.taken[i, k], work[0]
                )
                for m in range(len(here)):
                    here[m, k] += change
            fill_products(factors[:k], work)
            factor = np.exp(change)
            for position in range(len(lower)):
                lower[position] += factor * work[position] * upper[position]
    return accepted
