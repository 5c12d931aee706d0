"""Bridging for the exchange move (Murray, Ghahramani and MacKay, 2006, section 5).

The plain move weighs one auxiliary basket under the current and the proposed parameters. That is a noisy stand-in for
the ratio of constants, and the noise of all menus adds up, so that steps must be small. A bridge carries the basket
from the proposed parameters to the current ones, with a sweep over its items at each of several evenly spaced levels,
and averages the weights on the way. The move stays exact, and the noise falls with the number of levels.
"""

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel
from choicezoo.samplers.moves.noise import fill_uniform
from choicezoo.samplers.moves.step_sizes import adapted
from choicezoo.samplers.steps.menu_terms import MenuBatch

FIRST_LEVELS = 8.0
MOST_LEVELS = 500
# The variance that the auxiliary baskets may add to the log ratio of a Metropolis test.
TARGET_NOISE = 0.3


class Bridge:
    """Its number of `levels` is 0, which is the plain move, until tuning begins."""

    scratch = ("_noise",)

    def __init__(self) -> None:
        self.levels = 0.0
        self._tuned = 0
        self._noise = 0.0

    def cross(
        self, rng: np.random.Generator, baskets: np.ndarray, proposal: MenuBatch, current: MenuBatch
    ) -> np.ndarray:
        """Return each menu's log weight, given exact `baskets` under the `proposal`."""
        utilities = np.ascontiguousarray(proposal.utility), np.ascontiguousarray(current.utility)
        weights, noise = cross_bridge(
            rng, baskets, *utilities, proposal.theta, current.theta, current.starts, round(self.levels)
        )
        self._noise += noise
        return weights

    def learn(self, tests: int) -> None:
        """Adjust the levels to the noise since the last call, which fell on this many Metropolis tests."""
        self._tuned += 1
        noise = np.clip(np.nan_to_num(self._noise / tests / TARGET_NOISE), 0.0, 3.0)
        levels = adapted(self.levels, noise, 1.0, self._tuned) if self.levels else FIRST_LEVELS
        self.levels = float(np.clip(levels, 1, MOST_LEVELS))
        self._noise = 0.0


@kernel
def cross_bridge(
    rng: np.random.Generator,
    baskets: np.ndarray,
    utility: np.ndarray,
    end_utility: np.ndarray,
    theta: np.ndarray,
    end_theta: np.ndarray,
    starts: np.ndarray,
    levels: int,
) -> tuple[np.ndarray, float]:
    """Carry the `baskets` to the end. Return each one's mean gain in utility from start to end, and their noise.

    The noise is judged by how the two halves of each path differ.
    """
    items = baskets.shape[1]
    weights = np.empty(len(baskets))
    noise = 0.0
    # For each item, what it adds to the basket's utility at the start, and then how much more it adds at the end.
    field = np.empty(2 * items)
    effects = np.zeros((items, 2 * items))
    uniforms = np.empty(1 + levels * items)
    gains = np.empty(levels + 1)
    for group in range(len(starts) - 1):
        for k in range(items if group < len(theta) else 0):
            for j in range(k):
                pair = k * (k - 1) // 2 + j
                effects[k, j] = effects[j, k] = theta[group, pair]
                effects[k, items + j] = effects[j, items + k] = end_theta[group, pair] - theta[group, pair]
        for m in range(starts[group], starts[group + 1]):
            can_cross = True  # not if an item is on offer at one end alone
            for k in range(items):
                field[k] = utility[m, k]
                field[items + k] = (
                    end_utility[m, k] - utility[m, k] if end_utility[m, k] != utility[m, k] else 0.0
                )
                can_cross &= np.isfinite(field[items + k])
            gains[:] = _fill_basket(baskets[m], effects, field)
            if can_cross:
                fill_uniform(rng, uniforms)
                _walk(baskets[m], effects, field, uniforms, gains)
            weights[m] = gains.mean()
            half = len(gains) // 2
            if half and can_cross:
                noise += (gains[:half].mean() - gains[half:].mean()) ** 2 / 4
    return weights, noise


@kernel
def _fill_basket(basket: np.ndarray, effects: np.ndarray, field: np.ndarray) -> float:
    """Add the effects of the basket's items to the field, and return its gain."""
    gain = 0.0
    for k in range(len(basket)):
        if basket[k]:
            gain += field[len(basket) + k]
            for j in range(len(field)):
                field[j] += effects[k, j]
    return gain


@kernel
def _walk(
    basket: np.ndarray, effects: np.ndarray, field: np.ndarray, uniforms: np.ndarray, gains: np.ndarray
) -> None:
    """At each level, offer to add or drop each item in turn, and note the basket's gain.

    A coin decides the order of the items, so that the way back is as likely as the way there.
    """
    items = np.uint64(len(basket))
    backwards = uniforms[0] < 0.5
    used = np.uint64(1)
    gain = gains[0]
    for level in range(1, len(gains)):
        fraction = level / len(gains)
        for turn in range(items):
            k = items - np.uint64(1) - turn if backwards else turn
            change = 1 - 2 * basket[k]
            loss = -change * (field[k] + fraction * field[items + k])
            uniform = uniforms[used + turn]
            # The start of the series for exp(loss) is below it, and settles most offers.
            if uniform * (1 + loss * (1 + loss * (1 / 2 + loss / 6))) < 1 and uniform < exponential(-loss):
                basket[k] += change
                gain += change * field[items + k]
                for j in range(len(field)):
                    field[j] += change * effects[k, j]
        used += items
        gains[level] = gain
