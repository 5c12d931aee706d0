"""Update each market's mean utilities given the population, by a tailored Metropolis step."""

import numpy as np

from choicezoo.models.aggregate.laplace import local_normal
from choicezoo.models.aggregate.shares import average, choice_probabilities, most_slots, shift_utilities
from choicezoo.models.kernel import kernel, solve_upper


@kernel
def _log_proposal(change: np.ndarray, factor: np.ndarray, score: np.ndarray, step: float) -> float:
    """Return the log density of proposing `change`, apart from its determinant and constants."""
    total = 0.0
    for j in range(len(change)):
        whitened = 0.0
        for k in range(j, len(change)):
            whitened += factor[k, j] * change[k]
        total += (whitened - step * score[j]) ** 2
    return -0.5 * total / (step * (2 - step))


@kernel
def update_utilities(
    rng: np.random.Generator,
    delta: np.ndarray,
    shares: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    product: np.ndarray,
    counts: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """Update `delta` and its `shares` in place, and return each market's acceptance probability.

    The prior is normal around `mean`. `precision` is by product, and `product` is each row's. The proposal
    takes the fraction ``steps[t]`` of a Fisher scoring step, and adds the noise that would leave a normal
    posterior unchanged. A full step is an independent draw, which large markets nearly always accept.
    """
    most = most_slots(starts)
    acceptance = np.zeros(len(steps))
    work, factor, prior = np.empty((most, len(weights))), np.empty((most, most)), np.empty((most, most))
    for t in range(len(steps)):
        first, last, step = starts[t], starts[t + 1], steps[t]
        rows, slots = last - first, slice(first + t, last + t + 1)
        moved, centre, p = delta[first:last].copy(), mean[first:last], work[: rows + 1]
        score, change = np.empty(rows), np.empty(rows)
        for j in range(rows):
            for k in range(rows):
                prior[j, k] = precision[product[first + j], product[first + k]]
        choice_probabilities(moved, x[first:last], deviations, p)
        average(p, weights, shares[slots])
        height, log_determinant = local_normal(moved, centre, prior, counts[slots], p, weights, factor, score)
        for j in range(rows):
            change[j] = step * score[j] + np.sqrt(step * (2 - step)) * rng.standard_normal()
        solve_upper(factor, change)
        forward = height + 0.5 * log_determinant + _log_proposal(change, factor, score, step)

        shift_utilities(change, moved, x[first:last], deviations, p)
        height, log_determinant = local_normal(moved, centre, prior, counts[slots], p, weights, factor, score)
        for j in range(rows):
            change[j] = -change[j]
        log_ratio = height + 0.5 * log_determinant + _log_proposal(change, factor, score, step) - forward
        if not np.isnan(log_ratio):
            acceptance[t] = np.exp(min(log_ratio, 0.0))
        if rng.random() < acceptance[t]:
            for j in range(rows):
                delta[first + j] = moved[j]
            average(p, weights, shares[slots])
    return acceptance
