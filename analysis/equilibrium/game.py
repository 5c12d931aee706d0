"""The game of prices: its consumers, its firms, and how a search for its equilibrium can end.

A case is one market under one posterior draw. Consumer i's utility of product j at the price p is

    utility[i, j] + slope[i, j] * (p - price[j]) + log_slope[i, j] * log(p / price[j])

and a firm's profit is the sum over its products of (p - cost) * share.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

NO_OWNER = -1
# A deviation must add this part of a firm's profit, which rounding cannot.
LEAST_GAIN = 1e-6


class Consumers(NamedTuple):
    """Weighted consumers. Every array has the cases as its first axis, and the products come first among the options.

    Attributes
    ----------
    price
        By (case, product): the prices at which `utility` holds, and from which the search starts.
    weights
        By (case, consumer).
    utility
        By (case, consumer, option). Minus infinity marks an option that is not offered.
    slope, log_slope
        By (case, consumer, product): the coefficients of price and of any logarithm of it.
    """

    price: np.ndarray
    weights: np.ndarray
    utility: np.ndarray
    slope: np.ndarray
    log_slope: np.ndarray | None = None

    def take(self, cases: int | np.ndarray) -> "Consumers":
        """Keep some cases, or one without its axis."""
        log_slope = None if self.log_slope is None else self.log_slope[cases]
        return Consumers(
            self.price[cases], self.weights[cases], self.utility[cases], self.slope[cases], log_slope
        )

    def utility_at(self, price: np.ndarray) -> np.ndarray:
        """Return the utilities at other prices. One case may meet several rows of prices."""
        change = self.slope * (price - self.price)[..., None, :]
        if self.log_slope is not None:
            change += self.log_slope * np.log(price / self.price)[..., None, :]
        utility = np.broadcast_to(self.utility, (*change.shape[:-1], self.utility.shape[-1])).copy()
        utility[..., : price.shape[-1]] += change
        return utility

    def slope_at(self, price: np.ndarray) -> np.ndarray:
        """Return d utility / d price."""
        return self.slope if self.log_slope is None else self.slope + self.log_slope / price[..., None, :]


class Firms(NamedTuple):
    """Each product's `owner`, numbered from 0 or else `NO_OWNER`, and whether that one is `free` to set its price."""

    owner: np.ndarray
    free: np.ndarray

    @property
    def holdings(self) -> np.ndarray:
        """Who owns what, by (firm, product)."""
        return self.owner == np.arange(self.owner.max() + 1)[:, None]

    @property
    def ownership(self) -> np.ndarray:
        """Whether two products have one owner."""
        return self.holdings.T @ self.holdings


class Outcome(IntEnum):
    """How a search ended."""

    EQUILIBRIUM = 0
    UNSETTLED = 1
    NO_MAXIMUM = 2
    BETTER_PRICE = 3
    NO_COSTS = 4


class Solution(NamedTuple):
    """The `price` and `share` by (case, product), and each case's `Outcome`."""

    price: np.ndarray
    share: np.ndarray
    outcome: np.ndarray
