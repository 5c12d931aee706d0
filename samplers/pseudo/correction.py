"""Correct the pseudo-likelihood's mode and curvature (Bouranis, Friel and Maire, 2017).

The corrected likelihood of any parameters is the pseudo-likelihood at

    target + W @ (parameters - mode),    W = inverse(M) @ N,

where M'M is the pseudo-likelihood's curvature, N'N is the true likelihood's, and both factors are upper triangular.
People's tastes count among the parameters, and come first. W then has a block for each person, and a border.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from choicezoo.models.menu.pseudo import PseudoSpecification
from choicezoo.samplers.pseudo.arrow import Arrow, Coarse, Normal, Vector, each_times
from choicezoo.samplers.pseudo.likelihood import PseudoLikelihood
from choicezoo.samplers.pseudo.mode import Estimate, damping, find_mode, first_estimate, without_means
from choicezoo.samplers.pseudo.moments import SimulatedBaskets, pseudo_moments

# Every chain, and every later extension of a fit, must have the same target.
SEED = 0
SEARCH_ROUNDS = 6
CURVATURE_ROUNDS = 50
MATCHED_DRAWS = 100
MATCHING_STEPS = 4
# This share of the priors' precision is added to both curvatures, so that W is the identity where the data are silent.
RIDGE = 0.02

OwnLikelihood = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class CorrectedLikelihood:
    """The corrected log likelihood, from two normal distributions that have the two curvatures."""

    def __init__(
        self, plain: PseudoLikelihood, target: Vector, mode: Vector, pseudo: Normal, true: Normal
    ) -> None:
        self.target = target
        self._plain = plain
        self._mode = mode
        shared = linalg.solve_triangular(true.root, pseudo.root.T, trans="T").T
        self._own = pseudo.own_root @ np.linalg.inv(true.own_root)
        self._cross = Coarse(self._own @ true.slopes - pseudo.slopes @ shared)
        self._shared = Coarse(shared)

    def stretched(self, change: Vector) -> Vector:
        """Multiply by W."""
        own = each_times(self._own, change.own) + self._cross.times(change.shared)
        return Vector(own, self._shared.times(change.shared))

    def __call__(self, at: Vector) -> tuple[float, Vector]:
        """Return the log likelihood and its gradient."""
        value, score = self._plain(self._moved(at))
        by_shared = self._shared.pull_back(score.shared) + self._cross.pull_back(score.own)
        return value, Vector(each_times(self._own.mT, score.own), by_shared)

    def given(self, shared: np.ndarray) -> OwnLikelihood:
        """Return the function from people's own parameters to their log likelihoods and gradients."""
        origin = self._moved(Vector(np.zeros(self._mode.own.shape), shared))
        field = self._plain.shared_field(origin.shared)

        def by_person(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            logs, scores = self._plain.by_person(field, origin.own + each_times(self._own, own))
            return logs, each_times(self._own.mT, scores)

        return by_person

    def _moved(self, at: Vector) -> Vector:
        return self.target.plus(self.stretched(at.plus(self._mode, -1)))


class Approximation(NamedTuple):
    """A `likelihood`, the posterior's mode and `normal` approximation, and each person's `information`."""

    likelihood: CorrectedLikelihood
    estimate: Estimate
    normal: Normal
    information: np.ndarray


def corrected(spec: PseudoSpecification) -> Approximation:
    """Find both modes and both curvatures, and map the one posterior onto the other."""
    rng = np.random.default_rng(SEED)
    plain = PseudoLikelihood(spec)
    baskets = SimulatedBaskets(plain, rng)
    rough = find_mode(spec, plain, partial(pseudo_moments, plain), first_estimate(spec))
    estimate = find_mode(spec, plain, partial(baskets.moments, rounds=SEARCH_ROUNDS), rough)

    information = baskets.moments(estimate.parameters, CURVATURE_ROUNDS)[1]
    normal = estimate.posterior(information)
    true = _with_ridge(information, estimate)
    pseudo = _with_ridge(pseudo_moments(plain, rough.parameters)[1], estimate)
    likelihood = CorrectedLikelihood(plain, rough.parameters, estimate.parameters, pseudo, true)

    # Under a prior, equal modes are not equal likelihoods, and with many tastes the mode is far from typical. So the
    # target moves until the two likelihoods have the same gradient, on average over the normal approximation.
    changes = [without_means(normal.draw(rng)) for _ in range(MATCHED_DRAWS // 2)]
    points = [estimate.parameters.plus(change, sign) for change in changes for sign in (1, -1)]
    wanted = _mean([baskets.score(point) for point in points])
    for _ in range(MATCHING_STEPS):
        excess = _mean([likelihood(point)[1] for point in points]).plus(wanted, -1)
        step = likelihood.stretched(true.solve(excess))
        likelihood.target = likelihood.target.plus(step, damping(plain, step))
    return Approximation(likelihood, estimate, normal, information.own)


def uncorrected(spec: PseudoSpecification) -> Approximation:
    """Leave the pseudo-likelihood as it is. This serves only to measure what the correction gains."""
    plain = PseudoLikelihood(spec)
    estimate = find_mode(spec, plain, partial(pseudo_moments, plain), first_estimate(spec))
    mode = estimate.parameters
    information = pseudo_moments(plain, mode)[1]
    normal = estimate.posterior(information)
    same = _with_ridge(information, estimate)
    return Approximation(
        CorrectedLikelihood(plain, mode, mode, same, same), estimate, normal, information.own
    )


def _with_ridge(information: Arrow, estimate: Estimate) -> Normal:
    """Factor a likelihood's information, whose shared block is overwritten."""
    random = len(estimate.taste_precision)
    information.shared[np.diag_indices_from(information.shared)] += RIDGE * estimate.precision[random:]
    return Normal(information._replace(own=information.own + RIDGE * estimate.taste_precision))


def _mean(vectors: list[Vector]) -> Vector:
    return Vector(*(np.mean(parts, axis=0) for parts in zip(*vectors)))
