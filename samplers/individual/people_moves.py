"""Hamiltonian moves of each person's tastes, on the scale on which the population is normal."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.individual.likelihood import Groups, score_group, work_space
from choicezoo.models.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.samplers.noise import fill_normal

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
def _score(
    groups: Groups,
    g: int,
    normal: np.ndarray,
    signs: np.ndarray,
    own: np.ndarray,
    work: np.ndarray,
    score: np.ndarray,
) -> float:
    for k in range(len(normal)):
        own[k] = signs[k] * np.exp(normal[k]) if signs[k] else normal[k]
    value = score_group(groups, g, own, work, score)
    for k in range(len(normal)):
        score[k] *= own[k] if signs[k] else 1.0
    return value


@kernel
def evaluate(groups: Groups, normal: np.ndarray, signs: np.ndarray) -> Persons:
    """Work out everyone's likelihood."""
    persons = Persons(normal, np.empty(len(normal)), np.empty(normal.shape))
    own, work = np.empty(len(signs)), work_space(groups)
    for g in range(len(normal)):
        persons.log_likelihood[g] = _score(groups, g, normal[g], signs, own, work, persons.scores[g])
    return persons


@kernel
def _add_prior(
    normal: np.ndarray,
    score: np.ndarray,
    random: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    deviation: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Fill the gradient of one person's log posterior in their random terms, and return their log prior."""
    total = 0.0
    for d in range(len(random)):
        deviation[d] = normal[random[d]] - mean[d]
    for d in range(len(random)):
        pull = 0.0
        for other in range(len(random)):
            pull += precision[d, other] * deviation[other]
        gradient[d], total = score[random[d]] - pull, total - pull * deviation[d] / 2
    return total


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
    size, terms, work, total = len(random), len(signs), work_space(groups), 0.0
    factor, normal, score, own = np.empty((size, size)), np.empty(terms), np.empty(terms), np.empty(terms)
    force, velocity, noise = np.empty(size), np.empty(size), np.empty(len(steps) * size)
    fill_normal(rng, noise)
    for g in range(len(steps)):
        for d in range(size):
            for other in range(d + 1):
                factor[d, other] = information[g, d, other] + precision[d, other]
        cholesky(factor, size)
        for k in range(terms):
            normal[k] = persons.normal[g, k]
        momentum, step = noise[g * size : (g + 1) * size], steps[g] * (0.7 + 0.5 * rng.random())
        log_ratio = -_add_prior(normal, persons.scores[g], random, means[g], precision, velocity, force)
        value, prior = persons.log_likelihood[g], 0.0
        for leap in range(LEAPFROGS + 1):
            solve_lower(factor, force)
            for d in range(size):
                log_ratio += momentum[d] ** 2 / 2 * (leap == 0)
                momentum[d] += force[d] * (step if 0 < leap < LEAPFROGS else step / 2)
                log_ratio -= momentum[d] ** 2 / 2 * (leap == LEAPFROGS)
                velocity[d] = momentum[d]
            if leap < LEAPFROGS:
                solve_upper(factor, velocity)
                for d in range(size):
                    normal[random[d]] += step * velocity[d]
                value = _score(groups, g, normal, signs, own, work, score)
                prior = _add_prior(normal, score, random, means[g], precision, velocity, force)
        log_ratio += value + prior - persons.log_likelihood[g]
        chance = np.exp(min(log_ratio, 0.0)) if np.isfinite(log_ratio) else 0.0
        if rng.random() < chance:
            persons.log_likelihood[g] = value
            for k in range(terms):
                persons.normal[g, k], persons.scores[g, k] = normal[k], score[k]
        steps[g] = min(steps[g] * (1 + learning_rate * (chance - TARGET_ACCEPT)), LONGEST_STEP)
        total += chance
    return total / len(steps)
