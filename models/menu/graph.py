"""The parts of the PyMC graph that the models of menus share."""

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Tensors
from choicezoo.models.distributions.logit_choice import utilities
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.population.graph import add_tastes, shared_utility


def add_item_utilities(spec: MenuSpecification, values: Tensors) -> TensorVariable:
    """Add people's tastes, and return ``x[k] @ taste[i]`` by (task, item)."""
    utility = shared_utility(spec.tastes, spec.x, values["beta"])
    if not len(spec.tastes):
        return utility
    taste = add_tastes(spec, values)
    return utilities(taste[spec.tasks.person], spec.x[..., spec.tastes.positions], utility)


def add_independent_items(spec: MenuSpecification, utility: TensorVariable) -> None:
    """Observe each item as a binary logit of its own."""
    pm.Bernoulli(
        "basket",
        pt.sigmoid(utility) * spec.tasks.offered,
        observed=spec.baskets.astype(int),
        dims=("task", "item"),
    )
