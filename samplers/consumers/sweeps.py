"""Many sweeps over individual consumers in one compiled call."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.consumers.layout import ConsumerLayout, Latent, of_market
from choicezoo.samplers.consumers.noncentred import (
    Parameters,
    information_factor,
    move_noncentred,
    standardise,
)
from choicezoo.samplers.consumers.shock_moves import ShockPrior, move_shocks, trade_tastes_for_shocks
from choicezoo.samplers.consumers.taste_moves import move_population, move_tastes
from choicezoo.samplers.steps.blocked_metropolis import permute_blocks
from choicezoo.samplers.steps.pairwise_swap import swap_pairs

# The rows of the tally of accepted and attempted moves.
TASTE, SWAP, SHOCK, POPULATION = range(4)


class Schedule(NamedTuple):
    """What a sweep does besides moving the tastes and drawing the population.

    It moves the `Parameters` `repeats` times. After each, it rearranges a panel's choices by `rounds` of swaps, or
    in blocks of `block_size`.
    """

    panel: bool
    shocks: bool
    repeats: int
    rounds: int
    gibbs: bool
    block_size: int


@kernel
def move_choices(
    rng: np.random.Generator, layout: ConsumerLayout, latent: Latent, schedule: Schedule, tally: np.ndarray
) -> None:
    """Rearrange the choices of every market."""
    for t in range(len(layout.rows) - 1):
        p = of_market(latent.p, layout.probabilities, layout.rows, t)
        choices = latent.choices[layout.choices[t] : layout.choices[t + 1]]
        if schedule.block_size:
            accepted, attempted = permute_blocks(rng, p, choices, schedule.block_size)
        else:
            accepted, attempted = swap_pairs(rng, p, choices, schedule.rounds, schedule.gibbs)
        tally[SWAP, 0] += accepted
        tally[SWAP, 1] += attempted


@kernel
def run_sweeps(
    rng: np.random.Generator,
    layout: ConsumerLayout,
    latent: Latent,
    spare: np.ndarray,
    steps: np.ndarray,
    moved: Parameters,
    shock_prior: ShockPrior,
    schedule: Schedule,
    sweeps: int,
    rate: float,
    tally: np.ndarray,
) -> None:
    """Run the cycle, with the price equation and the shocks' covariance held fixed."""
    for _ in range(sweeps):
        tally[TASTE, 0] += move_tastes(rng, layout, latent, spare, steps, rate)
        tally[TASTE, 1] += layout.group_consumers[-1]
        move_population(rng, layout, latent, moved.population)
        if schedule.shocks:
            tally[SHOCK, 0] += move_shocks(rng, layout, latent, spare, shock_prior)
            tally[SHOCK, 1] += len(layout.rows) - 1
            trade_tastes_for_shocks(rng, layout, latent, shock_prior)
        if len(moved.term):
            regressors = standardise(layout, latent)
            factor = information_factor(layout, latent.p, regressors, moved)
            for repeat in range(schedule.repeats):
                if repeat:
                    move_choices(rng, layout, latent, schedule, tally)
                tally[POPULATION, 0] += move_noncentred(rng, layout, latent, spare, regressors, moved, factor)
                tally[POPULATION, 1] += 1
        if schedule.panel:
            move_choices(rng, layout, latent, schedule, tally)
