"""Exact draws of baskets, which stop with an error rather than return a biased one."""

import numpy as np

from choicezoo.data.errors import SamplingError, require_one_of
from choicezoo.models.menu.bounded_tree import draw_by_tree
from choicezoo.models.menu.components import components_of
from choicezoo.models.menu.coupling import draw_by_coupling, is_quick, pilot_noise

MOST_NODES = 500_000
MOST_SWEEPS = 2**18
METHODS = ("tree", "coupling")
# The tree's cost grows exponentially with the items, so larger menus are split, and coupling is tried first.
MOST_ITEMS_UNSPLIT = 16
MOST_ITEMS_FOR_TREE_ALONE = 24


def draw_baskets(
    rng: np.random.Generator, utility: np.ndarray, theta: np.ndarray, starts: np.ndarray, method: str = "tree"
) -> np.ndarray:
    """Draw one basket from each menu, as zeros and ones. The arguments are those of `baskets`."""
    require_one_of("perfect sampler", method, METHODS)
    if not (np.isfinite(theta).all() and (utility < np.inf).all()):
        raise SamplingError("Cannot draw baskets: a utility or an interaction is NaN or infinite.")
    items = utility.shape[1]
    baskets = np.zeros(utility.shape)
    if items > MOST_ITEMS_UNSPLIT and len(components := components_of(theta.any(axis=0), items)) > 1:
        for own in components:
            baskets[:, own.items] = draw_baskets(
                rng, utility[:, own.items], theta[:, own.pairs], starts, method
            )
        return baskets
    menus = np.ascontiguousarray(utility), np.ascontiguousarray(theta), starts
    coupled = np.zeros(len(utility), dtype=bool)
    is_large = items > MOST_ITEMS_FOR_TREE_ALONE
    if method == "coupling" or is_large:
        coupled = is_quick(*menus, pilot_noise(items, patient=is_large))
    for sampler, limit, wanted, work in (
        (draw_by_coupling, MOST_SWEEPS, coupled, "{:,} sweeps of coupling from the past"),
        (draw_by_tree, MOST_NODES, ~coupled, "a tree of {:,} nodes"),
    ):
        if wanted.any() and (failed := sampler(rng, *menus, limit, wanted, baskets)) >= 0:
            raise SamplingError(
                f"No exact draw for menu {failed} of {items} items within {work.format(limit)}: "
                "its interactions are too many and too strong. Skipping it would bias the draws. "
                "Use tighter priors on the interactions, or fewer items. Or name the pairs that interact, "
                'with groups= and other_pairs="none" in menu_choice.'
            )
    return baskets
