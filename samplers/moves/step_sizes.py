"""The rule by which the Metropolis moves tune their step sizes."""

import numpy as np

from choicezoo.models.core.arrays import Tensor


def adapted(step: Tensor, acceptance: Tensor, target: float, count: float, gain: float = 1.0) -> Tensor:
    """Lengthen a step that is accepted more often than the `target`, and else shorten it (Robbins and Monro, 1951).

    The change shrinks with the `count` of updates so far.
    """
    return step * np.exp(gain * (acceptance - target) / count**0.5)


def recent_weight(count: int) -> float:
    """Return the newest estimate's weight in a running mean that soon forgets the way in from a dispersed start."""
    return min(4 / count, 1.0)
