"""Move consumers' tastes given the population, and the population given the tastes."""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.shares import choice_probabilities
from choicezoo.samplers.consumers.layout import (
    ConsumerLayout,
    Latent,
    mean_utilities,
    of_group,
    of_market,
    overwrite,
)
from choicezoo.samplers.moves.noise import fill_normal, fill_uniform
from choicezoo.samplers.moves.population import Moments, PopulationPrior, draw_population
from choicezoo.samplers.steps.unit_metropolis import UNIT_ACCEPTANCE


@kernel
def _propose(
    rng: np.random.Generator, factor: np.ndarray, current: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Mix each consumer's deviation with a draw from the population, in proportions that keep its distribution."""
    terms, count = current.shape
    noise = np.empty(terms * count)
    fill_normal(rng, noise)
    proposal = noise.reshape(terms, count)
    for k in range(terms - 1, -1, -1):
        for i in range(count):
            proposal[k, i] *= factor[k, k]
        for other in range(k):
            weight = factor[k, other]
            source = proposal[other]
            target = proposal[k]
            for i in range(count):
                target[i] += weight * source[i]
    for k in range(terms):
        for i in range(len(steps)):
            proposal[k, i] = steps[i] * proposal[k, i] + np.sqrt(1 - steps[i] ** 2) * current[k, i]
    return proposal


@kernel
def _multiply(
    ratio: np.ndarray, log_ratio: np.ndarray, new: np.ndarray, old: np.ndarray, choices: np.ndarray
) -> None:
    """Take one market into each consumer's likelihood ratio, which is ``ratio * exp(log_ratio)`` to stay in range."""
    extreme = 0
    for i in range(len(ratio)):
        ratio[i] *= new[choices[i], i] / old[choices[i], i]
        extreme += (ratio[i] < 1e-100) | (ratio[i] > 1e100)
    for i in range(len(ratio) if extreme else 0):
        ratio[i], log_ratio[i] = 1.0, log_ratio[i] + np.log(ratio[i])


@kernel
def _take(target: np.ndarray, source: np.ndarray, accepted: np.ndarray) -> None:
    for row in range(len(target)):
        for i in range(len(accepted)):  # exact for finite numbers, and faster than a masked store
            weight = np.float64(accepted[i])
            target[row, i] = weight * source[row, i] + (1 - weight) * target[row, i]


@kernel
def move_tastes(
    rng: np.random.Generator,
    layout: ConsumerLayout,
    latent: Latent,
    spare: np.ndarray,
    steps: np.ndarray,
    rate: float,
) -> int:
    """Give each consumer one Metropolis step, and return how many accepted.

    With no `steps` the proposal is the population distribution itself: equation 6 of Musalem, Bradlow and Raju.
    A panel member has many choices, and goes only the fraction ``steps[i]`` of the way, which adapts at `rate`.
    Either proposal leaves the prior unchanged, so the acceptance ratio is the likelihood ratio alone.
    """
    delta = mean_utilities(layout, latent.beta, latent.shock)
    total = 0
    for group in range(len(layout.group_markets) - 1):
        current = of_group(latent.deviations, layout.group_consumers, group)
        proposal = _propose(rng, latent.factor, current, steps)
        count = current.shape[1]
        markets = range(layout.group_markets[group], layout.group_markets[group + 1])
        ratio = np.ones(count)
        log_ratio = np.zeros(count)
        for t in markets:
            first = layout.rows[t]
            last = layout.rows[t + 1]
            choices = latent.choices[layout.choices[t] :]
            old = of_market(latent.p, layout.probabilities, layout.rows, t)
            new = of_market(spare, layout.probabilities, layout.rows, t)
            choice_probabilities(delta[first:last], layout.x_random[first:last], proposal, new)
            _multiply(ratio, log_ratio, new, old, choices)
        uniforms = np.empty(count)
        accepted = np.empty(count, dtype=np.bool_)
        fill_uniform(rng, uniforms)
        for i in range(count):
            if log_ratio[i]:
                ratio[i] *= np.exp(log_ratio[i])
        for i in range(count):
            accepted[i] = uniforms[i] < ratio[i]
            total += accepted[i]
        _take(current, proposal, accepted)
        for t in markets:
            _take(
                of_market(latent.p, layout.probabilities, layout.rows, t),
                of_market(spare, layout.probabilities, layout.rows, t),
                accepted,
            )
        for i in range(len(steps) if rate else 0):
            steps[i] = min(steps[i] * (1 + rate * (accepted[i] - UNIT_ACCEPTANCE)), 1.0)
    return total


@kernel
def add_totals(deviations: np.ndarray, total: np.ndarray) -> None:
    """Add each row's sum to `total`."""
    for k in range(len(total)):
        value = 0.0
        for i in range(deviations.shape[1]):
            value += deviations[k, i]
        total[k] += value


@kernel
def subtract(deviations: np.ndarray, shift: np.ndarray) -> None:
    """Take `shift` from every column."""
    for k in range(len(shift)):
        value = shift[k]
        for i in range(deviations.shape[1]):
            deviations[k, i] -= value


@kernel
def move_population(
    rng: np.random.Generator, layout: ConsumerLayout, latent: Latent, prior: PopulationPrior
) -> None:
    """Draw the mean of the random coefficients and then their covariance, with everyone's tastes held fixed."""
    terms = len(layout.random)
    groups = range(len(layout.group_markets) - 1)
    count = np.full((1, 1), float(layout.group_consumers[-1]))
    members = Moments(count, np.zeros((1, terms)), np.zeros((terms, terms)))
    for group in groups:
        deviations = of_group(latent.deviations, layout.group_consumers, group)
        add_totals(deviations, members.cross[0])
        _add_products(deviations, members.scatter)
    location = np.empty((1, terms))
    for k, term in enumerate(layout.random):
        location[0, k] = latent.beta[term]

    shift, factor = draw_population(rng, prior, members, location, latent.factor)

    overwrite(latent.factor.reshape(-1), factor.reshape(-1))
    for k, term in enumerate(layout.random):
        latent.beta[term] += shift[0, k]
    for group in groups:
        subtract(of_group(latent.deviations, layout.group_consumers, group), shift[0])


@kernel
def _add_products(deviations: np.ndarray, scatter: np.ndarray) -> None:
    for k in range(len(scatter)):
        for other in range(k + 1):
            value = 0.0
            for i in range(deviations.shape[1]):
                value += deviations[k, i] * deviations[other, i]
            scatter[k, other] += value
            scatter[other, k] = scatter[k, other]
