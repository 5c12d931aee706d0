"""The multinomial distribution of a market's counts, extended to counts that are not whole."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from choicezoo.models.core.arrays import Size, TensorLike


def draw_counts(rng: np.random.Generator, size: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Draw counts that sum to `size`: those of the nearest whole number of consumers, rescaled."""
    whole = np.maximum(np.round(size), 1).astype(np.int64)
    return rng.multinomial(whole, shares / shares.sum(axis=-1, keepdims=True)) * (size / whole)[..., None]


class MarketCountsRV(RandomVariable):
    name = "market_counts"
    signature = "(),(p)->(p)"
    dtype = "float64"
    _print_name = ("Multinomial", "\\operatorname{Multinomial}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, total: np.ndarray, shares: np.ndarray, size: Size
    ) -> np.ndarray:
        return draw_counts(rng, total if size is None else np.broadcast_to(total, size), shares)


class MarketCounts(pm.Continuous):
    """How `total` consumers divide among options with these `shares`."""

    rv_op = MarketCountsRV()

    @classmethod
    def dist(cls, total: TensorLike, shares: TensorLike, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(total), pt.as_tensor(shares)], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, total: TensorVariable, shares: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(total[..., None] * shares, rv.shape)

    def logp(value: TensorVariable, total: TensorVariable, shares: TensorVariable) -> TensorVariable:
        terms = value * pt.log(pt.switch(value > 0, shares, 1)) - pt.gammaln(value + 1)
        return pt.gammaln(value.sum(axis=-1) + 1) + terms.sum(axis=-1)
