"""Simulate any model of individual choices on its own tasks."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.data.storage import put_together, taken_apart
from choicezoo.models.core.origin import OF_THE_GRAPH, origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.individual.simulate import SimulatedChoices
from choicezoo.models.individual.specification import ChoiceSpecification


def simulate_answers(
    model: pm.Model, values: Mapping[str, object] | None = None, *, random_seed: Seed = None
) -> SimulatedChoices:
    """Let new people answer a model's tasks. The result's `formula` and `options` make the same model of them.

    Parameters
    ----------
    model
        From `mnl`, `mixed_logit` or `latent_class_logit`, with any of their options and any form of answer.
    values
        True values of its free variables, such as ``{"beta": [-1, 0.5], "logsum": 0.6}``. Others come from the prior.
    random_seed
        Fixes the result.
    """
    origin = origin_of(model)
    spec = origin.specification
    if not isinstance(spec, ChoiceSpecification) or not origin.is_unchanged:
        raise DataError("simulate_answers takes a model of individual choices, as its factory made it.")
    spec.require_replicable()
    given = {}
    for name, value in (values or {}).items():
        require_one_of("variable to set called", name, spec.priors)
        shape = spec.priors[name].shape
        try:
            given[name] = np.broadcast_to(np.asarray(value, dtype=float), shape).copy()
        except (TypeError, ValueError):
            raise DataError(f"{name} takes numbers of the shape {shape}, not {value!r}.") from None
        if not np.isfinite(pm.logp(spec.priors[name].unnamed(), given[name]).eval(mode=UNCOMPILED)).all():
            raise DataError(f"The prior of {name} rules out {value!r}.")
    drawn = [one for one in [*model.basic_RVs, *model.deterministics] if one.name not in given]
    seed = int(generator(random_seed).integers(2**31))
    draw = pm.compile([model[name] for name in given], drawn, random_seed=seed, mode=UNCOMPILED)
    found = given | {one.name: np.array(value) for one, value in zip(drawn, draw(*given.values()))}
    frame, arguments = taken_apart(spec.choices)
    choices = put_together(type(spec.choices), spec.with_outcomes(frame, found), arguments)
    truth = xr.Dataset({name: (dims, found[name]) for name, dims in spec.dims.items() if name in found})
    truth = truth.assign_coords({dim: spec.coords[str(dim)] for dim in truth.dims})
    options = {
        name: origin.arguments[name]
        for name in origin.given.options
        if name not in ("formula", *OF_THE_GRAPH)
    }
    return SimulatedChoices(choices, truth, spec.design.formula, options)
