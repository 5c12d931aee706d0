"""The coordinates in which a hierarchical logit's population carries its people along, with their z held fixed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from choicezoo.models.core.priors import Prior
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.link import mean_of
from choicezoo.samplers.individual.alternation import Hierarchy
from choicezoo.samplers.moves.covariance import CovariancePrior
from choicezoo.samplers.moves.population import PopulationPrior, location_prior
from choicezoo.samplers.moves.taste_coordinates import TasteCoordinates, TasteCovariance


class Population(NamedTuple):
    """On the normal scale: each term's mean `location`, the covariates' `effects`, and the tastes' `spread`."""

    location: np.ndarray
    effects: np.ndarray
    spread: TasteCovariance


class PopulationCoordinates:
    """The population as one vector, and its prior there. Chains share it."""

    scratch = True  # not part of a chain's state

    def __init__(self, spec: ChoiceSpecification, priors: Mapping[str, Prior]) -> None:
        tastes = spec.tastes
        priors = spec.with_scale_prior(priors)
        self.random = tastes.positions
        self.signs = tastes.signs
        self.covariates = spec.covariates.values if spec.covariates else np.zeros((spec.packed.size, 0))
        self._lognormal = tastes.lognormal
        self._regressors = np.column_stack([np.ones(len(self.covariates)), self.covariates])
        self._mean, self._sd = priors["beta"].broadcast()
        self._effect_mean = np.zeros((0, 0))
        self._effect_sd = np.zeros((0, 0))
        units = np.zeros(0)
        if len(tastes):
            prior = PopulationPrior.read(priors, tastes, linked=True, overshoot=True)
            self.hierarchy = Hierarchy(self.random, self._regressors, prior)
            self._effect_mean = prior.mean[1:]
            self._effect_sd = prior.sd[1:]
            units = CovariancePrior.read(spec.priors).sd / 5  # the specification's, so that they never change
        self.spread = TasteCoordinates(tastes, priors, units)
        self._first_of_spread = len(self.signs) + self._effect_mean.size

    def beta(self, population: Population) -> np.ndarray:
        """Return the mean coefficients."""
        return mean_of(population.location, self._variances(population), self.signs)

    def means(self, population: Population) -> np.ndarray:
        """Return each person's prior mean."""
        return self._regressors.dot(self.coefficients(population))

    def coefficients(self, population: Population) -> np.ndarray:
        """Return the random terms' locations, and below them the covariates' effects."""
        return np.concatenate([population.location[None, self.random], population.effects])

    def flatten(self, population: Population) -> np.ndarray:
        """Go from a population to its coordinates."""
        spread = self.spread.unconstrain(population.spread)
        return np.concatenate([population.location, population.effects.ravel(), spread])

    def unflatten(self, position: np.ndarray) -> Population:
        """Go from coordinates to a population."""
        terms = len(self.signs)
        effects = position[terms : self._first_of_spread].reshape(self._effect_mean.shape)
        return Population(position[:terms], effects, self.spread.constrain(position[self._first_of_spread :]))

    def density(
        self, position: np.ndarray, population: Population, scores: np.ndarray, z: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the log prior, and its gradient plus the likelihood's, given everyone's `scores`."""
        spread = population.spread
        own = scores[:, self.random]
        densities, by_location = location_prior(
            population.location, self._variances(population), self.signs, self._mean, self._sd
        )
        distance = (population.effects - self._effect_mean) / self._effect_sd
        by_effects = self.covariates.T @ own - distance / self._effect_sd
        # A log-normal's mean, and so its prior, moves with half its variance as it does with its location.
        by_factor = own.T @ z + (by_location[self.random] * self._lognormal)[:, None] * spread.factor
        spread_density, by_spread = self.spread.prior(position[self._first_of_spread :], spread, by_factor)
        gradient = np.concatenate([by_location + scores.sum(axis=0), by_effects.ravel(), by_spread])
        return densities.sum() + spread_density - (distance**2).sum() / 2, gradient

    def metric(self, population: Population, information: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return about minus the Hessian of `density`, from everyone's (term, term) `information`.

        Each location, effect and entry of the factor adds to one term, times one column of (1, covariates, z).
        """
        people, terms, _ = information.shape
        covariates = self.covariates.shape[1]
        columns = np.column_stack([self._regressors, z])
        width = columns.shape[1]
        products = (columns[:, :, None] * columns[:, None]).reshape(people, -1)
        table = (information.reshape(people, -1).T @ products).reshape(terms, terms, width, width)

        factor_rows, factor_columns = np.tril_indices(len(self.random))
        effect_columns = 1 + np.repeat(np.arange(covariates), len(self.random))
        term = np.concatenate([np.arange(terms), np.tile(self.random, covariates), self.random[factor_rows]])
        column = np.concatenate([np.zeros(terms, int), effect_columns, 1 + covariates + factor_columns])
        likelihood = table[term[:, None], term, column[:, None], column]

        first = self._first_of_spread
        slopes, spread_curvature = self.spread.linearised(population.spread)
        jacobian = linalg.block_diag(np.eye(first), slopes[factor_rows, factor_columns])
        curvature = np.where(self.signs, 1 + (self.beta(population) / self._sd) ** 2, self._sd**-2)
        prior = np.concatenate([curvature, self._effect_sd.ravel() ** -2, spread_curvature])
        return jacobian.T @ likelihood @ jacobian + np.diag(prior)

    def _variances(self, population: Population) -> np.ndarray:
        variances = np.zeros(len(self.signs))
        variances[self.random] = population.spread.sd**2
        return variances
