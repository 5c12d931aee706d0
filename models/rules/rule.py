"""What the analysis asks of a choice rule."""

from abc import ABC, abstractmethod

import numpy as np


class ChoiceRule(ABC):
    """Turns (person, option) utilities into choices. Minus infinity marks an option that is not offered.

    A rule states the first three methods. The others follow from them, and a rule may replace them by faster ones.
    """

    @abstractmethod
    def probabilities(self, utility: np.ndarray) -> np.ndarray:
        """Return the probabilities along the last axis."""

    @abstractmethod
    def inclusive_value(self, utility: np.ndarray) -> np.ndarray:
        """Return each person's expected utility of their choice, up to a constant."""

    @abstractmethod
    def jacobian(self, utility: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the sum over people i of ``weights[i, k] * d p[i, j] / d utility[i, k]``, with j as the row.

        Adding up at once spares a matrix for each person.
        """

    def split_jacobian(
        self, utility: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the probabilities, the Jacobian's diagonal if no inclusive value moved, and the Jacobian.

        That diagonal only scales the steps of a search for equilibrium prices, so the logit's serves most rules.
        """
        p = self.probabilities(utility)
        return p, (p * weights).sum(axis=0), self.jacobian(utility, weights)

    def gains_without(self, utility: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the share that the column's option gains if the row's is withdrawn. The diagonal means nothing."""
        options = utility.shape[1]
        gains = np.zeros((options, options))
        for withdrawn in range(options):
            rest = np.where(np.arange(options) == withdrawn, -np.inf, utility)
            can_choose = np.isfinite(rest).any(axis=1)
            change = self.probabilities(rest[can_choose]) - self.probabilities(utility[can_choose])
            gains[withdrawn] = weights[can_choose] @ change
        return gains

    def choose(self, rng: np.random.Generator, utility: np.ndarray) -> np.ndarray:
        """Draw each person's option."""
        return rng.multinomial(1, self.probabilities(utility)).argmax(axis=-1)
