"""Adaptive Langevin proposals for many blocks at once: the vectorised form of `newton`, with a fixed metric."""

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel
from choicezoo.samplers.moves.step_sizes import adapted


@kernel
def _inverse_roots(precision: np.ndarray) -> np.ndarray:
    """Return L'^-1 for the Cholesky factor L of each matrix. LAPACK's overhead would dwarf these small sizes."""
    roots = np.zeros(precision.shape)
    size = precision.shape[1]
    for block in range(len(precision)):
        factor = precision[block].copy()
        cholesky(factor, size)
        for column in range(size):
            for row in range(column, size):
                value = 1.0 if row == column else 0.0
                for k in range(np.uint64(column), np.uint64(row)):
                    value -= factor[row, k] * roots[block, column, k]
                roots[block, column, row] = value / factor[row, row]
    return roots


class Langevin:
    """Proposals for `blocks` independent vectors, each with its own metric and step size.

    A gradient that is only approximate, or zero, costs efficiency and not correctness, as long as it is a
    function of the position.
    """

    scratch = ("_noise", "_whitened")

    def __init__(self, blocks: int, target: float) -> None:
        self.steps = np.full((blocks, 1), 0.1)
        self._target = target
        self._tuned = 0

    def set_metric(self, precision: np.ndarray) -> None:
        """Shape the proposals after (block, D, D) precision matrices."""
        self.root = _inverse_roots(precision)

    def propose(self, rng: np.random.Generator, gradient: np.ndarray) -> np.ndarray:
        """Return a change of position."""
        self._noise = rng.standard_normal(gradient.shape)
        self._whitened = self._drift(gradient) + np.sqrt(self.steps * (2 - self.steps)) * self._noise
        return np.einsum("bde,be->bd", self.root, self._whitened)

    def log_correction(self, gradient: np.ndarray) -> np.ndarray:
        """Return the last proposal's log Hastings ratio, given the gradient where it led."""
        back = (self._whitened + self._drift(gradient)) ** 2 / (self.steps * (2 - self.steps))
        return (self._noise**2 - back).sum(axis=1) / 2

    def learn(self, accepted: np.ndarray) -> None:
        """Move the step sizes towards the target acceptance rate."""
        self._tuned += 1
        steps = adapted(self.steps, accepted[:, None], self._target, self._tuned + 3, gain=2)
        self.steps = np.clip(steps, 1e-6, 1)

    def _drift(self, gradient: np.ndarray) -> np.ndarray:
        return self.steps * np.einsum("bde,bd->be", self.root, gradient)


def accept(rng: np.random.Generator, log_ratio: np.ndarray) -> np.ndarray:
    """Take Metropolis decisions. NaN is a rejection."""
    return -rng.standard_exponential(np.shape(log_ratio)) < log_ratio
