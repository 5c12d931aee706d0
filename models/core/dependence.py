"""What depends on what in a `pm.Model`."""

from collections.abc import Sequence

import pymc as pm
from pymc.distributions.distribution import support_point
from pymc.pytensorf import rvs_in_graph
from pytensor.graph import ancestors
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

from choicezoo.data.errors import DataError, few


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


def is_a(variable: TensorVariable, op_type: type | tuple[type, ...]) -> bool:
    """Tell whether a variable is a draw of this type of distribution."""
    return variable.owner is not None and isinstance(variable.owner.op, op_type)


def can_change(model: pm.Model, expressions: Sequence[TensorVariable]) -> bool:
    """Tell whether expressions depend on a model's random variables, or on data that `pm.set_data` can replace."""
    return not set(ancestors(expressions)).isdisjoint([*model.basic_RVs, *model.data_vars])


def require_within(model: pm.Model, what: str, expressions: Sequence[TensorVariable]) -> None:
    """Refuse expressions that depend on a random variable which is not the model's."""
    reached = set(ancestors(expressions, blockers=model.basic_RVs)) - set(model.basic_RVs)
    if strangers := reached & set(rvs_in_graph(list(expressions))):
        names = few(sorted(variable.name or "a distribution without a name" for variable in strangers))
        raise DataError(
            f"{what} depends on {names}, which is not a variable of the factory's model. "
            "Make it inside `with pm.Model() as model:`, and pass the factory model=model."
        )


def with_typical_values(expression: TensorVariable) -> TensorVariable:
    """Replace the random variables in an expression by the values at which PyMC would start them."""
    found = rvs_in_graph([expression])
    if expression in found:
        return with_typical_values(support_point(expression)).astype(expression.dtype)
    nearest = found & set(ancestors([expression], blockers=found))
    typical = {one: one.type.filter_variable(with_typical_values(one)) for one in nearest}
    return graph_replace(expression, typical) if typical else expression
