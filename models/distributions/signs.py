"""A normal prior in which some elements have a fixed sign."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable

from choicezoo.models.core.priors import Prior


class LogWhereSigned(Transform):
    """Take the log of each signed element's size. PyMC's own transform fails on mixed infinite bounds."""

    name = "signed"
    ndim_supp = 0

    def __init__(self, signs: np.ndarray) -> None:
        self.signs = signs
        self.signed = np.abs(signs)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(self.signs * value + (1 - self.signed)) + (1 - self.signed) * value

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.signs * pt.exp(self.signed * value) + (1 - self.signed) * value

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.signed * value


def signed_normal(name: str, prior: Prior, signs: np.ndarray, dims: tuple[str, ...]) -> TensorVariable:
    """Add a variable with a normal `prior`, cut off at zero where `signs` is 1 or -1."""
    mean, sd = prior.broadcast()
    bounds = {"lower": np.where(signs > 0, 0, -np.inf), "upper": np.where(signs < 0, 0, np.inf)}
    return pm.TruncatedNormal(
        name, mean, sd, **bounds, dims=dims, initval=signs * sd / 50, default_transform=LogWhereSigned(signs)
    )
