"""The probit's latent utilities, which start and stay on the side of zero that the baskets show."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from choicezoo.models.core.arrays import Size, TensorLike
from choicezoo.models.distributions.coefficients import CoefficientsRV
from choicezoo.models.distributions.signs import LogWhereSigned


class LatentUtilityRV(RandomVariable):
    name = "latent_utility"
    signature = "(k),(k,k),(k)->(k)"
    dtype = "float64"
    _print_name = ("LatentUtility", "\\operatorname{LatentUtility}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, mu: np.ndarray, cov: np.ndarray, start: np.ndarray, size: Size
    ) -> np.ndarray:
        return CoefficientsRV.rng_fn(rng, mu, cov, size)


class LatentUtility(pm.Continuous):
    """A multivariate normal that knows its `start`. An `initval` would stop `pm.do` and its like."""

    rv_op = LatentUtilityRV()

    @classmethod
    def dist(cls, mu: TensorLike, cov: TensorLike, start: TensorLike, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(value).astype("float64") for value in (mu, cov, start)], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        mu: TensorVariable,
        cov: TensorVariable,
        start: TensorVariable,
    ) -> TensorVariable:
        return pt.broadcast_to(start, rv.shape)

    def logp(
        value: TensorVariable, mu: TensorVariable, cov: TensorVariable, start: TensorVariable
    ) -> TensorVariable:
        return pm.logp(pm.MvNormal.dist(mu, cov), value)


def add_latent_utility(mu: TensorVariable, corr: TensorVariable, signs: np.ndarray) -> TensorVariable:
    """Add the (task, item) utilities. Samplers move the logs of their sizes, so that no step contradicts a basket."""
    transform = LogWhereSigned(signs, ndim_supp=1)
    return LatentUtility(
        "latent_utility", mu, corr, signs / 2, dims=("task", "item"), default_transform=transform
    )
