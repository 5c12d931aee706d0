"""Gradients for the exchange move, from a normal approximation of each person's likelihood that tuning learns.

The scores are taken to fall linearly, by the Fisher information, from their mean at the mean position. They only shape
proposals, so their errors cost speed and not exactness.
"""

import numpy as np

from choicezoo.samplers.moves.step_sizes import recent_weight


class LinearScores:
    """A person's position is their coefficients on all terms, and then the shared interactions.

    Of the information, people keep their own rows for the `random` terms. The rest is held as a total.
    """

    def __init__(self, people: int, size: int, random: np.ndarray) -> None:
        self._random = random
        self._fixed = np.setdiff1d(np.arange(size), random)
        self._position = np.zeros((people, size))
        self._scores = np.zeros((people, size))
        self._own = np.zeros((people, len(random), size))
        self._total = np.zeros((len(self._fixed), len(self._fixed)))
        self._learnt = 0

    def learn(
        self, position: np.ndarray, scores: np.ndarray, simulated: np.ndarray, starts: np.ndarray
    ) -> None:
        """Take estimated `scores` at a position, and tasks' scores under `simulated` baskets."""
        self._learnt += 1
        weight = recent_weight(self._learnt)
        fixed = simulated[:, self._fixed]
        own = np.array([tasks[:, self._random].T @ tasks for tasks in np.split(simulated, starts[1:-1])])
        self._position += weight * (position - self._position)
        self._scores += weight * (scores - self._scores)
        self._own += weight * (own - self._own)
        self._total += weight * (fixed.T @ fixed - self._total)

    def __call__(self, position: np.ndarray) -> np.ndarray:
        """Return people's scores. Those of the terms that are not random are right only in their sum."""
        change = position - self._position
        scores = self._scores.copy()
        scores[:, self._random] -= np.einsum("prd,pd->pr", self._own, change)
        scores[:, self._fixed] -= np.einsum("prd,pr->pd", self._own, change[:, self._random])[:, self._fixed]
        scores[0, self._fixed] -= self._total @ change[0, self._fixed]
        return scores
