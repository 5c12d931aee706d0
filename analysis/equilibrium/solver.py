"""From prices to costs, and from costs to prices, for weighted consumers who choose by any rule."""

from functools import partial

import numpy as np

from choicezoo.analysis.equilibrium import any_rule, logit_kernel
from choicezoo.analysis.equilibrium.game import Consumers, Firms, Outcome, Solution
from choicezoo.models.rules.logit import Logit
from choicezoo.models.rules.rule import ChoiceRule

# By default the greatest multiple of a margin that a firm considers, and the least.
MAX_MULTIPLE = 16.0
SHORTEST = 0.25
PATIENCE = 200


def implied_costs(consumers: Consumers, rule: ChoiceRule, firms: Firms) -> np.ndarray:
    """Solve the first-order conditions for (case, product) costs. A product whose price is not free gets 0.

        share + (ownership * d share / d price)' (price - cost) = 0

    A case in which they have no single solution gets NaN.
    """
    costs = np.zeros(consumers.price.shape)
    free = firms.free
    block = np.ix_(free, free)
    ownership = firms.ownership[block]
    for case, price in enumerate(consumers.price):
        share, _, jacobian = any_rule.demand(consumers.take(case), rule, price)
        try:
            per_buyer = (ownership * jacobian[block]).T / share[free, None]
            costs[case, free] = price[free] + np.linalg.solve(per_buyer, np.ones(len(per_buyer)))
        except np.linalg.LinAlgError:
            costs[case, free] = np.nan
    return costs


def solve(
    consumers: Consumers,
    rule: ChoiceRule,
    firms: Firms,
    costs: np.ndarray,
    max_multiple: float = MAX_MULTIPLE,
) -> Solution:
    """Find each case's equilibrium at (case, product) costs. A case without one has NaN for its prices and shares.

    Its prices meet the first-order and second-order conditions, and no firm gains at the `multiples` of its margins.
    """
    search = logit_kernel.search if type(rule) is Logit else partial(any_rule.search, rule=rule)
    solution = search(consumers, firms, costs, multiples(max_multiple), 0)
    is_known = ~np.isnan(costs).any(axis=1)
    solution.outcome[~is_known] = Outcome.NO_COSTS
    # Acceleration can overshoot, or be drawn to a saddle. Plain steps always go uphill.
    if len(again := np.flatnonzero(is_known & (solution.outcome != Outcome.EQUILIBRIUM))):
        patient = search(consumers.take(again), firms, costs[again], multiples(max_multiple), PATIENCE)
        for whole, part in zip(solution, patient):
            whole[again] = part
    failed = solution.outcome != Outcome.EQUILIBRIUM
    solution.price[failed] = solution.share[failed] = np.nan
    return solution


def multiples(max_multiple: float) -> np.ndarray:
    """Return `SHORTEST` and its doublings up to `max_multiple`, or nothing if that is below 2."""
    return SHORTEST * 2.0 ** np.arange(
        np.floor(np.log2(max_multiple / SHORTEST)) + 1 if max_multiple >= 2 else 0
    )
