"""Let the class probabilities move without the pairs about which the data say nothing.

A person who would hardly ever take two items together shows nothing of whether they are substitutes or independent.
Such *idle* pairs are most of all pairs, and their current classes would pin the probabilities down. So the
probabilities are proposed with those two classes merged, and as few idle pairs as possible change class to follow.
Which pairs are idle must not depend on what changes, so it is judged by the utilities and the complements alone.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel


@kernel
def meetings(odds: np.ndarray, theta: np.ndarray, classes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Estimate how often each person would take each pair if none were substitutes, from exp(utility)."""
    items = odds.shape[1]
    found = np.zeros(theta.shape)
    for i in range(len(theta)):
        own = odds[starts[i] : starts[i + 1]]
        helped = own.copy()
        for k in range(items):
            for other in range(k):
                pair = k * (k - 1) // 2 + other
                if classes[i, pair] == 2:
                    gain = np.expm1(theta[i, pair])
                    for m in range(len(own)):
                        helped[m, k] *= 1 + gain * own[m, other] / (1 + own[m, other])
                        helped[m, other] *= 1 + gain * own[m, k] / (1 + own[m, k])
        for m in range(len(own)):
            for k in range(items):
                helped[m, k] /= 1 + helped[m, k]
                for other in range(np.uint64(k)):
                    found[i, np.uint64(k * (k - 1) // 2) + other] += helped[m, k] * helped[m, other]
    return found


def switches(
    rng: np.random.Generator, classes: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Mark the substitutes and independent pairs that swap classes as the (pair, class) probabilities change."""
    old, new = (weights[:, :2] / weights[:, :2].sum(axis=1, keepdims=True) for weights in (before, after))
    stay = np.minimum(new / np.maximum(old, 1e-300), 1)
    return rng.random(classes.shape) > np.where(classes == 0, stay[:, 0], stay[:, 1])
