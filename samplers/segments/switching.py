"""Move a person to another component together with tastes that suit it.

Given their tastes, people are all but certain of their component, although their choices may leave it open. So take
each person's log likelihood as quadratic. Then every component gives them a normal posterior and a marginal likelihood.
The proposal draws a component by the latter, and keeps the tastes' standardised place in the former. Metropolis
corrects for the approximation's error, and for nothing else.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.individual.likelihood import Form
from choicezoo.models.individual.packing import PackedTasks
from choicezoo.samplers.individual.people_moves import (
    Persons,
    drift,
    evaluate,
    factors,
    take,
    whitened_gradient,
)
from choicezoo.samplers.moves.noise import fill_uniform


class Quadratic(NamedTuple):
    """``linear @ t - t @ information @ t / 2`` in the random terms t. People are the last axis of both."""

    information: np.ndarray
    linear: np.ndarray


class Mixture(NamedTuple):
    """By component: the `log_weights`, which include the normal's constant, everyone's `means`, and the `precision`."""

    log_weights: np.ndarray
    means: np.ndarray
    precision: np.ndarray


@kernel
def approximate(quadratic: Quadratic, normal: np.ndarray, random: np.ndarray) -> Persons:
    """Work out everyone's approximate likelihood."""
    values = np.zeros(len(normal))
    scores = np.zeros(normal.shape)
    for d in range(len(random)):
        slope = quadratic.linear[d].copy()
        for k in range(len(random)):
            for g in range(len(normal)):
                slope[g] -= quadratic.information[d, k, g] * normal[g, random[k]]
        for g in range(len(normal)):
            scores[g, random[d]] = slope[g]
            values[g] += (slope[g] + quadratic.linear[d, g]) * normal[g, random[d]] / 2
    return Persons(normal, values, scores)


@kernel
def _marginals(
    rough: Persons, random: np.ndarray, information: np.ndarray, mixture: Mixture
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (component, person) log weights, and the (component, term, person) whitened ways to the modes."""
    components, people, size = mixture.means.shape
    logs = np.empty((components, people))
    ways = np.empty((components, size, people))
    for k in range(components):
        precision = mixture.precision[k : k + 1]
        factor = factors(information, precision, None)
        heights, way = whitened_gradient(rough, random, mixture.means[k], precision, None, factor)
        volume = np.ones(people)
        for d in range(size):
            for g in range(people):
                ways[k, d, g] = way[d, g]
                heights[g] += way[d, g] ** 2 / 2
                volume[g] *= factor[d, d, g]
        for g in range(people):
            logs[k, g] = mixture.log_weights[k] + heights[g] + np.log(volume[g])
    return logs, ways


@kernel
def _pick(logs: np.ndarray, uniform: float) -> int:
    weights = np.exp(logs - logs.max())
    left = uniform * weights.sum()
    for k in range(len(logs) - 1):
        left -= weights[k]
        if left < 0:
            return k
    return len(logs) - 1


@kernel
def switch_members(
    rng: np.random.Generator,
    packed: PackedTasks,
    persons: Persons,
    form: Form,
    random: np.ndarray,
    quadratic: Quadratic,
    mixture: Mixture,
    member: np.ndarray,
) -> None:
    """Give each person one proposal, and overwrite `persons` and `member` where it is accepted."""
    people = len(member)
    uniforms = np.empty(2 * people)
    fill_uniform(rng, uniforms)
    before = approximate(quadratic, persons.normal, random)
    logs, ways = _marginals(before, random, quadratic.information, mixture)
    proposed = member.copy()
    change = np.empty((len(random), people))
    for g in range(people):
        proposed[g] = _pick(logs[:, g], uniforms[people + g])
        for d in range(len(random)):
            change[d, g] = ways[proposed[g], d, g] - ways[member[g], d, g]
    factor = factors(quadratic.information, mixture.precision, proposed)
    end = evaluate(packed, drift(persons.normal, random, factor, change), form)
    after = approximate(quadratic, end.normal, random)

    error_before = persons.log_likelihood - before.log_likelihood
    error_after = end.log_likelihood - after.log_likelihood
    is_accepted = np.log(uniforms[:people]) < error_after - error_before
    for g in range(people):
        member[g] = proposed[g] if is_accepted[g] else member[g]
    take(persons, end, is_accepted)
