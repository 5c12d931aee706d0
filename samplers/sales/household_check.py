"""Let the households have their say on a move of the markets' utilities."""

import numpy as np

from choicezoo.models.core.arrays import Draw
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.langevin import accept


def check_with_households(
    rng: np.random.Generator, spec: SalesSpecification, values: Draw, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Return the mean utilities, with each market's `new` ones kept only if a second Metropolis test agrees.

    The first move is reversible for all the rest of the density, so this delayed acceptance is exact (Christen and
    Fox, 2005). A household ties its markets together. Once it has drawn a node, they can be tested apart.
    """
    households = spec.households
    assert households is not None
    nodes, _ = spec.nodes_at(values, households.integration, households.slot_option)
    before, after = (households.likelihood(values, delta, nodes) for delta in (old, new))
    uniform = rng.random((len(before.chances), 1))
    node = (before.chances.cumsum(axis=1)[:, :-1] < uniform).sum(axis=1)
    cells = households.chosen_slots(households.choices._chosen), node[households.person]
    by_task = np.log(after.p[cells] / before.p[cells])
    assert households.market_of_task is not None
    is_kept = accept(rng, np.bincount(households.market_of_task, by_task, len(spec.markets)))
    return np.where(is_kept[spec.markets.row_market], new, old)
