"""Read a `pm.Model`'s graph: what depends on what, and the values of expressions at a point."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pymc as pm
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

# PyMC's point: the value of each free variable, after its transform.
ModelPoint = dict[str, np.ndarray]
CompileOptions = dict[str, object] | None
Variables: TypeAlias = TensorVariable | Sequence[TensorVariable]


class PointFunction:
    """Expressions in a model's value variables, compiled. Further `inputs` follow the point as arguments."""

    def __init__(
        self,
        model: pm.Model,
        outputs: Sequence[TensorVariable],
        compile_kwargs: CompileOptions,
        inputs: Sequence[TensorVariable] = (),
    ) -> None:
        used = set(ancestors(outputs))
        values = [value for value in model.value_vars if value in used]
        self._names = [value.name for value in values]
        self._function = pm.compile([*values, *inputs], list(outputs), **(compile_kwargs or {}))

    @classmethod
    def of(
        cls, model: pm.Model, outputs: Sequence[TensorVariable], compile_kwargs: CompileOptions
    ) -> "PointFunction":
        """Compile expressions in the model's random variables."""
        return cls(model, model.replace_rvs_by_values(list(outputs)), compile_kwargs)

    def __call__(self, point: ModelPoint, *inputs: object) -> list[np.ndarray]:
        return self._function(*(point[name] for name in self._names), *inputs)


def only_variable(step: object, vars: Variables, model: pm.Model) -> tuple[TensorVariable, TensorVariable]:
    """Return the value variable and the random variable of a step that moves one variable."""
    values = get_value_vars_from_user_vars(vars, model)
    if len(values) != 1:
        raise ValueError(f"{type(step).__name__} moves one variable, not {values}. Give each its own step.")
    return values[0], model.values_to_rvs[values[0]]


def parameters(variable: TensorVariable) -> list[TensorVariable]:
    """Return a random variable's parameters, without the leading axes that PyTensor adds to them."""
    found = []
    for value in variable.owner.op.dist_params(variable.owner):
        while value.owner and isinstance(value.owner.op, DimShuffle) and value.owner.op.is_left_expand_dims:
            value = value.owner.inputs[0]
        found.append(value)
    return found


def parents(model: pm.Model, expressions: Sequence[TensorVariable]) -> set[TensorVariable]:
    """Return the random variables on which expressions depend directly."""
    return set(ancestors(expressions, blockers=model.basic_RVs)) & set(model.basic_RVs)


def children(model: pm.Model, variable: TensorVariable) -> list[TensorVariable]:
    """Return the random variables and potentials that depend directly on a variable."""
    found = [other for other in model.basic_RVs if variable in parents(model, other.owner.inputs)]
    return found + [potential for potential in model.potentials if variable in parents(model, [potential])]


def require_fixed_children(model: pm.Model, variable: TensorVariable) -> None:
    """Refuse a variable that bounds a free child. Moving it would move that child too, through its transform."""
    for child in children(model, variable):
        transform = model.rvs_to_transforms.get(child)
        if transform and variable in parents(
            model, [transform.backward(model.rvs_to_values[child], *child.owner.inputs)]
        ):
            raise ValueError(f"{variable} sets the bounds of {child}. Rescale {child} to fixed bounds.")


def is_a(variable: TensorVariable, op_type: type | tuple[type, ...]) -> bool:
    """Tell whether a variable is a draw of this type of distribution."""
    return variable.owner is not None and isinstance(variable.owner.op, op_type)
