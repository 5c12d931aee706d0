"""A panel's posterior without its latent choices, under the `saddlepoint` approximation."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.shares import average
from choicezoo.samplers.consumers.average_market import AverageMarket, add_anchor_gradient, anchor
from choicezoo.samplers.consumers.count_likelihood import Counts, approximate_likelihood
from choicezoo.samplers.consumers.layout import ConsumerLayout, Latent, mean_utilities
from choicezoo.samplers.consumers.scaled_shocks import ScaledShocks
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.moves.taste_coordinates import TasteCoordinates, TasteCovariance


class PanelValues(NamedTuple):
    """What a position stands for, and the approximate log likelihood there."""

    beta: np.ndarray
    factor: np.ndarray
    shock: np.ndarray
    deviations: np.ndarray
    shock_sd: np.ndarray
    log_likelihood: float


@dataclass(frozen=True)
class ApproximatePosterior:
    """A density for Hamiltonian moves.

    A position holds the coefficients less their `anchor`, the coordinates of the tastes' covariance, and the shocks'
    log standard deviations. Then come the many variables that are about standard normal: the members' standardised
    tastes, and the rows' `ScaledShocks`.
    """

    layout: ConsumerLayout
    counts: Counts
    market: AverageMarket
    coordinates: TasteCoordinates
    beta_mean: np.ndarray
    beta_sd: np.ndarray
    shocks: ScaledShocks | None

    def at(self, latent: Latent, shock_sd: np.ndarray) -> Point:
        """Return the point of a chain's state."""
        deviations = latent.deviations.reshape(len(latent.factor), -1)
        parts = [
            latent.beta - anchor(self.market, deviations)[0],
            self.coordinates.unconstrain(TasteCovariance.of(latent.factor)),
            np.log(shock_sd),
            (np.linalg.inv(latent.factor) @ deviations).ravel(),
            self.shocks.unconstrain(shock_sd, latent.shock) if self.shocks else [],
        ]
        return self(np.concatenate(parts))

    def __call__(self, position: np.ndarray) -> Point:
        free_beta, coordinates, log_sd, flat_z, scaled_shock = (position[part] for part in self._parts)
        covariance = self.coordinates.constrain(coordinates)
        factor = covariance.factor
        if not factor.diagonal().min() > 0:
            return Point(position, -np.inf, np.zeros(len(position)))
        z = flat_z.reshape(len(factor), -1)
        deviations = factor @ z
        shock = self.shocks.constrain(log_sd, scaled_shock) if self.shocks else np.zeros(len(self.layout.x))

        beta, likelihood, density, by_beta, by_shock, by_deviation = _given_tastes(
            self.layout, self.counts, self.market, self.beta_mean, self.beta_sd, free_beta, shock, deviations
        )
        prior, by_coordinates = self.coordinates.prior(coordinates, covariance, by_deviation @ z.T)
        density += prior - flat_z @ flat_z / 2
        by_z = (factor.T @ by_deviation - z).ravel()
        by_log_sd = by_scaled_shock = np.empty(0)
        if self.shocks:
            prior, by_log_sd, by_scaled_shock = self.shocks.prior(log_sd, scaled_shock, by_shock)
            density += prior
        gradient = np.concatenate([by_beta, by_coordinates, by_log_sd, by_z, by_scaled_shock])
        values = PanelValues(beta, factor, shock, deviations.ravel(), np.exp(log_sd), likelihood)
        return Point(position, density, gradient, values)

    @cached_property
    def _parts(self) -> list[slice]:
        rows, terms = self.layout.x.shape
        products = len(self.market.x) if self.shocks else 0
        tastes = len(self.layout.random) * self.layout.group_consumers[-1]
        ends = np.cumsum([0, terms, self.coordinates.size, products, tastes, rows if self.shocks else 0])
        return [slice(*pair) for pair in itertools.pairwise(ends)]


@kernel
def _given_tastes(
    layout: ConsumerLayout,
    counts: Counts,
    market: AverageMarket,
    beta_mean: np.ndarray,
    beta_sd: np.ndarray,
    free_beta: np.ndarray,
    shock: np.ndarray,
    deviations: np.ndarray,
) -> tuple[np.ndarray, float, float, np.ndarray, np.ndarray, np.ndarray]:
    """Return `beta`, the log likelihood, that plus beta's log prior, and its gradients in the last three arguments."""
    beta, p, root = anchor(market, deviations)
    for k in range(len(beta)):
        beta[k] += free_beta[k]
    delta = mean_utilities(layout, beta, shock)
    likelihood, by_delta, by_deviation = approximate_likelihood(layout, counts, delta, deviations)
    density = likelihood
    by_beta = np.empty(len(beta))
    average(layout.x.T, by_delta, by_beta)
    for k in range(len(beta)):
        distance = (beta[k] - beta_mean[k]) / beta_sd[k]
        density -= distance**2 / 2
        by_beta[k] -= distance / beta_sd[k]
    add_anchor_gradient(market, by_beta, p, root, by_deviation)
    return beta, likelihood, density, by_beta, by_delta, by_deviation
