"""Move the people and draw their population in turn, with no Python in between, so that chains can share the cores.

`coefficients` is (regressor, random term): the population's means, and below them the covariates' effects.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.individual.likelihood import Groups
from choicezoo.samplers.individual.people_moves import Persons, move_people
from choicezoo.samplers.moves.covariance import CovariancePrior, draw_factor, draw_normal, precision_of


class Hierarchy(NamedTuple):
    """What stays fixed: the `random` terms, and by term the `signs` and the prior's `mean` and `sd`.

    The flattened coefficients have independent priors with this `precision` and `pull`, flat for a log-normal's mean.
    """

    random: np.ndarray
    signs: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    regressors: np.ndarray
    precision: np.ndarray
    pull: np.ndarray
    covariance: CovariancePrior


@kernel
def _lognormal_prior(hierarchy: Hierarchy, coefficients: np.ndarray, factor: np.ndarray) -> float:
    """Return the log prior of the log-normal coefficients' means, with its Jacobian."""
    total = 0.0
    for d in range(len(factor)):
        term, exponent = hierarchy.random[d], coefficients[0, d]
        if hierarchy.signs[term]:
            for other in range(d + 1):
                exponent += factor[d, other] ** 2 / 2
            beta = hierarchy.signs[term] * np.exp(exponent)
            total += exponent - ((beta - hierarchy.mean[term]) / hierarchy.sd[term]) ** 2 / 2
    return total


@kernel
def draw_population(
    rng: np.random.Generator,
    hierarchy: Hierarchy,
    tastes: np.ndarray,
    coefficients: np.ndarray,
    factor: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the coefficients and then the covariance's factor, given everyone's normal `tastes`.

    The prior of a log-normal coefficient's mean is not conjugate, so it accepts or rejects each draw.
    """
    regressors, inverse = hierarchy.regressors, precision_of(factor)
    both = np.kron(regressors.T @ regressors, inverse) + np.diag(hierarchy.precision)
    pull = (regressors.T @ tastes @ inverse).ravel() + hierarchy.pull
    drawn = draw_normal(rng, both, pull).reshape(coefficients.shape)
    height = _lognormal_prior(hierarchy, coefficients, factor)
    offered = _lognormal_prior(hierarchy, drawn, factor)
    if -rng.standard_exponential() < offered - height:
        coefficients, height = drawn, offered
    deviations = tastes - regressors @ coefficients
    drawn = draw_factor(rng, hierarchy.covariance, len(tastes), deviations.T @ deviations, factor, True)
    offered = _lognormal_prior(hierarchy, coefficients, drawn)
    return coefficients, drawn if -rng.standard_exponential() < offered - height else factor


@kernel
def alternate(
    rng: np.random.Generator,
    hierarchy: Hierarchy,
    groups: Groups,
    persons: Persons,
    coefficients: np.ndarray,
    factor: np.ndarray,
    information: np.ndarray,
    steps: np.ndarray,
    learning_rate: float,
    sweeps: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the coefficients and the factor after some sweeps, and the sum of the people's mean acceptance rates."""
    random, tastes, total = hierarchy.random, np.empty((len(steps), len(factor))), 0.0
    for _ in range(sweeps):
        means, precision = hierarchy.regressors @ coefficients, precision_of(factor)
        total += move_people(
            rng, groups, persons, hierarchy.signs, random, means, precision, information, steps, learning_rate
        )
        for g in range(len(tastes)):
            for d in range(len(random)):
                tastes[g, d] = persons.normal[g, random[d]]
        coefficients, factor = draw_population(rng, hierarchy, tastes, coefficients, factor)
    return coefficients, factor, total
