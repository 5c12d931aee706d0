"""The population of tastes in a PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Tensor, Tensors
from choicezoo.models.core.specification import Specification
from choicezoo.models.distributions.coefficients import Coefficients
from choicezoo.models.population.link import link
from choicezoo.models.population.tastes import Tastes


def add_tastes(spec: Specification, values: Tensors, covariates: np.ndarray | None = None) -> TensorVariable:
    """Add everyone's random coefficients, given the population's `values`, as (person, random term)."""
    tastes = spec.tastes
    dims = spec.dims["taste"]
    mean = tastes.normal_means(values, covariates, pt)
    if "taste_cov" in values:  # left as it is, so that `PopulationGibbs` sees that it is conjugate
        cov = values["taste_cov"]
    else:
        factor = tastes.factor(values, pt)
        cov = factor @ factor.T
    if not tastes.lognormal.any():
        return Coefficients("taste", mean, cov, dims=dims)
    normal = Coefficients("normal_taste", mean, cov, dims=dims)
    return pm.Deterministic("taste", link(normal, tastes.random_signs, pt), dims=dims)


def shared_utility(tastes: Tastes, x: Tensor, beta: TensorVariable) -> TensorVariable:
    """Return the part of utility whose coefficients everyone shares. Terms lie along the last axis of `x`."""
    if not len(tastes.fixed):
        return pt.zeros(tuple(x.shape)[:-1])
    return (x[..., tastes.fixed] * beta[tastes.fixed]).sum(axis=-1)


def random_columns(tastes: Tastes, x: TensorVariable) -> TensorVariable:
    """Return the columns of a design whose coefficients vary, without a copy if that is all of them."""
    is_all = not len(tastes.fixed) and (np.diff(tastes.positions) > 0).all()
    return x if is_all else x[..., tastes.positions]
