"""Write down how a factory made a model, as plain data, and make the model again from that."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.errors import require_one_of
from choicezoo.data.resolved import recording
from choicezoo.data.storage import DATA_ARGUMENTS, decode_table, encode_table, put_together, taken_apart
from choicezoo.families import FAMILIES
from choicezoo.models.core.origin import Given, Origin, origin_of
from choicezoo.storage.distributions import DISTRIBUTIONS
from choicezoo.storage.netcdf import Header

FAMILY_NAMES = {"Lognormal": "LogNormal"}
# Arguments of a data class that are too long for JSON. They follow the table's columns among the arrays.
ARRAY_ARGUMENTS = ("tally",)


def why_unwritable(origin: Origin | None) -> str | None:
    """Say why a model has no recipe, if it has none."""
    if origin is None or not origin.is_unchanged or origin.specification.factory not in FAMILIES:
        return "it was written or extended by hand"
    for name, prior in origin.specification.priors.items():
        if FAMILY_NAMES.get(prior.family, prior.family) not in DISTRIBUTIONS:
            return f"the format has no name for the prior of {name}"
    return None


def write_recipe(origin: Origin) -> tuple[Header, list[np.ndarray]]:
    """Return the recipe, and its arrays. Default priors are written out, so they stay what they were."""
    data, *rest = origin.arguments.items()
    frame, arguments = taken_apart(data[1])
    spec = origin.specification
    columns, arrays = encode_table(frame)
    extras = {name: arguments.pop(name) for name in ARRAY_ARGUMENTS if name in arguments}
    priors = {
        name: {
            "family": FAMILY_NAMES.get(prior.family, prior.family),
            "parameters": [values.tolist() for values in prior.parameters],
        }
        for name, prior in spec.priors.items()
    }
    options = {name: value for name, value in rest if name not in ("priors", *DATA_ARGUMENTS)}
    arrays += extras.values()
    further = {}
    for name in filter(origin.arguments.get, DATA_ARGUMENTS):
        table, own = taken_apart(origin.arguments[name])
        described, more = encode_table(table)
        further[name] = {"data": own, "columns": described}
        arrays += more
    return {
        "factory": spec.factory,
        "options": options,
        "priors": priors,
        "data": arguments,
        "columns": columns,
        "extras": list(extras),
        "given": origin.given._asdict(),
        "resolved": origin.resolved,
    } | further, arrays


def follow_recipe(recipe: Header, arrays: list[np.ndarray]) -> pm.Model:
    """Build the model again. Its formula passes the same checks as any other."""
    require_one_of("factory called", recipe["factory"], FAMILIES)
    family = FAMILIES[recipe["factory"]]
    priors = {}
    for name, prior in recipe["priors"].items():
        require_one_of("distribution", prior["family"], DISTRIBUTIONS)
        parameters = [pt.as_tensor(np.array(values, dtype=float)) for values in prior["parameters"]]
        priors[name] = pm.distributions.Distribution.dist.__func__(DISTRIBUTIONS[prior["family"]], parameters)
    extras = dict(zip(recipe.get("extras", ()), arrays[len(recipe["columns"]) :]))
    data = put_together(family.data, decode_table(recipe["columns"], arrays), recipe["data"] | extras)
    options = dict(recipe["options"])
    first = len(recipe["columns"]) + len(extras)
    for name in filter(recipe.get, DATA_ARGUMENTS):
        table = decode_table(recipe[name]["columns"], arrays[first:])
        options[name] = put_together(DATA_ARGUMENTS[name], table, recipe[name]["data"])
        first += len(recipe[name]["columns"])
    with recording(recipe["resolved"]):
        model = family.factory(data, **options, priors=priors)
    origin_of(model).given = Given(**recipe["given"])
    return model
