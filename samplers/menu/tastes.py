"""The normal population of people's coefficients, in one chain."""

import numpy as np

from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.moves.covariance import CovariancePrior, draw_factor, draw_shift, precision_of
from choicezoo.samplers.moves.langevin import Langevin
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance


class TastePopulation:
    """The mean `beta` of all terms, and the Cholesky `factor` of the covariance of the `random` ones.

    `proposer` moves each person's tastes, and holds a normal approximation of their posterior.
    """

    def __init__(self, spec: MenuSpecification, rng: np.random.Generator, beta: np.ndarray) -> None:
        self.beta, self.random, self._rng, self._spec = beta, spec.tastes.positions, rng, spec
        self.prior_mean, self.prior_sd = spec.priors["beta"].broadcast()
        self.factor = np.zeros((0, 0))
        if len(self.random):
            self.prior = CovariancePrior.read(spec.priors)
            self.factor = np.diag(self.prior.sd * rng.uniform(0.2, 0.8, len(self.random)))
        self.proposer = Langevin(len(spec.tasks.people), 0.25 if spec.exchange else 0.5)

    @property
    def precision(self) -> np.ndarray:
        """The inverse of the covariance."""
        return precision_of(self.factor)

    def deviations(self, coefficients: np.ndarray) -> np.ndarray:
        """Return people's random coefficients less their mean."""
        return coefficients[:, self.random] - self.beta[self.random]

    def coefficients(self, beta: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Return people's coefficients on all terms."""
        found = np.tile(beta, (len(deviations), 1))
        found[:, self.random] += deviations
        return found

    def log_density(self, coefficients: np.ndarray) -> np.ndarray:
        """Return each person's log prior, up to a constant."""
        deviations = self.deviations(coefficients)
        return -(deviations @ self.precision * deviations).sum(axis=1) / 2

    def response(self, pull: np.ndarray) -> np.ndarray:
        """Return how far each person's posterior moves if `pull` is added to the gradient of its log density."""
        return np.einsum("bde,be->bd", self.proposer.root, np.einsum("bde,bd->be", self.proposer.root, pull))

    def cheapest_shift(self, who: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the change of tastes that raises ``rows @ tastes`` by 1 at the least cost in posterior density."""
        root = self.proposer.root[who]
        whitened = np.einsum("bde,bd->be", root, rows)
        return np.einsum("bde,be->bd", root, whitened) / np.maximum(
            (whitened**2).sum(axis=1, keepdims=True), 1e-300
        )

    def draw(self, coefficients: np.ndarray) -> None:
        """Draw the mean of the random coefficients and then their covariance, given everyone's."""
        if not len(self.random):
            return
        precision, count = self.prior_sd[self.random] ** -2, len(coefficients)
        pull = precision * (self.prior_mean - self.beta)[self.random]
        self.beta = self.beta.copy()
        self.beta[self.random] += draw_shift(
            self._rng, count, self.deviations(coefficients).sum(axis=0), self.factor, np.diag(precision), pull
        )
        deviations = self.deviations(coefficients)
        self.factor = draw_factor(self._rng, self.prior, count, deviations.T @ deviations, self.factor, False)

    def variables(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """Return the values of the model's variables."""
        values = {"beta": self.beta.copy(), **TasteCovariance.of(self.factor).variables(self._spec.priors)}
        return values | ({"taste": coefficients[:, self.random]} if len(self.random) else {})
