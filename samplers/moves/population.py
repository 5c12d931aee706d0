"""Draw the population of tastes given its members, for every family that simulates people.

On the normal scale it is a multivariate regression. Its `coefficients` are by (regressor, random term): the location,
and below it any covariates' effects.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.models.core.priors import Prior
from choicezoo.models.population.tastes import Tastes
from choicezoo.samplers.moves.covariance import CovariancePrior, draw_factor, precision_of


class Moments(NamedTuple):
    """With W the members' regressors, a 1 first, and E their deviations from their means: W'W, W'E and E'E."""

    gram: np.ndarray
    cross: np.ndarray
    scatter: np.ndarray


class PopulationPrior(NamedTuple):
    """Normal priors with this `mean` and `sd` for `beta` and the effects, laid out as the coefficients are.

    `signs` is the link's, by random term, or empty in a family whose tastes are always normal. To `overshoot` is to
    overrelax the covariance's draw.
    """

    mean: np.ndarray
    sd: np.ndarray
    signs: np.ndarray
    covariance: CovariancePrior
    overshoot: bool

    @classmethod
    def read(
        cls, priors: Mapping[str, Prior], tastes: Tastes, *, linked: bool = False, overshoot: bool = False
    ) -> "PopulationPrior":
        """Take a specification's priors."""
        mean, sd = (values[None, tastes.positions] for values in priors["beta"].broadcast())
        if "covariate_effect" in priors:
            effect_mean, effect_sd = priors["covariate_effect"].broadcast()
            mean = np.vstack([mean, effect_mean])
            sd = np.vstack([sd, effect_sd])
        signs = tastes.random_signs if linked else np.zeros(0)
        return cls(mean.copy(), sd.copy(), signs, CovariancePrior.read(priors), overshoot)


@kernel
def moments_of(regressors: np.ndarray, deviations: np.ndarray) -> Moments:
    """Add up members, one to a row."""
    return Moments(regressors.T @ regressors, regressors.T @ deviations, deviations.T @ deviations)


@kernel
def draw_population(
    rng: np.random.Generator,
    prior: PopulationPrior,
    members: Moments,
    coefficients: np.ndarray,
    factor: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the change in the coefficients, and then the covariance's factor.

    The prior of a log-normal taste is on its mean, which is not conjugate. So it accepts or rejects each draw.
    """
    size = len(factor)
    precision = np.zeros((coefficients.size, coefficients.size))
    linear = np.zeros(coefficients.size)
    for place in range(coefficients.size):
        row, term = divmod(place, size)
        is_lognormal = place < len(prior.signs) and prior.signs[place] != 0
        if not is_lognormal:
            precision[place, place] = prior.sd[row, term] ** -2
            linear[place] = precision[place, place] * (prior.mean[row, term] - coefficients[row, term])
    shift = draw_shift(rng, members.gram, members.cross, factor, precision, linear).reshape(
        coefficients.shape
    )

    location = coefficients[0].copy()
    for term in range(size):
        location[term] += shift[0, term]
    if not _link_accepts(rng, prior, coefficients[0], factor, location, factor):
        shift = np.zeros(coefficients.shape)
        location = coefficients[0].copy()

    count = int(members.gram[0, 0])
    drawn = draw_factor(rng, prior.covariance, count, _scatter_after(members, shift), factor, prior.overshoot)
    return shift, drawn if _link_accepts(rng, prior, location, factor, location, drawn) else factor


@kernel
def draw_shift(
    rng: np.random.Generator,
    gram: np.ndarray,
    cross: np.ndarray,
    factor: np.ndarray,
    precision: np.ndarray,
    linear: np.ndarray,
) -> np.ndarray:
    """Draw the flattened change in the coefficients, whose normal prior has this `precision` and `linear` term."""
    size = len(factor)
    inverse = precision_of(factor)
    precision = precision.copy()
    linear = linear.copy()
    for place in range(len(linear)):
        row, term = divmod(place, size)
        for other in range(size):
            linear[place] += inverse[term, other] * cross[row, other]
            for other_row in range(len(gram)):
                precision[place, other_row * size + other] += gram[row, other_row] * inverse[term, other]
    return draw_normal(rng, precision, linear)


@kernel
def draw_normal(rng: np.random.Generator, precision: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Draw from the normal density proportional to ``exp(linear @ x - x @ precision @ x / 2)``."""
    factor = precision.copy()
    draw = linear.copy()
    cholesky(factor, len(draw))
    solve_lower(factor, draw)
    for k in range(len(draw)):
        draw[k] += rng.standard_normal()
    solve_upper(factor, draw)
    return draw


@kernel
def location_prior(
    location: np.ndarray, variance: np.ndarray, signs: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each location's log prior and its slope, where `beta` has a normal prior with this `mean` and `sd`."""
    densities = np.empty(len(location))
    slopes = np.empty(len(location))
    for term in range(len(location)):
        if signs[term]:
            log_size = location[term] + variance[term] / 2  # which is also the log of the Jacobian
            beta = signs[term] * np.exp(log_size)
            distance = (beta - mean[term]) / sd[term]
            densities[term] = log_size - distance**2 / 2
            slopes[term] = 1 - distance / sd[term] * beta
        else:
            distance = (location[term] - mean[term]) / sd[term]
            densities[term] = -(distance**2) / 2
            slopes[term] = -distance / sd[term]
    return densities, slopes


@kernel
def _link_accepts(
    rng: np.random.Generator,
    prior: PopulationPrior,
    location: np.ndarray,
    factor: np.ndarray,
    new_location: np.ndarray,
    new_factor: np.ndarray,
) -> bool:
    """Make the Metropolis test for the priors of the log-normal tastes."""
    if not len(prior.signs):
        return True
    log_ratio = _lognormal_prior(prior, new_location, new_factor) - _lognormal_prior(prior, location, factor)
    return -rng.standard_exponential() < log_ratio


@kernel
def _lognormal_prior(prior: PopulationPrior, location: np.ndarray, factor: np.ndarray) -> float:
    variance = np.zeros(len(factor))
    for term in range(len(factor)):
        for other in range(term + 1):
            variance[term] += factor[term, other] ** 2
    densities, _ = location_prior(location, variance, prior.signs, prior.mean[0], prior.sd[0])
    total = 0.0
    for term in range(len(factor)):
        if prior.signs[term]:
            total += densities[term]
    return total


@kernel
def _scatter_after(members: Moments, shift: np.ndarray) -> np.ndarray:
    """Return (E - W shift)'(E - W shift)."""
    gram, cross, before = members
    scatter = before.copy()
    for k in range(len(scatter)):
        for other in range(k + 1):
            for row in range(len(gram)):
                scatter[k, other] -= shift[row, k] * cross[row, other] + cross[row, k] * shift[row, other]
                for other_row in range(len(gram)):
                    scatter[k, other] += shift[row, k] * gram[row, other_row] * shift[other_row, other]
            scatter[other, k] = scatter[k, other]
    return scatter
