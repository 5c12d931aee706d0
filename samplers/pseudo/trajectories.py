"""Hamiltonian Monte Carlo for independent blocks at once, in coordinates in which each is nearly standard normal."""

import math
from collections.abc import Callable

import numpy as np

from choicezoo.samplers.moves.energies import Energies
from choicezoo.samplers.moves.langevin import accept
from choicezoo.samplers.moves.step_sizes import adapted

TARGET_ACCEPT = 0.75
FIRST_STEP = 0.2
LONGEST_STEP = 1.0
# A little over pi / 2, the time after which a normal density has forgotten the start.
DURATION = 1.9

# From a (block, coordinate) change of position to each block's log density and gradient.
Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Trajectories:
    """Each block has its own step size and its own Metropolis test. All take the same number of leapfrog steps."""

    scratch = ("energies",)

    def __init__(self, blocks: int, size: int, most_leapfrogs: int) -> None:
        self._steps = np.full((blocks, 1), FIRST_STEP)
        self._origin = np.zeros((blocks, size))
        self._most = most_leapfrogs
        self._tuned = 0
        self.energies = Energies()

    def move(self, rng: np.random.Generator, density: Density, tune: bool) -> tuple[np.ndarray, float]:
        """Return each block's change of position, which is zero if rejected, and the mean chance of acceptance."""
        leapfrogs = min(math.ceil(DURATION / np.median(self._steps)), self._most)
        steps = np.minimum(self._steps, DURATION / leapfrogs) * rng.uniform(0.8, 1.2, self._steps.shape)
        # In place of step / 2 and step, these make a leapfrog exact for a standard normal density with any mean.
        kick = np.tan(steps / 2)
        drift = np.sin(steps)
        position = self._origin
        momentum = rng.standard_normal(position.shape)
        log_density, gradient = density(position)
        height = log_density - (momentum**2).sum(axis=1) / 2
        for _ in range(leapfrogs):
            momentum = momentum + kick * gradient
            position = position + drift * momentum
            log_density, gradient = density(position)
            momentum = momentum + kick * gradient
        log_ratio = log_density - (momentum**2).sum(axis=1) / 2 - height
        self.energies.note(height.sum(), log_ratio.min())
        chances = np.nan_to_num(np.exp(np.minimum(log_ratio, 0)))
        if tune:
            self._tuned += 1
            steps = adapted(self._steps, chances[:, None], TARGET_ACCEPT, self._tuned + 1)
            self._steps = np.minimum(steps, LONGEST_STEP)
        return np.where(accept(rng, log_ratio)[:, None], position, 0.0), chances.mean()
