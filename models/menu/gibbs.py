"""Approximate draws of baskets by Gibbs sweeps, for dense menus on which both perfect samplers fail."""

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel

# The sweeps after which a basket that started empty counts as a draw.
SETTLING_SWEEPS = 50


@kernel
def sweep_baskets(
    rng: np.random.Generator, baskets: np.ndarray, utility: np.ndarray, matrix: np.ndarray, sweeps: int
) -> None:
    """Redraw each item of each basket given the others, so many times. All menus share the interactions' `matrix`."""
    items = baskets.shape[1]
    # What the odds of the other items are multiplied by when an item is dropped, and when it is added.
    factors = np.stack((np.exp(-matrix), np.exp(matrix)))
    odds = np.empty(items)
    for m in range(len(baskets)):
        for k in range(items):
            odds[k] = exponential(utility[m, k])
        for k in range(items):
            if baskets[m, k]:
                for other in range(items):
                    odds[other] *= factors[1, k, other]
        for _ in range(sweeps):
            for k in range(items):
                taken = int(rng.random() * (1 + odds[k]) > 1)
                if taken != baskets[m, k]:
                    baskets[m, k] = taken
                    for other in range(items):
                        odds[other] *= factors[taken, k, other]
