"""The logit rule: everyone takes the highest utility plus Gumbel noise (McFadden, 1974).

    p[j] = exp(utility[j] - inclusive value),    inclusive value = log(sum over k of exp(utility[k]))

The kernel `logit` serves every family's likelihood, each of which packs its choice sets for it. The analysis and the
PyMC graphs call SciPy's and PyTensor's softmax through the functions below it.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from choicezoo.models.core.kernel import exponential, kernel
from choicezoo.models.rules.rule import ChoiceRule

# Below this utility no sum of odds can overflow, so nothing needs to be subtracted first.
LARGE_UTILITY = 100.0
# No probability is less, so that it has a logarithm and a few can be multiplied.
LEAST_PROBABILITY = float(np.exp(-300))


@kernel
def logit(values: np.ndarray, options: int, cases: int, shift: np.ndarray, total: np.ndarray) -> None:
    """Overwrite utilities with probabilities, for many cases at once.

    ``values[j * cases + c]`` is option j's utility in case c, less that of the case's base option. The base's
    probabilities follow as one more row. Case c's inclusive value is ``shift[c] + log(total[c])``.
    """
    width = np.uint64(cases)  # unsigned positions spare numba its check for negative ones
    end = np.uint64(options) * width
    large = 0
    for place in range(end):
        large += values[place] > LARGE_UTILITY
    for c in range(width):
        shift[c] = 0.0
        values[end + c] = 1.0
    if large:
        _subtract_largest(values, end, width, shift)

    for place in range(end):
        values[place] = exponential(values[place])
    for c in range(width):
        total[c] = values[end + c]
    for row in range(np.uint64(0), end, width):
        for c in range(width):
            total[c] += values[row + c]

    for c in range(width):
        values[end + c] = _at_least(values[end + c] / total[c])
    for row in range(np.uint64(0), end, width):
        for c in range(width):
            values[row + c] = _at_least(values[row + c] / total[c])


@kernel
def _subtract_largest(values: np.ndarray, end: np.uint64, width: np.uint64, shift: np.ndarray) -> None:
    for c in range(width):
        for place in range(c, end, width):
            shift[c] = max(shift[c], values[place])
        for place in range(c, end, width):
            values[place] -= shift[c]
        values[end + c] = exponential(-shift[c])


@kernel
def _at_least(probability: float) -> float:
    return LEAST_PROBABILITY if probability < LEAST_PROBABILITY else probability  # NaN stays NaN


class Logit(ChoiceRule):
    """The rule for NumPy arrays."""

    def probabilities(self, utility: np.ndarray) -> np.ndarray:
        return special.softmax(utility, axis=-1)

    def inclusive_value(self, utility: np.ndarray) -> np.ndarray:
        return special.logsumexp(utility, axis=-1)

    def jacobian(self, utility: np.ndarray, weights: np.ndarray) -> np.ndarray:
        p = self.probabilities(utility)
        weighted = p * weights
        return np.diag(weighted.sum(axis=0)) - p.T @ weighted

    def gains_without(self, utility: np.ndarray, weights: np.ndarray) -> np.ndarray:
        # A withdrawn option's buyers spread over the others in proportion to their probabilities.
        p = self.probabilities(utility)
        others = p @ (1 - np.eye(p.shape[1]))  # unlike 1 - p, accurate for a p near 1
        return (p * weights[:, None] / np.maximum(others, np.finfo(float).tiny)).T @ p

    def choose(self, rng: np.random.Generator, utility: np.ndarray) -> np.ndarray:
        return (utility + rng.gumbel(size=utility.shape)).argmax(axis=-1)


LOGIT = Logit()


def log_probabilities(utility: TensorVariable) -> TensorVariable:
    """Return the logarithms of the probabilities along the last axis, in a PyMC graph."""
    return utility - pt.logsumexp(utility, axis=-1, keepdims=True)
