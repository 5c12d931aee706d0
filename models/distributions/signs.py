"""A normal prior in which some elements have a fixed sign."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy import stats

from choicezoo.models.core.arrays import Size, TensorLike

# A signed element starts this part of its prior's spread from zero, which suits any units.
START = 1 / 50


class LogWhereSigned(Transform):
    """Take the log of each signed element's size. PyMC's own transform fails on mixed infinite bounds."""

    name = "signed"

    def __init__(self, signs: np.ndarray, ndim_supp: int = 0) -> None:
        self.signs = signs
        self.signed = np.abs(signs)
        self.ndim_supp = ndim_supp

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(self.signs * value + (1 - self.signed)) + (1 - self.signed) * value

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.signs * pt.exp(self.signed * value) + (1 - self.signed) * value

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        each = self.signed * value
        return each.sum(axis=-1) if self.ndim_supp else each


class SignedNormalRV(RandomVariable):
    name = "signed_normal"
    signature = "(),(),()->()"
    dtype = "float64"
    _print_name = ("SignedNormal", "\\operatorname{SignedNormal}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, mu: np.ndarray, sigma: np.ndarray, signs: np.ndarray, size: Size
    ) -> np.ndarray:
        lower = np.where(signs > 0, -mu / sigma, -np.inf)
        upper = np.where(signs < 0, -mu / sigma, np.inf)
        return np.asarray(stats.truncnorm.rvs(lower, upper, mu, sigma, size=size, random_state=rng))


class SignedNormal(pm.Continuous):
    """A normal distribution, cut off at zero where `signs` is 1 or -1.

    PyMC's `TruncatedNormal` starts a whole unit from its bound, and an `initval` would stop `pm.do` and its like.
    """

    rv_op = SignedNormalRV()

    @classmethod
    def dist(cls, mu: TensorLike, sigma: TensorLike, signs: TensorLike, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(value).astype("float64") for value in (mu, sigma, signs)], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        mu: TensorVariable,
        sigma: TensorVariable,
        signs: TensorVariable,
    ) -> TensorVariable:
        return pt.broadcast_to(START * signs * sigma, rv.shape)

    def logp(
        value: TensorVariable, mu: TensorVariable, sigma: TensorVariable, signs: TensorVariable
    ) -> TensorVariable:
        kept = pt.abs(signs) * pm.logcdf(pm.Normal.dist(), signs * mu / sigma)
        return pt.switch(signs * value >= 0, pm.logp(pm.Normal.dist(mu, sigma), value) - kept, -np.inf)


def signed_normal(
    name: str, mu: TensorLike, sigma: TensorLike, signs: np.ndarray, dims: tuple[str, ...]
) -> TensorVariable:
    """Add a `SignedNormal` variable, which samplers move in logs where it has a sign."""
    return SignedNormal(name, mu, sigma, signs, dims=dims, default_transform=LogWhereSigned(signs))
