"""Make a model of sales again, with a finer integral over its tastes."""

from choicezoo.data.resolved import recording
from choicezoo.families import FAMILIES
from choicezoo.models.core.origin import Origin, origin_of, specification_of
from choicezoo.models.sales.node_choice import MOST_PROBABILITIES, probabilities_per_node
from choicezoo.models.sales.specification import SalesSpecification

GROWTH = 4
MOST_NODES = 65_536


def with_more_nodes(origin: Origin) -> Origin | None:
    """Return the origin of the finer model.

    There is none if the user chose the nodes or extended the model, or if more nodes would not fit in memory.
    """
    if not origin.is_unchanged or origin.users_deterministics:
        return None
    spec = specification_of(origin.model, SalesSpecification)
    count = GROWTH * spec.integration.count
    if origin.arguments.get("nodes") is not None or count > min(
        MOST_NODES, MOST_PROBABILITIES / probabilities_per_node(spec)
    ):
        return None
    with recording(origin.resolved | {"nodes": count}):
        finer = origin_of(FAMILIES[spec.factory].factory(**origin.arguments))
    finer.given = origin.given
    return finer
