"""The prior of fixed effects, which is flat in what an effect does to its level's share.

Wider tastes, or tighter nests, change how much utility it takes to move a share. A prior that is flat in utility would
favour whatever stretches the effects, once for each of them. With few rows to an effect, that bias would not shrink as
the data grow (Lancaster, 2002). So each effect's prior has the factor

    slope = (d share of the level / d its effect) / (what that is in a plain logit with the same share),

as a geometric mean over the level's rows. The rows of one level in one market are a *cell*.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.population.nodes import Links, Nodes, nodes_of, zeros_like_nodes
from choicezoo.models.sales.nested_shares import (
    MarketNests,
    add_nested_jacobian,
    add_trace_gradient,
    by_link,
    nested_gradient,
    nests_of,
)
from choicezoo.models.sales.shares import (
    add_taste_gradient,
    average,
    choice_probabilities,
    extent,
    utility_gradient,
)


class Cells(NamedTuple):
    """By (column, row): the number of the row's `cell` within its market, and the row's `part` of its level."""

    cell: np.ndarray
    part: np.ndarray


@kernel
def log_slopes(
    delta: np.ndarray, x: np.ndarray, nodes: Nodes, starts: np.ndarray, cells: Cells
) -> tuple[np.ndarray, np.ndarray, Nodes]:
    """Return each market's part of the log prior, and the gradients of their sum in `delta` and in the nodes."""
    values = np.zeros(len(starts) - 1)
    by_delta = np.empty(len(delta))
    by_nodes = zeros_like_nodes(nodes)
    ones = np.ones(nodes.weights.shape[1])
    for t in range(len(values)):
        rows, slots = extent(starts, t)
        deviations, weights = nodes_of(nodes, t)
        by_deviation, by_weight = nodes_of(by_nodes, t)
        nests = nests_of(nodes.links, slots, len(weights))
        p = np.empty((slots.stop - slots.start, len(weights)))
        choice_probabilities(delta[rows], x[rows], deviations, p, nests)
        by_utility = np.zeros(p.shape)
        for column in range(len(cells.cell)):
            cell, part = cells.cell[column, rows], cells.part[column, rows]
            values[t] += _of_column(p, weights, cell, part, by_utility, by_weight, nests, by_nodes.links)
        average(by_utility[:-1], ones, by_delta[rows])
        add_taste_gradient(x[rows], by_utility, by_deviation)
    return values, by_delta, by_nodes


@kernel
def _of_column(
    p: np.ndarray,
    weights: np.ndarray,
    cell: np.ndarray,
    part: np.ndarray,
    by_utility: np.ndarray,
    by_weight: np.ndarray,
    nests: MarketNests | None,
    by_links: Links | None,
) -> float:
    """Return one column's value in one market, and add to the gradients."""
    count = cell.max() + 1
    chance = np.zeros((count, len(weights)))
    power = np.zeros(count)
    for j in range(len(cell)):
        power[cell[j]] += part[j]
        for r in range(len(weights)):
            chance[cell[j], r] += p[j, r]
    share = np.empty(count)
    average(chance, weights, share)
    slope = np.zeros(count)
    for c in range(count):
        for r in range(len(weights)):
            slope[c] += weights[r] * chance[c, r] * (1 - chance[c, r])
    if nests is not None:
        _add_nested_slopes(nests, weights, cell, slope)

    value = 0.0
    for c in range(count):
        value += power[c] * np.log(slope[c] / (share[c] * (1 - share[c])))
    by_p = np.zeros(p.shape)
    by_slope = power / slope
    for j in range(len(cell)):
        c = cell[j]
        by_share = power[c] * (1 / (1 - share[c]) - 1 / share[c])
        for r in range(len(weights)):
            by_p[j, r] = by_slope[c] * (1 - 2 * chance[c, r]) + by_share
            by_weight[r] += p[j, r] * (by_slope[c] * (1 - chance[c, r]) + by_share)

    if nests is not None and by_links is not None:
        by_joint = by_link(nests, by_p)
        add_trace_gradient(nests, weights, _by_jacobian(cell, by_slope), by_joint, by_weight, by_links)
        nested_gradient(nests, weights, by_joint, by_utility, by_links)
        return value
    utility_gradient(p, weights, by_p)
    for j in range(len(p)):
        for r in range(len(weights)):
            by_utility[j, r] += by_p[j, r]
    return value


@kernel
def _add_nested_slopes(nests: MarketNests, weights: np.ndarray, cell: np.ndarray, slope: np.ndarray) -> None:
    """A cell's slope is the sum of its block of the Jacobian."""
    jacobian = np.zeros((len(cell) + 1, len(cell) + 1))
    add_nested_jacobian(nests, weights, jacobian)
    for j in range(len(cell)):
        for k in range(len(cell)):
            slope[cell[j]] += jacobian[j, k] if cell[j] == cell[k] else 0.0


@kernel
def _by_jacobian(cell: np.ndarray, by_slope: np.ndarray) -> np.ndarray:
    matrix = np.zeros((len(cell) + 1, len(cell) + 1))
    for j in range(len(cell)):
        for k in range(len(cell)):
            matrix[j, k] = by_slope[cell[j]] if cell[j] == cell[k] else 0.0
    return matrix
