"""Hamiltonian moves of each person's tastes, on the scale on which the population is normal.

People are the innermost axis of the linear algebra, which so runs on everyone's small matrices at once.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.individual.likelihood import Form, score_people
from choicezoo.models.individual.packing import PackedTasks
from choicezoo.samplers.moves.noise import fill_normal, fill_uniform

LEAPFROGS = 2
TARGET_ACCEPT = 0.75
LONGEST_STEP = 0.9


class Persons(NamedTuple):
    """By person: every term's `normal` value, the log likelihood, and its gradient in those values."""

    normal: np.ndarray
    log_likelihood: np.ndarray
    scores: np.ndarray


class PeopleTuning(NamedTuple):
    """Everyone's Fisher `information` by (term, term, person), their `steps`, and the `rate` at which those adapt."""

    information: np.ndarray
    steps: np.ndarray
    rate: float


@kernel
def evaluate(packed: PackedTasks, normal: np.ndarray, form: Form) -> Persons:
    """Work out everyone's likelihood."""
    values, scores, _ = score_people(packed, normal, form)
    return Persons(normal, values, scores)


@kernel
def factors(information: np.ndarray, precision: np.ndarray, member: np.ndarray | None) -> np.ndarray:
    """Return the Cholesky factor of each sum as (row, column, person), with reciprocals on the diagonal."""
    size, _, people = information.shape
    factor = np.empty(information.shape)
    for row in range(size):
        for column in range(row + 1):
            prior = precision[0, row, column]
            for g in range(people):
                own = prior if member is None else precision[member[g], row, column]
                factor[row, column, g] = information[row, column, g] + own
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
def whitened_gradient(
    persons: Persons,
    random: np.ndarray,
    means: np.ndarray,
    precision: np.ndarray,
    member: np.ndarray | None,
    factor: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's log posterior, and the whitened gradient as (random term, person)."""
    people, size = means.shape
    heights = persons.log_likelihood.copy()
    deviations = np.empty((size, people))
    for d in range(size):
        for g in range(people):
            deviations[d, g] = persons.normal[g, random[d]] - means[g, d]
    gradient = np.dot(precision[0], deviations)
    if member is not None:
        for component in range(1, len(precision)):
            other = np.dot(precision[component], deviations)
            for d in range(size):
                for g in range(people):
                    gradient[d, g] = other[d, g] if member[g] == component else gradient[d, g]
    for d in range(size):
        for g in range(people):
            heights[g] -= gradient[d, g] * deviations[d, g] / 2
            gradient[d, g] = persons.scores[g, random[d]] - gradient[d, g]
        for k in range(d):
            for g in range(people):
                gradient[d, g] -= factor[d, k, g] * gradient[k, g]
        for g in range(people):
            gradient[d, g] *= factor[d, d, g]
    return heights, gradient


@kernel
def drift(normal: np.ndarray, random: np.ndarray, factor: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return the values after a whitened `change`, which is overwritten."""
    size, people = change.shape
    moved = normal.copy()
    for d in range(size - 1, -1, -1):
        for k in range(d + 1, size):
            for g in range(people):
                change[d, g] -= factor[k, d, g] * change[k, g]
        for g in range(people):
            change[d, g] *= factor[d, d, g]
            moved[g, random[d]] += change[d, g]
    return moved


@kernel
def take(persons: Persons, proposed: Persons, is_accepted: np.ndarray) -> None:
    """Overwrite the people whose proposals are accepted."""
    for g in np.flatnonzero(is_accepted):
        persons.log_likelihood[g] = proposed.log_likelihood[g]
        for k in range(persons.normal.shape[1]):
            persons.normal[g, k] = proposed.normal[g, k]
            persons.scores[g, k] = proposed.scores[g, k]


@kernel
def move_people(
    rng: np.random.Generator,
    packed: PackedTasks,
    persons: Persons,
    form: Form,
    random: np.ndarray,
    means: np.ndarray,
    precision: np.ndarray,
    tuning: PeopleTuning,
    member: np.ndarray | None,
) -> float:
    """Give each person one short trajectory, and return the mean acceptance probability.

    The mass matrix is the person's information plus the population's `precision`, so it follows the population.
    That is by (component, term, term). In a mixture, `member` has each person's component.
    """
    people, size = means.shape
    factor = factors(tuning.information, precision, member)
    momentum = np.empty((size, people))
    change = np.empty((size, people))
    uniforms = np.empty(2 * people)
    fill_normal(rng, momentum.reshape(-1))
    fill_uniform(rng, uniforms)
    step = tuning.steps * (0.7 + 0.5 * uniforms[people:])  # jittered, so that no orbit repeats

    end = persons
    log_ratio = np.zeros(people)
    for leap in range(LEAPFROGS + 1):
        heights, gradient = whitened_gradient(end, random, means, precision, member, factor)
        # The two ends take half a kick, and give the energies. As factors, they keep the loops free of branches.
        first = np.float64(leap == 0)
        last = np.float64(leap == LEAPFROGS)
        kick = 1 - (first + last) / 2
        for d in range(size):
            for g in range(people):
                pushed = momentum[d, g] + kick * step[g] * gradient[d, g]
                log_ratio[g] += (first * momentum[d, g] ** 2 - last * pushed**2) / 2
                momentum[d, g] = pushed
                change[d, g] = step[g] * pushed
        for g in range(people):
            log_ratio[g] += (last - first) * heights[g]
        if not last:
            end = evaluate(packed, drift(end.normal, random, factor, change), form)

    total = 0.0
    is_accepted = np.empty(people, dtype=np.bool_)
    for g in range(people):
        chance = np.exp(min(log_ratio[g], 0.0)) if np.isfinite(log_ratio[g]) else 0.0
        is_accepted[g] = uniforms[g] < chance
        tuning.steps[g] = min(tuning.steps[g] * (1 + tuning.rate * (chance - TARGET_ACCEPT)), LONGEST_STEP)
        total += chance
    take(persons, end, is_accepted)
    return total / people
