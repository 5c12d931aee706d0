"""The Metropolis alternative to the pairwise swap: section 3.3 of Musalem, Bradlow and Raju."""

from typing import Any

import numpy as np
from pymc.step_methods.compound import Competence

from choicezoo.data.errors import require_count
from choicezoo.samplers.steps.pairwise_swap import PairwiseSwap
from choicezoo.samplers.steps.pymc_compat import scalar_stats
from choicezoo.samplers.steps.swaps import permute_blocks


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

    def __init__(self, vars: Any, *, block_size: int = 10, **options: Any) -> None:
        require_count("block_size", block_size, minimum=2)
        self._block_size = block_size
        super().__init__(vars, **options)

    def _rearrange(self, weights: np.ndarray, choices: np.ndarray) -> tuple[int, int]:
        return permute_blocks(self.rng, weights, choices, self._block_size)

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.INCOMPATIBLE
