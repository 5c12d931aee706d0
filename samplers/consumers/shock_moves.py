"""Move the demand shocks given individual consumers."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower
from choicezoo.models.sales.shares import average, choice_probabilities, share_jacobian
from choicezoo.samplers.consumers.crowd import (
    Crowd,
    Latent,
    market_log_likelihood,
    mean_utilities,
    of_group,
    of_market,
    overwrite,
)
from choicezoo.samplers.consumers.taste_moves import add_totals, subtract
from choicezoo.samplers.moves.covariance import draw_shift
from choicezoo.samplers.moves.newton import log_proposal, propose, random_step


class ShockPrior(NamedTuple):
    """The shocks' distribution given all other residuals: each row's mean and product, and a precision by product."""

    mean: np.ndarray
    product: np.ndarray
    precision: np.ndarray


@kernel
def _local_normal(
    shock: np.ndarray, first: int, prior: ShockPrior, p: np.ndarray, choices: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return one market's log density, the Cholesky factor of its information, and its whitened gradient."""
    rows, ones = len(shock), np.ones(len(choices))
    factor, gradient = np.empty((rows + 1, rows + 1)), np.empty(rows + 1)
    share_jacobian(p, ones, factor)
    average(p, ones, gradient)
    for choice in choices:
        gradient[choice] -= 1
    density, score = market_log_likelihood(p, choices), np.empty(rows)
    for j in range(rows):
        score[j] = -gradient[j]
        for k in range(rows):
            precision = prior.precision[prior.product[first + j], prior.product[first + k]]
            pull = precision * (prior.mean[first + k] - shock[k])
            factor[j, k] += precision
            score[j] += pull
            density += 0.5 * pull * (shock[j] - prior.mean[first + j])
    cholesky(factor, rows)
    solve_lower(factor, score)
    return density, factor, score


@kernel
def move_shocks(
    rng: np.random.Generator, crowd: Crowd, latent: Latent, spare: np.ndarray, prior: ShockPrior
) -> int:
    """Give each market's shocks one Metropolis step, and return how many accepted."""
    delta, accepted = mean_utilities(crowd.x, latent.beta, latent.shock), 0
    for group in range(len(crowd.group_markets) - 1):
        tastes = of_group(latent.deviations, crowd.group_consumers, group)
        for t in range(crowd.group_markets[group], crowd.group_markets[group + 1]):
            first, last, choices = (
                crowd.rows[t],
                crowd.rows[t + 1],
                latent.choices[crowd.choices[t] : crowd.choices[t + 1]],
            )
            old, new = (
                of_market(latent.p, crowd.probabilities, crowd.rows, t),
                of_market(spare, crowd.probabilities, crowd.rows, t),
            )
            shock, step = latent.shock[first:last].copy(), random_step(rng, 1.0)
            density, factor, score = _local_normal(shock, first, prior, old, choices)
            change = propose(rng, factor, score, step)
            forward = density + log_proposal(change, 1.0, factor, score, step)
            for j in range(len(change)):
                shock[j] += change[j]
                delta[first + j] += change[j]
            choice_probabilities(delta[first:last], crowd.x_random[first:last], tastes, new)
            density, factor, score = _local_normal(shock, first, prior, new, choices)
            if (
                -rng.standard_exponential()
                < density + log_proposal(change, -1.0, factor, score, step) - forward
            ):
                overwrite(latent.shock[first:last], shock)
                overwrite(old.reshape(-1), new.reshape(-1))
                accepted += 1
    return accepted


@kernel
def trade_tastes_for_shocks(
    rng: np.random.Generator, crowd: Crowd, latent: Latent, prior: ShockPrior
) -> None:
    """Take a common shift from a group's tastes and add its effect to their markets' shocks, by a Gibbs step.

    No utility changes, so only the two normal priors matter. With random brand constants and independent samples
    this redraws each market's shocks in full, without the Metropolis step: footnote 10 of the paper.
    """
    x, terms = crowd.x_random, len(crowd.random)
    for group in range(len(crowd.group_markets) - 1):
        tastes = of_group(latent.deviations, crowd.group_consumers, group)
        first, last = crowd.group_markets[group], crowd.group_markets[group + 1]
        total, pull, precision = np.zeros(terms), np.zeros(terms), np.zeros((terms, terms))
        add_totals(tastes, total)
        for t in range(first, last):
            for j in range(crowd.rows[t], crowd.rows[t + 1]):
                for other in range(crowd.rows[t], crowd.rows[t + 1]):
                    for k in range(terms):
                        weight = x[j, k] * prior.precision[prior.product[j], prior.product[other]]
                        pull[k] += weight * (prior.mean[other] - latent.shock[other])
                        for column in range(terms if weight else 0):
                            precision[k, column] += weight * x[other, column]
        shift = draw_shift(rng, tastes.shape[1], total, latent.factor, precision, pull)
        subtract(tastes, shift)
        for j in range(crowd.rows[first], crowd.rows[last]):
            for k in range(terms):
                latent.shock[j] += x[j, k] * shift[k]
