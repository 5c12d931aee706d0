"""The Metropolis alternative to the pairwise swap: section 3.3 of Musalem, Bradlow and Raju."""

from typing import Any

import numpy as np
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import require_count
from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.moves.noise import fill_uniform
from choicezoo.samplers.moves.shuffle import random_order, shuffle
from choicezoo.samplers.steps.graphs import Variables
from choicezoo.samplers.steps.pairwise_swap import PairwiseSwap
from choicezoo.samplers.steps.pymc_compat import scalar_stats


@kernel
def permute_blocks(
    rng: np.random.Generator, p: np.ndarray, choices: np.ndarray, size: int
) -> tuple[int, int]:
    """Cut the consumers into random blocks, and propose a random permutation of each block's choices.

    This is the Metropolis step of section 3.3. Return how many blocks were accepted, and how many there were.
    """
    count = len(choices)
    blocks = -(-len(choices) // size)
    uniforms = np.empty(2 * count + blocks)
    fill_uniform(rng, uniforms)
    order = random_order(uniforms, count)
    proposal = np.empty_like(choices)
    draws = uniforms[count:]
    for place in range(count):
        proposal[place] = choices[order[place]]
    for block in range(blocks):
        shuffle(proposal, draws, block * size, min((block + 1) * size, count))
    accepted = 0
    for block in range(blocks):
        places = range(np.uint64(block * size), np.uint64(min((block + 1) * size, count)))
        new = 1.0
        old = 1.0
        for place in places:
            new *= p[proposal[place], order[place]]
            old *= p[choices[order[place]], order[place]]
        if not old > 1e-250:  # the products may have underflowed
            new = 0.0
            old = 1.0
            for place in places:
                new += np.log(p[proposal[place], order[place]] / p[choices[order[place]], order[place]])
            new = np.exp(new)
        if draws[count + block] * old < new:
            accepted += 1
            for place in places:
                choices[order[place]] = proposal[place]
    return accepted, blocks


class BlockedMetropolis(PairwiseSwap):
    """Cut each period's consumers into random blocks, and propose a random permutation within each.

    Parameters
    ----------
    vars
        As for `PairwiseSwap`.
    block_size
        The consumers in a block. Larger blocks move more choices at once, and are accepted less often.
    """

    name = "blocked_metropolis"
    stats_dtypes_shapes = scalar_stats({"block_accept": float})

    def __init__(self, vars: Variables, *, block_size: int = 10, **options: Any) -> None:
        require_count("block_size", block_size, minimum=2)
        self._block_size = block_size
        super().__init__(vars, **options)

    def _rearrange(self, p: np.ndarray, choices: np.ndarray) -> tuple[int, int]:
        return permute_blocks(self.rng, p, choices, self._block_size)

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        return Competence.INCOMPATIBLE
