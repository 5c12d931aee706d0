"""When a factory's cycle can share a model with other variables, and what it must then read from them."""

from dataclasses import replace

import numpy as np

from choicezoo.data.errors import few
from choicezoo.models.core.dependence import parameters, parents
from choicezoo.models.core.origin import Origin
from choicezoo.samplers.routes import unusable_prior
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.steps.graphs import CompileOptions, ModelPoint, PointFunction

# The families whose parameters every cycle that takes them reads afresh in `condition`.
VARYING_FAMILIES = ("Normal", "HalfNormal", "InverseWishart")


def obstacle(origin: Origin) -> str | None:
    """Say why the cycle would not move the factory's variables exactly, if it would not.

    The other variables may enter their priors' parameters and the offset. Nothing else may depend on them.
    """
    if name := unusable_prior(origin):
        return f"it cannot use this prior on {name}"
    if origin.is_unchanged:
        return None
    model = origin.model
    own = set(origin.variables)
    others = {other.name: other.owner.inputs for other in model.basic_RVs if other not in own}
    others |= {potential.name: [potential] for potential in model.potentials}
    in_offset = set()
    if origin.offset is not None:
        others["the offset"] = [origin.offset]
        in_offset = parents(model, [origin.offset])
    for name, inputs in others.items():
        if used := parents(model, inputs) & own:
            return f"{name} depends on {few(sorted(variable.name for variable in used))}"
    priors = origin.specification.priors
    for variable in own:
        foreign = parents(model, variable.owner.inputs) - own
        if variable.name in priors:
            if foreign and priors[variable.name].family not in VARYING_FAMILIES:
                return f"it cannot follow the parameters of this prior on {variable.name}"
        elif foreign - in_offset:
            return f"{variable.name} depends on other variables than those of the offset"
    return None


class ConditionReader:
    """Reads the priors' parameters and the offset at a point. Where they are constants, it has nothing to read."""

    def __init__(self, origin: Origin, compile_kwargs: CompileOptions) -> None:
        model = origin.model
        self._priors = origin.specification.priors
        self._parameters = {}
        for name, prior in self._priors.items():
            # A normal prior that is cut off at its signs has those as a further parameter.
            expressions = parameters(model[name])[: len(prior.parameters)]
            if parents(model, expressions):
                self._parameters[name] = PointFunction.of(model, expressions, compile_kwargs)
        self._offset = None
        if origin.offset is not None:
            self._offset = PointFunction.of(model, [origin.offset], compile_kwargs)

    def __call__(self, point: ModelPoint) -> Conditions | None:
        if not self._parameters and self._offset is None:
            return None
        priors = dict(self._priors)
        for name, read in self._parameters.items():
            priors[name] = replace(
                priors[name], parameters=tuple(np.array(value, dtype=float) for value in read(point))
            )
        offset = np.array(self._offset(point)[0], dtype=float) if self._offset else None
        return Conditions(priors, offset)
