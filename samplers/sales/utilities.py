"""Update each market's mean utilities given the population, by a tailored Metropolis step."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.population.nodes import Nodes, nodes_of
from choicezoo.models.sales.laplace import MarketData, local_normal
from choicezoo.models.sales.nested_shares import nests_of
from choicezoo.models.sales.shares import average, choice_probabilities, extent, most_slots, shift_utilities
from choicezoo.samplers.moves.newton import log_proposal, propose


class MarketPrior(NamedTuple):
    """A normal prior of the rows' utilities around `mean`, for the markets that are `moving`.

    `precision` is by product, and `product` is each row's. A row's `stretch` multiplies its row and column of it.
    """

    mean: np.ndarray
    precision: np.ndarray
    product: np.ndarray
    stretch: np.ndarray
    moving: np.ndarray


@kernel
def update_utilities(
    rng: np.random.Generator,
    delta: np.ndarray,
    shares: np.ndarray,
    prior: MarketPrior,
    data: MarketData,
    nodes: Nodes,
    steps: np.ndarray,
) -> np.ndarray:
    """Update `delta` and its `shares` in place, and return each market's acceptance probability.

    Market t takes the fraction ``steps[t]`` of a Fisher scoring step. Large markets nearly always accept a full one.
    """
    most = most_slots(data.starts)
    acceptance = np.zeros(len(steps))
    work = np.empty((most, nodes.weights.shape[1]))
    factor = np.empty((most, most))
    precision = np.empty((most, most))
    for t in range(len(steps)):
        if not prior.moving[t]:
            continue
        rows, slots = extent(data.starts, t)
        deviations, weights = nodes_of(nodes, t)
        moved = delta[rows].copy()
        mean = prior.mean[rows]
        counts = data.counts[slots]
        p = work[: len(counts)]
        score = np.empty(len(moved))
        nests = nests_of(nodes.links, slots, len(weights))
        _fill_precision(prior, rows, precision)

        choice_probabilities(moved, data.x[rows], deviations, p, nests)
        average(p, weights, shares[slots])
        height, _ = local_normal(moved, mean, precision, counts, p, weights, factor, score, nests)
        change = propose(rng, factor, score, steps[t])
        forward = height + log_proposal(change, 1.0, factor, score, steps[t])

        shift_utilities(change, moved, data.x[rows], deviations, p, nests)
        height, _ = local_normal(moved, mean, precision, counts, p, weights, factor, score, nests)
        log_ratio = height + log_proposal(change, -1.0, factor, score, steps[t]) - forward
        if not np.isnan(log_ratio):
            acceptance[t] = np.exp(min(log_ratio, 0.0))
        if rng.random() < acceptance[t]:
            for j in range(len(moved)):
                delta[rows.start + j] = moved[j]
            average(p, weights, shares[slots])
    return acceptance


@kernel
def _fill_precision(prior: MarketPrior, rows: slice, precision: np.ndarray) -> None:
    product = prior.product[rows]
    stretch = prior.stretch[rows]
    for j in range(len(product)):
        for k in range(len(product)):
            precision[j, k] = prior.precision[product[j], product[k]] * stretch[j] * stretch[k]
