"""The covariance's factor at a position of `TasteCoordinates`, for trajectories that never leave compiled code."""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.moves.covariance import CovariancePrior, log_factor_prior

# The step of a forward difference. A Hamiltonian move stays exact whatever the error of its gradient.
NUDGE = 1e-6


@kernel
def fill_factor(units: np.ndarray, position: np.ndarray, factor: np.ndarray) -> float:
    """Fill the factor's lower triangle, and return the log Jacobian of its free entries, up to a constant."""
    place = len(units)
    log_jacobian = 0.0
    for k in range(len(units)):
        free = k if len(position) > len(units) else 0
        softplus = np.logaddexp(0.0, position[k])
        squares = 1.0
        for other in range(free):
            squares += position[place + other] ** 2
        factor[k, k] = units[k] * softplus / np.sqrt(squares)
        for other in range(free):
            factor[k, other] = position[place + other] * factor[k, k]
        place += free
        log_jacobian += position[k] - softplus + free * np.log(softplus) - (free + 1) / 2 * np.log(squares)
    return log_jacobian


@kernel
def factor_gradient(
    prior: CovariancePrior,
    units: np.ndarray,
    position: np.ndarray,
    by_factor: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Return the position's log prior, and fill `gradient` with its own plus a likelihood's that is `by_factor`."""
    factor = np.zeros(by_factor.shape)
    density = fill_factor(units, position, factor) + log_factor_prior(prior, factor)
    nudged = position.copy()
    other = np.zeros(by_factor.shape)
    for m in range(len(position)):
        nudged[m] += NUDGE
        change = fill_factor(units, nudged, other) + log_factor_prior(prior, other) - density
        for k in range(len(units)):
            for column in range(k + 1):
                change += by_factor[k, column] * (other[k, column] - factor[k, column])
        gradient[m] = change / NUDGE
        nudged[m] = position[m]
    return density
