"""Make a model again with other values of its observed variables, and with the same priors."""

import cloudpickle
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.errors import DataError
from choicezoo.data.storage import put_together, taken_apart
from choicezoo.families import family_of
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.origin import find_origin


def require_replicable(model: pm.Model) -> None:
    """Refuse a model whose prior predictive draws are not those of its own density, or not a table."""
    if origin := find_origin(model):
        origin.specification.require_replicable()
    if model.potentials or not model.observed_RVs:
        raise DataError("Simulating data needs a model with observed variables, and with no pm.Potential.")


def copied(model: pm.Model) -> pm.Model:
    """Copy a model. PyMC's own copy would lose the marks by which our step methods claim their variables."""
    return cloudpickle.loads(cloudpickle.dumps(model))


def with_observed(model: pm.Model, values: Values) -> pm.Model:
    """Return a model that observes these values. A factory checks them as it does any data."""
    origin = find_origin(model)
    if origin is None or not origin.is_unchanged:
        copy = copied(model)
        for variable in copy.observed_RVs:
            copy.rvs_to_values[variable] = variable.tag.observations = pt.as_tensor(values[variable.name])
        return copy
    spec = origin.specification
    (_, data), *rest = origin.arguments.items()
    frame, arguments = taken_apart(data)
    arguments.pop("tally", None)  # the clusters' counts are those of the old outcomes
    replica = put_together(type(data), spec.with_outcomes(frame, values), arguments)
    priors = {name: prior.unnamed() for name, prior in spec.priors.items()}
    return family_of(spec).factory(replica, **dict(rest, priors=priors) | spec.other_outcomes(values))
