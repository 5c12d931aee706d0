"""The population of a hierarchical logit, and the coordinates in which it carries its people along."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.individual.alternation import Hierarchy
from choicezoo.samplers.moves.covariance import CovariancePrior
from choicezoo.samplers.moves.taste_coordinates import TasteCoordinates, TasteCovariance


class Population(NamedTuple):
    """On the normal scale: each term's mean `location`, the covariates' `effects`, and the tastes' `spread`."""

    location: np.ndarray
    effects: np.ndarray
    spread: TasteCovariance


class PopulationMoves:
    """The population's prior and its unconstrained coordinates. Chains share it."""

    scratch = True  # not part of a chain's state

    def __init__(self, spec: ChoiceSpecification) -> None:
        self.random, self.signs = spec.tastes.positions, spec.tastes.signs
        self.covariates = spec.covariates.values if spec.covariates else np.zeros((spec.groups.size, 0))
        self._mean, self._sd = spec.priors["beta"].broadcast()
        self._signed, self._lognormal, size = self.signs != 0, spec.tastes.lognormal, len(self.random)
        self._effects = (
            spec.priors["covariate_effect"].broadcast() if spec.covariates else np.zeros((2, 0, size))
        )
        covariance = CovariancePrior.read(spec.priors) if size else None
        units = covariance.sd / 5 if covariance else np.zeros(0)
        self.coordinates = TasteCoordinates(spec.tastes, spec.priors, units)
        self._cuts = np.cumsum([len(self.signs), self._effects[0].size])
        self._regressors = np.column_stack([np.ones(len(self.covariates)), self.covariates])
        flat = np.where(self._lognormal, np.inf, self._sd[self.random])
        precision = np.append(flat, self._effects[1]) ** -2
        pull = np.append(self._mean[self.random], self._effects[0]) * precision
        terms = self.random, self.signs, self._mean, self._sd
        self.hierarchy = (
            Hierarchy(*terms, self._regressors, precision, pull, covariance) if covariance else None
        )

    def beta(self, location: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Return the mean coefficients."""
        if not self._signed.any():
            return location
        exponent = location * self._signed
        exponent[self.random] += self._lognormal * sd**2 / 2
        return np.where(self._signed, self.signs * np.exp(exponent), location)

    def means(self, population: Population) -> np.ndarray:
        """Return each person's prior mean."""
        return self._regressors.dot(self.coefficients(population))

    def coefficients(self, population: Population) -> np.ndarray:
        """Return the random terms' means, and below them the covariates' effects."""
        return np.concatenate([population.location[None, self.random], population.effects])

    def flatten(self, population: Population) -> np.ndarray:
        """Go from a population to its coordinates."""
        spread = self.coordinates.unconstrain(population.spread)
        return np.concatenate([population.location, population.effects.ravel(), spread])

    def unflatten(self, position: np.ndarray) -> Population:
        """Go from coordinates to a population."""
        first, second = self._cuts
        effects = position[first:second].reshape(self._effects[0].shape)
        return Population(position[:first], effects, self.coordinates.constrain(position[second:]))

    def density(
        self, position: np.ndarray, population: Population, scores: np.ndarray, drivers: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the log prior, and its gradient plus the likelihood's when the standardised tastes are fixed."""
        own, spread = scores[:, self.random], population.spread
        density, by_location = self._beta_prior(population.location, spread.sd)
        distance = (population.effects - self._effects[0]) / self._effects[1]
        by_effects = self.covariates.T @ own - distance / self._effects[1]
        by_factor = own.T @ drivers + (by_location[self.random] * self._lognormal)[:, None] * spread.factor
        prior, by_spread = self.coordinates.prior(position[self._cuts[1] :], spread, by_factor)
        gradient = np.concatenate([by_location + scores.sum(axis=0), by_effects.ravel(), by_spread])
        return density + prior - (distance**2).sum() / 2, gradient

    def metric(self, population: Population, information: np.ndarray, drivers: np.ndarray) -> np.ndarray:
        """Return about minus the Hessian of the density whose gradient `density` gives."""
        (people, terms, _), size, count = information.shape, len(self.random), self.covariates.shape[1]
        drivers = np.column_stack([self._regressors, drivers])
        products = (drivers[:, :, None] * drivers[:, None]).reshape(people, -1)
        table = (information.reshape(people, -1).T @ products).reshape(terms, terms, *drivers.shape[1:] * 2)
        rows, columns = np.tril_indices(size)
        term = np.concatenate([np.arange(terms), np.tile(self.random, count), self.random[rows]])
        driver = np.concatenate(
            [np.zeros(terms, int), 1 + np.repeat(np.arange(count), size), 1 + count + columns]
        )
        first, (slopes, curvature) = self._cuts[1], self.coordinates.linearised(population.spread)
        jacobian = np.zeros((len(term), first + slopes.shape[-1]))
        jacobian[:first, :first], jacobian[first:, first:] = np.eye(first), slopes[rows, columns]
        beta = self.beta(population.location, population.spread.sd)
        prior = [
            np.where(self._signed, 1 + (beta / self._sd) ** 2, self._sd**-2),
            self._effects[1].ravel() ** -2,
            curvature,
        ]
        return jacobian.T @ table[term[:, None], term, driver[:, None], driver] @ jacobian + np.diag(
            np.concatenate(prior)
        )

    def _beta_prior(self, location: np.ndarray, sd: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the locations' log prior, with the Jacobian of the signed ones, and the gradient."""
        beta = self.beta(location, sd)
        distance, slope = (beta - self._mean) / self._sd, np.where(self._signed, beta, 1.0)
        return (np.log(np.abs(slope)) - distance**2 / 2).sum(), self._signed - distance / self._sd * slope
