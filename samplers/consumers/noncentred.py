"""Move the population and carry every consumer along, holding their standardised tastes fixed.

The conjugate draws cannot take the population far from the consumers' present tastes. This move changes both
at once. Its parameters are coefficients and entries of the covariance's factor. Each one multiplies a *term* of
the design and a *regressor*: 1 for a coefficient, or else one of the standardised tastes.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower
from choicezoo.samplers.consumers.layout import (
    ConsumerLayout,
    Latent,
    add_multiple,
    fill_probabilities,
    log_likelihood,
    mean_utilities,
    of_group,
    of_market,
    overwrite,
)
from choicezoo.samplers.moves.covariance import log_factor_prior
from choicezoo.samplers.moves.newton import log_proposal, propose, random_step
from choicezoo.samplers.moves.population import PopulationPrior

OVERSHOOT = 1.6


class Parameters(NamedTuple):
    """What the move changes, and the priors. `row` is a row of the factor, or -1 for a coefficient."""

    term: np.ndarray
    regressor: np.ndarray
    row: np.ndarray
    beta_mean: np.ndarray
    beta_sd: np.ndarray
    population: PopulationPrior


@kernel
def standardise(layout: ConsumerLayout, latent: Latent) -> np.ndarray:
    """Return the regressors, flat by group: a row of ones, and then the standardised tastes."""
    terms = len(latent.factor)
    flat = np.ones((terms + 1) * layout.group_consumers[-1])
    for group in range(len(layout.group_markets) - 1):
        tastes = of_group(latent.deviations, layout.group_consumers, group)
        regressors = of_group(flat, layout.group_consumers, group)
        for k in range(terms):
            overwrite(regressors[k + 1], tastes[k])
            for other in range(k):
                add_multiple(regressors[k + 1], -latent.factor[k, other], regressors[other + 1])
            scale = 1 / latent.factor[k, k]
            for i in range(tastes.shape[1]):
                regressors[k + 1, i] *= scale
    return flat


@kernel
def information_factor(
    layout: ConsumerLayout, p: np.ndarray, flat_regressors: np.ndarray, moved: Parameters
) -> np.ndarray:
    """Return the Cholesky factor of the information about the parameters. It does not depend on the choices."""
    x = layout.x
    terms = layout.x.shape[1]
    size = len(moved.term)
    information = np.zeros((size, size))
    for group in range(len(layout.group_markets) - 1):
        regressors = of_group(flat_regressors, layout.group_consumers, group)
        count = regressors.shape[1]
        spread = np.zeros((terms, terms, count))  # of the design over each consumer's choice probabilities
        for t in range(layout.group_markets[group], layout.group_markets[group + 1]):
            here = of_market(p, layout.probabilities, layout.rows, t)
            mean = np.zeros((terms, count))
            first = layout.rows[t]
            for j in range(len(here) - 1):
                for k in range(terms):
                    value = x[first + j, k]
                    for i in range(count if value else 0):
                        mean[k, i] += value * here[j, i]
                    for other in range(k + 1):
                        product = value * x[first + j, other]
                        for i in range(count if product else 0):
                            spread[k, other, i] += product * here[j, i]
            for k in range(terms):
                for other in range(k + 1):
                    for i in range(count):
                        spread[k, other, i] -= mean[k, i] * mean[other, i]
        for m in range(size):
            for n in range(m + 1):
                k = max(moved.term[m], moved.term[n])
                other = min(moved.term[m], moved.term[n])
                one = moved.regressor[m]
                two = moved.regressor[n]
                total = 0.0
                for i in range(count):
                    total += spread[k, other, i] * regressors[one, i] * regressors[two, i]
                information[m, n] += total
    for m in range(size):
        information[m, m] += (
            moved.beta_sd[moved.term[m]] if moved.row[m] < 0 else moved.population.covariance.sd[moved.row[m]]
        ) ** -2
    cholesky(information, size)
    return information


@kernel
def _evaluate(
    layout: ConsumerLayout, latent: Latent, flat_regressors: np.ndarray, moved: Parameters, factor: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log density, and the whitened gradient of all of it but the covariance's prior."""
    x = layout.x
    terms = layout.x.shape[1]
    score = np.zeros(len(moved.term))
    for group in range(len(layout.group_markets) - 1):
        regressors = of_group(flat_regressors, layout.group_consumers, group)
        count = regressors.shape[1]
        surprise = np.zeros((terms, count))
        for t in range(layout.group_markets[group], layout.group_markets[group + 1]):
            here = of_market(latent.p, layout.probabilities, layout.rows, t)
            choices = latent.choices[layout.choices[t] :]
            for j in range(len(here) - 1):
                for k in range(terms):
                    value = x[layout.rows[t] + j, k]
                    for i in range(count if value else 0):
                        surprise[k, i] += value * ((choices[i] == j) - here[j, i])
        for m in range(len(score)):
            term = moved.term[m]
            regressor = moved.regressor[m]
            total = 0.0
            for i in range(count):
                total += surprise[term, i] * regressors[regressor, i]
            score[m] += total
    density = log_likelihood(layout, latent.p, latent.choices) + log_factor_prior(
        moved.population.covariance, latent.factor
    )
    for m, term in enumerate(moved.term):
        if moved.row[m] < 0:
            distance = (latent.beta[term] - moved.beta_mean[term]) / moved.beta_sd[term]
            density -= 0.5 * distance**2
            score[m] -= distance / moved.beta_sd[term]
    solve_lower(factor, score)
    return density, score


@kernel
def move_noncentred(
    rng: np.random.Generator,
    layout: ConsumerLayout,
    latent: Latent,
    spare: np.ndarray,
    regressors: np.ndarray,
    moved: Parameters,
    factor: np.ndarray,
) -> bool:
    """Take one Metropolis step. `factor` is the `information_factor` of `latent`, and is kept up to date."""
    step = random_step(rng, OVERSHOOT)
    density, score = _evaluate(layout, latent, regressors, moved, factor)
    change = propose(rng, factor, score, step)
    forward = density + log_proposal(change, 1.0, factor, score, step)

    new = Latent(
        latent.beta.copy(),
        latent.factor.copy(),
        latent.shock,
        latent.deviations.copy(),
        latent.choices,
        spare,
    )
    for m, row in enumerate(moved.row):
        if row < 0:
            new.beta[moved.term[m]] += change[m]
            continue
        new.factor[row, moved.regressor[m] - 1] += change[m]
        for group in range(len(layout.group_markets) - 1):
            source = of_group(regressors, layout.group_consumers, group)[moved.regressor[m]]
            add_multiple(of_group(new.deviations, layout.group_consumers, group)[row], change[m], source)
    fill_probabilities(layout, mean_utilities(layout, new.beta, new.shock), new.deviations, new.p)
    new_factor = information_factor(layout, new.p, regressors, moved)
    density, score = _evaluate(layout, new, regressors, moved, new_factor)
    if (
        not -rng.standard_exponential()
        < density + log_proposal(change, -1.0, new_factor, score, step) - forward
    ):
        return False
    overwrite(latent.beta, new.beta)
    overwrite(latent.factor.reshape(-1), new.factor.reshape(-1))
    overwrite(latent.deviations, new.deviations)
    overwrite(latent.p, new.p)
    overwrite(factor.reshape(-1), new_factor.reshape(-1))
    return True
