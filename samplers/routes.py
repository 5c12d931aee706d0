"""The one lookup from a specification to its tuned sampler, for `choicezoo.fit` and for the whole-cycle steps."""

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Transform

from choicezoo.data.errors import DataError
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.origin import Origin
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.specification import Specification
from choicezoo.models.core.variables import Variable
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.menu.pseudo import PseudoSpecification
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.mixture import MixtureSpecification
from choicezoo.samplers.cells.cycle import CELL_ROUTE
from choicezoo.samplers.consumers.cycle import CONSUMER_ROUTE
from choicezoo.samplers.individual.route import CHOICE_ROUTE
from choicezoo.samplers.menu.cycles import MENU_ROUTE
from choicezoo.samplers.pseudo.cycle import PSEUDO_ROUTE
from choicezoo.samplers.runtime.cycle import Route
from choicezoo.samplers.sales.cycle import SALES_ROUTE

ROUTES: dict[type[Specification], Route] = {
    ChoiceSpecification: CHOICE_ROUTE,
    MixtureSpecification: CHOICE_ROUTE,
    ClassSpecification: CHOICE_ROUTE,
    SalesSpecification: SALES_ROUTE,
    ConsumerSpecification: CONSUMER_ROUTE,
    MenuSpecification: MENU_ROUTE,
    PseudoSpecification: PSEUDO_ROUTE,
    CellSpecification: CELL_ROUTE,
}


def route_for(spec: Specification) -> Route:
    """Return the route of exactly this type. A subclass has another density, which its parent's route would ignore."""
    if type(spec) not in ROUTES:
        raise DataError(
            f"There is no sampler for a {type(spec).__name__}. List one in choicezoo.samplers.routes.ROUTES, "
            "or sample the model with pm.sample()."
        )
    return ROUTES[type(spec)]


def unusable_prior(origin: Origin) -> str | None:
    """Name a variable whose prior its tuned move cannot take, if there is one."""
    spec = origin.specification
    declared = spec.variables
    for name, prior in spec.priors.items():
        transform = origin.model.rvs_to_transforms[origin.model[name]]
        if not _takes(declared[name], prior, transform):
            return name
    return None


def _takes(variable: Variable, prior: Prior, transform: Transform | None) -> bool:
    if variable.tuned is not None:
        is_matrix = prior.dist.owner.op.ndim_supp == 2
        # The moves take one number of degrees of freedom for all blocks.
        degrees_differ = is_matrix and np.ptp(prior.parameters[0]) > 0
        return prior.family in variable.tuned and not degrees_differ
    if variable.support.is_positive:
        return isinstance(transform, type(pm.distributions.transforms.log))
    # The factory has checked a prior on an interval. A normal one has a transform only if it has signs.
    return variable.support.is_bounded or transform is None or prior.family == "Normal"
