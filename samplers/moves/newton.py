"""A Metropolis proposal that takes part of a Fisher scoring step, with the noise that keeps a normal density.

`factor` is the Cholesky factor L of the information, and `score` is L^-1 times the gradient. A `step` of 1
draws independently from the local normal density. Up to 2 it overshoots the mode, which makes successive
draws antithetic.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel, solve_upper


@kernel
def propose(rng: np.random.Generator, factor: np.ndarray, score: np.ndarray, step: float) -> np.ndarray:
    """Draw a change of position."""
    change = np.empty(len(score))
    for j in range(len(score)):
        change[j] = step * score[j] + np.sqrt(step * (2 - step)) * rng.standard_normal()
    solve_upper(factor, change)
    return change


@kernel
def log_proposal(
    change: np.ndarray, sign: float, factor: np.ndarray, score: np.ndarray, step: float
) -> float:
    """Return the log density of proposing ``sign * change``, up to a constant."""
    total = 0.0
    for j in range(len(change)):
        whitened = 0.0
        for k in range(j, len(change)):
            whitened += factor[k, j] * change[k]
        total += np.log(factor[j, j]) - 0.5 * (sign * whitened - step * score[j]) ** 2 / (step * (2 - step))
    return total


@kernel
def random_step(rng: np.random.Generator, usual: float) -> float:
    """Return the usual step, or now and then a short one, which still moves where the density is far from normal."""
    return usual if rng.random() < 0.75 else 0.01 ** rng.random()
