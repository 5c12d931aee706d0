"""Draw the covariance of a normal population given its members' scatter. A covariance is its Cholesky factor."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.models.core.priors import Prior

PROPOSALS = 2
# An overrelaxed draw has this correlation with the last one. The plain draws among them bring a far start home.
OVERSHOOT = -0.95
PLAIN_DRAWS = 0.1


class CovariancePrior(NamedTuple):
    """An inverse Wishart if `nu` is positive. Otherwise half-normal standard deviations, and a prior of correlations.

    `sd` holds the half-normal scales, or else typical standard deviations. The correlations are LKJ if `eta` is
    positive, those of an inverse Wishart if `corr_nu` is, and otherwise zero.
    """

    nu: float
    scale: np.ndarray
    sd: np.ndarray
    eta: float
    corr_nu: float = 0.0

    @classmethod
    def read(cls, priors: Mapping[str, Prior]) -> "CovariancePrior":
        """Take the prior of the tastes' covariance from a specification."""
        if "taste_cov" in priors:
            nu, scale = priors["taste_cov"].parameters
            return cls(nu.item(), scale.copy(), np.sqrt(scale.diagonal() / nu.item()), 1.0)
        sd = priors["taste_sd"].broadcast()[1]
        independent = cls(0.0, np.zeros((len(sd), len(sd))), sd, 0.0)
        if "taste_corr" not in priors:
            return independent
        shape = priors["taste_corr"].parameters[0].item()
        if priors["taste_corr"].family == "LKJ":
            return independent._replace(eta=shape)
        return independent._replace(corr_nu=shape)


@kernel
def precision_of(factor: np.ndarray) -> np.ndarray:
    """Return the inverse of ``factor @ factor.T``."""
    precision = np.zeros(factor.shape)
    for k in range(len(factor)):
        precision[k, k] = 1.0
        solve_lower(factor, precision[k])
        solve_upper(factor, precision[k])
    return precision


@kernel
def draw_wishart_factor(rng: np.random.Generator, nu: float, scale: np.ndarray) -> np.ndarray:
    """Draw the Cholesky factor of an inverse Wishart matrix, by Bartlett's decomposition in reverse order."""
    size = len(scale)
    root = scale.copy()
    cholesky(root, size)
    bartlett = np.zeros(scale.shape)
    for k in range(size):
        bartlett[k, k] = np.sqrt(rng.chisquare(nu - size + 1 + k))
        for other in range(k):
            bartlett[k, other] = rng.standard_normal()
            root[other, k] = 0.0
    for k in range(size):
        solve_upper(bartlett, root[k])
    return root


@kernel
def _overshot(rng: np.random.Generator, value: float) -> float:
    """Move a standard normal variable to the other side of zero (Adler, 1981)."""
    return OVERSHOOT * value + (1 - OVERSHOOT**2) ** 0.5 * rng.standard_normal()


@kernel
def _overshot_chi(rng: np.random.Generator, value: float, degrees: float) -> float:
    """Do the same for the root of a chi-square. It is nearly normal, and a Metropolis test makes up the difference."""
    centre = np.sqrt(degrees - 0.5)
    old = 2**0.5 * (value - centre)
    new = _overshot(rng, old)
    proposal = centre + new / 2**0.5
    log_ratio = (degrees - 1) * np.log(proposal / value) + (value**2 - proposal**2 + new**2 - old**2) / 2
    return proposal if proposal > 0 and -rng.standard_exponential() < log_ratio else value


@kernel
def move_wishart_factor(
    rng: np.random.Generator, nu: float, scale: np.ndarray, factor: np.ndarray, overshoot: bool
) -> np.ndarray:
    """Draw a factor afresh, or `overshoot` to the other side of its inverse Wishart. Either is reversible under it."""
    if not overshoot or rng.random() < PLAIN_DRAWS:
        return draw_wishart_factor(rng, nu, scale)
    size = len(scale)
    root = scale.copy()
    cholesky(root, size)
    bartlett = np.zeros(scale.shape)
    column = np.empty(size)
    for k in range(size):
        root[:k, k] = 0.0
        column[:] = root[:, k]
        solve_lower(factor, column)
        bartlett[k, k] = _overshot_chi(rng, column[k], nu - size + 1 + k)
        for row in range(k + 1, size):
            bartlett[row, k] = _overshot(rng, column[row])
    for k in range(size):
        solve_upper(bartlett, root[k])
    return root


@kernel
def log_factor_prior(prior: CovariancePrior, factor: np.ndarray) -> float:
    """Return the prior's log density for the free entries of the factor, up to a constant."""
    size = len(factor)
    total = 0.0
    for k in range(size):
        if not factor[k, k] > 0:
            return -np.inf
    precision = precision_of(factor)
    for k in range(size):
        log_diagonal = np.log(factor[k, k])
        variance = 0.0
        for other in range(size):
            variance += factor[k, other] ** 2
            total -= 0.5 * prior.scale[k, other] * precision[k, other]
        if prior.nu:
            total -= (prior.nu + 1 + k) * log_diagonal
        else:
            total -= 0.5 * variance / prior.sd[k] ** 2
            if prior.corr_nu:
                total -= (prior.corr_nu + 1 + k) * log_diagonal + prior.corr_nu / 2 * np.log(precision[k, k])
                total += 0.5 * np.log(variance)
            if prior.eta:
                total += (2 * prior.eta - 2 + size - k) * log_diagonal - (prior.eta - 1 + size / 2) * np.log(
                    variance
                )
    return total


