"""The parts of the PyMC graph that the models of menus share."""

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Tensors
from choicezoo.models.core.building import DESIGN, add_data, plus_offset
from choicezoo.models.distributions.logit_choice import utilities
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.population.graph import add_tastes, random_columns, shared_utility


def add_item_utilities(spec: MenuSpecification, values: Tensors) -> TensorVariable:
    """Add people's tastes, and return ``x[k] @ taste[i]`` by (task, item), with any offset."""
    x = pt.specify_shape(add_data(DESIGN, spec.x, ("task", "item", "term")), spec.x.shape)
    utility = plus_offset(shared_utility(spec.tastes, x, values["beta"]))
    if not len(spec.tastes):
        return utility
    taste = add_tastes(spec, values)
    return utilities(taste[spec.tasks.person], random_columns(spec.tastes, x), utility)


def add_independent_items(spec: MenuSpecification, utility: TensorVariable) -> None:
    """Observe each item as a binary logit of its own."""
    pm.Bernoulli(
        "basket",
        pt.sigmoid(utility) * spec.tasks.offered,
        observed=spec.baskets.astype(int),
        dims=("task", "item"),
    )
