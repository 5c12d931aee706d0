"""People's Fisher information on the scale on which their tastes are normal. It shapes moves, and need not be exact."""

import numpy as np

from choicezoo.models.individual.likelihood import group_information
from choicezoo.models.individual.packing import PackedTasks
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.link import link, link_slope


def normal_information(spec: ChoiceSpecification, packed: PackedTasks, normal: np.ndarray) -> np.ndarray:
    """Return it by (person, term, term), as if there were no nests."""
    tastes = link(normal, spec.tastes.signs)
    slope = link_slope(tastes, spec.tastes.signs)
    if spec.money:
        jacobian = spec.money.jacobian(tastes)
        information = jacobian.mT @ group_information(packed, spec.money.coefficients(tastes)) @ jacobian
    else:
        information = group_information(packed, tastes)
    return information * (slope[:, :, None] * slope[:, None])
