"""The part of the PyMC graph that every model of menus shares: priors, tastes and items' utilities."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.graph import add_priors
from choicezoo.models.distributions.coefficients import Coefficients
from choicezoo.models.menu.specification import MenuSpecification


def add_people(model: pm.Model, spec: MenuSpecification) -> tuple[dict[str, Any], TensorVariable]:
    """Add the population and people's tastes. Return the population's variables, and utilities by (task, item)."""
    values = add_priors(model, spec, {"class_mean": np.array([-1.0, 1.0])})
    random = spec.tastes.positions
    fixed = np.setdiff1d(np.arange(len(spec.terms)), random)
    utility = (
        (spec.x[..., fixed] * values["beta"][fixed]).sum(axis=-1)
        if len(fixed)
        else pt.zeros(spec.baskets.shape)
    )
    if len(random):
        factor = spec.tastes.factor(values, pt)
        taste = Coefficients("taste", values["beta"][random], factor @ factor.T, dims=spec.dims["taste"])
        utility += (taste[spec.tasks.person][:, None] * spec.x[..., random]).sum(axis=-1)
    return values, utility


def add_independent_items(spec: MenuSpecification, utility: TensorVariable) -> None:
    """Observe each item as a binary logit of its own."""
    pm.Bernoulli(
        "basket",
        pt.sigmoid(utility) * spec.tasks.offered,
        observed=spec.baskets.astype(int),
        dims=("task", "item"),
    )
