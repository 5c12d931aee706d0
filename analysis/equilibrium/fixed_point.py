"""One step of Morrow and Skerlos's fixed point (2011), with Anderson's acceleration (1965).

Split d share / d price into Lambda - Gamma, where the diagonal Lambda leaves out each price's effect on the
consumers' inclusive values. Their iteration is

    price <- cost + zeta,    zeta = Lambda^-1 ((ownership * Gamma)' (price - cost) - share)

which is the same as ``price <- price - gradient / Lambda``, with the gradient of each product's owner's profit.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper

# Of a gradient, as a part of the product's share, so that it has no unit.
TOLERANCE = 1e-9
FAST_STEPS = 100
MEMORY = 3
RIDGE = 1e-10
# Where utility has its logarithm, no step leaves less than this part of a price.
DEEPEST_CUT = 0.25
GOING, SETTLED, LOST = 0, 1, 2


class Conditions(NamedTuple):
    """By product: the `share`, the `gradient` of its owner's profit in its price, and Lambda's `diagonal`."""

    share: np.ndarray
    gradient: np.ndarray
    diagonal: np.ndarray


class History(NamedTuple):
    """The latest plain `step` and its `target`, their last few changes, and room for a regression on those."""

    step: np.ndarray
    target: np.ndarray
    step_changes: np.ndarray
    target_changes: np.ndarray
    products: np.ndarray
    factor: np.ndarray
    mix: np.ndarray


@kernel
def new_history(size: int) -> History:
    """Make room for a search over this many prices. Another search may use it afterwards."""
    return History(
        np.zeros(size),
        np.zeros(size),
        np.zeros((MEMORY, size)),
        np.zeros((MEMORY, size)),
        np.zeros((MEMORY, MEMORY)),
        np.zeros((MEMORY, MEMORY)),
        np.zeros(MEMORY),
    )


@kernel
def advance(
    price: np.ndarray, conditions: Conditions, free: np.ndarray, history: History, count: int, positive: bool
) -> int:
    """Move the `free` prices, unless the search has `SETTLED` or is `LOST`.

    `count` rises by 1 with each step. Steps are plain until it is above 0, and stop at `FAST_STEPS`.
    """
    share, gradient, diagonal = conditions
    unmet = hopeless = 0
    for j in range(len(price)):
        unmet += free[j] & (not abs(gradient[j]) <= TOLERANCE * share[j])
        # Where the diagonal is not negative, a product's buyers on the whole like a higher price.
        hopeless += free[j] & (not ((diagonal[j] < 0) & (abs(gradient[j]) < np.inf)))
    if hopeless or (unmet and count >= FAST_STEPS):
        return LOST
    if not unmet:
        return SETTLED

    step, target, step_changes, target_changes, _, _, mix = history
    newest = (count - 1) % MEMORY
    for j in range(len(price)):
        plain = -gradient[j] / diagonal[j] if free[j] else 0.0
        step_changes[newest, j] = plain - step[j]
        target_changes[newest, j] = price[j] + plain - target[j]
        step[j] = plain
        target[j] = price[j] + plain

    used = _regress(history, newest, min(count, MEMORY)) if count > 0 else 0
    for j in range(len(price)):
        moved = target[j]
        for k in range(MEMORY):  # a fixed length lets the outer loop vectorise
            moved -= mix[k] * target_changes[k, j] if k < used else 0.0
        price[j] = max(moved, DEEPEST_CUT * price[j]) if positive else moved
    return GOING


@kernel
def _regress(history: History, newest: int, known: int) -> int:
    """Find the `mix` of the known changes that best cancels the step. Return how many it uses."""
    step, _, changes, _, products, factor, mix = history
    for k in range(known):
        with_newest = with_step = 0.0
        for j in range(len(step)):
            with_newest += changes[k, j] * changes[newest, j]
            with_step += changes[k, j] * step[j]
        products[k, newest] = products[newest, k] = with_newest
        mix[k] = with_step
    for k in range(known):
        for other in range(k):
            factor[k, other] = products[k, other]
        factor[k, k] = products[k, k] * (1 + RIDGE)
    if not np.isfinite(cholesky(factor, known)):
        return 0
    solve_lower(factor, mix[:known])
    solve_upper(factor, mix[:known])
    return known