@kernel
def factor_prior_gradient(prior: CovariancePrior, factor: np.ndarray) -> np.ndarray:
    """Return the gradient of `log_factor_prior`. Only the factor's free entries have a meaning in it."""
    size = len(factor)
    precision = precision_of(factor)
    scale = prior.scale.copy()
    for k in range(size):
        scale[k, k] += prior.corr_nu / precision[k, k]
    gradient = precision @ scale @ precision @ factor
    for k in range(size):
        variance = 0.0
        for other in range(k + 1):
            variance += factor[k, other] ** 2
        by_variance = 0.0 if prior.nu else -0.5 / prior.sd[k] ** 2
        by_log_diagonal = -(prior.nu + prior.corr_nu + 1 + k) if prior.nu or prior.corr_nu else 0.0
        if prior.corr_nu:
            by_variance += 0.5 / variance
        if prior.eta and not prior.nu:
            by_log_diagonal += 2 * prior.eta - 2 + size - k
            by_variance -= (prior.eta - 1 + size / 2) / variance
        for other in range(k + 1):
            gradient[k, other] += 2 * by_variance * factor[k, other]
        gradient[k, k] += by_log_diagonal / factor[k, k]
    return gradient


@kernel
def _matched_scale(prior: CovariancePrior, count: int, scatter: np.ndarray) -> np.ndarray:
    """Return the scale of an inverse Wishart with `count` degrees of freedom that peaks near the posterior's mode.

    With n = count + 2 - 2 eta, and a diagonal D that follows the variances, the mode solves n S + S D S = scatter.
    This is the first-order solution for its inverse, which stays positive definite.
    """
    size = len(scatter)
    weight = max(count + 2 - 2 * prior.eta, 1.0)
    root = scatter.copy()
    cholesky(root, size)
    root = precision_of(root)
    for k in range(size):
        variance = scatter[k, k] / count
        shrinkage = (2 * prior.eta - 2 + size) / variance + prior.sd[k] ** -2
        root[k, k] += shrinkage / (weight + shrinkage * variance) / weight
    cholesky(root, size)
    return precision_of(root) * ((count + size + 1) / weight)


@kernel
def _log_weight(prior: CovariancePrior, factor: np.ndarray, added: np.ndarray) -> float:
    """Return the log ratio of the prior to Jeffreys' prior with `added` as its scale."""
    total = log_factor_prior(prior, factor)
    precision = precision_of(factor)
    for k in range(len(factor)):
        total += (1 + k * (prior.eta > 0)) * np.log(factor[k, k])
        for other in range(len(factor)):
            total += added[k, other] * precision[k, other] / 2
    return total


@kernel
def _draw_with_free_scale(
    rng: np.random.Generator,
    prior: CovariancePrior,
    count: int,
    scatter: np.ndarray,
    factor: np.ndarray,
    overshoot: bool,
) -> np.ndarray:
    """Treat the prior as an inverse Wishart whose diagonal scale is unknown, times a weight on the spreads.

    The scale is drawn first. The conjugate draw is then a proposal, which that weight alone decides.
    """
    scale = scatter.copy()
    precision = precision_of(factor)
    for k in range(len(factor)):
        scale[k, k] += rng.chisquare(prior.corr_nu) / precision[k, k]
    proposal = move_wishart_factor(rng, prior.corr_nu + count, scale, factor, overshoot)
    log_ratio = 0.0
    for k in range(len(factor)):
        old = (factor[k] ** 2).sum()
        new = (proposal[k] ** 2).sum()
        log_ratio += 0.5 * (np.log(new / old) - (new - old) / prior.sd[k] ** 2)
    return proposal if -rng.standard_exponential() < log_ratio else factor.copy()


@kernel
def draw_factor(
    rng: np.random.Generator,
    prior: CovariancePrior,
    count: int,
    scatter: np.ndarray,
    factor: np.ndarray,
    overshoot: bool,
) -> np.ndarray:
    """Draw the factor given the `scatter` of `count` members around their mean.

    An inverse Wishart prior is conjugate. Under the other, a conjugate draw is a Metropolis proposal.
    To `overshoot` makes the steps of a chain that alternates with the members up to twice as long.
    """
    if prior.nu:
        return move_wishart_factor(rng, prior.nu + count, scatter + prior.scale, factor, overshoot)
    if prior.corr_nu:
        return _draw_with_free_scale(rng, prior, count, scatter, factor, overshoot)
    scale = _matched_scale(prior, count, scatter) if prior.eta else scatter.copy()
    added = scale - scatter
    factor = factor.copy()
    weight = _log_weight(prior, factor, added)
    for _ in range(1 if overshoot and prior.eta else PROPOSALS):  # a second overshoot would undo the first
        if prior.eta:
            proposal = move_wishart_factor(rng, float(count), scale, factor, overshoot)
        else:
            proposal = np.zeros(factor.shape)
            for k in range(len(factor)):
                proposal[k, k] = np.sqrt(scale[k, k] / rng.chisquare(count))
        offered = _log_weight(prior, proposal, added)
        if -rng.standard_exponential() < offered - weight:
            factor = proposal
            weight = offered
    return factor
