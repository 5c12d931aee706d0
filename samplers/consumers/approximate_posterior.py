"""A panel's posterior without its latent choices, under the `saddlepoint` approximation.

A position holds the coefficients less their `anchor`, the coordinates of the tastes' covariance, and the shocks' log
standard deviations. Then come the many variables that are about standard normal: the members' standardised tastes z,
and the rows' `ScaledShocks`.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.shares import average
from choicezoo.samplers.consumers.average_market import AverageMarket, add_anchor_gradient, anchor
from choicezoo.samplers.consumers.count_likelihood import PanelCounts, approximate_likelihood
from choicezoo.samplers.consumers.factor_coordinates import factor_gradient, fill_factor
from choicezoo.samplers.consumers.layout import ConsumerLayout, Latent, add_multiple, mean_utilities
from choicezoo.samplers.consumers.noncentred import standardise
from choicezoo.samplers.consumers.scaled_shocks import ScaledShocks, add_shock_gradient, shocks_at
from choicezoo.samplers.moves.covariance import CovariancePrior
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.moves.taste_coordinates import TasteCoordinates, TasteCovariance
from choicezoo.samplers.moves.timed_hamiltonian import drift, kick


class PanelValues(NamedTuple):
    """What a position stands for, and the approximate log likelihood there."""

    beta: np.ndarray
    factor: np.ndarray
    shock: np.ndarray
    deviations: np.ndarray
    log_shock_sd: np.ndarray
    log_likelihood: float


class ApproximatePosterior(NamedTuple):
    """A `Landscape` for `TimedHamiltonian`."""

    layout: ConsumerLayout
    counts: PanelCounts
    market: AverageMarket
    shocks: ScaledShocks
    beta_mean: np.ndarray
    beta_sd: np.ndarray
    covariance: CovariancePrior
    taste_units: np.ndarray

    def point_of(self, latent: Latent, coordinates: TasteCoordinates, shock_sd: np.ndarray) -> Point:
        """Return the point of a chain's state."""
        deviations = latent.deviations.reshape(len(latent.factor), -1)
        parts = [
            latent.beta - anchor(self.market, deviations)[0],
            coordinates.unconstrain(TasteCovariance.of(latent.factor)),
            np.log(shock_sd),
            standardise(self.layout, latent)[deviations.shape[1] :],
            self.shocks.coordinates(shock_sd, latent.shock),
        ]
        return self(np.concatenate(parts))

    def __call__(self, position: np.ndarray) -> Point:
        return Point(position, *_evaluate(self, position))

    def follow(self, start: Point, momentum: np.ndarray, steps: np.ndarray, leapfrogs: int) -> Point:
        """See `Landscape`."""
        position = start.position.copy()
        return Point(position, *_follow(self, position, start.gradient, momentum, steps, leapfrogs))


@kernel
def _follow(
    posterior: ApproximatePosterior,
    position: np.ndarray,
    gradient: np.ndarray,
    momentum: np.ndarray,
    steps: np.ndarray,
    leapfrogs: int,
) -> tuple[float, np.ndarray, PanelValues]:
    for _ in range(leapfrogs):
        kick(momentum, steps, gradient)
        drift(position, steps, momentum)
        density, gradient, values = _evaluate(posterior, position)
        kick(momentum, steps, gradient)
        if not np.isfinite(density):
            break
    return density, gradient, values


@kernel
def _split(posterior: ApproximatePosterior, vector: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return views of a position's five parts, or of a gradient's."""
    tastes = len(posterior.taste_units)
    consumers = posterior.layout.group_consumers[-1]
    terms = len(posterior.beta_mean)
    last_z = len(vector) - len(posterior.shocks.unit)
    first_z = last_z - tastes * consumers
    first_sd = first_z - len(posterior.shocks.linear)
    z = vector[first_z:last_z].reshape(tastes, consumers)
    return vector[:terms], vector[terms:first_sd], vector[first_sd:first_z], z, vector[last_z:]


@kernel
def _evaluate(posterior: ApproximatePosterior, position: np.ndarray) -> tuple[float, np.ndarray, PanelValues]:
    layout = posterior.layout
    free_beta, coordinates, log_sd, z, scaled_shock = _split(posterior, position)
    factor = np.zeros((len(z), len(z)))
    fill_factor(posterior.taste_units, coordinates, factor)
    deviations = np.zeros(z.shape)
    for k in range(len(z)):
        for other in range(k + 1):
            add_multiple(deviations[k], factor[k, other], z[other])
    beta, p, root = anchor(posterior.market, deviations)
    add_multiple(beta, 1.0, free_beta)
    shock = shocks_at(posterior.shocks, log_sd, scaled_shock, len(layout.x))
    delta = mean_utilities(layout, beta, shock)
    likelihood, by_delta, by_deviation = approximate_likelihood(layout, posterior.counts, delta, deviations)

    gradient = np.zeros(len(position))
    by_beta, by_coordinates, by_log_sd, by_z, by_scaled_shock = _split(posterior, gradient)
    density = likelihood + add_shock_gradient(
        posterior.shocks, layout.rows, log_sd, scaled_shock, by_delta, by_log_sd, by_scaled_shock
    )
    average(layout.x.T, by_delta, by_beta)
    for k in range(len(beta)):
        distance = (beta[k] - posterior.beta_mean[k]) / posterior.beta_sd[k]
        density -= distance**2 / 2
        by_beta[k] -= distance / posterior.beta_sd[k]
    add_anchor_gradient(posterior.market, by_beta, p, root, by_deviation)
    by_factor = np.empty(factor.shape)
    for k in range(len(z)):
        average(z, by_deviation[k], by_factor[k])
        for other in range(k + 1):
            add_multiple(by_z[other], factor[k, other], by_deviation[k])
        for i in range(z.shape[1]):
            density -= z[k, i] ** 2 / 2
            by_z[k, i] -= z[k, i]
    density += factor_gradient(
        posterior.covariance, posterior.taste_units, coordinates, by_factor, by_coordinates
    )
    return density, gradient, PanelValues(beta, factor, shock, deviations.ravel(), log_sd, likelihood)
