"""Find a posterior's mode and its normal approximation, by Newton's method under priors that follow the estimate.

Here the shared parameters are the *population*: the means of the random coefficients, and then those of the likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from choicezoo.data.errors import SamplingError
from choicezoo.models.menu.pseudo import DEGREES, PseudoSpecification
from choicezoo.samplers.moves.covariance import CovariancePrior
from choicezoo.samplers.pseudo.arrow import Arrow, Normal, Vector
from choicezoo.samplers.pseudo.likelihood import PseudoLikelihood

MOST_STEPS = 40
# No step changes any item's log odds by more than this.
LONGEST_STEP = 3.0
# A step is small if its mean square, in standard errors, is below this. Simulation adds up to half as much.
SMALL_STEP = 0.15
SMALL_STEPS = 3

Moments = Callable[[Vector], tuple[Vector, Arrow]]


class Estimate(NamedTuple):
    """A `point`, and the normal priors that stand in for the model's.

    Those have a `mean` and `precision` for each parameter of the population, and a `taste_precision` among people.
    `scale` is that of any shrinkage prior.
    """

    point: Vector
    mean: np.ndarray
    precision: np.ndarray
    taste_precision: np.ndarray
    scale: float

    @property
    def parameters(self) -> Vector:
        """Those on which the likelihood depends."""
        return without_means(self.point)

    def gradient(self, score: Vector) -> Vector:
        """Add the priors' gradient to a likelihood's."""
        own, population = self.point
        pull = (own - population[: own.shape[1]]) @ self.taste_precision
        by_population = np.append(pull.sum(axis=0), score.shared) - self.precision * (population - self.mean)
        return Vector(score.own - pull, by_population)

    def posterior(self, information: Arrow) -> Normal:
        """Add the priors' precision to a likelihood's."""
        people, random = self.point.own.shape
        shared = np.pad(information.shared, (random, 0))
        shared[:random, :random] = people * self.taste_precision
        shared[np.diag_indices_from(shared)] += self.precision
        with_means = np.broadcast_to(-self.taste_precision, information.own.shape)
        cross = np.concatenate([with_means, information.cross], axis=-1)
        return Normal(Arrow(information.own + self.taste_precision, cross, shared))


def without_means(point: Vector) -> Vector:
    """Leave out the means of the random coefficients."""
    return Vector(point.own, point.shared[point.own.shape[1] :])


def first_estimate(spec: PseudoSpecification) -> Estimate:
    """Start from zero, with wide priors for the tastes and the interactions."""
    order = np.concatenate([spec.tastes.positions, spec.tastes.fixed])
    mean, sd = (values[order] for values in spec.priors["beta"].broadcast())
    groups = len(spec.pairs.groups)
    pair_mean, pair_sd = (
        (np.zeros(groups), np.ones(groups)) if spec.shrinks else spec.priors["group_interaction"].broadcast()
    )
    taste_sd = CovariancePrior.read(spec.priors).sd / 2 if len(spec.tastes) else np.zeros(0)
    point = Vector(np.zeros((len(spec.tasks.people), len(spec.tastes))), np.zeros(len(order) + groups))
    return Estimate(
        point, np.append(mean, pair_mean), np.append(sd, pair_sd) ** -2, np.diag(taste_sd**-2), 1.0
    )


def find_mode(
    spec: PseudoSpecification, likelihood: PseudoLikelihood, moments: Moments, estimate: Estimate
) -> Estimate:
    """Climb from an estimate, given what returns a likelihood's score and information."""
    small = 0
    for _ in range(MOST_STEPS):
        estimate, size = _newton_step(spec, likelihood, moments, estimate)
        small += size < SMALL_STEP
        if small == SMALL_STEPS:
            return estimate
    raise SamplingError(
        f"The pseudo-likelihood cannot be corrected, because {MOST_STEPS} steps did not find the mode. "
        "Simulated baskets may be swinging between nearly empty and nearly full. Add what explains a basket's size "
        "to the formula, or to random=."
    )


def _newton_step(
    spec: PseudoSpecification, likelihood: PseudoLikelihood, moments: Moments, estimate: Estimate
) -> tuple[Estimate, float]:
    """Return the next estimate, and the full step's mean square in standard errors."""
    score, information = moments(estimate.parameters)
    normal = estimate.posterior(information)
    gradient = estimate.gradient(score)
    step = normal.solve(gradient)
    estimate = estimate._replace(point=estimate.point.plus(step, damping(likelihood, without_means(step))))
    if len(spec.tastes):
        estimate = _follow_tastes(spec, estimate, normal)
    if spec.shrinks:
        estimate = _follow_interactions(spec, estimate, normal)
    return estimate, float(np.mean(normal.whitened(gradient) ** 2))


def damping(likelihood: PseudoLikelihood, step: Vector) -> float:
    """Return the fraction of a step that is safe to take."""
    change = np.abs(likelihood.field(step)[likelihood.spec.tasks.offered]).max()
    return LONGEST_STEP / max(change, LONGEST_STEP)


def _follow_tastes(spec: PseudoSpecification, estimate: Estimate, normal: Normal) -> Estimate:
    """Take an EM step for the tastes' covariance, with its correlations pulled towards zero."""
    own, population = estimate.point
    people, random = own.shape
    deviations = own - population[:random]
    covariance = (deviations.T @ deviations + (normal.own_root @ normal.own_root.mT).sum(axis=0)) / people
    kept = people / (people + random) if spec.tastes.correlated else 0.0
    covariance *= np.where(np.eye(random), 1.0, kept)
    return estimate._replace(taste_precision=np.linalg.inv(covariance))


def _follow_interactions(spec: PseudoSpecification, estimate: Estimate, normal: Normal) -> Estimate:
    """Update the shrinkage prior's scale as MacKay (1992) does, and then each interaction's expected precision."""
    terms = len(spec.terms)
    theta = estimate.point.shared[terms:]
    variance = np.einsum("ij,ij->i", normal.root[terms:], normal.root[terms:])
    determined = (1 - variance * estimate.precision[terms:]).sum()
    centre, spread = (value.item() for value in spec.priors["interaction_scale"].parameters)

    def precision(log_scale: float) -> np.ndarray:
        return (DEGREES + 1) / (DEGREES * np.exp(2 * log_scale) + theta**2 + variance)

    def slope(log_scale: float) -> float:
        return precision(log_scale) @ theta**2 - determined - (log_scale - centre) / spread**2

    reach = (DEGREES + 2) * len(theta) * spread**2  # beyond it the prior's slope outweighs the rest
    with np.errstate(over="ignore"):
        log_scale = optimize.brentq(slope, centre - reach, centre + reach)
    updated = np.append(estimate.precision[:terms], precision(log_scale))
    return estimate._replace(precision=updated, scale=np.exp(log_scale))
