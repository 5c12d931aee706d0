"""Hamiltonian moves of each person's tastes, on the scale on which the population is normal.

People are the innermost axis of the linear algebra, which so runs on everyone's small matrices at once.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.individual.likelihood import Groups, score_groups
from choicezoo.samplers.moves.noise import fill_normal, fill_uniform

LEAPFROGS = 2
TARGET_ACCEPT = 0.75
LONGEST_STEP = 0.9


class Persons(NamedTuple):
    """By person: every term's `normal` value, the log likelihood, and its gradient in those values.

    A coefficient is its normal value, or where it has a sign, that sign times the exponential.
    """

    normal: np.ndarray
    log_likelihood: np.ndarray
    scores: np.ndarray


@kernel
def evaluate(groups: Groups, normal: np.ndarray, signs: np.ndarray) -> Persons:
    """Work out everyone's likelihood."""
    coefficients = normal.copy()
    for k in range(len(signs)):
        for g in range(len(normal) if signs[k] else 0):
            coefficients[g, k] = signs[k] * np.exp(normal[g, k])
    values, scores = score_groups(groups, coefficients)
    for k in range(len(signs)):
        for g in range(len(normal) if signs[k] else 0):
            scores[g, k] *= coefficients[g, k]
    return Persons(normal, values, scores)


@kernel
def _factors(information: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of each sum as (row, column, person), with reciprocals on the diagonal."""
    (size, _, people), factor = information.shape, np.empty(information.shape)
    for row in range(size):
        for column in range(row + 1):
            prior = precision[row, column]
            for g in range(people):
                factor[row, column, g] = information[row, column, g] + prior
            for k in range(column):
                for g in range(people):
                    factor[row, column, g] -= factor[row, k, g] * factor[column, k, g]
            if column < row:
                for g in range(people):
                    factor[row, column, g] *= factor[column, column, g]
        for g in range(people):
            factor[row, row, g] = 1 / np.sqrt(factor[row, row, g])
    return factor


@kernel
def _force(
    persons: Persons, random: np.ndarray, means: np.ndarray, precision: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's log posterior, and the whitened gradient as (random term, person)."""
    (people, size), heights = means.shape, persons.log_likelihood.copy()
    deviations = np.empty((size, people))
    for d in range(size):
        for g in range(people):
            deviations[d, g] = persons.normal[g, random[d]] - means[g, d]
    force = np.dot(precision, deviations)
    for d in range(size):
        for g in range(people):
            heights[g] -= force[d, g] * deviations[d, g] / 2
            force[d, g] = persons.scores[g, random[d]] - force[d, g]
        for k in range(d):
            for g in range(people):
                force[d, g] -= factor[d, k, g] * force[k, g]
        for g in range(people):
            force[d, g] *= factor[d, d, g]
    return heights, force


@kernel
def _drift(normal: np.ndarray, random: np.ndarray, factor: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return the values after a whitened `change`, which is overwritten."""
    (size, people), moved = change.shape, normal.copy()
    for d in range(size - 1, -1, -1):
        for k in range(d + 1, size):
            for g in range(people):
                change[d, g] -= factor[k, d, g] * change[k, g]
        for g in range(people):
            change[d, g] *= factor[d, d, g]
            moved[g, random[d]] += change[d, g]
    return moved


@kernel
def move_people(
    rng: np.random.Generator,
    groups: Groups,
    persons: Persons,
    signs: np.ndarray,
    random: np.ndarray,
    means: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    steps: np.ndarray,
    learning_rate: float,
) -> float:
    """Give each person one short trajectory, and return the mean acceptance probability.

    The mass matrix is the person's `information` plus the population's `precision`, so it follows the population.
    """
    (people, size), factor, end = means.shape, _factors(information, precision), persons
    momentum, change, uniforms = np.empty((size, people)), np.empty((size, people)), np.empty(2 * people)
    fill_normal(rng, momentum.reshape(-1))
    fill_uniform(rng, uniforms)
    step, log_ratio, total = steps * (0.7 + 0.5 * uniforms[people:]), np.zeros(people), 0.0
    for leap in range(LEAPFROGS + 1):
        heights, force = _force(end, random, means, precision, factor)
        first, last = 1.0 * (leap == 0), 1.0 * (leap == LEAPFROGS)
        for d in range(size):
            for g in range(people):
                pushed = momentum[d, g] + (1 - (first + last) / 2) * step[g] * force[d, g]
                log_ratio[g] += (first * momentum[d, g] ** 2 - last * pushed**2) / 2
                momentum[d, g], change[d, g] = pushed, step[g] * pushed
        for g in range(people):
            log_ratio[g] += (last - first) * heights[g]
        if not last:
            end = evaluate(groups, _drift(end.normal, random, factor, change), signs)
    for g in range(people):
        chance = np.exp(min(log_ratio[g], 0.0)) if np.isfinite(log_ratio[g]) else 0.0
        if uniforms[g] < chance:
            persons.log_likelihood[g] = end.log_likelihood[g]
            for k in range(len(signs)):
                persons.normal[g, k], persons.scores[g, k] = end.normal[g, k], end.scores[g, k]
        steps[g] = min(steps[g] * (1 + learning_rate * (chance - TARGET_ACCEPT)), LONGEST_STEP)
        total += chance
    return total / people
