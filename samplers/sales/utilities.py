"""Update each market's mean utilities given the population, by a tailored Metropolis step."""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.laplace import local_normal
from choicezoo.models.sales.shares import average, choice_probabilities, most_slots, shift_utilities
from choicezoo.samplers.moves.newton import log_proposal, propose


@kernel
def update_utilities(
    rng: np.random.Generator,
    delta: np.ndarray,
    shares: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    product: np.ndarray,
    stretch: np.ndarray,
    counts: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """Update `delta` and its `shares` in place, and return each market's acceptance probability.

    The prior is normal around `mean`. `precision` is by product, `product` is each row's, and a row's
    `stretch` multiplies its row and column of the precision. Market t takes the fraction ``steps[t]`` of a Fisher
    scoring step, or stays if that is 0. Large markets nearly always accept a full one.
    """
    most = most_slots(starts)
    acceptance = np.zeros(len(steps))
    work, factor, prior = np.empty((most, len(weights))), np.empty((most, most)), np.empty((most, most))
    for t in range(len(steps)):
        first, last, step = starts[t], starts[t + 1], steps[t]
        if not step:
            continue
        rows, slots = last - first, slice(first + t, last + t + 1)
        moved, centre, p = delta[first:last].copy(), mean[first:last], work[: rows + 1]
        score = np.empty(rows)
        for j in range(rows):
            for k in range(rows):
                prior[j, k] = (
                    precision[product[first + j], product[first + k]]
                    * stretch[first + j]
                    * stretch[first + k]
                )
        choice_probabilities(moved, x[first:last], deviations, p)
        average(p, weights, shares[slots])
        height, _ = local_normal(moved, centre, prior, counts[slots], p, weights, factor, score)
        change = propose(rng, factor, score, step)
        forward = height + log_proposal(change, 1.0, factor, score, step)

        shift_utilities(change, moved, x[first:last], deviations, p)
        height, _ = local_normal(moved, centre, prior, counts[slots], p, weights, factor, score)
        log_ratio = height + log_proposal(change, -1.0, factor, score, step) - forward
        if not np.isnan(log_ratio):
            acceptance[t] = np.exp(min(log_ratio, 0.0))
        if rng.random() < acceptance[t]:
            for j in range(rows):
                delta[first + j] = moved[j]
            average(p, weights, shares[slots])
    return acceptance
