"""Write down how a factory made a model, as plain data, and make the model again from that."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.errors import require_one_of
from choicezoo.data.storage import decode_table, encode_table, put_together, taken_apart
from choicezoo.families import DISTRIBUTIONS, FACTORIES
from choicezoo.models.core.origin import Origin

FAMILY_NAMES = {"Lognormal": "LogNormal"}


def why_unwritable(origin: Origin | None) -> str | None:
    """Say why a model has no recipe, if it has none."""
    if origin is None or not origin.is_unchanged:
        return "it was written or extended by hand"
    priors = origin.specification.priors.items()
    unknown = next(
        (name for name, prior in priors if FAMILY_NAMES.get(prior.family, prior.family) not in DISTRIBUTIONS),
        None,
    )
    return unknown and f"the format has no name for the prior of {unknown}"


def write_recipe(origin: Origin) -> tuple[dict[str, Any], list[np.ndarray]]:
    """Return the recipe, and the columns of its table. Default priors are written out, so they stay what they were."""
    data, *rest = origin.arguments.items()
    (frame, arguments), spec = taken_apart(data[1]), origin.specification
    columns, arrays = encode_table(frame)
    priors = {
        name: {
            "family": FAMILY_NAMES.get(prior.family, prior.family),
            "parameters": [values.tolist() for values in prior.parameters],
        }
        for name, prior in spec.priors.items()
    }
    options = {name: value for name, value in rest if name != "priors"}
    return {
        "factory": spec.factory,
        "options": options,
        "priors": priors,
        "data": arguments,
        "columns": columns,
    }, arrays


def follow_recipe(recipe: dict[str, Any], arrays: list[np.ndarray]) -> pm.Model:
    """Build the model again. Its formula passes the same checks as any other."""
    require_one_of("factory called", recipe["factory"], FACTORIES)
    (kind, factory), priors = FACTORIES[recipe["factory"]], {}
    for name, prior in recipe["priors"].items():
        require_one_of("distribution", prior["family"], DISTRIBUTIONS)
        parameters = (pt.as_tensor(np.array(values, dtype=float)) for values in prior["parameters"])
        priors[name] = pm.distributions.Distribution.dist.__func__(
            DISTRIBUTIONS[prior["family"]], list(parameters)
        )
    data = put_together(kind, decode_table(recipe["columns"], arrays), recipe["data"])
    return factory(data, **recipe["options"], priors=priors)
