"""When a factory's cycle can share a model with other variables, and what it must then read from them."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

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
    if replaced := origin.replaced_data:
        return f"pm.set_data has replaced {few(replaced)}"
    if origin.is_unchanged:
        return None
    model = origin.model
    own = set(origin.variables)
    others = {other.name: other.owner.inputs for other in model.basic_RVs if other not in own}
    others |= {potential.name: [potential] for potential in origin.users_potentials}
    in_offset = set()
    if origin.offset is not None:
        others["the offset"] = [origin.offset]
        in_offset = parents(model, [origin.offset])
    for name, inputs in others.items():
        if used := parents(model, inputs) & own:
            return f"{name} depends on {few(sorted(variable.name for variable in used))}"
    priors = origin.specification.priors
    for name in origin.varying_priors:
        if priors[name].family not in VARYING_FAMILIES:
            return f"it cannot follow the parameters of this prior on {name}"
    for variable in own:
        if variable.name not in priors and parents(model, variable.owner.inputs) - own - in_offset:
            return f"{variable.name} depends on other variables than those of the offset"
    return None


class Varying:
    """The `expressions` that a cycle must follow: the parameters of priors that vary, and then any offset."""

    def __init__(self, origin: Origin) -> None:
        self._priors = origin.specification.priors
        self._names = origin.varying_priors
        self.expressions = []
        for name in self._names:
            # A normal prior that is cut off at its signs has those as a further parameter.
            self.expressions += parameters(origin.model[name])[: len(self._priors[name].parameters)]
        if origin.offset is not None:
            self.expressions.append(origin.offset)

    def conditions(self, values: Iterable[np.ndarray]) -> Conditions:
        """Put the expressions' values in their places."""
        remaining = (np.array(value, dtype=float) for value in values)
        priors = dict(self._priors)
        for name in self._names:
            priors[name] = replace(
                priors[name], parameters=tuple(islice(remaining, len(priors[name].parameters)))
            )
        return Conditions(priors, next(remaining, None))


class ConditionReader:
    """Reads the priors' parameters and the offset at a point. Where they are constants, it has nothing to read."""

    def __init__(self, origin: Origin, compile_kwargs: CompileOptions) -> None:
        self._varying = Varying(origin)
        expressions = self._varying.expressions
        self._read = PointFunction.of(origin.model, expressions, compile_kwargs) if expressions else None

    def __call__(self, point: ModelPoint) -> Conditions | None:
        return self._varying.conditions(self._read(point)) if self._read else None
