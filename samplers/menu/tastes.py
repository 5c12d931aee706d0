"""One chain's population of people's coefficients."""

from collections.abc import Mapping

import numpy as np

from choicezoo.models.core.priors import Prior
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.population.link import link, mean_of
from choicezoo.samplers.moves.covariance import precision_of
from choicezoo.samplers.moves.langevin import Langevin
from choicezoo.samplers.moves.population import PopulationPrior, draw_population, location_prior, moments_of
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance


class TastePopulation:
    """The mean `beta` of all terms, and the Cholesky `factor` of the covariance of the `random` ones.

    Both are on the scale on which tastes are normal, so for a term with a fixed sign `beta` is its location.
    `entries` has the rows and the columns of the factor's free entries.
    `proposer` moves each person's tastes, and holds a normal approximation of their posterior.
    """

    scratch = ("prior", "prior_mean", "prior_sd", "signs", "entries")

    def __init__(self, spec: MenuSpecification, rng: np.random.Generator, beta: np.ndarray) -> None:
        self._spec = spec
        self._rng = rng
        self.beta = beta
        self.random = spec.tastes.positions
        self.signs = spec.tastes.signs
        size = len(self.random)
        self.entries = np.array(np.tril_indices(size) if spec.tastes.correlated else np.diag_indices(size))
        self.take_priors(spec.priors)
        self.factor = np.zeros((0, 0))
        if len(self.random):
            self.factor = np.diag(self.prior.covariance.sd * rng.uniform(0.2, 0.8, len(self.random)))
        self.proposer = Langevin(len(spec.tasks.people), 0.25 if spec.has_no_gradient else 0.5)

    def take_priors(self, priors: Mapping[str, Prior]) -> None:
        """Read the priors of `beta` and of the covariance."""
        tastes = self._spec.tastes
        self.prior_mean, self.prior_sd = priors["beta"].broadcast()
        if len(self.random):
            self.prior = PopulationPrior.read(priors, tastes, linked=bool(tastes.lognormal.any()))

    @property
    def precision(self) -> np.ndarray:
        """The inverse of the covariance."""
        return precision_of(self.factor)

    @property
    def location_sd(self) -> np.ndarray:
        """About the prior's spread for each element of `beta`. That of a log is taken as 1."""
        return np.where(self.signs, 1.0, self.prior_sd)

    def standardised(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the z for which people's deviations are ``factor @ z``."""
        return self.deviations(coefficients) @ np.linalg.inv(self.factor).T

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

    def response(self, change: np.ndarray) -> np.ndarray:
        """Return how far each person's posterior moves if `change` is added to the gradient of its log density."""
        return np.einsum(
            "bde,be->bd", self.proposer.root, np.einsum("bde,bd->be", self.proposer.root, change)
        )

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
        members = moments_of(
            np.ones((len(coefficients), 1)), np.ascontiguousarray(self.deviations(coefficients))
        )
        location = self.beta[self.random][None]
        shift, self.factor = draw_population(self._rng, self.prior, members, location, self.factor)
        self.beta = self.beta.copy()
        self.beta[self.random] += shift[0]

    def location_prior(self, beta: np.ndarray, factor: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log prior of other values of `beta`, and its gradient."""
        prior = np.array(self.prior_mean, dtype=float), np.array(self.prior_sd, dtype=float)
        densities, slopes = location_prior(beta, self._variances(factor), self.signs, *prior)
        return densities.sum(), slopes

    def variables(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """Return the values of the model's variables."""
        tastes = self._spec.tastes
        values = {"beta": mean_of(self.beta, self._variances(self.factor), tastes.signs)}
        values |= TasteCovariance.of(self.factor).variables(self._spec.priors)
        if tastes.lognormal.any():
            values["normal_taste"] = coefficients[:, self.random]
        if len(tastes):
            values["taste"] = link(coefficients[:, self.random], tastes.random_signs)
        return values

    def _variances(self, factor: np.ndarray) -> np.ndarray:
        variances = np.zeros(len(self.beta))
        variances[self.random] = (factor**2).sum(axis=1)
        return variances
