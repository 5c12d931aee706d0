"""The exact likelihood of baskets, as `JointMove` sees it, for each form of interactions."""

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel
from choicezoo.models.core.priors import Prior
from choicezoo.models.menu.pairs import CLASS_SD, class_means
from choicezoo.samplers.menu.joint_density import Unknowns
from choicezoo.samplers.menu.likely_baskets import sum_likely_baskets
from choicezoo.samplers.menu.people import MenuLikelihood, People

NOTHING = np.zeros(0)


@kernel
def _binary_surprise(baskets: np.ndarray, utility: np.ndarray) -> np.ndarray:
    """Overwrite each utility by whether its item was taken, less the chance of that."""
    taken, flat = baskets.reshape(-1), utility.reshape(-1)
    for place in range(len(flat)):
        flat[place] = taken[place] - 1 / (1 + exponential(-flat[place]))
    return utility


class IndependentSurface:
    """Items do not interact, so nothing is shared or latent."""

    shared_sd = NOTHING

    def __init__(self, likelihood: MenuLikelihood) -> None:
        self._likelihood = likelihood

    def theta(self, at: Unknowns) -> np.ndarray:
        """Return the interactions, with a row for each person or one for all."""
        return np.zeros((1, len(self._likelihood.spec.pairs.group)))

    def height(self, at: Unknowns) -> float:
        """Return the log likelihood, plus the log priors of what is shared or latent."""
        return self._people(at).log_likelihood.sum()

    def slopes(self, at: Unknowns) -> Unknowns:
        """Return the gradient of `height`."""
        likelihood = self._likelihood
        surprise = _binary_surprise(likelihood.spec.baskets, likelihood.utility(at.coefficients))
        return Unknowns(likelihood.scores(at.coefficients, surprise), NOTHING, NOTHING)

    def simulated_scores(self, rng: np.random.Generator, at: Unknowns) -> np.ndarray:
        """Return each task's scores under a simulated basket."""
        by_term, by_pair = self._likelihood.simulated_scores(rng, self._people(at))
        return np.hstack([by_term, self._shared_scores(by_pair, self._likelihood.person)])

    def allows(self, shared: np.ndarray) -> bool:
        """Say whether the shared parameters meet their constraints."""
        return True

    def _people(self, at: Unknowns) -> People:
        return self._likelihood.evaluate(at.coefficients, self.theta(at), scores=False)

    def _shared_scores(self, by_pair: np.ndarray, person: np.ndarray) -> np.ndarray:
        """Turn scores for the pairs into those for the shared parameters. Each row belongs to a `person`."""
        return by_pair[:, :0]


class HomogeneousSurface(IndependentSurface):
    """The groups' interactions are shared, under a normal `prior`."""

    def __init__(self, likelihood: MenuLikelihood, prior: Prior) -> None:
        super().__init__(likelihood)
        self._mean, self.shared_sd = prior.broadcast()

    def theta(self, at: Unknowns) -> np.ndarray:
        return at.shared[None, self._likelihood.spec.pairs.group]

    def height(self, at: Unknowns) -> float:
        distance = (at.shared - self._mean) / self.shared_sd
        return super().height(at) - (distance @ distance + at.latent @ at.latent) / 2

    def slopes(self, at: Unknowns) -> Unknowns:
        likelihood = self._likelihood
        pairs = likelihood.spec.pairs
        means, together = sum_likely_baskets(
            likelihood.utility(at.coefficients),
            pairs.spread(self.theta(at)),
            likelihood.starts,
            pairs.components,
        )
        by_shared, by_latent = self._pulled_back(likelihood.pair_counts - pairs.select(together))
        return Unknowns(
            likelihood.scores(at.coefficients, likelihood.spec.baskets - means),
            by_shared - (at.shared - self._mean) / self.shared_sd**2,
            by_latent - at.latent,
        )

    def _pulled_back(self, by_pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn (person, pair) scores into the gradients in the shared and the latent variables."""
        return np.bincount(self._likelihood.spec.pairs.group, by_pair.sum(axis=0)), NOTHING

    def _shared_scores(self, by_pair: np.ndarray, person: np.ndarray) -> np.ndarray:
        group = self._likelihood.spec.pairs.group
        return by_pair @ (group[:, None] == np.arange(len(self._mean)))


class HeterogeneousSurface(HomogeneousSurface):
    """People keep their `classes`, and the two classes' means are shared. Their members move with them.

    The complements' standardised values are latent. The data say little about the others', which stay as they are.
    """

    def __init__(
        self,
        likelihood: MenuLikelihood,
        prior: Prior,
        classes: np.ndarray,
        mean: np.ndarray,
        theta: np.ndarray,
    ) -> None:
        super().__init__(likelihood, prior)
        self._members = np.stack([classes == 0, classes == 2]).astype(float)
        self._complements = np.flatnonzero(classes == 2)
        self._residuals = theta - class_means(mean)[classes]
        self.latent = self._residuals.take(self._complements) / CLASS_SD[2]

    def theta(self, at: Unknowns) -> np.ndarray:
        theta = self._residuals + at.shared[0] * self._members[0]
        theta.put(self._complements, at.shared[1] + CLASS_SD[2] * at.latent)
        return theta

    def allows(self, shared: np.ndarray) -> bool:
        return bool(shared[0] < 0 < shared[1])

    def _pulled_back(self, by_pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._members.reshape(2, -1) @ by_pair.ravel(), CLASS_SD[2] * by_pair.take(self._complements)

    def _shared_scores(self, by_pair: np.ndarray, person: np.ndarray) -> np.ndarray:
        return np.einsum("mp,cmp->mc", by_pair, self._members[:, person])
