"""Move the demand shocks given individual consumers."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower
from choicezoo.models.sales.shares import average, choice_probabilities, share_jacobian
from choicezoo.samplers.consumers.layout import (
    ConsumerLayout,
    Latent,
    market_log_likelihood,
    mean_utilities,
    of_group,
    of_market,
    overwrite,
)
from choicezoo.samplers.consumers.taste_moves import add_totals, subtract
from choicezoo.samplers.moves.newton import log_proposal, propose, random_step
from choicezoo.samplers.moves.population import draw_shift


class ShockPrior(NamedTuple):
    """The shocks' distribution given all other residuals: each row's mean and product, and a precision by product."""

    mean: np.ndarray
    product: np.ndarray
    precision: np.ndarray


@kernel
def add_shock_prior(prior: ShockPrior, first: int, shock: np.ndarray, score: np.ndarray) -> float:
    """Return the log prior of the market that starts at row `first`, and add its gradient to `score`."""
    density = 0.0
    for j in range(len(shock)):
        for k in range(len(shock)):
            precision = prior.precision[prior.product[first + j], prior.product[first + k]]
            linear = precision * (prior.mean[first + k] - shock[k])
            score[j] += linear
            density += 0.5 * linear * (shock[j] - prior.mean[first + j])
    return density


@kernel
def _local_normal(
    shock: np.ndarray, first: int, prior: ShockPrior, p: np.ndarray, choices: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return one market's log density, the Cholesky factor of its information, and its whitened gradient."""
    rows = len(shock)
    ones = np.ones(len(choices))
    factor = np.empty((rows + 1, rows + 1))
    gradient = np.empty(rows + 1)
    share_jacobian(p, ones, factor)
    average(p, ones, gradient)
    for choice in choices:
        gradient[choice] -= 1
    density = market_log_likelihood(p, choices)
    score = np.empty(rows)
    for j in range(rows):
        score[j] = -gradient[j]
        for k in range(rows):
            factor[j, k] += prior.precision[prior.product[first + j], prior.product[first + k]]
    density += add_shock_prior(prior, first, shock, score)
    cholesky(factor, rows)
    solve_lower(factor, score)
    return density, factor, score


@kernel
def move_shocks(
    rng: np.random.Generator, layout: ConsumerLayout, latent: Latent, spare: np.ndarray, prior: ShockPrior
) -> int:
    """Give each market's shocks one Metropolis step, and return how many accepted."""
    delta = mean_utilities(layout, latent.beta, latent.shock)
    accepted = 0
    for group in range(len(layout.group_markets) - 1):
        tastes = of_group(latent.deviations, layout.group_consumers, group)
        for t in range(layout.group_markets[group], layout.group_markets[group + 1]):
            first = layout.rows[t]
            last = layout.rows[t + 1]
            choices = latent.choices[layout.choices[t] : layout.choices[t + 1]]
            old = of_market(latent.p, layout.probabilities, layout.rows, t)
            new = of_market(spare, layout.probabilities, layout.rows, t)
            shock = latent.shock[first:last].copy()
            step = random_step(rng, 1.0)
            density, factor, score = _local_normal(shock, first, prior, old, choices)
            change = propose(rng, factor, score, step)
            forward = density + log_proposal(change, 1.0, factor, score, step)
            for j in range(len(change)):
                shock[j] += change[j]
                delta[first + j] += change[j]
            choice_probabilities(delta[first:last], layout.x_random[first:last], tastes, new)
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
    rng: np.random.Generator, layout: ConsumerLayout, latent: Latent, prior: ShockPrior
) -> None:
    """Take a common shift from a group's tastes and add its effect to their markets' shocks, by a Gibbs step.

    No utility changes, so only the two normal priors matter. With random brand constants and independent samples
    this redraws each market's shocks in full, without the Metropolis step: footnote 10 of the paper.
    """
    x = layout.x_random
    terms = len(layout.random)
    for group in range(len(layout.group_markets) - 1):
        tastes = of_group(latent.deviations, layout.group_consumers, group)
        first = layout.group_markets[group]
        last = layout.group_markets[group + 1]
        total = np.zeros(terms)
        linear = np.zeros(terms)
        precision = np.zeros((terms, terms))
        add_totals(tastes, total)
        for t in range(first, last):
            for j in range(layout.rows[t], layout.rows[t + 1]):
                for other in range(layout.rows[t], layout.rows[t + 1]):
                    for k in range(terms):
                        weight = x[j, k] * prior.precision[prior.product[j], prior.product[other]]
                        linear[k] += weight * (prior.mean[other] - latent.shock[other])
                        for column in range(terms if weight else 0):
                            precision[k, column] += weight * x[other, column]
        count = np.full((1, 1), float(tastes.shape[1]))
        shift = draw_shift(rng, count, total.reshape(1, terms), latent.factor, precision, linear)
        subtract(tastes, shift)
        for j in range(layout.rows[first], layout.rows[last]):
            for k in range(terms):
                latent.shock[j] += x[j, k] * shift[k]
